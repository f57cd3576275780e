"""Dividing a pass over the store among the actors, so that the coordinator only merges what they return."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from itertools import islice
from typing import Any

from cyclewalk.chain_actor.summaries import DrawSource, Task

# helpers(task) gives a function for each actor that is up, which starts the task there for a range of chains.
Helpers = Callable[[Task], Sequence[Callable[[range], Future[Any]]]]

_PART_VALUES = 2**22  # under a second's work
_CHAIN_VALUES = 2**17  # what it costs to find and open a chain's chunks, counted in values
_MOST_PARTS = 128  # each costs the coordinator up to a megabyte
_PATIENCE_SECONDS = 60.0  # and a microsecond for each value


class TaskSplitter:
    def __init__(self, source: DrawSource, chains: int, check: Callable[[], None] = lambda: None) -> None:
        """`check` is called while an actor is waited for, and may raise."""
        self.source, self._chains, self.check = source, chains, check
        self.helpers: Helpers = lambda task: ()

    def useful_helpers(self, values: int) -> int:
        parts = len(self._parts(values))
        return 0 if parts == 1 else parts

    def map(self, task: Task, values: int) -> Iterator[tuple[range, Any]]:
        """The task's results for all chains, in order. It reads about `values` values of each.

        A small task is done here. So is any part that an actor fails to do, which raises the cause if it lasts.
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
            deadline = time.monotonic() + _PATIENCE_SECONDS + 1e-6 * values * len(chains)
            while not wait([result], 0.2).done and time.monotonic() < deadline:
                self.check()
            if result.done() and result.exception() is None:
                idle.append(helper)
                yield chains, result.result()
            else:
                yield chains, task(self.source, chains)
        for chains in parts:
            yield chains, task(self.source, chains)

    def _parts(self, values: int) -> list[range]:
        size = max(-(-self._chains // _MOST_PARTS), _PART_VALUES // (values + _CHAIN_VALUES))
        return [range(first, min(first + size, self._chains)) for first in range(0, self._chains, size)]
