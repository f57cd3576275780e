"""The statistics of each marginal, computed for draws that fit in memory, and how many early draws to leave out.

A marginal, or column, is one recorded number, such as the second lowest of the districts' vote shares. ESS is the
effective sample size. TV is the total variation distance between histograms, from 0 for alike to 1 for disjoint.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.diagnostics.distance import BINS, chain_apart, noise_floor, outlying_chain, pairwise_tv, pooled
from cyclewalk.core.diagnostics.mixing import (
    Floats,
    Ints,
    autocovariance,
    doubled_ranks,
    effective_size,
    normal_scores,
    quantiles,
    run_starts,
    scale_reduction,
    standard_errors_in_margin,
)

# The quantiles that are reported. The first and last are also where the tail ESS is measured.
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
LEAST_DRAWS = 4
# A relative spread this small is rounding, not variation.
_ROUNDING = 1e-12
# Columns are taken this many values at a time, so that the temporaries stay in the processor's cache.
_BATCH_VALUES = 2**16

_BLOCKS = 32  # `transient_length` divides each chain into this many stretches of draws, called blocks there
# How far an early block's mean must be from the later half's to count as different, in standard deviations of a
# block's mean. Thousands of blocks are tested, so it is set too high to be reached by chance.
_FAR = 6.5
# The block means of a rare value are far from normal, so a shift must also exceed a share of the later half's range.
_ONE_CHAIN_SHARE, _AVERAGE_SHARE = 1 / 8, 1 / 16  # for one chain's shift, and for the mean of all the chains' shifts
# With more chains than this, a long-tailed marginal does reach `_FAR` by chance. An early block must then also be
# twice as far out as any block of the later half.
_MANY_CHAINS = 64


@dataclass(frozen=True)
class Statistics:
    """One entry for each column. A statistic is NaN where it is undefined, as R-hat is for a single chain."""

    constant: NDArray[np.bool_]
    mean: Floats
    sd: Floats
    quantiles: Floats  # (column, level)
    chain_means: Floats  # (column, chain)
    chain_variances: Floats  # (column, chain)
    mcse: Floats  # the Monte Carlo standard error of the mean
    margin: Floats  # half the width of the mean's 95% interval
    ess_mean: Floats  # from the values
    ess_bulk: Floats  # from their ranks
    ess_tail: Floats  # the lesser ESS of the 5% and 95% quantiles
    rhat: Floats  # from the ranks of the draws, with each chain split in half
    gelman_rubin: Floats  # the classic R-hat, from the values of whole chains
    tv_max: Floats  # over pairs of chains
    tv_mean: Floats
    tv_floor: Floats  # the `tv_max` that noise alone would give
    tv_pooled: Floats  # like `tv_max`, but with the chains merged into a few pools
    tv_pooled_floor: Floats
    tv_apart: Floats  # between one chain and all the others, if that is more than noise; else 0
    outlying_chain: Ints  # the chain that stands out from the others, or -1

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)})

    def select(self, columns: Ints) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[columns] for f in fields(self)})

    @property
    def ess(self) -> Floats:
        return np.minimum(self.ess_bulk, self.ess_tail)

    @property
    def tv_tested(self) -> Floats:
        """The TV that the stop rule tests."""
        return np.maximum(self.tv_pooled, self.tv_apart)


def is_constant(least: Floats, most: Floats) -> NDArray[np.bool_]:
    return most - least <= _ROUNDING * np.maximum(np.abs(least), np.abs(most))


def assemble(
    *,
    constant: NDArray[np.bool_],
    quantiles: Floats,
    means: Floats,
    variances: Floats,
    draws: int,
    rhat: Floats,
    ess: Floats,
    ess_within: Floats,
    errors: Floats,
    counts: Ints,
) -> Statistics:
    """Build `Statistics` from summaries of the draws, whether they were held in memory or streamed.

    `means` and `variances` are (column, chain). The rows of `ess` are mean, bulk, low tail and high tail. `errors` is
    the number of standard errors in the margin. `ess_within` is the bulk ESS that the chains would have if they
    agreed, and `counts` are the histograms, as (column, chain, bin).
    """
    columns, chains = means.shape
    squares = variances.sum(axis=1) * (draws - 1) + means.var(axis=1) * chains * draws
    sd = np.where(constant, 0, np.sqrt(squares / (chains * draws - 1)))
    unknown = np.full(columns, np.nan)

    def unless_constant(values: Floats) -> Floats:
        return np.where(constant, np.nan, values)

    one_chain = Statistics(
        constant=constant,
        mean=np.where(constant, quantiles[:, 0], means.mean(axis=1)),  # a constant's own value, with no rounding
        sd=sd,
        quantiles=quantiles,
        chain_means=means,
        chain_variances=variances,
        mcse=unless_constant(sd / np.sqrt(ess[0])),
        margin=unless_constant(errors * sd / np.sqrt(ess[0])),
        ess_mean=unless_constant(ess[0]),
        ess_bulk=unless_constant(ess[1]),
        ess_tail=unless_constant(np.minimum(ess[2], ess[3])),
        rhat=unknown,
        gelman_rubin=unknown,
        tv_max=unknown,
        tv_mean=unknown,
        tv_floor=unknown,
        tv_pooled=unknown,
        tv_pooled_floor=unknown,
        tv_apart=unknown,
        outlying_chain=np.full(columns, -1),
    )
    if chains == 1:
        return one_chain
    tv_max, tv_mean = pairwise_tv(counts)
    pools, (apart, tv_apart) = pooled(counts), chain_apart(counts, ess_within)
    return replace(
        one_chain,
        rhat=unless_constant(rhat),
        gelman_rubin=unless_constant(scale_reduction(means, variances, draws)),
        tv_max=unless_constant(tv_max),
        tv_mean=unless_constant(tv_mean),
        tv_floor=unless_constant(noise_floor(counts, ess_within)),
        tv_pooled=unless_constant(pairwise_tv(pools)[0]),
        tv_pooled_floor=unless_constant(noise_floor(pools, ess_within)),
        tv_apart=unless_constant(tv_apart),
        outlying_chain=np.select([constant, apart >= 0], [-1, apart], outlying_chain(counts)),
    )


def diagnose(values: Floats, columns: Ints | None = None) -> Statistics:
    """Compute every statistic of `values`, laid out (column, chain, draw), or of only these `columns`."""
    _, chains, draws = values.shape
    columns = np.arange(len(values)) if columns is None else columns
    if draws < LEAST_DRAWS:
        raise ValueError(f"diagnostics need {LEAST_DRAWS} draws a chain, not {draws}")
    size = chains * (draws - draws % 2)
    # The normal scores are looked up by twice the rank, which is a whole number even where ties share their mean rank.
    scores = normal_scores(np.arange(2 * size - 1), size)
    width = max(1, _BATCH_VALUES // size)  # how many columns are summarised at once
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = [_summarise(values[columns[first : first + width]], scores) for first in range(0, len(columns), width)]
        joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        return assemble(ess=joined.pop("ess").T, draws=draws, **joined)


def _summarise(values: Floats, scores: Floats) -> dict[str, NDArray[Any]]:
    """Return the arguments of `assemble` for a few columns. `scores` is the table of normal scores."""
    columns, chains, draws = values.shape
    half = draws // 2
    values = np.ascontiguousarray(values, dtype=np.float64)
    ranking = _Ranking(values)
    quantile_values = quantiles(ranking.ordered, LEVELS)
    counts = ranking.histograms(chains)
    constant = is_constant(ranking.ordered[:, 0], ranking.ordered[:, -1])

    # Each half of a chain counts as a chain, so that drift shows as disagreement. An odd middle draw is dropped.
    split = values
    if draws % 2:
        split = np.delete(values, half, axis=2)
        ranking = _Ranking(split)
    split = split.reshape(columns, 2 * chains, half)
    bulk = ranking.unsorted(scores[ranking.ranks]).reshape(split.shape)
    folded = ranking.folded(scores).reshape(split.shape)

    below = [split <= quantile_values[:, end, None, None] for end in (0, -1)]
    # Axis 1 holds four series, in the order of `assemble`'s ESS: mean, bulk, low tail and high tail.
    means, covariance = autocovariance(np.stack([split, bulk, *below], axis=1))
    rhats = [scale_reduction(z.mean(axis=2), z.var(axis=2, ddof=1), half) for z in (bulk, folded)]
    return {
        "constant": constant,
        "quantiles": quantile_values,
        "means": values.mean(axis=2),
        "variances": values.var(axis=2, ddof=1),
        # fmax skips NaN. The folded R-hat is NaN if a column has just two values, equally far from the median.
        "rhat": np.fmax(*rhats),
        "ess": effective_size(means, covariance),
        "ess_within": effective_size(means[:, 1], covariance[:, 1], within=True),
        "errors": standard_errors_in_margin(means[:, 0], covariance[:, 0]),
        "counts": counts,
    }


class _Ranking:
    """Each column's draws, of all chains together, in ascending order."""

    def __init__(self, values: Floats) -> None:
        rows = values.reshape(len(values), -1)
        self.size = rows.shape[1]
        self._offsets = np.arange(len(rows))[:, None] * self.size
        self._order = rows.argsort(axis=1) + self._offsets  # indices into the flattened values
        self.ordered = rows.take(self._order)
        self._starts = run_starts(self.ordered)
        self.ranks = doubled_ranks(self._starts)  # in the same order as `ordered`

    def unsorted(self, ordered: NDArray[Any]) -> NDArray[Any]:
        """Put values that are laid out like `self.ordered` back in the draws' own order, as a flat array."""
        restored = np.empty(ordered.size, dtype=ordered.dtype)
        restored[self._order] = ordered
        return restored

    def folded(self, scores: Floats) -> Floats:
        """Return the normal score of each draw's distance from the median, in the draws' own order."""
        middle = self.size // 2
        distance = np.abs(self.ordered - self.ordered[:, middle - 1 : middle + 1].mean(axis=1, keepdims=True))
        # The distances fall and then rise, and a stable sort merges such runs in linear time.
        order = distance.argsort(axis=1, kind="stable") + self._offsets
        restored = np.empty(distance.size)
        restored[self._order.take(order)] = scores[doubled_ranks(run_starts(distance.take(order)))]
        return restored

    def histograms(self, chains: int) -> Ints:
        """Count the draws as (column, chain, bin). A bin is one value if there are few, else a range of ranks."""
        bins = (self.ranks + 1) * BINS // (2 * self.size)
        few = np.count_nonzero(self._starts, axis=1) <= BINS
        bins[few] = self._starts[few].cumsum(axis=1) - 1
        cells = self.unsorted(bins).reshape(len(bins) * chains, -1)
        cells += np.arange(len(cells))[:, None] * BINS  # give each (column, chain) bins of its own, for one bincount
        return np.bincount(cells.ravel(), minlength=len(cells) * BINS).reshape(-1, chains, BINS)


def transient_length(values: Floats) -> int:
    """Count the early draws to leave out of (column, chain, draw): 0, unless they differ from the later half.

    The answer ignores whether the remaining draws would pass the stop rule, so it gives a run no extra chance to pass.
    """
    _, chains, draws = values.shape
    if draws < 2 * _BLOCKS:
        return 0
    block_starts = np.arange(_BLOCKS + 1) * draws // _BLOCKS
    means = np.add.reduceat(values, block_starts[:-1], axis=2) / np.diff(block_starts)
    early, late = np.split(means, 2, axis=2)
    offset = early - late.mean(axis=(1, 2), keepdims=True)
    noise = _FAR * late.std(axis=(1, 2), ddof=1, keepdims=True)
    later_half = values[:, :, block_starts[_BLOCKS // 2] :]
    least, most = later_half.min(axis=(1, 2), keepdims=True), later_half.max(axis=(1, 2), keepdims=True)
    # A column that is constant in the later half has no noise or range to judge by, so one rare early value would look
    # like a transient. An infinite range leaves that column untested.
    span = np.where(is_constant(least, most), np.inf, most - least)
    far = np.maximum(noise, span * _ONE_CHAIN_SHARE)
    if chains > _MANY_CHAINS:
        far = np.maximum(far, 2 * np.abs(late - late.mean(axis=(1, 2), keepdims=True)).max(axis=(1, 2), keepdims=True))
    one_chain_differs = np.abs(offset) > far
    far_on_average = np.maximum(noise / np.sqrt(chains), span * _AVERAGE_SHARE)
    average_differs = np.abs(offset.mean(axis=1, keepdims=True)) > far_on_average
    unlike_blocks = np.flatnonzero((one_chain_differs | average_differs).any(axis=(0, 1)))
    if len(unlike_blocks) == 0:
        return 0
    # The start's influence lasts after it is too faint to detect. So leave out twice as much, but at most half.
    return int(block_starts[min(2 * (unlike_blocks[-1] + 1), _BLOCKS // 2)])
