"""Disturb a run at random, again and again, then compare its store with chains that were never disturbed.

    python -m benchmarks.soak [--faults 1000] [--store bucket|disk] [--seed 0]

The run keeps counties whole and is tempered, with energies. Checkpoints are made every 20 ms, so that many kills land
inside a commit. The bucket is the tests' stand-in for Google's, on loopback; only it has outages.
"""

import argparse
import os
import random
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
import psutil

from benchmarks.system import CYCLEWALK
from cyclewalk.chain_actor.store.commits import ChainLog
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.core.chain import Chain
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.chain_actor.store.object_stores import gcs_server

CHAINS, THIN, ENDLESS = 3, 1_000, 10**10
# By weight. Those that end the driver are the rarer, since each takes a quarter of a minute.
FAULTS = {
    "actor": 40,
    "driver": 5,
    "driver, while starting": 2,
    "SIGTERM, then kill after 3 s": 1,
    "SIGHUP": 3,
    "node": 2,
    "short outage": 46,
    "outage past the run's patience": 1,
}
PATIENCE_SECONDS = 4
LONGEST_BACKOFF_SECONDS = 2
LATENCY_SECONDS = 0.03


@dataclass
class Subject:
    folder: Path
    out: str
    down: bool = False  # the store answers 503
    up_since: float = 0

    def refusal(self, method: str, key: str) -> int | None:
        """Writes take a while, as a cloud's do, so a chain is inside a commit for most of its time."""
        time.sleep(LATENCY_SECONDS * (method == "PUT"))
        return 503 if self.down else None

    def launch(self, steps: int) -> psutil.Popen:
        """The same command every time, as a retried job would give it."""
        flags = "--districts=5 --pop-dev=0.05 --gamma=0.3 --iso-weight=0.1 --whole=county --rungs=2"
        flags += f" --election=pres=dem,rep --seed=1 --warmup=5000 --thin={THIN} --chains={CHAINS} --cpus=2"
        flags += f" --steps={steps} --checkpoint-seconds=0.02 --store-retry-seconds={PATIENCE_SECONDS} --resume"
        with (self.folder / "log").open("a") as log:
            command = [*CYCLEWALK, "run", "graph.json", *flags.split(), f"--out={self.out}"]
            return psutil.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def committed_steps(self) -> int:
        with suppress(CyclewalkError):
            files = open_files(self.out)
            return sum(ChainLog(files, chain).newest().steps for chain in range(CHAINS))
        return 0

    def fail(self, why: str) -> NoReturn:
        raise SystemExit(f"{why}:\n{(self.folder / 'log').read_text()[-3_000:]}")


def named(driver: psutil.Process, word: str) -> list[psutil.Process]:
    found = []
    for process in driver.children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * (word in "".join(process.cmdline()[:1]))
    return found


def await_commit(driver: psutil.Popen, run: Subject) -> None:
    before, deadline = run.committed_steps(), time.monotonic() + 300
    while run.committed_steps() <= before:
        if driver.poll() is not None or time.monotonic() > deadline:
            run.fail("The run did not go on")
        time.sleep(0.2)


def strike(kind: str, driver: psutil.Popen, run: Subject, rng: random.Random) -> None:
    if kind == "actor":
        while not (actors := named(driver, "ChainActor")):
            time.sleep(0.05)
        with suppress(psutil.NoSuchProcess):
            rng.choice(actors).kill()
        return
    family = driver.children(recursive=True)
    if kind == "short outage":
        # To a writer that sleeps through the gaps, a string of short outages is one long one.
        time.sleep(max(0, run.up_since + LONGEST_BACKOFF_SECONDS + 0.5 - time.monotonic()))
        run.down = True
        time.sleep(rng.uniform(0.1, 1.5))
        run.down, run.up_since = False, time.monotonic()
        return
    run.down = "outage" in kind
    if kind == "SIGHUP":
        driver.send_signal(signal.SIGHUP)
    if (run.down or kind == "SIGHUP") and driver.wait(120) != (1 if run.down else 130):
        run.fail(f"The wrong exit code after {kind}")
    run.down = False
    if kind == "node":
        named(driver, "raylet")[0].kill()
        time.sleep(rng.uniform(0, 2))
    elif kind.startswith("SIGTERM"):
        driver.terminate()
        with suppress(psutil.TimeoutExpired):
            driver.wait(3)
    with suppress(psutil.NoSuchProcess):
        driver.kill()
    driver.wait()
    left = psutil.wait_procs(family, timeout=10)[1]
    with suppress(psutil.NoSuchProcess):
        if left := [process for process in left if process.status() != psutil.STATUS_ZOMBIE]:
            raise SystemExit(f"Left behind after {kind}: {left}")


def soak(run: Subject, faults: int, seed: int) -> None:
    rng, done = random.Random(seed), Counter[str]()
    write_graph(synthetic_state(400), run.folder / "graph.json")
    kinds = {kind: weight for kind, weight in FAULTS.items() if "://" in run.out or "outage" not in kind}
    # Each kind once, so that a short soak has them all.
    order = [*kinds, *rng.choices(list(kinds), list(kinds.values()), k=faults)][:faults]
    driver = None
    try:
        for kind in order:
            if kind == "driver, while starting" and driver is not None:
                driver.terminate()
                driver.wait()
                driver = None
            driver = driver or run.launch(ENDLESS)
            if kind == "driver, while starting":
                time.sleep(rng.uniform(0.5, 5))
            else:
                await_commit(driver, run)
                time.sleep(rng.uniform(0, 0.5))
            strike(kind, driver, run, rng)
            driver = driver if kind in ("actor", "short outage") else None
            done[kind] += 1
            print(f"{done.total():4} {kind:32} {run.committed_steps():,} steps committed", flush=True)
    finally:
        if driver is not None and driver.poll() is None:
            driver.terminate()
            driver.wait()

    store = RunStore(run.out)
    draws = max(store.commit(chain).draws for chain in range(CHAINS)) + 10
    if run.launch(draws * THIN).wait() != 0:
        run.fail("The run did not finish")
    store = RunStore(run.out)
    plans = store.open_group("plans").assignment
    twins = [Chain(store.graph(), store.spec, chain) for chain in range(CHAINS)]
    with ThreadPoolExecutor(CHAINS) as pool:
        drawn = list(pool.map(lambda twin: twin.advance(ENDLESS, draws), twins))
    for chain, undisturbed in enumerate(drawn):
        np.testing.assert_array_equal(plans[chain], undisturbed.plans)
        np.testing.assert_array_equal(store.values(chain), undisturbed.values)
    if damage := verify(store).faults:
        raise SystemExit("\n".join(damage))
    print(
        f"After {dict(done)}: {CHAINS} chains of {draws:,} draws are identical to undisturbed ones, and verify passes."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=1_000)
    parser.add_argument("--store", choices=["bucket", "disk"], default="bucket")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        # Under nohup the driver would ignore SIGHUP too. A handler is not inherited.
        signal.signal(signal.SIGHUP, lambda *_: None)
    with tempfile.TemporaryDirectory() as scratch:
        run = Subject(Path(scratch), "gs://runs/run.zarr" if given.store == "bucket" else f"{scratch}/run.zarr")
        with gcs_server(run.refusal) as environment:
            os.environ.update(environment)
            soak(run, given.faults, given.seed)


if __name__ == "__main__":
    main()
