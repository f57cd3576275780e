"""The coordinator's time and memory with very many chains.

    python -m benchmarks.many_chains [--chains 1000] [--draws 1000000] [--columns 1] [--no-final]

The dispatcher, the calls through Ray, the store's reader and the monitor are the real ones. The chains are
simulated: one actor answers for all of them, and each reads the chunks of one stored series in another order.
"""

import argparse
import asyncio
import re
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import ray

from chain_actor.messages import Order, Reply, Report
from chain_actor.store import arrays
from chain_actor.store.commits import Commit
from chain_actor.store.draws import DrawReader
from chain_actor.store.local import LocalFiles
from chain_actor.store.manifest import Manifest
from chain_actor.store.publishing import Shape
from core.records import COUNTERS, PROPOSAL_BINS, Observable
from core.spec import ChainSpec
from orchestrator.cluster.embedded import sealed_ray
from orchestrator.cluster.pool import RayPool
from orchestrator.coordinator.background import Judge
from orchestrator.coordinator.dispatcher import ChainRecord, Dispatcher
from orchestrator.coordinator.options import RunOptions
from orchestrator.monitor.monitor import Monitor
from orchestrator.monitor.options import StopRule

CHUNK, THIN = 1_024, 1_000


class Crowd:
    """Every chain, taking `draws` draws in `seconds` at a steady rate."""

    def __init__(self, draws: int, seconds: float) -> None:
        self.draws, self.seconds, self.began = draws, seconds, time.monotonic()

    async def direct(self, order: Order) -> Reply:
        await asyncio.sleep(order.wait_seconds)
        if order.turn is None:
            return Reply([], 0)
        draws = min(self.draws, int(self.draws * (time.monotonic() - self.began) / self.seconds))
        report = Report(
            order.turn,
            "released" if draws == self.draws else "running",
            counters=dict.fromkeys(COUNTERS, draws * THIN),
            proposals={name: np.ones((2, len(bins)), np.int64) for name, bins in PROPOSAL_BINS.items()},
            saved_steps=draws * THIN,
            saved_draws=draws,
            checkpoint_time=time.time(),
        )
        return Reply([report], 0)


class CrowdPool(RayPool):
    def __init__(self, crowd: Any) -> None:
        self._crowd, self._actors, self._calls = crowd, {}, {}

    def spawn(self) -> int:
        self._actors[len(self._actors)] = self._crowd
        return len(self._actors) - 1

    def kill(self, actor: int) -> None:
        self._calls.pop(actor, None)


class SharedChunks(LocalFiles):
    chunks = 1

    def get(self, key: str) -> bytes | None:
        return super().get(re.sub(r"c\.(\d+)\.(\d+)", lambda at: f"c.0.{(int(at[1]) + int(at[2])) % self.chunks}", key))


def stored_series(folder: Path, chains: int, draws: int, columns: int) -> tuple[Manifest, DrawReader]:
    spec = ChainSpec(districts=max(2, columns), seed=1, warmup=0, thin=THIN)
    manifest = Manifest("", "", {}, spec, {}, (Observable("x_share", 0, columns, True, False),), CHUNK)
    files, rng = SharedChunks(folder), np.random.default_rng(1)
    files.chunks = max(chains, -(-draws // CHUNK))
    series = manifest.posterior["x_share"]
    files.put_all({series.key(0, k): arrays.encode(rng.random((CHUNK, columns))) for k in range(files.chunks)})
    reader = DrawReader(files, manifest)
    reader.published = Shape(chains, draws)
    return manifest, reader


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def measure(folder: Path, chains: int, draws: int, columns: int, seconds: float, final: bool) -> None:
    manifest, reader = stored_series(folder, chains, draws, columns)
    options = RunOptions(out="simulated", chains=chains, steps=draws * THIN)
    monitor = Monitor(
        "simulated", manifest.spec, manifest.observables, chains, StopRule(), reader.values, options.steps
    )
    records = [ChainRecord.of(Commit(), 0) for _ in range(chains)]
    values = chains * draws * columns
    with sealed_ray(cpus=1):
        crowd = ray.remote(Crowd).options(max_concurrency=2 * chains).remote(draws, seconds)
        dispatcher = Dispatcher(CrowdPool(crowd), records, draws, chains, options, monitor, print)
        wall, cpu, shown = time.monotonic(), time.process_time(), 0.0
        while dispatcher.unfinished:
            dispatcher.step(0.1)
            if time.monotonic() - shown > 1:
                shown = time.monotonic()
                record = arrays.to_json(monitor.progress().model_dump(mode="json"))
        share = (time.process_time() - cpu) / (time.monotonic() - wall)
    print(f"directing {chains:,} actors, with a progress record of {len(record) / 1e3:.0f} kB a second: ", end="")
    print(f"{share:.0%} of a core, {megabytes():.0f} MB", flush=True)

    cpu, judge = time.process_time(), Judge(monitor, reader, records, columns, draws, tested=0)
    for chain in records:
        chain.saved_draws = 0
    judge.start()
    while not judge.caught_up:
        for chain in records:  # a check at a time, as in a real run
            chain.saved_draws = judge.due
        judge.check()
        time.sleep(0.05)
    judge.stop(10)
    spent = time.process_time() - cpu
    print(
        f"reading and checking {values:.1e} values: {spent:.0f} CPU s, {1e9 * spent / values:.0f} ns a value, ", end=""
    )
    print(f"peak {megabytes():.0f} MB", flush=True)
    if final:
        cpu = time.process_time()
        monitor.finish(draws)
        spent = time.process_time() - cpu
        print(f"final diagnostics: {spent:.0f} CPU s, {1e9 * spent / values:.0f} ns a value, peak {megabytes():.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chains", type=int, default=1_000)
    parser.add_argument("--draws", type=int, default=1_000_000)
    parser.add_argument("--columns", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=30, help="for which the actors are directed")
    parser.add_argument("--final", action=argparse.BooleanOptionalAction, default=True)
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), **vars(parser.parse_args()))
