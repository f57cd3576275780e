"""Each energy and constraint through the harness. The same draws must fail the law that lacks the term."""

from typing import get_args

import pytest

from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms import AnyConstraint, AnyEnergy
from tests.core.cases import ENERGIES, FIVE, THREE, WEIGHTS, blocks_of
from tests.core.enumeration import exact_law
from tests.core.harness import assert_exact
from tests.core.reach import classes

CONSTRAINTS = {
    "max_isoperimetric": {"kind": "max_isoperimetric", "most": 30},
    "max_splits": {"kind": "max_splits", "column": "county", "most": 2},
    "pack": {"kind": "pack", "column": "old_plan"},
    "cap": {"kind": "cap", "column": "county", "slack": 1},
    "group_districts": {"kind": "group_districts", "group": "group", "target": 0.5, "districts": 2},
    "unpaired": {"kind": "unpaired", "column": "homes"},
}
TERMS = {
    **{name: {"energy": [table]} for name, table in ENERGIES.items()},
    **{name: {"constraint": [table]} for name, table in CONSTRAINTS.items()},
    "pop_weight": {"pop_weight": 2},
    "cut_edge_weight": {"cut_edge_weight": 0.3},
    "split_weight": {"split_weight": 0.7},
    "competitiveness weight": {"competitiveness": "dem,rep=6"},
    "pop_min": {"pop_min": 14},
    "pop_max": {"pop_max": 19},
    "max_iso": {"max_iso": 30},
    "max_splits flag": {"max_splits": 3},
}
PATHS = {
    "singly": {},
    # A spoilt surrogate makes many blocks fail, and each term's tables must then be put back.
    "blocks": {"gamma": 0.5, "tree_counts": "blocks", "prepare": blocks_of(5, spoil=True)},
}
QUICK = {"county_col": "county", "inner_steps": 2, "thin": 120, "draws": 6000, "warmup": 3000}


def test_every_kind_of_term_has_a_case():
    kinds = {t.model_fields["kind"].default for any_ in (AnyEnergy, AnyConstraint) for t in get_args(get_args(any_)[0])}
    assert kinds == {table["kind"] for table in (*ENERGIES.values(), *CONSTRAINTS.values())}


@pytest.mark.parametrize(
    "name", [name for name, term in TERMS.items() if "energy" not in term and "weight" not in name]
)
def test_no_constraint_here_cuts_the_plans_in_pieces(name):
    spec = ChainSpec(districts=3, pop_dev=THREE["pop_dev"], county_col="county", **TERMS[name])
    assert len(classes(THREE["graph"], exact_law(THREE["graph"], spec)[0])) == 1


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", TERMS)
def test_a_term_alone(name, path):
    (key,) = TERMS[name]
    assert_exact(**THREE, **QUICK, **TERMS[name], **PATHS[path], unlike={key: ChainSpec.model_fields[key].default})


@pytest.mark.parametrize(
    "path",
    [
        {},
        {"gamma": 0.5, "tree_counts": "every-step"},
        PATHS["blocks"],
        {**PATHS["blocks"], "prepare": blocks_of(6, ball=0.15)},
    ],
    ids=["gamma 0", "every step", "blocks", "windows"],
)
def test_all_terms_together(path):
    energy = [{**table, "weight": table["weight"] / 2} for table in ENERGIES.values()]
    flags = {"pop_weight": 0.5, "cut_edge_weight": -0.1, "split_weight": 0.2, "iso_weight": 0.02, "max_iso": 45}
    rules = [CONSTRAINTS["cap"], {"kind": "pack", "column": "county", "slack": 1}]
    settings = {**QUICK, "thin": 300, "county_weight": 1.5, "energy": energy, "constraint": rules}
    assert_exact(**FIVE, **WEIGHTS, **settings, **flags, **path, unlike={"energy": ()})
