"""An evenly thinned sample of every chain's draws, whose size does not grow with the run."""

import threading

import numpy as np

from core.diagnostics.ranks import Floats, Ints

_VALUES = 2**23
_MOST_ROWS = 8_192
_LEAST_ROWS = 128


class Sample:
    """The sample of the first n draws is every `stride(n)`th, however and whenever the draws arrived."""

    def __init__(self, chains: int, columns: int, least: int = 0) -> None:
        """`least`: no sample of fewer draws than this will be asked for."""
        affordable = min(max(_VALUES // (chains * columns), _LEAST_ROWS), _MOST_ROWS)
        self.rows = 1 << (affordable.bit_length() - 1)
        self.received = [0] * chains
        self._columns = columns
        self._least_stride = self.stride(least)
        self._blocks: list[list[tuple[Ints, Floats]]] = [[] for _ in range(chains)]
        self._lock = threading.Lock()

    def stride(self, draws: int) -> int:
        """The least power of two that leaves at most `rows` of `draws`."""
        return 1 << (max(draws - 1, 0) // self.rows).bit_length()

    def add(self, chain: int, first: int, values: Floats) -> None:
        """Take draws `first:first + len(values)`, less any that were taken before."""
        with self._lock:
            have = self.received[chain]
            if first > have:
                raise ValueError(f"chain {chain} skipped from draw {have} to draw {first}")
            if first + len(values) <= have:
                return
            # A chain may be far ahead of the rest. Draw i is in no sample of under i + 1 draws, so it
            # need only be kept at that sample's stride, and the lead costs memory by its logarithm.
            index = np.arange(have, first + len(values))
            strides = np.int64(1) << np.frexp(index // self.rows)[1]
            index = index[index % np.maximum(strides, self._least_stride) == 0]
            if len(index):
                self._blocks[chain].append((index, values[index - first].T))
            self.received[chain] = first + len(values)

    def covers(self, draws: int) -> bool:
        return min(self.received) >= draws and self.stride(draws) >= self._least_stride

    def take(self, draws: int) -> Floats:
        """(column, chain, row): the sample of the first `draws`. What only shorter ones need is let go."""
        if not self.covers(draws):
            raise ValueError(f"no sample of {draws} draws is held")
        stride = self._least_stride = self.stride(draws)
        rows = -(-draws // stride)
        taken = np.empty((self._columns, len(self._blocks), rows))
        for chain, blocks in enumerate(self._blocks):
            with self._lock:
                index = np.concatenate([index for index, _ in blocks])
                values = np.empty((self._columns, len(index)))  # else it might take the new blocks' order
                np.concatenate([values for _, values in blocks], axis=1, out=values)
                if not (kept := index % stride == 0).all():
                    index, values = index[kept], values.compress(kept, axis=1)
                blocks[:] = [(index, values)]
            taken[:, chain] = values[:, :rows]
        return taken
