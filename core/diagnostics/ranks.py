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
    size = starts.shape[1]
    ranks = np.empty(starts.shape, dtype=np.intp)
    ranks[:] = np.arange(0, 2 * size, 2)
    for row in np.flatnonzero(~starts.all(axis=1)):
        first = np.flatnonzero(starts[row])
        lengths = np.diff(first, append=size)
        ranks[row] = np.repeat(2 * first + lengths - 1, lengths)
    return ranks


def normal_scores(doubled: NDArray[np.number], size: int) -> Floats:
    """Blom's normal score of each doubled rank among `size` values."""
    return ndtri((doubled / 2 + 5 / 8) / (size + 1 / 4))


def quantiles(ordered: Floats, levels: Sequence[float]) -> Floats:
    """(row, level): linearly interpolated quantiles of sorted rows."""
    place = np.asarray(levels) * (ordered.shape[1] - 1)
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return below + (above - below) * (place % 1)
