"""Every quantity of every draw, scored once and kept on disk, so that memory does not grow with the run."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from core.errors import CyclewalkError
from core.graph import Floats
from orchestrator.ensemble.measuring import Measurer
from orchestrator.ensemble.selection import Ensemble

PIECE_DRAWS = 2**16


class Spool:
    """A file of float64 laid out (column, chain, draw). Draws count from the first that the ensemble covers."""

    def __init__(self, file: IO[bytes], chains: int, draws: int) -> None:
        self._file, self.chains, self.draws = file, chains, draws

    def write(self, chain: int, start: int, values: Floats) -> None:
        """`values` are (draw, column)."""
        for column, series in enumerate(np.ascontiguousarray(values.T, np.float64)):
            self._seek(column, chain, start)
            self._file.write(series.tobytes())

    def series(self, column: int, chain: int, start: int, stop: int) -> Floats:
        self._seek(column, chain, start)
        return np.frombuffer(self._file.read(8 * (stop - start)))

    def pieces(self, column: int) -> Iterator[tuple[int, int, Floats]]:
        """Chain, first draw and values."""
        for chain in range(self.chains):
            for start in range(0, self.draws, PIECE_DRAWS):
                yield chain, start, self.series(column, chain, start, min(start + PIECE_DRAWS, self.draws))

    def thinned(self, column: int, stride: int) -> Floats:
        """(chain, row): one draw in `stride`."""
        kept = [values[-start % stride :: stride].copy() for _, start, values in self.pieces(column)]
        return np.concatenate(kept).reshape(self.chains, -1)

    def _seek(self, column: int, chain: int, draw: int) -> None:
        self._file.seek(8 * ((column * self.chains + chain) * self.draws + draw))


@contextmanager
def spooled(ensemble: Ensemble, measurer: Measurer, tick: Callable[[int, int], object]) -> Iterator[Spool]:
    """The columns are the measurer's quantities in order, each with its ranks."""
    with tempfile.TemporaryFile() as file:
        spool, done = Spool(file, len(ensemble.chains), len(ensemble.draws)), 0
        for chain, span in ensemble.spans():
            values = measurer.of_draws(chain, span)
            rows = np.hstack([values[quantity.name] for quantity in measurer.quantities])
            try:
                spool.write(ensemble.chains.index(chain), ensemble.draws.index(span[0]), rows)
                file.flush()
            except OSError as error:
                raise CyclewalkError(
                    f"The report needs {8e-6 * ensemble.size * rows.shape[1]:,.0f} MB in {tempfile.gettempdir()}: "
                    f"{error.strerror or error}. Set TMPDIR to a folder with room."
                ) from None
            tick(done := done + len(span), ensemble.size)
        yield spool
