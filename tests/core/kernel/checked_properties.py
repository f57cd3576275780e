"""Property tests that `test_checked_properties` runs in a process of their own, with Numba's bounds checks on."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st

from cyclewalk.core.chain import Chain
from cyclewalk.core.errors import InputError
from cyclewalk.core.kernel.compiling import compile_kernels
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.sampler import first_plans, start, walker
from cyclewalk.core.sampler.blocks import may_use_blocks
from cyclewalk.core.scoring import score
from cyclewalk.core.spec import REGION_MOVES, ChainSpec
from tests.core.cases import ENERGIES, blocks_of
from tests.core.graphs import grid, irregular
from tests.core.kernel.invariants import verify

compile_kernels()
CONSTRAINTS = [
    {"kind": "pack", "column": "county", "slack": 1},
    {"kind": "cap", "column": "county", "slack": 1},
    {"kind": "max_splits", "column": "town", "most": 4},
    {"kind": "max_isoperimetric", "most": 60},
]
REGIONS = [{}, {}, {"whole": "county"}, {"whole": ["county", "town"], "max_extra_pieces": 30}, {"merge": "community"}]


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    monkeypatch.setattr(first_plans, "_BUDGET", 100_000)
    monkeypatch.setattr(start, "_CHECKS", 3)
    monkeypatch.setattr(start, "_MOVES", 100)
    monkeypatch.setattr(start, "_MOST_MOVES", 0)
    monkeypatch.setattr(walker, "LONGEST_EXCURSION", 12)  # so that many are undone


@st.composite
def chains(draw):
    nodes = draw(st.integers(2, 70))
    shape = {"neighbours": draw(st.integers(0, 6)), "empty": draw(st.sampled_from([0, 0.2, 0.6]))}
    graph = irregular(nodes, draw(st.integers(0, 10**6)), fractional=draw(st.booleans()), **shape)
    regions = draw(st.sampled_from(REGIONS))
    allowed = [name for name, move in MOVES.items() if not (regions and move.draws_trees)]
    tree_counts = draw(st.sampled_from(["auto", "blocks", "every-step"]))
    spec = ChainSpec(
        districts=draw(st.integers(2, max(2, nodes // 4))),
        pop_dev=draw(st.sampled_from([0.2, 0.5, 0.95])),
        gamma=draw(st.sampled_from([0, 0.4, 1, -1])),
        iso_weight=draw(st.sampled_from([0, 0.05])),
        alpha_col=draw(st.sampled_from([None, "alpha"])),
        beta_col=draw(st.sampled_from([None, "beta"])),
        tree_counts=tree_counts,
        excursions=0 if tree_counts == "blocks" else draw(st.sampled_from([0, 0.05, 0.6])),
        inner_steps=draw(st.integers(1, 4)),
        election="vote=dem,rep",
        tally=["lean=dem/dem+rep", "votes=dem+rep"],
        record=draw(st.lists(st.sampled_from(["log_trees", "polsby_popper", "population", "county_pieces"]))),
        county_col="county",
        cut_edge_weight=draw(st.sampled_from([0, 0.1])),
        energy=[ENERGIES[name] for name in draw(st.lists(st.sampled_from(list(ENERGIES)), unique=True, max_size=4))],
        constraint=draw(st.lists(st.sampled_from(CONSTRAINTS), max_size=2)),
        move=draw(st.one_of(st.just(REGION_MOVES), st.lists(st.sampled_from(allowed), unique=True, max_size=4))),
        **regions,
        rungs=draw(st.sampled_from([None, None, 3])),
        pop_weight=0.5,
        seed=draw(st.integers(0, 10**6)),
        warmup=draw(st.sampled_from([0, 3, 700])),
        thin=draw(st.integers(1, 40)),
    )
    try:
        return Chain(graph, spec)
    except InputError:
        reject()


@settings(
    max_examples=150, deadline=None, derandomize=True, database=None, suppress_health_check=[HealthCheck.too_slow]
)
@given(chains(), st.lists(st.integers(1, 500), min_size=3, max_size=3), st.sampled_from([None, 0, 0.05, 0.4]))
def test_every_cached_quantity_equals_its_recomputation(chain, slices, ball):
    graph, spec = chain.model.graph, chain.model.spec
    verify(chain)
    chain.advance(spec.warmup)
    if chain.state.counts_trees and ball is not None and may_use_blocks(chain.model):
        blocks_of(9, ball, spoil=True)(chain)
    for steps in slices:
        draws = chain.advance(steps)
        verify(chain)
        np.testing.assert_allclose(
            draws.values, score(graph, spec.target, spec.recording, draws.plans), rtol=1e-12, atol=1e-11
        )


@settings(
    max_examples=100, deadline=None, derandomize=True, database=None, suppress_health_check=[HealthCheck.too_slow]
)
@given(chains(), st.lists(st.integers(1, 300), min_size=1, max_size=6))
def test_slices_and_snapshots_change_nothing(whole, slices):
    graph, spec = whole.model.graph, whole.model.spec
    broken, parts = Chain(graph, spec), []
    for steps in slices:
        parts.append(broken.advance(steps))
        broken = Chain(graph, spec, snapshot=broken.snapshot())
    parts.append(broken.advance(10**9, max_draws=broken.draws + 5))
    draws = whole.advance(10**9, max_draws=broken.draws)
    assert np.array_equal(draws.plans, np.concatenate([part.plans for part in parts]))
    assert np.array_equal(draws.values, np.concatenate([part.values for part in parts]))
    assert whole.counters() == broken.counters()
    np.testing.assert_equal(whole.proposals(), broken.proposals())


def test_boundary_lists_survive_a_full_arena():
    spec = ChainSpec(districts=8, pop_dev=0.3, seed=1, warmup=0, thin=10)
    roomy, cramped = Chain(grid(12), spec), Chain(grid(12), spec)
    lists, halves = cramped.state.boundaries, set()
    for _ in range(20):
        lists.top = lists.end
        assert np.array_equal(roomy.advance(200).plans, cramped.advance(200).plans)
        halves.add(lists.end)
        verify(cramped)
    assert len(halves) == 2


def test_a_front_wider_than_one_word():
    graph = irregular(220, seed=1, neighbours=90)
    chain = Chain(graph, ChainSpec(districts=2, pop_dev=0.6, gamma=0.5, alpha_col="alpha", seed=1, warmup=0, thin=5))
    assert len(chain.state.front.taken) > 1
    chain.advance(20)
    verify(chain)
    assert (chain.state.front.node_in[64:] != 0).any()


def test_the_bounds_checks_are_on():
    chain = Chain(grid(4), ChainSpec(districts=2, seed=1, warmup=0, thin=1))
    chain.state.cycle.node = chain.state.cycle.node[:1]
    with pytest.raises(IndexError):
        chain.advance(10)
