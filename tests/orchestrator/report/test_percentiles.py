"""Percentiles and their errors, against series whose truth is known."""

import tempfile
import tracemalloc

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

from cyclewalk.orchestrator.analysis import elections
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.report import records
from cyclewalk.orchestrator.report.gathering import Spool
from cyclewalk.orchestrator.report.marginals import PercentileCounter, report_marginal
from cyclewalk.orchestrator.report.records import Standing
from cyclewalk.orchestrator.settings.run import StopRule


def autoregressive(rng, shape, rho):
    """Standard normal at every step."""
    noise = rng.standard_normal(shape) * np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, zi=rho * rng.standard_normal((*shape[:-1], 1)))[0]


def placed(values, value, ess=None, piece=10**9):
    counter = PercentileCounter(value, np.abs(values).max(), *values.shape)
    for chain, series in enumerate(values):
        for first in range(0, len(series), piece):
            counter.add(chain, first, series[first : first + piece])
    return counter.standing("plan", ess)


def test_ties_count_half_and_survive_rounding():
    values = np.array([[0.1, 0.1 + 0.2, 0.3, 0.5], [0.3, 0.2, 0.1, 0.30001]])
    found = placed(values, 0.3)
    assert (found.below, found.equal, found.above, found.percentile) == (3, 3, 2, 56.25)


@pytest.mark.parametrize("draws", [1_000, 1_001])
def test_the_error_is_arvizs_however_the_draws_arrive(draws):
    values = np.round(autoregressive(np.random.default_rng(0), (4, draws), 0.8))
    scores = (values < 1) + (values == 1) / 2
    for piece in (draws, 77):
        found = placed(values, 1.0, piece=piece)
        assert found.percentile == pytest.approx(stats.percentileofscore(values.ravel(), 1, kind="mean"))
        # With an odd count, ArviZ keeps the middle draw in the standard deviation.
        assert found.mcse == pytest.approx(100 * array_stats.mcse(scores, method="mean"), rel=2e-3 * (draws % 2) + 1e-9)


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01, 0.001])
def test_the_interval_covers_the_truth_and_one_that_ignores_correlation_does_not(share):
    rng, repeats, rho = np.random.default_rng(1), 400, 0.9
    covered = naive = 0
    for values in autoregressive(rng, (repeats, 4, 2_000), rho):
        found = placed(values, stats.norm.ppf(share), ess=values.size * (1 - rho) / (1 + rho))
        covered += found.interval[0] <= 100 * share <= found.interval[1]
        naive += abs(found.percentile / 100 - share) <= 1.96 * np.sqrt(share * (1 - share) / values.size)
    least = stats.binom.ppf(0.001, repeats, 0.95)
    assert naive < least <= covered


def test_a_plan_beyond_every_draw_gets_a_bound_and_no_error_of_zero():
    values = np.random.default_rng(2).random((2, 500))
    found = placed(values, 2.0, ess=400)
    assert (found.percentile, found.mcse) == (100, None)
    assert found.interval == pytest.approx((100 * 0.025 ** (1 / 400), 100))
    assert placed(np.ones((2, 8)), 0.0).interval is None


def test_millions_of_draws_are_all_counted_in_bounded_memory():
    chains, draws, rho = 2, 2_000_001, 0.5
    values = autoregressive(np.random.default_rng(3), (chains, draws), rho)
    with tempfile.TemporaryFile() as file:
        spool = Spool(file, chains, values.size)
        for series in values:
            spool.append("x", series)
        tracemalloc.start()
        found = report_marginal(
            spool["x"],
            Quantity(name="x", source="added", topic="", title="", meaning=""),
            None,
            {"plan": 0.0},
            StopRule(),
            values.size,
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    (standing,) = found.standings
    assert peak < values.nbytes
    assert (standing.below, sum(found.histogram.counts)) == ((values < 0).sum(), values.size)
    assert (found.least, found.most, found.meets_rule) == (values.min(), values.max(), True)
    assert found.quantiles == pytest.approx(np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95]), abs=0.01)
    time = 1 + 4 / np.pi * np.arcsin(rho ** np.arange(1, 60)).sum()  # of the sign of a normal series
    assert standing.mcse == pytest.approx(50 * np.sqrt(time / values.size), rel=0.03)


def test_a_rare_tail_is_never_shown_as_none():
    size = 4_000_000
    counts = {"below": size - 1, "equal": 0, "above": 1}
    found = Standing(plan="", value=1, percentile=100 - 100 / size, mcse=2.5e-5, interval=(99.99861, 100), **counts)
    assert float(records.percentile(found)[0]) < 100
    assert records.interval(found) == "99.998 to 100"


def test_partisan_scores_of_a_worked_example():
    # The first party wastes 25 + 10 + 43 + 48 + 49 votes, and the second 25 + 40 + 7 + 2 + 1.
    first = np.array([[75.0, 60, 43, 48, 49]])
    votes = elections.Votes.of(first, 100 - first)
    assert elections.seats(votes) == 2
    assert elections.efficiency_gap(votes) == pytest.approx((75 - 175) / 500)
    assert elections.mean_median(votes) == pytest.approx(0.49 - 0.55)
    tie = np.array([[50.0, 0]])
    tied = elections.Votes.of(tie, tie)
    assert (elections.seats(tied), elections.efficiency_gap(tied)) == (0, 0)
