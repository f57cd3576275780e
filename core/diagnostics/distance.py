"""Total variation (TV) between the chains' histograms."""

import numpy as np
from scipy.special import ndtri

from core.diagnostics.ranks import Floats, Ints

BINS = 20
# Bounds the (column, chain, chain) array of distances.
_MOST_PAIRS = 2**20


def pairwise_tv(counts: Ints) -> tuple[Floats, Floats]:
    """From counts (column, chain, bin): the largest and the mean TV over all pairs of chains."""
    columns, chains, _ = counts.shape
    shares = np.moveaxis(counts / counts.sum(axis=2, keepdims=True), 2, 0).copy()
    largest, total = np.zeros(columns), np.zeros(columns)
    block = max(1, _MOST_PAIRS // (columns * chains))
    for first in range(0, chains, block):
        distance = np.zeros((columns, min(block, chains - first), chains))
        for share in shares:
            gap = share[:, first : first + block, None] - share[:, None, :]
            distance += np.abs(gap, out=gap)
        largest = np.maximum(largest, distance.max(axis=(1, 2)))
        total += distance.sum(axis=(1, 2))
    return np.minimum(largest / 2, 1), total / (2 * chains * (chains - 1))


def noise_floor(counts: Ints, ess: Floats) -> Floats:
    """The largest pairwise TV to expect of chains that agree and hold `ess` independent draws in all.

    Two chains' shares of a bin differ by a nearly normal amount, so their TV is a sum of half-normals.
    """
    chains = counts.shape[1]
    pooled = counts.sum(axis=1) / counts.sum(axis=(1, 2))[:, None]
    variance = 2 * pooled * (1 - pooled) * chains / ess[:, None]
    mean = np.sqrt(2 / np.pi * variance).sum(axis=1) / 2
    spread = np.sqrt((1 - 2 / np.pi) * variance.sum(axis=1)) / 2
    pairs = chains * (chains - 1) / 2
    return np.minimum(mean + spread * ndtri((pairs - 3 / 8) / (pairs + 1 / 4)), 1)


def outlying_chain(counts: Ints) -> Ints:
    """For each column, the chain that is over twice as far from the usual histogram as any other, or -1."""
    columns, chains, _ = counts.shape
    if chains < 3:
        return np.full(columns, -1)
    away = np.abs(counts - np.median(counts, axis=1, keepdims=True)).sum(axis=2)
    runner_up, furthest = np.sort(away, axis=1)[:, -2:].T
    return np.where(furthest > 2 * runner_up, away.argmax(axis=1), -1)
