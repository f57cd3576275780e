"""One marginal at a time: its distribution, its diagnostics, and where each compared plan stands in it."""

import tempfile
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri

from cyclewalk.core.diagnostics.marginals import LEVELS, Statistics
from cyclewalk.core.diagnostics.mixing import autocovariance, effective_size, errors_in_margin
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.graph import Floats
from cyclewalk.core.recording import Observable
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.convergence.draws import EXACT_DRAWS, diagnose_stored
from cyclewalk.orchestrator.convergence.rule import failing, tabulate
from cyclewalk.orchestrator.report.records import Histogram, MarginalReport, Standing
from cyclewalk.orchestrator.settings.run import StopRule

# MERGED: Every quantity of every draw, scored once and kept on disk, so that memory does not grow with the run.
PIECE_DRAWS = 2**16


@dataclass(frozen=True)
class Series:
    """One marginal's values, chain after chain.

    Where draws were left out, the chains keep unequal numbers. A "chain" is then one of as many equal parts.
    """

    file: IO[bytes]
    start: int
    size: int
    chains: int

    @property
    def draws(self) -> int:
        return self.size // self.chains

    def read(self, chain: int, start: int, stop: int) -> Floats:
        self.file.seek(8 * (self.start + chain * self.draws + start))
        return np.frombuffer(self.file.read(8 * (stop - start)))

    def pieces(self) -> Iterator[tuple[int, int, Floats]]:
        """Chain, first draw and values. The last chain has those that are left over."""
        for chain in range(self.chains):
            length = self.draws + self.size % self.chains * (chain == self.chains - 1)
            for start in range(0, length, PIECE_DRAWS):
                yield chain, start, self.read(chain, start, min(start + PIECE_DRAWS, length))

    def thinned(self, stride: int) -> Floats:
        """(chain, row): one draw in `stride`."""
        kept = [
            values[-start % stride : max(self.draws - start, 0) : stride].copy() for _, start, values in self.pieces()
        ]
        return np.concatenate(kept).reshape(self.chains, -1)


class Spool:
    """A file of float64, with room in each series for `capacity` values."""

    def __init__(self, file: IO[bytes], chains: int, capacity: int) -> None:
        self._file, self._chains, self._capacity = file, chains, capacity
        self._series: dict[Hashable, tuple[int, int]] = {}

    def append(self, key: Hashable, values: Floats) -> None:
        """Those that are defined."""
        start, size = self._series.get(key, (len(self._series) * self._capacity, 0))
        values = values[~np.isnan(values)].astype(np.float64)
        self._series[key] = start, size + len(values)
        try:
            self._file.seek(8 * (start + size))
            self._file.write(values.tobytes())
            self._file.flush()
        except OSError as error:
            raise CyclewalkError(
                f"The report needs at least {8e-6 * self._capacity * len(self._series):,.0f} MB in "
                f"{tempfile.gettempdir()}: {error.strerror or error}. Set TMPDIR to a folder with room."
            ) from None

    def __getitem__(self, key: Hashable) -> Series:
        return Series(self._file, *self._series[key], self._chains)


# MERGED: A plan's percentile in an ensemble, and the Monte Carlo error of that percentile.
# A chain and the scorer add up the same numbers in different orders.
_TIE = 1e-9
_MOST_BATCHES = 2**18  # over all chains
_LEAST_BATCHES = 32  # in half a chain
_TAIL = 0.05


class PercentileCounter:
    """Takes one marginal's draws piece by piece, and counts those on each side of a plan's `value`."""

    def __init__(self, value: float, scale: float, chains: int, draws: int) -> None:
        """`scale` is the size of the marginal's values, against which a difference is judged to be rounding."""
        self._value, self._slack = value, _TIE * scale
        self._draws, self._half = draws, draws // 2
        self._size = self._below = self._equal = 0
        self._batch = max(1, self._half // max(_LEAST_BATCHES, _MOST_BATCHES // (2 * chains)))
        # The last slot of each half takes the draws that do not fill a batch.
        self._sums = np.zeros((chains, 2, self._half // self._batch + 1))

    def add(self, chain: int, first: int, values: Floats) -> None:
        below, equal = values < self._value - self._slack, np.abs(values - self._value) <= self._slack
        equal &= ~below
        self._size += len(values)
        self._below += int(below.sum())
        self._equal += int(equal.sum())
        score = below + equal / 2
        for sums, begin in zip(self._sums[chain], (0, self._draws - self._half), strict=True):
            place = first - begin + np.arange(len(values))
            inside = (place >= 0) & (place < self._half)
            sums += np.bincount(place[inside] // self._batch, score[inside], len(sums))

    def standing(self, plan: str, ess: float | None) -> Standing:
        """`ess` is the marginal's own: the lesser of its bulk and tail effective sample sizes."""
        share, (error, widening) = (self._below + self._equal / 2) / self._size, self._standard_error()
        worth = ess if error is None else share * (1 - share) / (widening * error) ** 2
        # A few far draws look independent of each other, however slowly the chains move.
        if worth is not None and ess is not None and min(share, 1 - share) < _TAIL:
            worth = min(worth, ess)
        return Standing(
            plan=plan,
            value=self._value,
            below=self._below,
            equal=self._equal,
            above=self._size - self._below - self._equal,
            percentile=100 * share,
            mcse=None if error is None else 100 * error,
            interval=None if worth is None else _clopper_pearson(share, worth),
        )

    def _standard_error(self) -> tuple[float | None, float]:
        """Of the mean of the scores, and by how much an interval must widen because that is itself an estimate."""
        series = self._sums[:, :, :-1].reshape(2 * len(self._sums), -1) / self._batch
        if series.min() == series.max():
            return None, 1.0
        means, covariance = autocovariance(series)
        error = series.std(ddof=1) / np.sqrt(effective_size(means, covariance))
        return float(error), float(errors_in_margin(means, covariance) / ndtri(0.975))


def _clopper_pearson(share: float, trials: float) -> tuple[float, float]:
    """The exact 95% binomial interval, in percent. It keeps its meaning at 0 and 1, where a normal one has none."""
    hits, misses = share * trials, (1 - share) * trials
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, misses, 0.975) if misses else 1.0
    return 100 * float(low), 100 * float(high)


_BINS = 40
_SAMPLE_DRAWS = 2**16  # over all chains
_TRACE_DRAWS = 500
_MOST_OVERLAID = 8


@dataclass(frozen=True, eq=False)
class Overlay:
    """Some chains' own histograms and traces of one marginal."""

    marginal: MarginalReport
    chains: list[int]
    edges: Floats
    counts: NDArray[np.int64]  # (chain, bin), of every draw
    stride: int
    traces: Floats  # (chain, row), of one draw in `stride`


def report_marginal(
    series: Series, quantity: Quantity, rank: int | None, plans: Mapping[str, float], rule: StopRule, steps: int
) -> MarginalReport:
    """`steps` is how many all the chains took for these draws."""
    found = _diagnose(series)
    layout = [Observable(quantity.name, 0, 1, ranked=False, discrete=quantity.discrete)]
    table = tabulate(found, layout, first_draw=0, draws=series.draws, stride=1, steps=steps, frozen=())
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
        meets_rule=None if marginal.constant else not failing(found, rule)[0],
        histogram=histogram,
        standings=tuple(standings),
    )


def overlay_of(series: Series, marginal: MarginalReport, discrete: bool) -> Overlay:
    chains = list(range(min(series.chains, _MOST_OVERLAID)))
    if marginal.outlying_chain is not None and marginal.outlying_chain not in chains:
        chains[-1] = marginal.outlying_chain
    edges = _edges(marginal.least, marginal.most, discrete, marginal.constant)
    stride = -(-series.draws // _TRACE_DRAWS)
    counts, traces = _counts(series, edges), series.thinned(stride)
    return Overlay(marginal, chains, edges, counts[chains], stride, traces[chains])


def _diagnose(series: Series) -> Statistics:
    def read(chain: int, start: int, stop: int, columns: slice) -> Floats:
        return series.read(chain, start, stop)[:, None]

    sample = series.thinned(-(-series.size // _SAMPLE_DRAWS))
    found = diagnose_stored(read, slice(0, 1), 0, series.draws, sample[None])
    if series.size % series.chains == 0 or series.size > EXACT_DRAWS:
        return found
    # The few draws that fill no equal part are left out of the diagnostics alone.
    every = series.read(0, 0, series.size)[None]
    summary = {
        "mean": every.mean(axis=1),
        "sd": every.std(axis=1, ddof=1),
        "quantiles": np.quantile(every, LEVELS)[None],
    }
    return replace(found, **summary)


def _edges(least: float, most: float, discrete: bool, constant: bool) -> Floats:
    if discrete:  # every bin spans as many whole numbers, or some would stand out for that alone
        width = -(-(most - least + 1) // _BINS)
        return np.arange(least - 0.5, most + width, width)
    if constant:
        margin = abs(most) / 100 or 0.01
        return np.array([least - margin, most + margin])
    return np.linspace(least, most, _BINS + 1)


def _counts(series: Series, edges: Floats) -> NDArray[np.int64]:
    counts = np.zeros((series.chains, len(edges) - 1), np.int64)
    for chain, _, values in series.pieces():
        counts[chain] += np.histogram(values, edges)[0]
    return counts
