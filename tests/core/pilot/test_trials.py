"""What the trials before a run choose: thinning, warm-up, the mix of moves, rungs and excursions."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from cyclewalk.core.chain import Chain
from cyclewalk.core.errors import InputError
from cyclewalk.core.pilot import tuned
from cyclewalk.core.pilot.rungs import Trial
from cyclewalk.core.spec import REGION_MOVES, ChainSpec
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.core.graphs import grid, irregular


def test_a_trial_widens_the_thinning_of_a_slow_rule_and_keeps_what_is_given():
    graph, settings = synthetic_state(1_500), {"districts": 8, "pop_dev": 0.01, "seed": 1}
    usual = ChainSpec(**settings).resolved(graph.nodes)
    assert tuned(graph, ChainSpec(**settings), print).thin == usual.thin
    chosen, again = (tuned(graph, ChainSpec(**settings, whole="county"), print) for _ in range(2))
    assert chosen == again
    assert chosen.thin > usual.thin
    given = {"thin": 7, "warmup": 11, "inner_steps": 13, "move": {"flip": 1.0}}
    kept = tuned(graph, ChainSpec(**settings, whole="county", **given), print)
    assert kept.model_dump(include=set(given)) == given


@pytest.mark.parametrize(
    ("settings", "draws"),
    [
        ({}, 50),
        ({"warmup": 700}, 7),
        ({"gamma": 0.1}, 400),
        ({"cut_edge_weight": 0.1}, 200),
        ({"max_iso": 90}, 200),
        ({"move": "flip"}, 200),
        ({"superchains": 2}, 200),
    ],
    ids=str,
)
def test_warm_up_is_short_only_for_the_plain_walk_from_random_plans(settings, draws):
    chosen = tuned(grid(16), ChainSpec(districts=2, pop_dev=0.1, **settings), print)
    assert (chosen.thin, chosen.warmup) == (100, 100 * draws)


def test_a_trial_takes_steps_from_the_moves_that_fail_on_a_map():
    """Few units are light enough to flip within tight bounds."""
    graph, settings = synthetic_state(1_500), {"districts": 8, "whole": "county", "seed": 1}
    loose, tight = (tuned(graph, ChainSpec(**settings, pop_dev=bound), print) for bound in (0.05, 0.001))
    assert loose.move == pytest.approx(REGION_MOVES, abs=0.01)
    assert 0 < tight.move["flip"] < loose.move["flip"] / 1.5
    assert tight.move["region-loop"] > loose.move["region-loop"]
    # A run of a given length, or one Chain, takes the same steps.
    fixed = tuned(graph, ChainSpec(**settings, pop_dev=0.001, thin=7), print, thinning=False)
    assert (fixed.move, fixed.inner_steps) == (tight.move, tight.inner_steps)


def test_a_few_large_districts_are_drawn_closer_unless_the_run_has_a_given_length():
    graph, spec = grid(50), ChainSpec(districts=2)
    assert (tuned(graph, spec, print).thin, tuned(graph, spec, print, thinning=False).thin) == (50, 200)


@pytest.mark.parametrize("measure", [{}, {"gamma": 0.2}], ids=str)
def test_auto_rungs_leave_an_easy_measure_untempered(measure):
    chosen = tuned(grid(8), ChainSpec(districts=4, pop_dev=0.1, seed=1, rungs="auto", **measure), print)
    assert (chosen.rungs, chosen.ladder) == (1, ())


def test_a_trial_that_is_far_from_mixing_ends_early():
    spec = ChainSpec(districts=2, pop_dev=0, cut_edge_weight=3, seed=1, rungs="auto").resolved(400)
    with ThreadPoolExecutor(1) as pool:
        trapped, free = (Trial(grid(20), spec, place, pool) for place in (1, 0))
        assert (trapped.mixes(1_000, 10_000), free.mixes(1_000, 10_000)) == (False, True)
    assert trapped.draws < 10_000


def test_auto_rungs_free_a_chain_that_its_energy_traps():
    """The two straight cuts of a square weigh the same, and all the plans between them next to nothing.

    With two squares, four trial chains all fall into one trap once in 64 times.
    """
    graph = replace(grid(40, 20), columns={"square": np.repeat(["a", "b"], 400).astype(object)})
    spec = ChainSpec(districts=4, pop_dev=0, within="square", cut_edge_weight=3, seed=1, rungs="auto")
    chosen = tuned(graph, spec, print)
    assert chosen.rungs >= 3
    assert 0 < chosen.ladder[0].energy_scale < 1

    def share_of_one_cut(spec):
        plans = Chain(graph, spec).advance(10**9, 4_000).plans
        return np.mean(plans[:, 0] == plans[:, 19])

    assert share_of_one_cut(chosen) == pytest.approx(0.5, abs=0.25)
    assert share_of_one_cut(chosen.model_copy(update={"rungs": 1, "ladder": ()})) != pytest.approx(0.5, abs=0.25)


@pytest.mark.parametrize(
    ("units", "rules", "tried", "needed"),
    [
        (80, {"pop_dev": 0.1}, True, True),
        (300, {"pop_dev": 0.0002}, True, True),
        (300, {"pop_dev": 0.2, "districts": 30}, True, False),
        (300, {"pop_dev": 0.05}, False, False),
        (300, {"pop_dev": 0.2, "merge": "county"}, True, True),
        (80, {"pop_dev": 0.1, "excursions": 0}, False, False),
    ],
    ids=["small", "tight", "small districts that move freely", "fine", "few merged groups", "turned off"],
)
def test_only_a_map_that_needs_them_takes_excursions(units, rules, tried, needed):
    graph, said = irregular(units, seed=1, neighbours=5, empty=0), []
    people = np.random.default_rng(0).integers(500, 1_500, units) * 1.0
    graph = replace(graph, population=people, columns={"county": 1.0 * (np.arange(units) // 4)})
    if "merge" in rules:
        graph = replace(grid(15, 20), population=people, columns=graph.columns)
    spec = tuned(graph, ChainSpec(**{"districts": 4, "seed": 1, **rules}), said.append)
    assert (any("coarse map" in sentence for sentence in said), spec.excursions > 0) == (tried, needed)
    if needed:
        chain = Chain(graph, spec)
        chain.advance(50_000)
        assert 1 < chain.counters()["excursion_moves"] / chain.steps < 16 or spec.excursions > 0.4


def test_a_weight_at_which_excursions_never_end_is_refused():
    spec = ChainSpec(districts=40, pop_dev=0, seed=1, thin=10)
    assert tuned(grid(20), spec.model_copy(update={"excursions": 0.002}), print).excursions == 0.002
    with pytest.raises(InputError, match=r"--excursions 0\.9 the walk gets lost"):
        tuned(grid(20), spec.model_copy(update={"excursions": 0.9}), print)
