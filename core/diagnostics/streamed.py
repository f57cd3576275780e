"""Diagnostics of more draws than fit in memory, in one pass over them.

Every draw counts, but two things are coarser than in `marginals`. Draws are ranked only by the "cell", a narrow range
of values, that they fall in. And autocorrelation is measured between the means of batches of draws.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cyclewalk.core.diagnostics.distance import BINS
from cyclewalk.core.diagnostics.marginals import LEVELS, Statistics, assemble, is_constant
from cyclewalk.core.diagnostics.mixing import (
    Floats,
    Ints,
    autocovariance,
    effective_size,
    normal_scores,
    scale_reduction,
    standard_errors_in_margin,
)

_CELLS = 2_000
_MOST_BATCHES = 2**15  # over all chains
_LEAST_BATCHES = 16  # in half a chain
# Five series are summed: (0) the value, (1) its normal score, (2, 3) whether it is at most the 5% and the 95% quantile,
# and (4) its folded score, which is the normal score of its distance from the median. `_SERIES` is their number.
_RAW, _BULK, _FOLDED, _SERIES = 0, 1, 4, 5


@dataclass(frozen=True)
class Cells:
    """Ranges of one column's values, between quantiles of a sample."""

    centre: float  # the median, which is subtracted from the values to keep their sums accurate
    edges: Floats  # each cell's upper edge; the last cell has none
    table: Floats  # (series, cell): the cell's value in each series but the raw one
    bins: Ints  # each cell's bin in the histograms

    @classmethod
    def of(cls, sample: Floats) -> Self:
        """Choose the cells from a `sample` of some thousands of draws, spread evenly over chains and time."""
        ordered = np.sort(sample, axis=None)
        size, centre = len(ordered), ordered[len(ordered) // 2]
        distinct = np.unique(ordered)
        edges = distinct
        if len(distinct) > _CELLS:
            edges = np.unique(ordered[np.linspace(0, size - 1, _CELLS + 1).astype(int)])
        stops = np.append(ordered.searchsorted(edges, side="right"), size)
        starts = np.append(0, stops[:-1])
        ranks = starts + stops - 1  # doubled, as `normal_scores` takes them
        value = np.append(edges, np.inf)  # a cell's upper edge stands for all its values

        distance = np.abs(value - centre)
        by_distance = np.sort(np.abs(ordered - centre))
        folded_ranks = by_distance.searchsorted(distance) + by_distance.searchsorted(distance, side="right") - 1
        low, high = (ordered[int(LEVELS[end] * (size - 1))] for end in (0, -1))
        table = np.stack([normal_scores(ranks, size), value <= low, value <= high, normal_scores(folded_ranks, size)])
        bins = np.arange(len(value)) if len(distinct) <= BINS else (ranks + 1) * BINS // (2 * size)
        return cls(float(centre), edges, table, np.minimum(bins, BINS - 1))


@dataclass(frozen=True)
class Sums:
    """Running totals of one column's draws. No floats are added across chains, so the order of merging is free."""

    batches: Floats  # (series, half chain, batch): sums; the last batch takes the draws that are left over
    squares: Floats  # (series, half chain): sums of squares
    moments: Floats  # (2, chain): the sums of the centred values and of their squares
    counts: Ints  # (chain, bin)
    cell_counts: Ints  # (cell,)
    extent: Floats  # the least value, and the greatest


def batch_length(chains: int, draws: int) -> int:
    """Choose the number of draws in a batch, for chains of `draws` draws each."""
    return max(1, draws // 2 // max(_LEAST_BATCHES, _MOST_BATCHES // (2 * chains)))


class Stream:
    """Takes one column's draws piece by piece, in any order. Its memory does not depend on `draws`."""

    def __init__(self, cells: Cells, chains: int, draws: int, batch: int) -> None:
        self._cells, self._chains, self._draws, self._half, self._batch = cells, chains, draws, draws // 2, batch
        self.sums = Sums(
            batches=np.zeros((_SERIES, 2 * chains, self._half // batch + 1)),
            squares=np.zeros((_SERIES, 2 * chains)),
            moments=np.zeros((2, chains)),
            counts=np.zeros((chains, BINS), dtype=np.intp),
            cell_counts=np.zeros(len(cells.bins), dtype=np.intp),
            extent=np.array([np.inf, -np.inf]),
        )

    def merge(self, first: int, part: Sums) -> None:
        """Copy in the sums of another Stream, whose chains are this one's chains `first`, `first + 1` and so on."""
        sums, stop = self.sums, first + len(part.counts)
        sums.batches[:, 2 * first : 2 * stop], sums.squares[:, 2 * first : 2 * stop] = part.batches, part.squares
        sums.moments[:, first:stop], sums.counts[first:stop] = part.moments, part.counts
        self._add_to_overall_totals(part.cell_counts, *part.extent)

    def _add_to_overall_totals(self, cell_counts: Ints, least: float, most: float) -> None:
        sums = self.sums
        sums.cell_counts[:] += cell_counts
        sums.extent[:] = min(sums.extent[0], least), max(sums.extent[1], most)

    def add(self, chain: int, first: int, values: Floats) -> None:
        """Count draws `first:first + len(values)` of one chain."""
        cells, sums = self._cells, self.sums
        cell = cells.edges.searchsorted(values)
        in_cells = np.bincount(cell, minlength=len(cells.bins))
        self._add_to_overall_totals(in_cells, values.min(), values.max())
        sums.counts[chain] += np.bincount(cells.bins, in_cells, BINS).astype(np.intp)
        series = np.empty((_SERIES, len(values)))
        np.subtract(values, cells.centre, out=series[_RAW])
        cells.table.take(cell, axis=1, out=series[_BULK:], mode="clip")  # nothing is clipped; it spares NumPy a copy
        sums.moments[:, chain] += series[_RAW].sum(), np.square(series[_RAW]).sum()

        # Each half of the chain has a row of its own. An odd middle draw is in neither.
        for row, half_start in ((2 * chain, 0), (2 * chain + 1, self._draws - self._half)):
            start, stop = max(first, half_start), min(first + len(values), half_start + self._half)
            if start >= stop:
                continue
            piece = series[:, start - first : stop - first]
            batches = np.arange((start - half_start) // self._batch, (stop - half_start - 1) // self._batch + 1)
            batch_starts = np.maximum(batches * self._batch - (start - half_start), 0)
            sums.batches[:, row, batches] += np.add.reduceat(piece, batch_starts, axis=1)
            sums.squares[:, row] += np.einsum("sd,sd->s", piece, piece)

    def statistics(self) -> Statistics:
        draws, half, sums = self._draws, self._half, self.sums
        if sums.cell_counts.sum() != self._chains * draws:
            raise ValueError(f"{sums.cell_counts.sum()} draws were added, not {self._chains * draws}")
        with np.errstate(divide="ignore", invalid="ignore"):
            means = sums.batches.sum(axis=2) / half
            variances = np.maximum(sums.squares - half * means**2, 0) / (half - 1)
            rhat = scale_reduction(means, variances, half)
            ess, ess_within, errors = self._effective_sizes(means[:_FOLDED], variances[:_FOLDED])
            value_sums, squares = sums.moments
            quantile_cells = sums.cell_counts.cumsum().searchsorted(np.multiply(LEVELS, self._chains * draws))
            return assemble(  # it takes many columns, so each array gets a column axis of length 1
                constant=is_constant(sums.extent[:1], sums.extent[1:]),
                quantiles=np.append(self._cells.edges, sums.extent[1])[None, quantile_cells],
                means=self._cells.centre + value_sums[None] / draws,
                variances=np.maximum(squares - value_sums**2 / draws, 0)[None] / (draws - 1),
                draws=draws,
                rhat=np.fmax(rhat[[_BULK]], rhat[[_FOLDED]]),
                ess=ess[:, None],
                ess_within=ess_within[[_BULK]],
                errors=errors[[_RAW]],
                counts=sums.counts[None],
            )

    def _effective_sizes(self, means: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `assemble`'s `ess`, `ess_within` and `errors`, for each series but the folded one.

        The ESS of the batch means is scaled to that of the draws by the ratio of their variances.
        """
        batch_means, covariance = autocovariance(self.sums.batches[:_FOLDED, :, :-1] / self._batch)
        within, batch_within = variances.mean(axis=1), covariance[:, 0]
        pooled = within + means.var(axis=1, ddof=1)
        batch_pooled = batch_within + batch_means.var(axis=1, ddof=1)
        total = 2 * self._chains * self._half
        unbatched = self._half / (covariance.shape[1] * self._batch)  # makes up for the draws that fill no batch

        def scaled(ess: Floats, variance: Floats, batch_variance: Floats) -> Floats:
            return np.where(batch_variance > 0, ess * unbatched * variance / batch_variance, total)

        return (
            scaled(effective_size(batch_means, covariance), pooled, batch_pooled),
            scaled(effective_size(batch_means, covariance, within=True), within, batch_within),
            standard_errors_in_margin(batch_means, covariance),
        )
