"""A run's site, where its actors live: a private Ray, a cluster, or threads. Ray is imported only if needed."""

import itertools
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from typing import Any, Protocol

from cyclewalk.chain_actor.actor import ChainActor
from cyclewalk.chain_actor.messages import Job, Order, Reply
from cyclewalk.chain_actor.tasks import Task
from cyclewalk.core.diagnostics.distance import POOLS
from cyclewalk.core.errors import InputError
from cyclewalk.core.kernel.compiling import compile_kernels, in_background, visible_cpus
from cyclewalk.orchestrator.cluster.support import check_ray
from cyclewalk.orchestrator.settings.run import RunOptions

# The stop rule needs every chain to be worth about 100 independent draws, so more chains than this finish no sooner.
MOST_USEFUL_CHAINS = 64


class Pool(Protocol):
    """The actors that a dispatcher sends orders to, each known by a number. `RayPool` describes the methods."""

    def spawn(self) -> int: ...
    def send(self, actor: int, order: Order) -> None: ...
    def replies(self, seconds: float) -> list[tuple[int, Reply | str]]: ...
    def helpers(self, task: Task) -> Sequence[Callable[[range], Future[Any]]]: ...
    def kill(self, actor: int) -> None: ...


def chains_for(cpus: int) -> int:
    """Return the number of chains that converges soonest on `cpus` CPUs.

    It is a multiple of `POOLS`, the number of groups of chains that the stop rule compares.
    """
    return max(POOLS, min(cpus, MOST_USEFUL_CHAINS) // POOLS * POOLS)


def resolve_auto_chains(run: RunOptions, threads: bool = False, least: int = 0) -> RunOptions:
    """Return the options with a number of chains, at least `least`, in place of "auto"."""
    if run.chains != "auto":
        return run
    # This site is made only to count its CPUs.
    site = ThreadSite(run.cpus, MOST_USEFUL_CHAINS) if threads else Site(run.address, run.cpus, MOST_USEFUL_CHAINS)
    with closing(site):
        site.join()
        return run.model_copy(update={"chains": max(least, chains_for(site.cpus()))})


class Site:
    """Starts or joins Ray, and makes a pool of actors for each run.

    Several runs may share a site, each from a thread of its own. `chains` then counts all that run at once.
    """

    def __init__(self, address: str | None, cpus: int | None, chains: int) -> None:
        self._address, self._cpus = address, cpus
        self._stack = ExitStack()
        self._compiling: Callable[[], bool] = lambda: False
        self._start_lock, self._has_started = threading.Lock(), False
        # A program that has connected to Ray itself keeps its connection, and a process can have only one.
        self._already_connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        self.is_cluster = address is not None or self._already_connected
        self.most_actors = min(chains, cpus or chains)

    @property
    def is_compiling(self) -> bool:
        return self._compiling()

    @property
    def threads(self) -> int:
        """The number of cores that each actor may use. On a cluster, an actor reserves only one."""
        return 1 if self.is_cluster or self._cpus is None else self._cpus // self.most_actors

    def cpus(self) -> int:
        """Count the CPUs that the run may use now. On a cluster, call `join` first."""
        if self.is_cluster:
            cluster_cpus = int(sys.modules["ray"].cluster_resources().get("CPU", 0))
            return min(cluster_cpus, self._cpus or cluster_cpus)
        if self._cpus is None:
            from cyclewalk.orchestrator.cluster.connection import usable_cpus

            self._cpus = usable_cpus()
        return self._cpus

    def join(self) -> None:
        """Connect to the cluster, if the run is to use one."""
        if self._already_connected:
            current = sys.modules["ray"].get_runtime_context().gcs_address
            if self._address not in (None, "auto", current):
                raise InputError(
                    f"This program is already connected to Ray at {current}. Leave the address out to use that "
                    "cluster, or call ray.shutdown() first."
                )
        elif self._address is not None:
            check_ray()
            from cyclewalk.orchestrator.cluster.connection import joined_ray

            self._stack.enter_context(joined_ray(self._address))

    def start(self, say: Callable[[str], None]) -> None:
        """Compile the kernel and start a sealed Ray, once. On a cluster each node compiles when it must."""
        with self._start_lock:
            if not self.is_cluster and not self._has_started:
                self._compiling = self._stack.enter_context(in_background("all"))
                if self.is_compiling:
                    say("Compiling the kernel. This takes up to a minute, and happens once on each machine.")
                self._start_ray()
                self._has_started = True

    def _start_ray(self) -> None:
        from cyclewalk.orchestrator.cluster.connection import sealed_ray

        self.most_actors = min(self.most_actors, self.cpus())
        self._stack.enter_context(sealed_ray(self.most_actors))

    def pool(self, job: Job, tick: Callable[[], None]) -> Pool:
        from cyclewalk.orchestrator.cluster.connection import check_nodes
        from cyclewalk.orchestrator.cluster.pool import RayPool

        if self.is_cluster:
            check_nodes(job, tick)
        return RayPool(job)

    def capacity(self) -> str:
        """Explain why no actor has a CPU."""
        from cyclewalk.orchestrator.cluster.connection import capacity

        return capacity() if self.is_cluster else "Ray has started no actor"

    def close(self) -> None:
        self._stack.close()


class ThreadPool:
    """Runs chain actors on threads, with no Ray; the kernel releases the GIL. Each has at most one order pending."""

    def __init__(self, job: Job, callers: ThreadPoolExecutor) -> None:
        self._job, self._callers = job, callers
        self._numbers = itertools.count()
        self._actors: dict[int, ChainActor] = {}
        self._calls: dict[int, Future[Reply]] = {}

    def spawn(self) -> int:
        number = next(self._numbers)
        self._actors[number] = ChainActor(self._job)
        return number

    def send(self, actor: int, order: Order) -> None:
        self._calls[actor] = self._callers.submit(self._actors[actor].direct, order)

    def replies(self, seconds: float) -> list[tuple[int, Reply | str]]:
        wait(self._calls.values(), seconds, FIRST_COMPLETED)
        return [(actor, self._calls.pop(actor).result()) for actor, call in list(self._calls.items()) if call.done()]

    def helpers(self, task: Task) -> list[Callable[[range], Future[Any]]]:
        """Return no helpers, since they would only compete with the coordinator for this process."""
        return []

    def kill(self, actor: int) -> None:
        self._calls.pop(actor, None)
        self._actors.pop(actor).close()


class ThreadSite(Site):
    """A site whose actors are threads of this process."""

    def __init__(self, cpus: int | None, chains: int) -> None:
        super().__init__(None, cpus or visible_cpus(), chains)
        self.is_cluster = self._already_connected = False

    def _start_ray(self) -> None:
        """Do nothing, since threads need no Ray."""

    def pool(self, job: Job, tick: Callable[[], None]) -> ThreadPool:
        while self.is_compiling:  # another process compiles, so that `tick` can answer Ctrl-C meanwhile
            tick()
            time.sleep(0.1)
        compile_kernels()
        return ThreadPool(job, self._stack.enter_context(ThreadPoolExecutor(self.most_actors, "cyclewalk-caller")))
