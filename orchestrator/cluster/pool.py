"""The pool of chain actors on Ray, which the dispatcher sends orders to."""

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError

from cyclewalk.chain_actor.actor import ChainActor
from cyclewalk.chain_actor.messages import Job, Order, Reply
from cyclewalk.chain_actor.tasks import Task


class RayPool:
    """Starts, messages and kills Ray actors. Each has at most one order outstanding.

    Ray is told never to restart an actor. A restart would repeat the constructor's arguments, and the store could not
    tell the new actor from the old.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        # With `max_concurrency` above 1, an actor can `summarise` while its call of `direct` is waiting.
        self._class = ray.remote(ChainActor).options(
            num_cpus=1, max_restarts=0, max_concurrency=3, enable_task_events=False
        )
        self._numbers = itertools.count()
        self._actors: dict[int, Any] = {}
        self._calls: dict[int, ray.ObjectRef[Reply]] = {}  # the awaited reply, by actor number
        self._up: dict[int, Any] = {}  # the actors that have answered
        # Keeps other threads from calling Ray after the last kill, which could restart a Ray that has shut down.
        self._helpers_lock = threading.Lock()

    def spawn(self) -> int:
        """Ask Ray for an actor and return its number. While it waits for a CPU, an autoscaler can see the demand."""
        number = next(self._numbers)
        self._actors[number] = self._class.remote(self._job)
        return number

    def send(self, actor: int, order: Order) -> None:
        self._calls[actor] = self._actors[actor].direct.remote(order)

    def replies(self, seconds: float) -> list[tuple[int, Reply | str]]:
        """Return the replies that arrive within `seconds`. Text in place of a reply says why the actor was lost."""
        actors = {call: actor for actor, call in self._calls.items()}
        if not actors:
            return []
        # Waking for each reply of many actors is costly, so wait for a sixteenth of them and then take all that came.
        ready, _ = ray.wait(list(actors), num_returns=1 + len(actors) // 16, timeout=seconds)
        if ready and len(actors) > 16:
            ready, _ = ray.wait(list(actors), num_returns=len(actors), timeout=0)
        replies: list[tuple[int, Reply | str]] = []
        for call in ready:
            del self._calls[actors[call]]
            try:
                replies.append((actors[call], ray.get(call)))
                self._up[actors[call]] = self._actors[actors[call]]
            except RayError as error:
                replies.append((actors[call], str(error).strip()))
        return replies

    def helpers(self, task: Task) -> list[Callable[[range], Future[Any]]]:
        """Return, for each live actor, a function that starts `task` there on a range of chains. Thread-safe."""
        with self._helpers_lock:
            actors = list(self._up)
            task_ref = ray.put(task) if actors else None

        def start(actor: int, chains: range) -> Future[Any]:
            with self._helpers_lock:
                if actor in self._up:
                    return self._up[actor].summarise.remote(task_ref, chains).future()
            gone: Future[Any] = Future()
            gone.set_exception(LookupError(actor))
            return gone

        return [partial(start, actor) for actor in actors]

    def kill(self, actor: int) -> None:
        self._calls.pop(actor, None)
        with self._helpers_lock:
            self._up.pop(actor, None)
        ray.kill(self._actors.pop(actor))
