"""The formulas that `marginals` and `streamed` share: ranks, R-hat (or "scale reduction"), and the ESS."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtri, stdtrit

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

_ROUNDING = 1e-13  # a spread this small relative to the mean is only rounding error


def run_starts(ordered: Floats) -> NDArray[np.bool_]:
    """Mark where each run of equal values begins in sorted rows."""
    starts = np.ones(ordered.shape, dtype=bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=starts[:, 1:])
    return starts


def doubled_ranks(starts: NDArray[np.bool_]) -> Ints:
    """Return twice the rank, from 0, of each entry of sorted rows, given `run_starts`. Ties share their mean rank."""
    first = np.flatnonzero(starts)  # where each run begins in the flattened array; no run spans two rows
    lengths = np.append(first[1:], starts.size) - first
    ranks = np.repeat(2 * first + lengths - 1, lengths).reshape(starts.shape)
    ranks -= 2 * starts.shape[1] * np.arange(len(starts))[:, None]  # count from each row's own start
    return ranks


def normal_scores(doubled: NDArray[np.number], size: int) -> Floats:
    """Return each doubled rank's normal score: about where it would lie among `size` normal values (Blom's formula)."""
    return ndtri((doubled / 2 + 5 / 8) / (size + 1 / 4))


def quantiles(ordered: Floats, levels: Sequence[float]) -> Floats:
    """Return the linearly interpolated quantiles of sorted rows, as (row, level)."""
    position = np.asarray(levels) * (ordered.shape[1] - 1)
    below, above = ordered[:, np.floor(position).astype(int)], ordered[:, np.ceil(position).astype(int)]
    return below + (above - below) * (position % 1)


def scale_reduction(means: Floats, variances: Floats, draws: int) -> Floats:
    """Compute Gelman and Rubin's statistic from each chain's mean and variance (the last axis)."""
    return np.sqrt(means.var(axis=-1, ddof=1) / variances.mean(axis=-1) + (draws - 1) / draws)


def nested_scale_reduction(means: Floats, variances: Floats, superchains: int) -> Floats:
    """Compute nested R-hat (Margossian and others, 2024) from each chain's mean and variance (the last axis).

    A superchain is two or more chains with the same start. Chain i is in superchain i mod `superchains`.
    """
    groups = [(means[..., k::superchains], variances[..., k::superchains]) for k in range(superchains)]
    between = np.var([mean.mean(axis=-1) for mean, _ in groups], axis=0, ddof=1)
    within = np.mean([mean.var(axis=-1, ddof=1) + variance.mean(axis=-1) for mean, variance in groups], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(1 + between / within)


def autocovariance(series: Floats) -> tuple[Floats, Floats]:
    """Return each chain's mean, and the chains' mean autocovariance at every lag. `series` is (..., chain, draw)."""
    chains, draws = series.shape[-2:]
    means = series.mean(axis=-1)
    padded = np.zeros((*series.shape[:-1], fft.next_fast_len(2 * draws, real=True)))
    np.subtract(series, means[..., None], out=padded[..., :draws])
    parts = fft.rfft(padded).view(np.float64)  # real and imaginary parts, in turn
    # The transform is linear, so the chains can be summed before the one inverse.
    squares = np.einsum("...cf,...cf->...f", parts, parts)
    power = squares[..., ::2] + squares[..., 1::2]
    return means, fft.irfft(power, padded.shape[-1])[..., :draws] / (chains * draws)


def effective_size(means: Floats, covariance: Floats, *, within: bool = False) -> Floats:
    """Compute the ESS of all chains together from `autocovariance`, by Geyer's initial monotone sequence.

    Chains that disagree lower it. With `within`, differences of their means are ignored. A constant counts in full.
    """
    total = means.shape[-1] * covariance.shape[-1]
    sums = _CorrelationSums(means, covariance, within)
    return np.where(sums.varies, total / sums.monotone, total)


def standard_errors_in_margin(means: Floats, covariance: Floats) -> Floats:
    """Return how many standard errors, as `effective_size` gives them, make half of a 95% interval for the mean.

    The usual 1.96 is too few, for two reasons. First, Geyer's monotone sequence only ever lowers a noisy term, so its
    sum is too low; this rescales to his positive sequence. Second, a sum over 2L + 1 lags is itself an estimate, with
    about draws / (2L + 1) degrees of freedom, so the quantile is Student's.
    """
    sums = _CorrelationSums(means, covariance, within=False)
    last_lag = 2 * np.maximum(sums.pairs, 1) - 1  # L
    freedom = means.shape[-1] * covariance.shape[-1] / (2 * last_lag + 1)
    return stdtrit(freedom, 0.975) * np.where(sums.varies, np.sqrt(sums.positive / sums.monotone), 1)


class _CorrelationSums:
    """Two estimates of the autocorrelation time, 1 + 2 Σ rho, where rho is the autocorrelation at each lag.

    Lags are added in pairs, until a pair's sum is not positive; `pairs` counts those before it. `positive` takes the
    pairs as they are, and `monotone` lowers each to the least so far. `varies` is false for a constant series.
    """

    def __init__(self, means: Floats, covariance: Floats, within: bool) -> None:
        chains, draws = means.shape[-1], covariance.shape[-1]
        variance = covariance[..., :1]
        pooled = variance if within else variance + means.var(axis=-1, ddof=1, keepdims=True)
        rho = 1 - (variance * draws / (draws - 1) - covariance) / pooled
        rho[..., 0] = 1

        count = max(1, (draws - 1) // 2)
        even = rho[..., : 2 * count : 2]
        pairs = even + rho[..., 1 : 2 * count : 2]
        ended = pairs <= 0
        ended[..., -1] = True
        last = ended.argmax(axis=-1)[..., None]
        # The even lag of the pair that ended the sum still counts, which helps chains with negative autocorrelation.
        last_even, last_pair = (np.take_along_axis(x, last, axis=-1)[..., 0] for x in (even, pairs))
        last_term = np.where((last_even > 0) | (last_pair >= 0), last_even, 0)
        pairs = pairs[..., : last.max()]
        kept = np.arange(pairs.shape[-1]) < last
        least = 1 / np.log10(chains * draws)  # caps the ESS of n draws at n log10(n), as ArviZ does
        self.pairs = last[..., 0]
        self.monotone = np.maximum(2 * np.minimum.accumulate(pairs, axis=-1).sum(-1, where=kept) - 1 + last_term, least)
        self.positive = np.maximum(2 * pairs.sum(-1, where=kept) - 1, self.monotone)
        # Subtracting the mean of a constant series leaves rounding, which would look perfectly correlated.
        self.varies = pooled[..., 0] > (_ROUNDING * np.abs(means).max(axis=-1)) ** 2
