"""The verdict on plans: chains in different arrangements are caught, and mixed ones are not held back."""

import dataclasses
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from cyclewalk.chain_actor.store.reader import DrawReader, RunStore
from cyclewalk.chain_actor.tasks import DrawSource
from cyclewalk.core.diagnostics import cuts
from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.convergence.draws import TaskSplitter
from cyclewalk.orchestrator.convergence.plans import PlanCheck
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.settings.run import StopRule
from cyclewalk.orchestrator.synthetic.graphs import square_lattice
from tests.chain_actor.store.make_fixture import DRAWS, FIXTURES
from tests.orchestrator.convergence.stand_in_coordinator import run_chains


def grid_with(extra_edges):
    """A 4x4 grid of single people, which holds 4 districts, and beside it units of 2 people each."""
    edges = np.array([*square_lattice(4).edges.tolist(), (0, 16), *(16 + np.array(extra_edges)).tolist()])
    extra = edges.max() - 15
    start = np.array([*np.arange(16) // 4, *4 + np.arange(extra) // 2], float) + 1
    population = np.array([1] * 16 + [2] * extra, float)
    return Graph(tuple(f"u{unit}" for unit in range(16 + extra)), edges, population, columns={"start": start})


# The ring pairs off in two ways, with as many cut edges, and no move of two districts leads from one to the other.
RING = grid_with([(unit, (unit + 1) % 6) for unit in range(6)])
TAIL = grid_with([(0, 1)])


def ended(graph, chains=4, rule=None, limit=20_000, **settings):
    spec = ChainSpec(districts=graph.population.sum() // 4, pop_dev=0, seed=1, **{"move": "two-tree", **settings})
    return run_chains(graph, spec, limit, chains, rule)


def check_of(plans, edges):
    graph = Graph(tuple(map(str, range(plans.shape[2]))), np.asarray(edges), np.ones(plans.shape[2]))

    def read(chain, draws):
        return iter(np.array_split(plans[chain][draws], -(-len(draws) // 100)))

    return PlanCheck(
        lambda: graph, ChainSpec(districts=2), len(plans), TaskSplitter(DrawSource(None, read), len(plans))
    )


def star(cut):
    """Plans in which the edge from unit 0 to each other unit is cut where `cut`, (chain, draw, edge), says."""
    plans = np.concatenate([np.zeros_like(cut[:, :, :1]), cut], axis=2).astype(np.uint8)
    return check_of(plans, [(0, leaf) for leaf in range(1, plans.shape[2])])


def sticky_cuts(seed, chains, draws, shares, memory):
    """Stationary edges, each cut in its share of the draws, and drawn afresh once in `memory` draws."""
    rng = np.random.default_rng(seed)
    shape = (chains, draws, len(shares))
    fresh, renewed = rng.random(shape, np.float32) < shares, rng.random(shape, np.float32) < 1 / memory
    return np.take_along_axis(fresh, np.maximum.accumulate(renewed * np.arange(draws)[:, None], axis=1), axis=1)


def test_unmoved_districts_from_a_common_start_end_the_run_as_stuck():
    found = ended(RING, start_col="start")
    assert (found.verdict, found.draws, found.next_step) == ("stuck", 1_024, "start_apart")
    assert [(one.label, one.units, one.population, one.chains) for one in found.unmoved] == [
        (str(5 + pair), (f"u{16 + 2 * pair}", f"u{17 + 2 * pair}"), 4, (0, 1, 2, 3)) for pair in range(3)
    ]
    assert found.warnings[0].startswith("3 of the 7 districts never changed: district 5 (units u16, u17); ")
    assert len(json.loads(found.to_json())["unmoved"]) == 3
    assert Progress.from_json(found.to_json()) == found


def test_the_usual_moves_turn_the_ring():
    found = ended(RING, start_col="start", move={})
    assert (found.verdict, found.unmoved) == ("converged", ())


def test_a_loose_rule_does_not_pass_them_and_a_short_run_is_not_called_stuck():
    found = ended(RING, start_col="start", rule=StopRule(max_rhat=2, max_tv=1, min_ess=1), limit=200)
    assert (found.verdict, found.draws, found.next_step, len(found.unmoved)) == ("not_converged", 200, "resume", 3)


def test_from_independent_starts_that_agree_they_are_a_caution():
    found = ended(TAIL)
    assert found.converged
    assert [one.name for one in found.unmoved] == ["units u16, u17"]
    assert "independent starts" in found.warnings[0]


def test_chains_in_different_arrangements_are_caught_though_every_marginal_agrees():
    found = ended(RING, chains=8)
    assert (found.rhat_max <= 1.01, found.tv_max <= 0.1, found.ess_min >= 1_000) == (True, True, True)
    assert (found.verdict, found.edge_test.apart, found.edge_test.worst.shares) == ("stuck", 6, (1, 0))
    assert found.draws < 5_000
    assert len(found.unmoved) == 6
    assert sum(len(one.chains) for one in found.unmoved) == 3 * 8
    assert found.advice[0].startswith("The chains draw different maps")


def test_a_mixed_run_has_nothing_to_name():
    start = {"start": np.arange(16.0) // 4}
    found = ended(dataclasses.replace(square_lattice(4), columns=start), start_col="start")
    assert (found.verdict, found.unmoved, found.edge_test.apart, found.warnings) == ("converged", (), 0, ())


@pytest.mark.parametrize(("chains", "edges"), [(2, 2_000), (4, 2_000), (64, 100)])
@pytest.mark.parametrize("memory", [1, 8, 32])
def test_noise_sets_no_edge_apart_however_rare_or_correlated(chains, edges, memory):
    cut = sticky_cuts(memory, chains, 1_024, np.geomspace(1e-4, 0.9, edges), memory)
    assert star(cut).compare_edges(0, 1_024, max_tv=1e-9).apart == 0


def test_a_test_that_took_draws_as_independent_would_fail_that(monkeypatch):
    def no_variance(*arguments):
        share, variance = cuts.cut_shares(*arguments)
        return share, 0 * variance

    monkeypatch.setattr("cyclewalk.chain_actor.tasks.cut_shares", no_variance)
    cut = sticky_cuts(32, 4, 1_024, np.geomspace(1e-4, 0.9, 2_000), 32)
    assert star(cut).compare_edges(0, 1_024, max_tv=0.1).apart > 100


@pytest.mark.parametrize("chains", [2, 4, 64])
def test_one_chain_that_never_cuts_an_edge_that_the_rest_often_do_is_caught(chains):
    cut = sticky_cuts(1, chains, 1_536, np.full(100, 0.4), 3)
    cut[1, :, 7] = False
    found = star(cut).compare_edges(0, 1_536, max_tv=0.1)
    assert (found.apart, found.settled, found.worst.units, found.worst.chains[1]) == (1, 0, ("0", "8"), 1)
    assert found.worst.shares[0] == pytest.approx(cut[:, :, 7].mean(axis=1).max())


def test_a_long_run_is_compared_on_a_bounded_number_of_plans(monkeypatch):
    monkeypatch.setattr("cyclewalk.orchestrator.convergence.plans._CUT_TESTS", 1)
    cut = np.zeros((3, 50_000, 2), bool)
    cut[2, 1_000:, 1] = True
    found = star(cut).compare_edges(1_000, 50_000, max_tv=0.1)
    assert (found.plans, found.apart, found.settled, found.worst.shares) == (256, 1, 1, (1, 0))


def test_a_district_is_unmoved_whatever_its_number_but_not_if_it_changed_once():
    plans = np.tile(np.array([0, 0, 1, 1, 2, 2], np.uint8), (2, 500, 1))
    plans[:, 1::2] = 2 - plans[:, 1::2]
    path = [(unit, unit + 1) for unit in range(5)]
    assert len(check_of(plans, path).unmoved(0, 500)) == 3
    plans[1, 250] = [0, 0, 1, 2, 2, 2]
    assert [one.units for one in check_of(plans, path).unmoved(0, 500)] == [("0", "1")]
    assert [one.chains for one in check_of(plans, path).unmoved(0, 500, anywhere=True)] == [(0, 1), (0,), (0,)]
    assert len(check_of(plans, path).unmoved(251, 500)) == 3


def test_the_plans_of_a_released_store_are_read_by_draw(tmp_path):
    with zipfile.ZipFile(FIXTURES[1]) as archive:
        archive.extractall(tmp_path)
    store, draws = RunStore(tmp_path / "run.zarr"), np.array([0, 1, 7, 8, DRAWS - 1])
    read = np.concatenate(list(DrawReader(store.files, store.manifest).plans(1, draws)))
    np.testing.assert_array_equal(read, [store.plan(1, draw) for draw in draws])


@pytest.mark.parametrize(
    ("rule", "named"),
    [({"freeze": "5,6"}, []), ({"within": "cluster"}, ["u18", "u20"]), ({"freeze": "5"}, ["u18", "u20"])],
)
def test_districts_that_the_rules_fix_are_not_named(rule, named):
    start = RING.columns["start"]
    cluster = np.array([0] * 16 + [1] * 2 + [2] * 4, float)
    graph = dataclasses.replace(RING, columns={"reference_plan": start, "cluster": cluster})
    plans = np.tile(start.astype(np.uint8) - 1, (2, 1))
    plans[1, :16] = np.arange(16) % 4
    spec = ChainSpec(districts=7, pop_dev=0, **rule)
    source = DrawSource(None, lambda chain, draws: iter([plans[draws]]))
    found = PlanCheck(lambda: graph, spec, 2, TaskSplitter(source, 2)).unmoved(0, 2)
    assert [one.units[0] for one in found] == named


def test_chains_held_in_arrangements_whose_marginals_differ_end_as_stuck(monkeypatch):
    monkeypatch.setattr("cyclewalk.orchestrator.convergence.check._SETTLED_DRAWS", 2_048)
    votes = np.arange(RING.nodes, dtype=float) ** 2
    graph = replace(RING, columns={**RING.columns, "votes": votes})
    ended = run_chains(
        graph, ChainSpec(districts=7, pop_dev=0, seed=1, tally="v=votes", move="two-tree"), 5_000, chains=8
    )
    assert (ended.verdict, ended.draws, ended.rhat_max > 1.1) == ("stuck", 2_048, True)
    assert "never changed in some chains" in ended.warnings[-1]
