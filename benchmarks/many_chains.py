"""The coordinator's CPU, memory and lag with very many chains.

    python -m benchmarks.many_chains real [--chains 1000]
    python -m benchmarks.many_chains simulated [--chains 1000] [--draws 6000]

`real` is a whole run on a small lattice, whose chains take turns on this machine's CPUs.

`simulated` has chains of North Carolina's size, at a CPU's full speed. The stop rule asks for the ESS of --draws
independent draws from each. The dispatcher, the calls through Ray, the monitor and the tasks that summarise draws are
the real ones. One actor answers for all chains, whose draws are random numbers on disk. Another does one part of each
task, and gives that result for every part of its size, as actors on CPUs of their own would give theirs in the same
time. Publishing is left out.

So the simulated chains are copies of a few, and their average is far noisier than that of real ones. That noise would
pass for a short warm-up, so the test for one is run and its answer ignored. It also lowers the least ESS, and the
verdict comes at up to about twice --draws.

The lag runs from when every chain has committed the draws of the verdict until it is given.
"""

import argparse
import asyncio
import re
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import ray

import cyclewalk
from cyclewalk.chain_actor.messages import Order, Reply, Report
from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.commits import ChainLog, Commit
from cyclewalk.chain_actor.store.local import LocalFiles
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.publishing import Shape
from cyclewalk.chain_actor.store.reader import DrawReader
from cyclewalk.chain_actor.tasks import DrawSource, Task
from cyclewalk.core.diagnostics.marginals import transient_length
from cyclewalk.core.draws import COUNTERS, PROPOSAL_BINS
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cluster.connection import sealed_ray
from cyclewalk.orchestrator.cluster.pool import RayPool
from cyclewalk.orchestrator.convergence import check
from cyclewalk.orchestrator.coordinator.dispatcher import ChainRecord, Dispatcher
from cyclewalk.orchestrator.coordinator.driver import ConvergenceWatcher, Driver
from cyclewalk.orchestrator.coordinator.monitor import Monitor
from cyclewalk.orchestrator.settings.run import DEFAULT_MAX_DRAWS, RunOptions, StopRule
from cyclewalk.orchestrator.synthetic.state import synthetic_state

NODES, THIN, DRAWS_A_SECOND = 2_666, 1_000, 500
CHUNKS = 64  # distinct ones


class Crowd:
    def __init__(self) -> None:
        self.began = time.time()

    async def restart(self) -> float:
        self.began = time.time()
        return self.began

    async def direct(self, order: Order) -> Reply:
        await asyncio.sleep(order.wait_seconds)
        if order.turn is None:
            return Reply([], 0)
        draws = int(DRAWS_A_SECOND * (time.time() - self.began))
        report = Report(
            order.turn,
            "running",
            counters=dict.fromkeys(COUNTERS, draws * THIN),
            proposals={name: np.ones((2, len(bins)), np.int64) for name, bins in PROPOSAL_BINS.items()},
            saved_steps=draws * THIN,
            saved_draws=draws,
            checkpoint_time=time.time(),
        )
        return Reply([report], 0)


class Summariser:
    def __init__(self, reader: DrawReader) -> None:
        self.source, self.done = DrawSource(reader.values, reader.plans), {}

    def summarise(self, shared: list[ray.ObjectRef], chains: range) -> Any:
        if (key := (shared[0].hex(), len(chains))) not in self.done:
            self.done = {key: ray.get(shared[0])(self.source, chains)}
        return self.done[key]


class CrowdPool(RayPool):
    def __init__(self, crowd: Any, summariser: Any) -> None:
        self._crowd, self._summariser, self._actors, self._calls, self._up = crowd, summariser, {}, {}, {}

    def spawn(self) -> int:
        self._actors[len(self._actors)] = self._crowd
        return len(self._actors) - 1

    def helpers(self, task: Task) -> list[Callable[[range], Future[Any]]]:
        shared = [ray.put(task)]
        return [lambda chains: self._summariser.summarise.remote(shared, chains).future()] * len(self._up)


class SharedChunks(LocalFiles):
    def get(self, key: str) -> bytes | None:
        return super().get(re.sub(r"c\.(\d+)\.(\d+)", lambda at: f"c.0.{(int(at[1]) + int(at[2])) % CHUNKS}", key))


def report(what: str, cpu: float, wall: float, lag: float) -> None:
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{what} in {wall:.0f} s. Coordinator: {cpu / wall:.0%} of a core, peak {megabytes:.0f} MB, lag {lag:.1f} s")


def simulated(folder: Path, chains: int, draws: int) -> None:
    graph, rng = synthetic_state(NODES), np.random.default_rng(1)
    spec = ChainSpec(districts=14, election={"pres": ("dem", "rep")}, seed=1, warmup=0, thin=THIN)
    manifest, files = Manifest.new(graph, spec), SharedChunks(folder)
    for series in manifest.series:
        for chunk in range(CHUNKS):
            values = rng.random((series.chunk_draws, *series.row)) * spec.districts
            files.put(series.key(0, chunk), arrays.encode(values.astype(series.dtype)))
    reader = DrawReader(files, manifest)
    reader.published = Shape(chains, DEFAULT_MAX_DRAWS)
    rule = StopRule(min_ess=chains * draws / StopRule(min_ess=1).least_ess(chains))
    plans = (lambda: graph, reader.plans)
    monitor = Monitor("simulated", spec, manifest.observables, chains, rule, reader.values, plans=plans)
    records = [ChainRecord.of(Commit(), 0) for _ in range(chains)]
    watcher, reached = ConvergenceWatcher(monitor, records, DEFAULT_MAX_DRAWS, tested=0), []
    no_warm_up = mock.patch.object(check, "transient_length", lambda values: 0 * transient_length(values))
    with sealed_ray(cpus=2), no_warm_up:
        crowd = ray.remote(Crowd).options(max_concurrency=2 * chains).remote()
        summariser = ray.remote(Summariser).remote(reader)
        pool = CrowdPool(crowd, summariser)
        monitor.splitter.helpers = pool.helpers
        options = RunOptions(out="simulated", chains=chains)
        dispatcher = Dispatcher(pool, records, DEFAULT_MAX_DRAWS, chains, options, monitor, print)
        ray.get(summariser.__ray_ready__.remote())
        began, cpu, shown = ray.get(crowd.restart.remote()), time.process_time(), 0.0
        watcher.start()
        while monitor.stop_at is None:
            dispatcher.step(0.1)
            watcher.check()
            reached.append((watcher.shared_draws, time.time()))
            if time.time() - shown > 1:
                shown = time.time()
                progress = monitor.progress()
                arrays.to_json(progress.model_dump(mode="json"))
                if progress.tested_draws > 4 * draws:
                    raise RuntimeError(f"The stop rule is still not met at {progress.tested_draws:,} draws a chain.")
        lag = time.time() - next(when for shared, when in reached if shared >= monitor.stop_at)
        ended = monitor.finish(monitor.stop_at)
        what = f"{chains:,} simulated chains {ended.verdict} at {ended.draws:,} draws"
        report(what, time.process_time() - cpu, time.time() - began, lag)


def real(folder: Path, chains: int) -> None:
    conclude, given = Driver._conclude, []

    def timed(driver: Driver) -> Any:
        given.append(time.time())
        return conclude(driver)

    began, cpu = time.time(), time.process_time()
    with mock.patch.object(Driver, "_conclude", timed):
        settings = {"districts": 3, "pop_dev": 0.1, "seed": 1, "warmup": 1_000, "thin": 50, "chains": chains}
        run = cyclewalk.run(cyclewalk.square_lattice(6), out=folder / "run.zarr", **settings)
    cpu, ended = time.process_time() - cpu, time.time()
    logs = [ChainLog(LocalFiles(folder / "run.zarr"), chain) for chain in range(chains)]
    committed = max(next(c.time for c in map(log.read, log.numbers()) if c.draws >= run.draws) for log in logs)
    report(f"{chains:,} real chains {run.verdict} at {run.draws:,} draws", cpu, ended - began, given[0] - committed)
    print(f"Publishing and closing took {ended - given[0]:.1f} s more")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=["real", "simulated"])
    parser.add_argument("--chains", type=int, default=1_000)
    parser.add_argument("--draws", type=int, default=6_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if given.kind == "real":
            real(Path(scratch), given.chains)
        else:
            simulated(Path(scratch), given.chains, given.draws)
