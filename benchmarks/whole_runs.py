"""Timing the real `cyclewalk run`, of this checkout or of an earlier commit, from the command to its exit."""

import io
import os
import signal
import subprocess
import sys
import tarfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.system import CYCLEWALK
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.diagnostics.marginals import Statistics, diagnose
from cyclewalk.orchestrator.monitoring.status import stored_progress

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE = "e7d6993c2ef91ea3f27f3ed6a856e4dfcebacbb3"
LEAST_ESS = 200  # a smaller one is too noisy to compare
TITLES = (
    "Seconds to converge",
    "The release",
    "Slowest rank's ESS a CPU second",
    "The release",
    "Ratio",
    "Means apart",
    "MB a chain",
)


@dataclass(frozen=True)
class Result:
    seconds: float
    converged: bool
    cpu_seconds: float  # of the chains' processes, with their start and warm-up
    megabytes: float  # the most that one of them held
    shares: Statistics  # of the sorted vote shares
    rungs: int
    steps: int  # that each chain took to the last draw, on each rung, with warm-up

    @property
    def slowest_ess(self) -> float:
        return float(self.shares.ess_bulk.min())

    @property
    def slowest_rate(self) -> float:
        return self.slowest_ess / self.cpu_seconds

    @property
    def time_cell(self) -> str:
        return f"{self.seconds:.0f}" if self.converged else f"> {self.seconds:.0f}"

    @property
    def rate_cell(self) -> str:
        rough = f" (ESS {self.slowest_ess:.0f})" if self.slowest_ess < LEAST_ESS else ""
        return f"{float(f'{self.slowest_rate:.2g}'):g}{rough}"


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def compile_in(source: Path, environment: Mapping[str, str] | None = None) -> None:
    subprocess.run([sys.executable, "-m", "cyclewalk.core.kernel"], cwd=source, env=environment, check=True)


class Race:
    """Runs each job with this checkout and then, if it is given a commit, with that one."""

    def __init__(self, data: Path, scratch: Path, release: str | None, minutes: float, release_minutes: float) -> None:
        self._data, self._scratch, self._most, self._release_most = data, scratch, 60 * minutes, 60 * release_minutes
        self._release = unpack(release, scratch / "release") if release else None
        for source in filter(None, (CHECKOUT, self._release)):
            compile_in(source)

    def run(self, arguments: Sequence[str], out: Path | None = None) -> tuple[Result, Result | None]:
        """The release is given at least as long as this checkout took, up to two minutes."""
        elsewhere = self._scratch / "run.zarr"
        ours = _timed_run(CHECKOUT, arguments, self._data, out or elsewhere, self._most, self._most)
        if self._release is None:
            return ours, None
        enough = min(max(45, 1.2 * ours.seconds), 120)
        return ours, _timed_run(self._release, arguments, self._data, elsewhere, enough, self._release_most)


def _timed_run(source: Path, arguments: Sequence[str], data: Path, out: Path, enough: float, most: float) -> Result:
    """Run the code in `source`, in the folder `data`. It must record an election named pres.

    It is interrupted after `most` seconds, or after `enough` once its slowest rank has an ESS that can be compared.
    """
    command = [*CYCLEWALK, "run", *arguments, "--out", str(out.resolve()), "--overwrite", "--quiet"]
    began, look_at, interrupted = time.monotonic(), enough, False
    driver = psutil.Popen(command, cwd=data, env=os.environ | {"PYTHONPATH": str(source)}, stdout=subprocess.DEVNULL)
    cpu, megabytes = {}, 0.0
    while driver.poll() is None:
        time.sleep(0.25)
        with suppress(psutil.Error):
            for process in driver.children(recursive=True):
                if "ChainActor" in " ".join(process.cmdline()):
                    cpu[process.pid] = sum(process.cpu_times()[:2])
                    megabytes = max(megabytes, process.memory_info().rss / 1e6)
        seconds = time.monotonic() - began
        if seconds > min(look_at, most) and not interrupted:
            look_at *= 1.15  # each look takes CPU time from the run
            if seconds > most or _shares(out).ess_bulk.min() >= 1.1 * LEAST_ESS:
                driver.send_signal(signal.SIGINT)
                interrupted = True
    seconds = time.monotonic() - began
    if driver.returncode not in (0, 3) and not interrupted:
        raise RuntimeError(f"{' '.join(arguments)} ended with the code {driver.returncode}")
    store = RunStore(out)
    converged, steps = stored_progress(store).converged, store.spec.warmup + store.draws * store.spec.thin
    return Result(seconds, converged, sum(cpu.values()), megabytes, _shares(out), store.spec.rung_count, steps)


def _shares(out: Path) -> Statistics:
    """Of the draws that all chains have."""
    store = RunStore(out)
    column = next(one for one in store.observables if one.name == "pres_share")
    values = np.array([store.values(chain, 0, store.draws) for chain in range(store.chains)])
    return diagnose(np.ascontiguousarray(values[:, :, column.start : column.stop].transpose(2, 0, 1)))


def errors_apart(one: Result, other: Result) -> float:
    """The largest difference between two runs' mean vote shares at one rank, in standard errors."""
    error = np.hypot(one.shares.mcse, other.shares.mcse)
    return float((np.abs(one.shares.mean - other.shares.mean) / error).max())


def table_row(row: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, row))} |"


def table_head(titles: Sequence[str]) -> str:
    return f"{table_row(titles)}\n{'|---' * len(titles)}|"


def cells(ours: Result, release: Result | None) -> list[str]:
    """Under `TITLES`."""
    if release is None:
        return [ours.time_cell, "", ours.rate_cell, "", "", "", f"{ours.megabytes:.0f}"]
    ratio, apart = f"{ours.slowest_rate / release.slowest_rate:.1f}", f"{errors_apart(ours, release):.1f}"
    return [ours.time_cell, release.time_cell, ours.rate_cell, release.rate_cell, ratio, apart, f"{ours.megabytes:.0f}"]
