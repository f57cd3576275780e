"""Kill a run at random, again and again, then compare its store with chains that were never disturbed.

    python -m benchmarks.soak [--kills 100] [--seed 0]

The run is tempered, with Forest ReCom, edge weights and energies. Checkpoints are made every 20 ms, so that many kills
land inside a commit.
"""

import argparse
import random
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.system import CYCLEWALK
from chain_actor.store.reader import RunStore
from chain_actor.store.verification import verify
from core.chain import Chain
from core.errors import CyclewalkError
from orchestrator.synthetic import synthetic_state, write_graph

CHAINS, THIN = 3, 50
KILLS = {"actor": 45, "driver": 30, "driver, while starting": 10, "SIGTERM, then kill after 3 s": 10, "raylet": 5}


def launch(folder: Path, steps: int) -> psutil.Popen:
    """The same command every time, as a retried job would give it."""
    flags = f"--districts=5 --gamma=0.3 --iso-weight=0.1 --election=pres=dem,rep --seed=1 --warmup=5000 --thin={THIN}"
    flags += " --county-col=county --county-weight=2 --split-weight=0.1 --recom-frac=0.01 --rungs=2"
    flags += f" --chains={CHAINS} --cpus=2 --steps={steps} --checkpoint-seconds=0.02 --out=run.zarr --resume"
    with (folder / "log").open("a") as log:
        return psutil.Popen([*CYCLEWALK, "run", "graph.json", *flags.split()], cwd=folder, stdout=log, stderr=log)


def committed_steps(folder: Path) -> int:
    with suppress(CyclewalkError):
        store = RunStore(folder / "run.zarr")
        return sum(store.commit(chain).steps for chain in range(CHAINS))
    return 0


def named(driver: psutil.Process, word: str) -> list[psutil.Process]:
    found = []
    for process in driver.children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * (word in "".join(process.cmdline()[:1]))
    return found


def await_commit(driver: psutil.Popen, folder: Path) -> None:
    before, deadline = committed_steps(folder), time.monotonic() + 300
    while committed_steps(folder) <= before:
        if driver.poll() is not None or time.monotonic() > deadline:
            raise SystemExit(f"The run did not go on:\n{(folder / 'log').read_text()[-3_000:]}")
        time.sleep(0.1)


def strike(kind: str, driver: psutil.Popen, rng: random.Random) -> None:
    if kind == "actor":
        while not (actors := named(driver, "ChainActor")):
            time.sleep(0.05)
        with suppress(psutil.NoSuchProcess):
            rng.choice(actors).kill()
        return
    family = driver.children(recursive=True)
    if kind == "raylet":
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
            raise SystemExit(f"Left behind after a kill of the {kind}: {left}")


def soak(folder: Path, kills: int, seed: int) -> None:
    rng, done = random.Random(seed), Counter[str]()
    write_graph(synthetic_state(400), folder / "graph.json")
    driver = None
    try:
        for kind in rng.choices(list(KILLS), list(KILLS.values()), k=kills):
            if kind == "driver, while starting" and driver is not None:
                driver.terminate()
                driver.wait()
                driver = None
            driver = driver or launch(folder, 10**14)
            if kind == "driver, while starting":
                time.sleep(rng.uniform(0.5, 5))
            else:
                await_commit(driver, folder)
                time.sleep(rng.uniform(0, 0.5))
            strike(kind, driver, rng)
            driver = driver if kind == "actor" else None
            done[kind] += 1
            print(f"{done.total():4} {kind:30} {committed_steps(folder):,} steps committed", flush=True)
    finally:
        if driver is not None:
            driver.terminate()
            driver.wait()

    store = RunStore(folder / "run.zarr")
    draws = max(store.commit(chain).draws for chain in range(CHAINS)) + 10
    if launch(folder, draws * THIN).wait() != 0:
        raise SystemExit((folder / "log").read_text()[-3_000:])
    store = RunStore(folder / "run.zarr")
    plans = store.open_group("plans").assignment
    for chain in range(CHAINS):
        undisturbed = Chain(store.graph(), store.spec, chain).advance(10**14, draws)
        np.testing.assert_array_equal(plans[chain], undisturbed.plans)
        np.testing.assert_array_equal(store.values(chain), undisturbed.values)
    if faults := verify(store).faults:
        raise SystemExit("\n".join(faults))
    print(
        f"After {dict(done)}: {CHAINS} chains of {draws:,} draws are identical to undisturbed ones, and verify passes."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        soak(Path(scratch), given.kills, given.seed)


if __name__ == "__main__":
    main()
