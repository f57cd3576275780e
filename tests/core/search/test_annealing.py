"""One search, with no store: it finds what enumeration finds, and depends on nothing but its settings."""

from functools import cache

import numpy as np
import pytest

from cyclewalk.core.legality import plan_faults
from cyclewalk.core.search.annealing import Search
from cyclewalk.core.search.objective import Objective, best_of, differences, worth_keeping
from cyclewalk.core.search.stopping import has_settled, with_rounds
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis.goals import Goals
from cyclewalk.orchestrator.settings.search import SearchOptions
from tests.core.enumeration import all_plans, to_networkx
from tests.core.graphs import grid, irregular

GRAPH = irregular(17, seed=3, empty=0)
RECORDED = {"election": "vote=dem,rep", "tally": "minority=group/third", "county_col": "county"}
SPEC = ChainSpec(districts=4, pop_dev=0.25, seed=1, warmup=0, thin=16_000, **RECORDED)


@cache
def every_plan():
    plans = all_plans(to_networkx(GRAPH, SPEC), SPEC)
    return np.array(
        [[next(d for d, units in enumerate(plan) if v in units) for v in range(GRAPH.nodes)] for plan in plans]
    )


@pytest.mark.parametrize(
    "goals",
    [
        ["minimize cut_edges"],
        ["maximize minority.above_70", "minimize cut_edges"],
        ["minimize vote.seats", "maximize polsby_popper.mean"],
        ["minimize county_splits", "minimize population.deviation"],
        ["maximize vote_share.rank3"],
        ["minimize abs(vote.efficiency_gap)"],
        ["maximize vote.partisan_bias", "minimize cut_edges"],
        ["minimize cut_edges<=14", "maximize vote.mean_median"],
    ],
    ids=", ".join,
)
def test_it_reaches_the_optimum_of_all_plans(goals):
    objective = Goals(GRAPH, SPEC, SearchOptions(goal=goals)).objective
    costs = objective.costs(every_plan())
    assert (costs == best_of(costs)).all(axis=1).mean() < 0.02, "luck alone would find it"
    search = Search(GRAPH, SPEC, objective)
    for _ in range(64):  # as many steps as one search takes before the stop rule is first tested
        (plan,) = search.advance(SPEC.thin).plans
        assert not plan_faults(GRAPH, SPEC, plan)
        if (objective.costs(plan[None]) == best_of(costs)).all():
            return
    pytest.fail("the optimum was not found")


@pytest.mark.parametrize(
    "goal",
    [
        "minimize cut_edges",
        "maximize cut_edges",
        "maximize minority.above_70",
        "minimize minority.above_40.vote",
        "maximize vote.competitive",
        "minimize vote_share.rank3",
        "maximize polsby_popper.least",
        "minimize isoperimetric.rank4",
        "minimize population.deviation",
        "maximize county_pieces",
    ],
)
def test_a_guide_pulls_towards_its_goal(goal):
    """A map this small would give up its optimum even to a walk that was pulled the wrong way."""
    objective = Goals(GRAPH, SPEC, SearchOptions(goal=[goal])).objective
    walk, best = Search(GRAPH, SPEC, objective)._walk, best_of(objective.costs(every_plan()))
    walk.set_weights(np.zeros(1), best)
    plans, energies = zip(*((walk.take(1, 20)[0], walk.energy(0)) for _ in range(200)), strict=True)
    free = objective.costs(np.array(plans))
    walk.set_weights(np.array([5 / np.std(energies)]), best)
    assert objective.costs(walk.take(200, 20)).mean() < free.mean() - 0.3 * free.std()


@pytest.mark.parametrize(
    ("rules", "goals"),
    [
        ({"whole": "county"}, ["maximize minority.above_70", "minimize cut_edges"]),
        ({"excursions": 0, "max_splits": 3}, ["maximize vote.partisan_bias", "maximize polsby_popper.mean"]),
    ],
)
def test_plans_do_not_depend_on_slices_or_snapshots(rules, goals):
    spec = ChainSpec(**SPEC.model_dump() | {"thin": 1_500} | rules)
    objective = Goals(GRAPH, spec, SearchOptions(goal=goals)).objective
    unbroken = Search(GRAPH, spec, objective, 2)
    expected = unbroken.advance(10**9, max_draws=5).plans
    search, found = Search(GRAPH, spec, objective, 2), []
    while search.draws < 5:
        found += list(search.advance(400, max_draws=5).plans)
        search = Search(GRAPH, spec, objective, 2, search.snapshot())
    assert np.array_equal(found, expected)
    assert search.counters() == unbroken.counters()
    assert not any(plan_faults(GRAPH, spec, plan) for plan in found)


def test_kept_plans_are_the_best_that_differ_however_they_are_numbered():
    rows = np.repeat(np.arange(4), 4)
    nearly, columns = rows.copy(), np.tile(np.arange(4), 4)
    nearly[3] = 1
    plans, costs = np.array([columns, 3 - rows, nearly, rows]), np.array([[3.0], [1], [2], [0]])
    assert differences(grid(4), rows, plans).tolist() == [0.75, 0, 1 / 16, 0]
    for keep, least, expected in ((10, 0.05, [3, 2, 0]), (10, 0.1, [3, 0]), (1, 0.05, [3])):
        assert worth_keeping(grid(4), Objective((), len, keep, least), plans, costs).tolist() == expected


def test_it_stops_only_after_a_quiet_stretch_and_later_if_searches_disagree():
    def first_stop(changes, kept=1):
        costs = np.full((100, 2, 1), 50.0)
        for place, cost in changes.items():
            costs[place] = cost
        return next(rounds for rounds in range(1, 101) if has_settled(costs[:rounds], kept, 2**20))

    assert first_stop({}) == 16
    assert first_stop({}, kept=20) == 28
    assert first_stop({(13, 0): 49, (13, 1): 49}) == 21
    assert first_stop({(0, 0): 49}) == 32
    assert first_stop({(0, 0): 49, (29, 1): 48.99}) == 32
    assert first_stop({(0, 0): 49, (29, 1): 48}) == 45


def test_units_that_are_never_parted_count_once_in_the_length_of_a_round():
    graph = grid(40)
    graph.columns["block"] = np.arange(graph.nodes) // 20
    rounds = [with_rounds(graph, ChainSpec(districts=4, merge=merge), None).thin for merge in (None, "block")]
    assert rounds == [410_000, 64_000]
