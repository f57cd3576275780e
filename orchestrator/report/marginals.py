"""Summarises one marginal from its series: its distribution, its diagnostics, and where each compared plan stands."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri

from cyclewalk.core.diagnostics.marginals import LEVELS, Statistics
from cyclewalk.core.diagnostics.mixing import autocovariance, effective_size, standard_errors_in_margin
from cyclewalk.core.graph import Floats
from cyclewalk.core.recording import Observable
from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.convergence.draws import EXACT_DRAWS, diagnose_stored
from cyclewalk.orchestrator.convergence.rule import failing, tabulate
from cyclewalk.orchestrator.report.gathering import Series
from cyclewalk.orchestrator.report.records import Histogram, MarginalReport, Standing
from cyclewalk.orchestrator.settings.run import StopRule

# Values within this relative distance are equal, since a chain and the scorer add up numbers in different orders.
TIE = 1e-9
_MOST_BATCHES = 2**18  # over all chains
_LEAST_BATCHES = 32  # in half a chain
_FAR_OUT = 0.05  # a plan is far out if less than this share of the ensemble lies beyond it
_BINS = 40
_SAMPLE_DRAWS = 2**16  # over all chains, in the thinned sample that the diagnostics are given
_TRACE_DRAWS = 500
_MOST_OVERLAID_CHAINS = 8


class PercentileCounter:
    """Takes one marginal's draws piece by piece, and counts those on each side of a plan's `value`.

    A draw counts 1 if it is below the value and 1/2 if it ties, so the mean count is the percentile as a fraction. Its
    standard error comes from the mean counts of batches of consecutive draws, with each chain split into two halves.
    """

    def __init__(self, value: float, scale: float, chains: int, draws: int) -> None:
        """`scale` is the size of the marginal's values, against which a difference is judged to be rounding."""
        self._value, self._slack = value, TIE * scale
        self._draws, self._half = draws, draws // 2
        self._size = self._below = self._equal = 0
        batches_per_half = max(_LEAST_BATCHES, _MOST_BATCHES // (2 * chains))
        self._batch_draws = max(1, self._half // batches_per_half)
        # By (chain, half, batch). The last slot of each half takes the draws that do not fill a batch.
        self._sums = np.zeros((chains, 2, self._half // self._batch_draws + 1))

    def add(self, chain: int, first: int, values: Floats) -> None:
        below, equal = values < self._value - self._slack, np.abs(values - self._value) <= self._slack
        equal &= ~below
        self._size += len(values)
        self._below += int(below.sum())
        self._equal += int(equal.sum())
        counts = below + equal / 2
        for sums, half_start in zip(self._sums[chain], (0, self._draws - self._half), strict=True):
            index_in_half = first - half_start + np.arange(len(values))
            inside = (index_in_half >= 0) & (index_in_half < self._half)
            sums += np.bincount(index_in_half[inside] // self._batch_draws, counts[inside], len(sums))

    def standing(self, plan: str, ess: float | None) -> Standing:
        """Say where the plan stands. `ess` is the lesser of the marginal's bulk and tail effective sample sizes."""
        share = (self._below + self._equal / 2) / self._size
        mcse, widening = self._standard_error()
        # The number of independent draws that would give the widened error.
        independent = ess if mcse is None else share * (1 - share) / (widening * mcse) ** 2
        # A few draws in a tail look independent however slowly the chains move, so the ESS caps that number.
        if independent is not None and ess is not None and min(share, 1 - share) < _FAR_OUT:
            independent = min(independent, ess)
        # `mcse` is the raw estimate. Reports show the error of that many draws, or of one draw if they are worth less.
        shown = None if mcse is None or independent is None else (share * (1 - share) / max(independent, 1)) ** 0.5
        return Standing(
            plan=plan,
            value=self._value,
            below=self._below,
            equal=self._equal,
            above=self._size - self._below - self._equal,
            percentile=100 * share,
            mcse=None if mcse is None else 100 * mcse,
            error=None if shown is None else 100 * shown,
            interval=None if independent is None else _clopper_pearson(share, independent),
        )

    def _standard_error(self) -> tuple[float | None, float]:
        """Estimate the percentile's standard error, and how much an interval must widen because it is an estimate."""
        batch_means = self._sums[:, :, :-1].reshape(2 * len(self._sums), -1) / self._batch_draws
        if batch_means.min() == batch_means.max():
            return None, 1.0
        means, covariance = autocovariance(batch_means)
        error = batch_means.std(ddof=1) / np.sqrt(effective_size(means, covariance))
        half_width = standard_errors_in_margin(means, covariance)  # of a 95% interval: 1.96 errors if they were exact
        return float(error), float(half_width / ndtri(0.975))


def _clopper_pearson(share: float, draws: float) -> tuple[float, float]:
    """Give the exact 95% binomial interval, in percent. Unlike a normal interval, it has meaning at 0 and 1."""
    hits, misses = share * draws, (1 - share) * draws
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, misses, 0.975) if misses else 1.0
    return 100 * float(low), 100 * float(high)


@dataclass(frozen=True, eq=False)
class Overlay:
    """The histograms and traces of one marginal in a few chains, which a figure draws over each other."""

    marginal: MarginalReport
    chains: list[int]
    edges: Floats
    counts: NDArray[np.int64]  # (chain, bin), of every draw
    stride: int
    traces: Floats  # (chain, draw), of one draw in `stride`


def report_marginal(
    series: Series, quantity: Quantity, rank: int | None, plans: Mapping[str, float], rule: StopRule, steps: int
) -> MarginalReport:
    """Summarise a marginal, and find where each value in `plans` stands. `steps` is the total over all chains."""
    statistics = _diagnose(series)
    # `tabulate` describes a whole run, so pass this marginal as a run with one column and no frozen chains.
    layout = [Observable(quantity.name, start=0, stop=1, ranked=False, discrete=quantity.discrete)]
    table = tabulate(statistics, layout, first_draw=0, draws=series.draws, stride=1, steps=steps, frozen=())
    (marginal,) = table.marginals

    ranges = np.array([(values.min(), values.max()) for _, _, values in series.pieces()])
    least, most = ranges.min(), ranges.max()
    standings = []
    for name, value in plans.items():
        counter = PercentileCounter(value, max(abs(least), abs(most)), series.chains, series.draws)
        for piece in series.pieces():
            counter.add(*piece)
        standings.append(counter.standing(name, marginal.ess))

    histogram = None
    if not quantity.ranked:
        edges = _edges(least, most, quantity.discrete, marginal.constant)
        histogram = Histogram(edges=edges.tolist(), counts=_counts(series, edges).sum(axis=0).tolist())
    return MarginalReport(
        **marginal.model_dump() | {"rank": rank},
        size=series.size,
        least=least,
        most=most,
        meets_rule=None if marginal.constant else not failing(statistics, rule)[0],
        histogram=histogram,
        standings=tuple(standings),
    )


def overlay_of(series: Series, marginal: MarginalReport, discrete: bool) -> Overlay:
    chains = list(range(min(series.chains, _MOST_OVERLAID_CHAINS)))
    if marginal.outlying_chain is not None and marginal.outlying_chain not in chains:
        chains[-1] = marginal.outlying_chain
    edges = _edges(marginal.least, marginal.most, discrete, marginal.constant)
    stride = ceil_div(series.draws, _TRACE_DRAWS)
    counts, traces = _counts(series, edges), series.thinned(stride)
    return Overlay(marginal, chains, edges, counts[chains], stride, traces[chains])


def _diagnose(series: Series) -> Statistics:
    def read(chain: int, start: int, stop: int, columns: slice) -> Floats:
        return series.read(chain, start, stop)[:, None]  # there is only one column to choose

    sample = series.thinned(ceil_div(series.size, _SAMPLE_DRAWS))
    statistics = diagnose_stored(read, columns=slice(0, 1), start=0, stop=series.draws, sample=sample[None])
    if series.size % series.chains == 0 or series.size > EXACT_DRAWS:
        return statistics
    # The diagnostics took chains of equal length, and so skipped the last few values. In a short series that matters.
    values = series.between(0, series.size)[None]
    summary = {
        "mean": values.mean(axis=1),
        "sd": values.std(axis=1, ddof=1),
        "quantiles": np.quantile(values, LEVELS)[None],
    }
    return replace(statistics, **summary)


def whole_number_edges(least: float, most: float, bins: int) -> Floats:
    """Return the edges of at most `bins` bins for counts. Every bin spans the same number of whole numbers."""
    width = ceil_div(int(most - least) + 1, bins)
    return np.arange(least - 0.5, most + width, width)


def _edges(least: float, most: float, discrete: bool, constant: bool) -> Floats:
    if discrete:
        return whole_number_edges(least, most, _BINS)
    if constant:
        padding = abs(most) / 100 or 0.01
        return np.array([least - padding, most + padding])
    return np.linspace(least, most, _BINS + 1)


def _counts(series: Series, edges: Floats) -> NDArray[np.int64]:
    """Count the values in each bin, as (chain, bin)."""
    counts = np.zeros((series.chains, len(edges) - 1), np.int64)
    for chain, _, values in series.pieces():
        counts[chain] += np.histogram(values, edges)[0]
    return counts
