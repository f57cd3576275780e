"""Every move of the table through the harness."""

import re
from pathlib import Path

import numpy as np
import pytest

from cyclewalk.core.chain import Chain
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.kernel import moves
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.settings.validation import parse_group
from tests.core.cases import COUNTIES, ENERGIES, FIVE, PATHS, THREE, WEIGHTS
from tests.core.graphs import drawn, grid, irregular
from tests.core.harness import SIGNIFICANCE, assert_exact, p_value

OF_PLANS = [name for name, move in MOVES.items() if move.changes_plan and name != "two-tree"]
SLOW = ("balanced-up-down", "up-down", "multi-edge", "flip")  # few of their steps change the plan
TERMS = {
    **WEIGHTS,
    "gamma": 0.7,
    "iso_weight": 0.03,
    "energy": [ENERGIES[name] for name in ("splits", "population", "opportunity", "reference")],
    "max_iso": 45,
    "inner_steps": 2,
}


def mostly(name):
    """Enough of the 2-tree move to reach every plan, and too little to hide a fault."""
    return {name: 6, "two-tree": 1}


@pytest.mark.parametrize("name", OF_PLANS)
def test_a_move_alone(name):
    """Loose bounds let even a flip reach every plan. A loop of three needs a graph where all districts touch."""
    case = {"graph": irregular(9, seed=1, neighbours=7, empty=0), "pop_dev": 0.3} if name == "k-tree" else {}
    settings = THREE | {"pop_dev": 0.6, "inner_steps": 1, "thin": 400 if name in SLOW else 100} | case
    assert_exact(**settings, move=name, draws=4000, unlike={"gamma": 0.5})


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", OF_PLANS)
def test_a_move_with_gamma_weights_energies_and_constraints(name, path):
    assert_exact(
        **FIVE,
        **TERMS,
        **PATHS[path],
        move=mostly(name),
        thin=400 if name in SLOW else 200,
        draws=2500,
        unlike={"energy": ()},
    )


@pytest.mark.parametrize("name", [name for name in OF_PLANS if not MOVES[name].draws_trees])
def test_a_move_on_whole_counties(name):
    settings = {"whole": "county", "max_extra_pieces": 3, "gamma": 0.3, "inner_steps": 1, "thin": 800, "draws": 2500}
    assert_exact(**COUNTIES, **settings, move=mostly(name), unlike={"whole": ()})


def test_all_moves_at_once_in_clusters():
    graph = drawn(cluster="nnnn nnnn ssss ssss ssss")
    settings = {"districts": 5, "pop_dev": 0.3, "within": "cluster", "thin": 200, "draws": 5000, "inner_steps": 2}
    assert_exact(graph, **settings, move=list(MOVES), unlike={"gamma": 0.5})


def test_the_linking_energy_on_a_ladder():
    def prepare(chain):
        chain.swap_interval = 8

    energy = [{"kind": "linking", "weight": 2}]
    settings = {"move": mostly("balanced-up-down"), "rungs": 2, "thin": 96, "draws": 4000, "inner_steps": 2}
    assert_exact(**THREE, **settings, energy=energy, prepare=prepare, unlike={"energy": ()})


@pytest.mark.parametrize("name", ["k-tree", "tree-cycle", "balanced-up-down"])
def test_a_move_over_more_districts_reaches_what_two_cannot(name):
    settings = {"districts": 5, "pop_dev": 0.25, "inner_steps": 2, "thin": 400, "draws": 4000}
    assert_exact(grid(4), **settings, move=[name, "two-tree"])
    ring = Graph(tuple("abcdef"), np.column_stack([np.arange(6), np.arange(1, 7) % 6]), np.ones(6))
    assert_exact(ring, districts=3, pop_dev=0, thin=50, draws=2000, move=[name, "two-tree"])


def test_the_tree_cycle_walk_leaves_no_links_behind():
    """Links that it kept only when it was rejected would not be uniform for the Balanced Up-Down Walk."""
    chain = Chain(grid(2, 3), ChainSpec(districts=3, pop_dev=0.5, seed=1, warmup=0, thin=1, move="tree-cycle"))
    for _ in range(200):
        chain.advance(1)
        assert not chain.state.links.drawn
    assert 0 < chain.counters()["accepted"] < 200


def test_the_two_tree_move_alone_does_not():
    assert p_value(grid(4), districts=5, pop_dev=0.25, inner_steps=2, thin=100, draws=4000) < SIGNIFICANCE


def test_each_move_has_its_share_of_the_steps_and_its_counters():
    spec = ChainSpec(districts=3, pop_dev=0.2, seed=1, warmup=0, thin=100, move=["flip=3", "k-tree"], recom_frac=0.2)
    chain = Chain(grid(6), spec)
    chain.advance(40_000)
    counts = chain.counters()
    steps = [counts[f"{name}_steps"] / 40_000 for name in ("one_tree", "flip", "k_tree", "forest_recom")]
    assert steps == pytest.approx([1, 0.6, 0.2, 0.2], abs=0.01)
    assert sum(counts[f"{name}_accepted"] for name in ("flip", "k_tree", "forest_recom")) == counts["accepted"] > 0


def test_the_shares_of_old_are_spellings_of_moves():
    by_name = ChainSpec(districts=2, move=["forest-recom=1", "two-tree=3", "wilson=1", "one-tree=1"])
    assert by_name.move_shares == ChainSpec(districts=2, recom_frac=0.25, wilson_frac=0.5).move_shares


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"move": "flop=1"}, "there is no move 'flop'; the moves are one-tree"),
        ({"move": "flip=0"}, "flip needs a weight above 0"),
        ({"move": "flip=-1"}, "flip"),
        ({"move": ["flip", "flip=2"]}, "given twice"),
        ({"move": "forest-recom", "recom_frac": 0.5}, "forest-recom is given twice"),
        ({"move": "forest-recom", "whole": "county"}, "forest-recom draws trees with no regard to whole"),
        ({"wilson_frac": 0.1, "merge": "core"}, "wilson draws trees with no regard to whole or merge"),
        ({"energy": [ENERGIES["linking"]], "within": "cluster"}, "linking energy"),
    ],
)
def test_a_mixture_that_cannot_be_exact_is_refused_by_name(settings, words):
    with pytest.raises(InputError, match=words):
        parse_group(ChainSpec, {"districts": 3, **settings})


def test_the_manuals_new_move_is_exact(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/moves.md").read_text()
    source, line = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "hop.py").write_text(source)
    monkeypatch.setattr(moves, "__path__", [*moves.__path__, str(tmp_path)])
    monkeypatch.setitem(MOVES, *eval(f"{{{line}}}", {"Move": moves.Move}).popitem())
    settings = {**FIVE, **TERMS, **PATHS["windows"], "thin": 400, "draws": 2500}
    assert_exact(**settings, move=mostly("hop"), unlike={"energy": ()})
