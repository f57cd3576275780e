"""What is said about ladders."""

import pytest

from cyclewalk.core.draws import Tempering
from cyclewalk.orchestrator.monitoring.metrics import metrics
from cyclewalk.orchestrator.monitoring.wording import normalising_ratio, tempering_summary
from tests.core.diagnostics.series import autoregressive
from tests.orchestrator.convergence.stand_in_coordinator import advance, monitor_of

VALUES = autoregressive(1, (2, 3, 2_048))


def tempered(trips, accepted=(50, 40), draws=2_048, values=VALUES, foot=(0, 0, 0)):
    monitor = monitor_of(values, steps=10**7)
    advance(monitor, values, draws)
    for chain, count in enumerate(trips):
        rungs = [foot[0], 0.1 * (chain + 1), 1], [foot[1]] * 3, [foot[2], 0.5, 1]
        ladder = Tempering(*rungs, [100, 100], list(accepted), count)
        monitor.report(chain, counters={"steps": 1_000 + 1_000 * draws}, tempering=ladder)
    return monitor


def test_ladders_are_pooled():
    progress = tempered([10, 20, 30]).progress()
    assert (progress.tempering.gamma, progress.tempering.swap_rates) == ((0, 0.2, 1), (0.5, 0.4))
    assert (progress.tempering.round_trips, progress.warnings) == (60, ())
    assert tempering_summary(progress) == "Tempering: 3 rungs, 40% to 50% of swaps kept, 10 to 30 round trips a chain."


def test_the_normalising_ratio_is_the_chains_mean_with_its_standard_error():
    monitor = tempered([10, 20, 30])
    assert normalising_ratio(monitor.progress()) == ""
    for chain, ratio in enumerate([-4.0, -5.0, -9.0]):
        monitor.report(chain, tempering=Tempering([0, 1], [0, 0], [0, 1], [100], [50], 10, ratio))
    assert normalising_ratio(monitor.progress()).endswith("is -6.000, with a standard error of 1.5.")


@pytest.mark.parametrize(("accepted", "remedy"), [((50, 40), "Run longer."), ((50, 3), "Rungs 2 and 3 swap 3.0%")])
def test_too_few_round_trips_get_a_warning_and_a_remedy(accepted, remedy):
    progress = tempered([10, 9, 30], accepted).progress()
    (warning,) = progress.warnings
    assert "in chain 1," in warning and remedy in warning
    (few,) = [family for family in metrics(progress) if family.name == "cyclewalk_chain_few_round_trips"]
    assert [sample.value for sample in few.samples] == [0, 1, 0]


def test_a_young_run_is_warned_only_when_it_ends():
    monitor = tempered([0, 0, 0], draws=64)
    assert monitor.progress().warnings == ()
    assert "in every chain" in monitor.finish(64).warnings[0]


@pytest.mark.parametrize(
    ("accepted", "foot", "step"),
    [
        ((50, 3), (0, 0, 0), "add_rungs"),
        ((50, 3), (0.05, 0, 0), "add_rungs"),
        ((50, 40), (0.05, 0, 0), "lower_ladder"),
        ((50, 40), (0, 0.1, 0), "lower_ladder"),
        ((50, 40), (0, 0, 0.25), "lower_ladder"),
        ((50, 40), (0, 0, 0), "ease_measure"),
    ],
)
def test_another_measure_is_advised_only_when_no_better_ladder_is_left(accepted, foot, step):
    apart = VALUES.copy()
    apart[1, 2] += 2
    assert tempered([20] * 3, accepted, values=apart, foot=foot).progress().next_step == step


@pytest.mark.parametrize(
    ("trips", "accepted", "step"),
    [([4, 0, 12], (50, 40), "wait"), ([4, 0, 12], (50, 3), "add_rungs"), ([30, 0, 30], (50, 40), "lower_ladder")],
)
def test_a_ladder_that_swaps_is_not_judged_before_its_plans_have_travelled(trips, accepted, step):
    apart = VALUES.copy()
    apart[1, 2] += 2
    assert tempered(trips, accepted, values=apart, foot=(0.05, 0, 0)).progress().next_step == step
