"""Diagnostics of more draws than fit in memory, in one pass over them.

Every draw counts. Two things are coarser than in `exact`: draws are ranked by the cell that they fall in,
between quantiles of a sample, and autocorrelation is measured between the means of batches of draws.
"""

import numpy as np

from core.diagnostics.distance import BINS
from core.diagnostics.mixing import autocovariance, effective_size, errors_in_margin, scale_reduction
from core.diagnostics.ranks import Floats, Ints, normal_scores
from core.diagnostics.statistics import LEVELS, Statistics, assemble, is_constant

_CELLS = 2_000
_MOST_BATCHES = 2**16  # over all chains
_LEAST_BATCHES = 32  # in half a chain
# The series that are summed: the value, its normal score, its two tail indicators, its folded score.
_RAW, _BULK, _FOLDED, _SERIES = 0, 1, 4, 5


class Stream:
    """Takes one column's draws piece by piece, in any order. Its memory does not depend on `draws`."""

    def __init__(self, sample: Floats, chains: int, draws: int) -> None:
        """`sample` holds some thousands of the column's draws, spread evenly over chains and time."""
        self._chains, self._draws, self._half = chains, draws, draws // 2
        ordered = np.sort(sample, axis=None)
        self._centre = float(ordered[len(ordered) // 2])
        self._edges, self._table, self._bin = _cells(ordered)
        self._batch = max(1, self._half // max(_LEAST_BATCHES, _MOST_BATCHES // (2 * chains)))
        # The last slot of each half takes the draws that do not fill a batch.
        self._sums = np.zeros((_SERIES, 2 * chains, self._half // self._batch + 1))
        self._squares = np.zeros((_SERIES, 2 * chains))
        self._moments = np.zeros((2, chains))
        self._counts = np.zeros((chains, BINS), dtype=np.intp)
        self._cell_counts = np.zeros(len(self._bin), dtype=np.intp)
        self._least, self._most = np.inf, -np.inf

    def add(self, chain: int, first: int, values: Floats) -> None:
        """Count draws `first:first + len(values)` of one chain."""
        self._least, self._most = min(self._least, values.min()), max(self._most, values.max())
        cell = self._edges.searchsorted(values)
        in_cells = np.bincount(cell, minlength=len(self._bin))
        self._cell_counts += in_cells
        self._counts[chain] += np.bincount(self._bin, in_cells, BINS).astype(np.intp)
        series = np.empty((_SERIES, len(values)))
        np.subtract(values, self._centre, out=series[_RAW])
        self._table.take(cell, axis=1, out=series[_BULK:], mode="clip")
        self._moments[:, chain] += series[_RAW].sum(), np.square(series[_RAW]).sum()

        for row, begin in ((2 * chain, 0), (2 * chain + 1, self._draws - self._half)):
            start, stop = max(first, begin), min(first + len(values), begin + self._half)
            if start >= stop:
                continue
            piece = series[:, start - first : stop - first]
            batches = np.arange((start - begin) // self._batch, (stop - begin - 1) // self._batch + 1)
            cuts = np.maximum(batches * self._batch - (start - begin), 0)
            self._sums[:, row, batches] += np.add.reduceat(piece, cuts, axis=1)
            self._squares[:, row] += np.einsum("sd,sd->s", piece, piece)

    def statistics(self) -> Statistics:
        draws, half = self._draws, self._half
        if self._cell_counts.sum() != self._chains * draws:
            raise ValueError(f"{self._cell_counts.sum()} draws were added, not {self._chains * draws}")
        with np.errstate(divide="ignore", invalid="ignore"):
            means = self._sums.sum(axis=2) / half
            variances = np.maximum(self._squares - half * means**2, 0) / (half - 1)
            rhat = scale_reduction(means, variances, half)
            ess, ess_within, errors = self._effective_sizes(means[:_FOLDED], variances[:_FOLDED])
            sums, squares = self._moments
            places = self._cell_counts.cumsum().searchsorted(np.multiply(LEVELS, self._chains * draws))
            return assemble(
                constant=is_constant(np.array([self._least]), np.array([self._most])),
                quantiles=np.append(self._edges, self._most)[None, places],
                means=self._centre + sums[None] / draws,
                variances=np.maximum(squares - sums**2 / draws, 0)[None] / (draws - 1),
                draws=draws,
                rhat=np.fmax(rhat[[_BULK]], rhat[[_FOLDED]]),
                ess=ess[:, None],
                ess_within=ess_within[[_BULK]],
                errors=errors[[_RAW]],
                counts=self._counts[None],
            )

    def _effective_sizes(self, means: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """The draws and their batch means share one grand mean, so ESS scales as their variances."""
        batch_means, covariance = autocovariance(self._sums[:_FOLDED, :, :-1] / self._batch)
        within, batch_within = variances.mean(axis=1), covariance[:, 0]
        pooled = within + means.var(axis=1, ddof=1)
        batch_pooled = batch_within + batch_means.var(axis=1, ddof=1)
        total = 2 * self._chains * self._half
        unbatched = self._half / (covariance.shape[1] * self._batch)

        def scaled(ess: Floats, variance: Floats, batch_variance: Floats) -> Floats:
            return np.where(batch_variance > 0, ess * unbatched * variance / batch_variance, total)

        return (
            scaled(effective_size(batch_means, covariance), pooled, batch_pooled),
            scaled(effective_size(batch_means, covariance, within=True), within, batch_within),
            errors_in_margin(batch_means, covariance),
        )


def _cells(ordered: Floats) -> tuple[Floats, Floats, Ints]:
    """Each cell's upper edge (the last cell has none), its value in each series but the raw one, its bin."""
    size = len(ordered)
    distinct = np.unique(ordered)
    edges = distinct
    if len(distinct) > _CELLS:
        edges = np.unique(ordered[np.linspace(0, size - 1, _CELLS + 1).astype(int)])
    stops = np.append(ordered.searchsorted(edges, side="right"), size)
    starts = np.append(0, stops[:-1])
    ranks = starts + stops - 1
    value = np.append(edges, np.inf)

    distance = np.abs(value - ordered[size // 2])
    distances = np.sort(np.abs(ordered - ordered[size // 2]))
    folded = distances.searchsorted(distance) + distances.searchsorted(distance, side="right") - 1
    low, high = (ordered[int(LEVELS[end] * (size - 1))] for end in (0, -1))
    table = np.stack([normal_scores(ranks, size), value <= low, value <= high, normal_scores(folded, size)])
    bins = np.arange(len(value)) if len(distinct) <= BINS else (ranks + 1) * BINS // (2 * size)
    return edges, table, np.minimum(bins, BINS - 1)
