"""Chains that agree, and all miss the same plans, are not called converged."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from cyclewalk.core.draws import LONGEST_EXCURSION
from cyclewalk.core.errors import InputError
from cyclewalk.core.pilot import tuned
from cyclewalk.core.pilot.thinning import TRIAL_CHAIN
from cyclewalk.core.reach import PlanCounts, Scout, plan_keys
from cyclewalk.core.sampler import start
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.convergence import check
from cyclewalk.orchestrator.convergence.plans import PlanCheck
from cyclewalk.orchestrator.monitoring import advice
from cyclewalk.orchestrator.monitoring.progress import MissedPlans, ReachTest
from tests.core.cases import COUNTIES, ENERGIES, FIVE, ISLANDS, THREE
from tests.core.enumeration import exact_law
from tests.core.graphs import grid
from tests.core.harness import SIGNIFICANCE, canonical, p_under
from tests.orchestrator.convergence.stand_in_coordinator import monitor_of, run_chains, run_with_plans


def split(case, **settings):
    settings = case | settings
    return settings.pop("graph"), ChainSpec(**settings)


def counts_of(graph, spec, plans, probability, draws=2_000):
    """Of four chains of independent draws."""
    drawn = plans[np.random.default_rng(1).choice(len(plans), (4, draws), p=probability / probability.sum())]
    return PlanCounts(graph, spec, lambda chain, numbers: [drawn[chain][numbers]], range(4), range(draws), 4 * draws)


def scout_of(counts, graph, plans):
    return Scout(plans, plan_keys(graph, plans), counts.log_weights(plans))


@pytest.mark.parametrize(
    "case",
    [
        THREE | {"gamma": 0.4, "iso_weight": 0.05, "cut_edge_weight": 0.2, "alpha_col": "alpha", "pop_weight": 2},
        THREE | {"gamma": 1, "energy": list(ENERGIES.values()), "rungs": 3},
        COUNTIES | {"whole": ["county", "town"], "county_col": "county", "county_weight": 3, "split_weight": 1},
    ],
    ids=["flags", "energies", "whole regions"],
)
def test_the_weights_of_plans_are_those_of_enumeration(case):
    graph, spec = split(case)
    plans, probability = exact_law(graph, spec)
    found = counts_of(graph, spec, plans, probability).log_weights(plans)
    np.testing.assert_allclose(softmax(found), probability, rtol=1e-8)


def test_fair_draws_raise_no_alarm_and_a_missing_plan_or_group_does():
    graph, spec = split(FIVE, gamma=0.5)
    plans, probability = exact_law(graph, spec)
    fair = counts_of(graph, spec, plans, probability)
    groups = np.array_split(np.argsort(probability), 20)
    assert fair.can_weigh
    assert fair.shortfall(scout_of(fair, graph, plans[group]) for group in groups) is None

    likeliest = probability.argmax()
    lacking = counts_of(graph, spec, plans, probability * (np.arange(len(plans)) != likeliest))
    found = lacking.shortfall_of_plan(4 - plans[likeliest])  # however its districts are numbered
    assert (found.probability, found.drawn) == (pytest.approx(probability[likeliest], rel=0.1), 0)

    light = groups[0]
    lacking = counts_of(graph, spec, plans, probability * ~np.isin(np.arange(len(plans)), light), draws=500)
    assert not any(lacking.shortfall_of_plan(plan) for plan in plans[light])
    found = lacking.shortfall([scout_of(lacking, graph, plans[light])])
    assert (found.plans, found.probability) == (len(light), pytest.approx(probability[light].sum(), rel=0.1))


def test_where_plans_do_not_recur_nothing_is_claimed():
    ended = run_chains(grid(10), ChainSpec(districts=5, pop_dev=0.1, seed=1), 20_000)
    assert ended.converged and ended.reach_test is None


def on_the_lesser_island():
    """Settings under which every chain begins among the four plans that hold 37%, and the plan that holds the rest."""
    graph, spec = split(ISLANDS, seed=1, start_col="start")
    plans, probability = exact_law(graph, spec)
    return replace(graph, columns={"start": 1.0 * plans[probability.argmin()]}), spec, plans[probability.argmax()]


def test_chains_on_one_island_are_never_converged(monkeypatch):
    graph, spec, likeliest = on_the_lesser_island()
    spec = spec.model_copy(update={"move": {"two-tree": 1}, "excursions": 0})
    monkeypatch.setattr(check, "_SETTLED_DRAWS", 2_048)
    monkeypatch.setattr(PlanCheck, "has_common_start", False)  # as if random plans had all fallen there
    ended = run_chains(graph, spec, 20_000)
    assert (ended.verdict, ended.reach_test.scouts) == ("stuck", 64)
    assert (ended.missed.plans, ended.missed.probability, ended.missed.drawn) == (1, pytest.approx(0.63, abs=0.01), 0)
    units = {frozenset(np.flatnonzero(likeliest == district).astype(str)) for district in range(3)}
    assert set(map(frozenset, ended.missed.districts)) == units
    assert "1 legal plan with about 63." in ended.advice[0] and "takes no excursions" in ended.advice[0]

    monkeypatch.setattr(PlanCheck, "look_for_missed", lambda *_: None)
    assert run_chains(graph, spec, 20_000).converged, "no other test would have caught it"


def test_by_default_they_leave_it_and_converge_to_the_exact_law():
    graph, spec, _ = on_the_lesser_island()
    spec = tuned(graph, spec.model_copy(update={"thin": 500}), print)
    ended, plans = run_with_plans(graph, spec, 20_000)
    assert ended.converged and (ended.reach_test.scouts, ended.missed) == (64, None)
    assert len(np.unique(canonical(plans), axis=0)) == 5
    assert p_under(graph, spec, plans) > SIGNIFICANCE


@pytest.mark.parametrize(("undone", "warns"), [(9, False), (10, False), (30, True)])
def test_excursions_that_never_end_draw_a_warning_once_they_waste_most_moves(undone, warns):
    monitor = monitor_of(np.zeros((1, 4, 8)), rules={"excursions": 0.2})
    moves = undone * LONGEST_EXCURSION + (undone != 9) * 2_000_000
    monitor.report(0, counters={"steps": 99, "excursions": 50, "excursion_moves": moves, "excursions_undone": undone})
    warnings = monitor.progress().warnings
    assert [f"{undone} of 50 excursions" in one and "--excursions 0.05" in one for one in warnings] == [True] * warns


@pytest.mark.parametrize(("weight", "advised"), [(0.1, ["0.4"]), (0.5, ["0.9"]), (0.9, []), (0.95, [])])
def test_only_a_higher_weight_of_excursions_is_advised_for_missed_plans(weight, advised):
    progress = monitor_of(np.zeros((1, 4, 8)), rules={"excursions": weight}).progress()
    test = ReachTest(scouts=64, missed=MissedPlans(plans=1, probability=0.5, drawn=0, districts=()))
    (finding,) = advice._missed_plans(progress.model_copy(update={"reach_test": test}))
    assert re.findall(r"--excursions (\S+)", finding) == advised


def test_a_search_that_finds_few_first_plans_says_so(monkeypatch):
    def seldom(model, index, progress):
        if index >= TRIAL_CHAIN and index % 8:
            raise InputError("The search for a first plan failed.")
        return first_state(model, index, progress)

    first_state = start.first_state
    monkeypatch.setattr(start, "first_state", seldom)
    ended = run_chains(*split(ISLANDS, seed=1, excursions=0.1), 20_000)
    assert ended.converged and ended.reach_test.scouts == 8
    assert ["found 8 other random plans" in warning for warning in ended.warnings] == [True]
