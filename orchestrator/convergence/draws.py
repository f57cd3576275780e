"""Reading a run's draws for `check`: a thinned sample, or every draw with the actors' help.

A column is one recorded number of a draw. Sizes and costs here are counted in values, which are columns times draws.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from cyclewalk.chain_actor.tasks import DrawSource, Reader, Task, chosen_draws, column_sums, read_in_pieces
from cyclewalk.core.diagnostics.marginals import Statistics, diagnose
from cyclewalk.core.diagnostics.mixing import Floats, Ints
from cyclewalk.core.diagnostics.streamed import Cells, Stream, batch_length
from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.convergence.rule import is_wide

# helpers(task) gives a "helper" for each live actor: a function that starts the task there for a range of chains.
Helpers = Callable[[Task], Sequence[Callable[[range], Future[Any]]]]

_PART_VALUES = 2**22  # the size of a "part", the chains given to an actor at one time; under a second's work
_CHAIN_VALUES = 2**17  # what it costs to find and open a chain's chunks, counted in values
_MOST_PARTS = 128  # each costs the coordinator up to a megabyte
_HELPER_TIMEOUT_SECONDS = 60.0  # plus a microsecond for each value

_SAMPLE_VALUES = 2**23  # the size that a `Sample` aims to stay within
_MOST_ROWS = 8_192  # for each chain
_LEAST_ROWS = 128

# Ranking a column in memory takes 250 bytes a draw. A column with more draws than this, over all chains, is streamed:
# summarised a piece at a time.
EXACT_DRAWS = 2**18
_HELD_VALUES = 2**22  # the most values in a group of columns that is ranked in memory
_STREAMED_COLUMNS = 32  # the most columns in a group that is streamed
_STREAMED_CHAINS = 2**15  # the most columns times chains in such a group


class TaskSplitter:
    """Divides a pass over the store among the actors, so that the coordinator only merges their results."""

    def __init__(self, source: DrawSource, chains: int, check_abort: Callable[[], None] = lambda: None) -> None:
        """`check_abort` is called while an actor is waited for, and may raise."""
        self.source, self._chains, self.check_abort = source, chains, check_abort
        self.helpers: Helpers = lambda task: ()  # the driver replaces this once it has actors

    def useful_helpers(self, values: int) -> int:
        """Return how many actors can share a task that reads `values` values of each chain, or 0 if it is small."""
        parts = len(self._parts(values))
        return 0 if parts == 1 else parts

    def map(self, task: Task, values: int) -> Iterator[tuple[range, Any]]:
        """Yield each part's chains and the task's result on them, in order. The task reads `values` values a chain.

        A small task runs in this process. A part that an actor fails at is redone here, which raises any real error.
        """
        parts, useful = iter(self._parts(values)), self.useful_helpers(values)
        idle = deque(islice(self.helpers(task), useful) if useful else ())
        started: deque[tuple[range, Callable[[range], Future[Any]], Future[Any]]] = deque()
        while True:
            while idle and (chains := next(parts, None)):
                helper = idle.popleft()
                started.append((chains, helper, helper(chains)))
            if not started:
                break
            chains, helper, result = started.popleft()
            deadline = time.monotonic() + _HELPER_TIMEOUT_SECONDS + 1e-6 * values * len(chains)
            while not wait([result], 0.2).done and time.monotonic() < deadline:
                self.check_abort()
            if result.done() and result.exception() is None:
                idle.append(helper)
                yield chains, result.result()
            else:  # the actor failed or is too slow, so it gets no more parts
                yield chains, task(self.source, chains)
        for chains in parts:
            yield chains, task(self.source, chains)

    def _parts(self, values: int) -> list[range]:
        size = max(ceil_div(self._chains, _MOST_PARTS), _PART_VALUES // (values + _CHAIN_VALUES))
        return [range(first, min(first + size, self._chains)) for first in range(0, self._chains, size)]


class Sample:
    """An evenly thinned sample of every chain's draws, whose size does not grow with the run.

    The sample of the first n draws is every `stride(n)`th draw, no matter when they were read. Each draw that is kept
    is a "row". As n grows the stride doubles, and every second row is dropped.
    """

    def __init__(self, chains: int, columns: int, least: int = 0) -> None:
        """`least` is the fewest draws that a sample will be asked for."""
        values = _SAMPLE_VALUES // 2 if is_wide(chains) else _SAMPLE_VALUES  # summaries need room too
        affordable = min(max(values // (chains * columns), _LEAST_ROWS), _MOST_ROWS)
        self.rows = 1 << (affordable.bit_length() - 1)  # the most for each chain, a power of two
        self.received = 0  # the number of each chain's draws that `fill` has covered
        self._least_stride = self.stride(least)  # the rows of any finer sample are no longer held
        self._draw_of_row: Ints = np.arange(0)
        self._values = np.empty((columns, chains, 0))

    def stride(self, draws: int) -> int:
        """Return the least power of two that thins `draws` draws to at most `rows`."""
        return 1 << (max(draws - 1, 0) // self.rows).bit_length()

    def fill(self, splitter: TaskSplitter, draws: int) -> None:
        """Bring every chain up to `draws`, from the store."""
        if len(new := self._draws_to_keep(self.received, draws)):
            columns, chains, held = self._values.shape
            grown = np.empty((columns, chains, held + len(new)))
            grown[:, :, :held] = self._values
            for part, results in splitter.map(partial(chosen_draws, new), (draws - self.received) * columns):
                for chain, values in zip(part, results, strict=True):
                    grown[:, chain, held:] = values.T
            self._draw_of_row, self._values = np.concatenate([self._draw_of_row, new]), grown
        self.received = max(self.received, draws)

    def _draws_to_keep(self, start: int, stop: int) -> Ints:
        """Return the draws in `start:stop` that a sample can need: draw i only if `stride(i + 1)` divides i."""
        wanted = [np.arange(0)]
        while start < stop:
            stride = max(self.stride(int(start) + 1), self._least_stride)
            end = min(stop, stride * self.rows)  # beyond this, the stride doubles
            wanted.append(np.arange(ceil_div(start, stride) * stride, end, stride))
            start = end
        return np.concatenate(wanted)

    def is_fine_enough(self, draws: int) -> bool:
        """Whether the sample of the first `draws` can still be taken: none of its rows was dropped or skipped."""
        return self.stride(draws) >= self._least_stride

    def take(self, draws: int) -> Floats:
        """Return the (column, chain, row) sample of the first `draws`, and drop rows that only shorter ones need."""
        if self.received < draws or not self.is_fine_enough(draws):
            raise ValueError(f"no sample of {draws} draws is held")
        stride = self._least_stride = self.stride(draws)
        if not (kept := self._draw_of_row % stride == 0).all():
            self._draw_of_row, self._values = self._draw_of_row[kept], self._values.compress(kept, axis=2)
        return self._values[:, :, : ceil_div(draws, stride)].copy()


def column_groups(columns: int, chains: int, draws: int) -> list[slice]:
    """Split the columns into groups that are small enough to read together."""
    width = _HELD_VALUES // (chains * draws)
    if is_wide(chains) or chains * draws > EXACT_DRAWS:
        width = min(_STREAMED_COLUMNS, _STREAMED_CHAINS // chains)
    return [slice(first, min(first + width, columns)) for first in range(0, columns, width)]


def diagnose_stored(
    read: Reader, columns: slice, start: int, stop: int, sample: Floats, splitter: TaskSplitter | None = None
) -> Statistics:
    """Diagnose these columns over draws `start:stop`. `sample` has all columns, thinned, as (column, chain, row)."""
    sample, draws = sample[columns], stop - start
    width, chains, _ = sample.shape
    if chains * draws <= EXACT_DRAWS and not (splitter and is_wide(chains)):  # actors share a wide run's reads
        values = np.empty((width, chains, draws))
        for chain in range(chains):
            for first, piece in read_in_pieces(read, chain, start, stop, columns):
                values[:, chain, first : first + piece.shape[1]] = piece
        return diagnose(values)
    # Stream the draws instead. The sample's quantiles divide each column's values into cells, which stand in for ranks.
    cells, batch = [Cells.of(column) for column in sample], batch_length(chains, draws)
    streams = [Stream(column_cells, chains, draws, batch) for column_cells in cells]
    task = partial(column_sums, cells, columns, start, stop, batch)
    for part, results in (splitter or TaskSplitter(DrawSource(read), chains)).map(task, width * draws):
        for stream, sums in zip(streams, results, strict=True):
            stream.merge(part.start, sums)
    return Statistics.joined([stream.statistics() for stream in streams])
