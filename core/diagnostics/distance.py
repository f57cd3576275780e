"""Compare the chains' histograms by total variation (TV), and find a chain that differs from the others.

Throughout, `counts` is (column, chain, bin), where a column is one recorded number. `marginals` is the main caller.
"""

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import chdtri, ndtri

from cyclewalk.core.diagnostics.mixing import Floats, Ints

BINS = 20
POOLS = 4  # many chains are compared as this many groups, whose histograms are less noisy
_FALSE_ALARMS = 1e-4  # the chance that noise makes any chain seem to differ in one column, so 1% over a hundred
_FEW = 16  # with at most this many chains, it is faster to compare all the columns at once
_BLOCK = 1_024  # more chains than this are compared a block at a time, to limit memory


def pairwise_tv(counts: Ints) -> tuple[Floats, Floats]:
    """Return the largest and the mean TV over all pairs of chains, for each column."""
    columns, chains, _ = counts.shape
    all_shares = counts / counts.sum(axis=2, keepdims=True)
    if chains <= _FEW:
        one, other = np.triu_indices(chains, 1)
        pairs = np.abs(all_shares[:, one] - all_shares[:, other]).sum(axis=2) / 2
        return np.minimum(pairs.max(axis=1), 1), pairs.mean(axis=1)
    largest, total = np.zeros(columns), np.zeros(columns)
    for column, shares in enumerate(all_shares):
        for first in range(0, chains, _BLOCK):
            block, later = shares[first : first + _BLOCK], shares[first + _BLOCK :]
            for distances in (pdist(block, "cityblock"), cdist(block, later, "cityblock")):
                largest[column] = distances.max(initial=largest[column])
                total[column] += distances.sum()
    return np.minimum(largest / 2, 1), total / (chains * (chains - 1))  # TV is half of the city-block distance


def noise_floor(counts: Ints, ess: Floats) -> Floats:
    """Estimate the largest pairwise TV of chains that agree and hold `ess` independent draws in all.

    Two chains' shares of a bin differ by a nearly normal amount, so their TV is a sum of half-normals.
    """
    chains = counts.shape[1]
    shares = counts.sum(axis=1) / counts.sum(axis=(1, 2))[:, None]
    variance = 2 * shares * (1 - shares) * chains / ess[:, None]
    mean = np.sqrt(2 / np.pi * variance).sum(axis=1) / 2
    spread = np.sqrt((1 - 2 / np.pi) * variance.sum(axis=1)) / 2
    pairs = chains * (chains - 1) / 2
    # The expected largest of `pairs` normal values, by Blom's formula.
    return np.minimum(mean + spread * ndtri((pairs - 3 / 8) / (pairs + 1 / 4)), 1)


def pooled(counts: Ints) -> Ints:
    """Add up the chains' counts as (column, pool, bin), with chain i in pool i mod 4."""
    pools = min(POOLS, counts.shape[1])
    return np.stack([counts[:, pool::pools].sum(axis=1) for pool in range(pools)], axis=1)


def chain_apart(counts: Ints, ess: Floats) -> tuple[Ints, Floats]:
    """Find each column's chain that differs from the rest by more than noise, and its TV from them; or -1 and 0.

    `ess` is the ESS that the chains would have if they agreed. The test is needed only if pools could hide a chain.
    """
    columns, chains, _ = counts.shape
    if chains <= POOLS:
        return np.full(columns, -1), np.zeros(columns)
    rest = counts.sum(axis=1, keepdims=True) - counts
    alone, rest = (side / side.sum(axis=2, keepdims=True) for side in (counts, rest))
    draws = (ess * (chains - 1) / chains**2)[:, None, None]  # 1 / (1 / one chain's ESS + 1 / the others' ESS)
    # Pearson's chi-square, in effective draws. The + 1 keeps a few draws in a rare bin from counting for too much.
    chi_square = ((draws * (alone - rest)) ** 2 / (draws * rest + 1)).sum(axis=2)
    freedom = np.maximum(np.count_nonzero(counts.sum(axis=1), axis=1) - 1, 1)
    # Chi-square finds any change of shape. A chain that is shifted up or down shows sooner in its mean normal score.
    shares = counts.sum(axis=1, keepdims=True) / counts.sum(axis=(1, 2), keepdims=True)
    scores = ndtri(np.clip(shares.cumsum(axis=2) - shares / 2, 1e-9, 1 - 1e-9))
    variance = (shares * scores**2).sum(axis=2) - (shares * scores).sum(axis=2) ** 2
    shift_square = draws[:, :, 0] * ((alone - rest) * scores).sum(axis=2) ** 2 / variance
    chance = _FALSE_ALARMS / (2 * chains)  # each chain has two tests
    beyond_noise = (chi_square > chdtri(freedom, chance)[:, None]) | (shift_square > chdtri(1, chance))
    tv = np.abs(alone - rest).sum(axis=2) / 2 * beyond_noise
    return np.where(beyond_noise.any(axis=1), tv.argmax(axis=1), -1), tv.max(axis=1)


def outlying_chain(counts: Ints) -> Ints:
    """Find each column's chain that is over twice as far from the median histogram as any other, or -1."""
    columns, chains, _ = counts.shape
    if chains < 3:
        return np.full(columns, -1)
    distance = np.abs(counts - np.median(counts, axis=1, keepdims=True)).sum(axis=2)
    runner_up, furthest = np.sort(distance, axis=1)[:, -2:].T
    return np.where(furthest > 2 * runner_up, distance.argmax(axis=1), -1)
