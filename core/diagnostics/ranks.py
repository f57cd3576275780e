"""Ranks and quantiles of each row of a two-dimensional array."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


def run_starts(ordered: Floats) -> NDArray[np.bool_]:
    """Where each run of equal values begins in sorted rows."""
    starts = np.ones(ordered.shape, dtype=bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=starts[:, 1:])
    return starts


def doubled_ranks(starts: NDArray[np.bool_]) -> Ints:
    """Twice the rank, from 0, of each place in sorted rows. Ties share their mean rank."""
    first = np.flatnonzero(starts)  # in the flattened rows, each of which begins a run
    lengths = np.append(first[1:], starts.size) - first
    ranks = np.repeat(2 * first + lengths - 1, lengths).reshape(starts.shape)
    ranks -= 2 * starts.shape[1] * np.arange(len(starts))[:, None]
    return ranks


def normal_scores(doubled: NDArray[np.number], size: int) -> Floats:
    """Blom's normal score of each doubled rank among `size` values."""
    return ndtri((doubled / 2 + 5 / 8) / (size + 1 / 4))


def quantiles(ordered: Floats, levels: Sequence[float]) -> Floats:
    """(row, level): linearly interpolated quantiles of sorted rows."""
    place = np.asarray(levels) * (ordered.shape[1] - 1)
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return below + (above - below) * (place % 1)
