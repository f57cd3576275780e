"""Diagnostics on every draw of a stored run, a few columns at a time."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from core.diagnostics.exact import diagnose
from core.diagnostics.ranks import Floats
from core.diagnostics.statistics import Statistics
from core.diagnostics.streamed import Stream

# read(chain, start, stop, columns) gives committed draws as (draw, column).
Reader = Callable[[int, int, int, slice], Floats]

# A column with more draws than this, over all chains, is streamed: ranking it takes 250 bytes a draw.
EXACT_DRAWS = 2**20
_HELD_VALUES = 2**23
_STREAMED_COLUMNS = 16
_PIECE = 2**15


def column_groups(columns: int, chains: int, draws: int) -> list[slice]:
    """The columns that are read together."""
    width = _STREAMED_COLUMNS if chains * draws > EXACT_DRAWS else _HELD_VALUES // (chains * draws)
    return [slice(first, min(first + width, columns)) for first in range(0, columns, width)]


def diagnose_stored(read: Reader, columns: slice, start: int, stop: int, sample: Floats) -> Statistics:
    """Statistics of draws `start:stop`. `sample` is a thinned sample of them, with all columns."""
    sample = sample[columns]
    width, chains, _ = sample.shape
    cuts = [start, *range((start // _PIECE + 1) * _PIECE, stop, _PIECE), stop]
    pieces = (
        (chain, first - start, read(chain, first, last, columns).T)
        for chain in range(chains)
        for first, last in pairwise(cuts)
    )
    if chains * (stop - start) <= EXACT_DRAWS:
        values = np.empty((width, chains, stop - start))
        for chain, first, piece in pieces:
            values[:, chain, first : first + piece.shape[1]] = piece
        return diagnose(values)
    streams = [Stream(column, chains, stop - start) for column in sample]
    for chain, first, piece in pieces:
        for stream, column in zip(streams, np.ascontiguousarray(piece), strict=True):
            stream.add(chain, first, column)
    return Statistics.joined([stream.statistics() for stream in streams])
