"""Excursions through the harness: they change no plan's probability, and they reach plans that no move does."""

from dataclasses import replace

import numpy as np
import pytest

from cyclewalk.core.chain import Chain
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.spec import ChainSpec
from tests.core.cases import COUNTIES, ENERGIES, FIVE, ISLANDS, THREE, WEIGHTS
from tests.core.graphs import drawn
from tests.core.harness import SIGNIFICANCE, assert_exact, p_value
from tests.core.kernel.invariants import verify

QUICK = {"inner_steps": 2, "warmup": 1_000, "draws": 3_000, "excursions": 0.1}
RULES = {
    "gamma and energies": (
        FIVE | WEIGHTS | {"gamma": 0.7, "iso_weight": 0.03, "energy": [ENERGIES["hinge"], ENERGIES["linking"]]},
        {"energy": ()},
    ),
    "a steep hinge": (THREE | {"energy": [ENERGIES["hinge"] | {"targets": 0.7, "weight": 12}]}, {"energy": ()}),
    "whole counties": (COUNTIES | {"whole": "county", "max_extra_pieces": 1, "gamma": 0.3}, {"max_extra_pieces": {}}),
    "nested": (COUNTIES | {"whole": ["county", "town"], "move": ["region-loop", "two-tree", "flip"]}, {"whole": ()}),
    "merged": (COUNTIES | {"merge": "core"}, {"merge": None}),
    "a cap on shapes": (FIVE | {"max_iso": 30}, {"max_iso": None}),
    "a cap on splits": (THREE | {"county_col": "county", "max_splits": 2}, {"max_splits": None}),
    "group districts": (
        THREE | {"constraint": [{"kind": "group_districts", "group": "group", "target": 0.5, "districts": 2}]},
        {"constraint": ()},
    ),
    "clusters": (
        {"graph": drawn(cluster="nnnn nnnn ssss ssss ssss"), "districts": 5, "pop_dev": 0.2, "within": "cluster"},
        {"gamma": 0.5},
    ),
    "a ladder": (THREE | {"gamma": 1, "rungs": 3, "draws": 2_000}, {"gamma": 0.5}),
}


def cut_short(chain):
    for s in chain.states:
        s.longest_excursion = 4


@pytest.mark.parametrize("prepare", [None, cut_short], ids=["whole", "cut short"])
@pytest.mark.parametrize("rule", RULES)
def test_with_each_kind_of_rule(rule, prepare):
    settings, unlike = RULES[rule]
    assert_exact(**QUICK | {"thin": 200} | settings, prepare=prepare, unlike=unlike)


@pytest.mark.parametrize("name", [name for name, move in MOVES.items() if move.changes_plan])
def test_with_each_move(name):
    def prepare(chain):
        chain.state.longest_excursion = 30

    settings = THREE | WEIGHTS | QUICK | {"move": {name: 6, "two-tree": 1}, "thin": 200, "draws": 2_000}
    assert_exact(**settings, prepare=prepare, unlike={"gamma": 0.5})


@pytest.mark.parametrize("lift", [0.5, 2])
def test_with_any_floor_under_the_energy_of_illegal_plans(lift):
    def prepare(chain):
        chain.state.energy_floor += lift

    energy = [ENERGIES[name] for name in ("opportunity", "splits")]
    settings = THREE | QUICK | {"energy": energy, "max_iso": 45, "excursions": 0.3, "thin": 100, "draws": 6_000}
    assert_exact(**settings, prepare=prepare, unlike={"energy": ()})


def test_they_cross_between_islands_of_balanced_plans():
    settings = ISLANDS | QUICK | {"thin": 200}
    assert p_value(**settings | {"excursions": 0}) < SIGNIFICANCE
    assert p_value(**settings) > SIGNIFICANCE


def test_they_cross_a_hard_constraint():
    """No cycle leads from the halves of a square that lie across to those that stand, but through ragged ones."""
    graph = replace(drawn(county="aaaa aaaa aaaa aaaa"), population=np.ones(16))
    settings = QUICK | {"graph": graph, "districts": 2, "pop_dev": 0.2, "max_iso": 18, "move": "flip", "thin": 3_000}
    settings |= {"alpha_col": "alpha", "draws": 300}
    assert p_value(**settings | {"excursions": 0}) < SIGNIFICANCE
    assert p_value(**settings | {"excursions": 0.4}) > SIGNIFICANCE


def test_an_excursion_that_never_ends_is_undone_and_counted():
    spec = ChainSpec(districts=5, pop_dev=0.45, gamma=0.5, excursions=0.1, seed=1, warmup=0, thin=1)
    chain = Chain(FIVE["graph"], spec)
    chain.state.longest_excursion = 500
    chain.state.imbalance.weight = 1e6  # the walk then never wants to come back
    chain.advance(200)
    verify(chain)
    counts = chain.counters()
    assert counts["steps"] == 200
    assert counts["excursions_undone"] > 20
    assert counts["excursion_moves"] >= 500 * counts["excursions_undone"]
