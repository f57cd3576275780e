"""What Ray, the store and the diagnostics cost, beside the bare kernel in the same session.

    python -m benchmarks.system [GRAPH] [--set districts=14 --set election=pres=dem,rep] [--repeats 3]

With no graph it generates a state of --nodes units. Each run is the real `cyclewalk run`, at its defaults but
for a stop rule that is tested and never met. Rates are slopes over --seconds, from when every chain has draws.
From Python, `print(table(measure(job)))`.
"""

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Barrier

import numpy as np
import psutil

from cyclewalk.orchestrator.settings.config import load_config

CYCLEWALK = [sys.executable, "-P", "-c", "from cyclewalk.orchestrator.cli.app import main; main()"]
ROLES = ("sampling threads", "actors' other threads", "coordinator", "Ray's own processes")
TARGETS = {
    "CPU added to the kernel's, %": "<= 10",
    "first draw, seconds": "<= 10",
    "actor, peak MB": "<= 400",
    "two chains over one": ">= 1.85",
    "first compile, seconds": "<= 45",
}


@dataclass(frozen=True)
class Job:
    graph: Path
    options: dict[str, object]  # flat settings, such as districts and gamma

    def flags(self, **more: object) -> list[str]:
        return [f"--{key.replace('_', '-')}={value}" for key, value in {"seed": 1, **self.options, **more}.items()]


@dataclass
class Watched:
    """Series of (seconds since the command, value)."""

    first_draw: float | None = None  # as the run's own progress record shows it, so up to a second late
    draws: int = 0  # a chain, at the end
    steps: list[tuple[float, float]] = field(default_factory=list)
    cpu: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    megabytes: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))

    @property
    def steps_per_second(self) -> float:
        return _slope(self.steps)

    def cpu_per_step(self, role: str) -> float:
        return _slope(self.cpu[role]) / self.steps_per_second

    def peak(self, role: str) -> float:
        return max(size for _, size in self.megabytes[role])

    def growth(self, role: str) -> float:
        """Megabytes between the peaks of the first and the second half of the run."""
        first, second = np.array_split([size for _, size in self.megabytes[role]], 2)
        return float(second.max() - first.max())


class Control:
    """A chain with no Ray and no store, beside its twin that takes no draws."""

    def __init__(self, job: Job, index: int = 0) -> None:
        from cyclewalk.core.chain import Chain

        config = load_config(job.graph, {"seed": 1, **job.options, "out": "unused"})
        graph = config.load_graph()
        spec = config.chain.resolved(graph.nodes)
        chain = Chain(graph, spec, index)
        chain.advance(spec.warmup)
        self._chains = [Chain(graph, spec.model_copy(update={"thin": 10**14}), index, chain.snapshot()), chain]
        self._steps, self.spent, self.taken = 20 * spec.thin, np.zeros(2), np.zeros(2)

    def advance(self) -> None:
        for which, chain in enumerate(self._chains):
            clock, before = time.thread_time(), chain.steps
            chain.advance(self._steps)
            self.spent[which] += time.thread_time() - clock
            self.taken[which] += chain.steps - before


def bare(job: Job, seconds: float, processes: int) -> float:
    """Steps a second of controls in this many processes at once."""
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(processes, context) as pool:
        together = manager.Barrier(processes)
        results = [pool.submit(_bare, job, seconds, index, together) for index in range(processes)]
        return sum(result.result() for result in results)


def _bare(job: Job, seconds: float, index: int, together: Barrier) -> float:
    control = Control(job, index)
    together.wait()
    began = time.monotonic()
    while time.monotonic() - began < seconds:
        control.advance()
    return control.taken.sum() / (time.monotonic() - began)


def watch(
    job: Job, seconds: float, chains: int, cpus: int, control: Control | None = None, processes: bool = True
) -> Watched:
    """A machine's speed drifts, so a `control` takes short turns during the run. Looking at `processes` costs CPU."""
    seen = Watched()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run.zarr")
        length = {"steps": 10**10} if chains == 1 else {"min_ess": 10**12, "max_steps": 10**14}
        command = [
            *CYCLEWALK,
            "run",
            str(job.graph),
            "--quiet",
            *job.flags(out=out, chains=chains, cpus=cpus, **length),
        ]
        began = time.time()
        driver = psutil.Popen(command, stdout=subprocess.DEVNULL)
        try:
            while len(seen.steps) < 4 or seen.steps[-1][0] - seen.steps[0][0] < seconds:
                if driver.poll() is not None:
                    raise SystemExit(f"The run ended early, with exit code {driver.returncode}.")
                time.sleep(0.5)
                if _observe_progress(seen, out, began) and processes:
                    _observe_processes(seen, driver, began)
                if control is not None and seen.steps:
                    control.advance()
        finally:
            with suppress(psutil.NoSuchProcess):
                driver.terminate()
            driver.wait()
    return seen


def _observe_progress(seen: Watched, out: Path, began: float) -> bool:
    """Whether there was a new point."""
    saved = next(out.glob("journal/sessions/*.progress.json"), None)
    if saved is None:
        return False
    progress = json.loads(saved.read_bytes())["value"]
    if seen.first_draw is None and any(chain["draws"] for chain in progress["chains"]):
        seen.first_draw = progress["updated"] - began
    point = (progress["updated"] - began, sum(chain["counters"].get("steps", 0) for chain in progress["chains"]))
    if not progress["draws"] or point in seen.steps[-1:]:
        return False
    seen.steps.append(point)
    seen.draws = progress["draws"]
    return True


def _observe_processes(seen: Watched, driver: psutil.Process, began: float) -> None:
    cpu, megabytes = dict.fromkeys(ROLES, 0.0), {"actor": 0.0, "coordinator": driver.memory_info().rss / 1e6}
    for process in (driver, *driver.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total = sum(process.cpu_times()[:2])
            if "ChainActor" in " ".join(process.cmdline()):
                busiest = max(thread.user_time + thread.system_time for thread in process.threads())
                cpu["sampling threads"] += busiest
                cpu["actors' other threads"] += total - busiest
                megabytes["actor"] = max(megabytes["actor"], process.memory_info().rss / 1e6)
            else:
                cpu["coordinator" if process is driver else "Ray's own processes"] += total
    for series, values in ((seen.cpu, cpu), (seen.megabytes, megabytes)):
        for role, value in values.items():
            series[role].append((time.time() - began, value))


def _slope(points: list[tuple[float, float]]) -> float:
    return float(np.polyfit(*np.transpose(points), 1)[0])


def measure_overhead(job: Job, seconds: float, chains: int = 4, cpus: int = 2) -> dict[str, float]:
    """All CPU time a step, over the kernel's own; the wait for the first draw; and memory."""
    run = watch(job, seconds, chains, cpus, control := Control(job))
    alone = dict(zip(("kernel", "with draws"), control.spent / control.taken, strict=True))
    costs = {role: run.cpu_per_step(role) for role in ROLES}
    # The control starts each turn with cold caches, so it can seem slower than the actors. That earns no credit.
    added = max(costs[ROLES[0]] - alone["kernel"], 0) + sum(costs[role] for role in ROLES[1:])
    figures = {
        "kernel, microseconds a step": alone["kernel"] * 1e6,
        "CPU added to the kernel's, %": 100 * added / alone["kernel"],
        "  by taking draws, %": 100 * (alone["with draws"] / alone["kernel"] - 1),
        "  by compression, checkpoints and turns, %": 100 * (costs[ROLES[0]] - alone["with draws"]) / alone["kernel"],
    }
    figures |= {f"  by {role}, %": 100 * costs[role] / alone["kernel"] for role in ROLES[1:]}
    figures["first draw, seconds"] = run.first_draw or float("nan")
    for role in ("actor", "coordinator"):
        figures[f"{role}, peak MB"] = run.peak(role)
    return figures


def measure_memory(job: Job, seconds: float) -> dict[str, float]:
    """Growth as a run's length doubles. Draws are taken close together, to stand for a much longer run."""
    run = watch(Job(job.graph, job.options | {"thin": 20}), seconds, chains=2, cpus=2)
    figures = {f"{role}, MB gained as the draws double": run.growth(role) for role in ("actor", "coordinator")}
    return figures | {"  to this many thousand a chain": run.draws / 1e3}


def measure_first_compile() -> dict[str, float]:
    """With an empty cache, imports included."""
    with tempfile.TemporaryDirectory() as empty:
        began = time.monotonic()
        command = [sys.executable, "-P", "-m", "cyclewalk.core.kernel"]
        subprocess.run(command, env=os.environ | {"CYCLEWALK_CACHE_DIR": empty}, check=True)
        return {"first compile, seconds": time.monotonic() - began}


def measure_scaling(job: Job, seconds: float) -> dict[str, float]:
    """Steps a second of two chains on two cores over one on one, and the most that this machine allows."""
    runs = [watch(job, seconds, count, count, processes=False).steps_per_second for count in (1, 2)]
    alone = [bare(job, min(seconds, 5), count) for count in (1, 2)]
    return {"two chains over one": runs[1] / runs[0], "  two bare processes over one": alone[1] / alone[0]}


MEASUREMENTS: dict[str, Callable[[Job, float], dict[str, float]]] = {
    "overhead": measure_overhead,
    "scaling": measure_scaling,
    "memory": measure_memory,
    "compile": lambda job, seconds: measure_first_compile(),
}


def measure(
    job: Job, repeats: int = 3, seconds: float = 30, only: Iterable[str] = tuple(MEASUREMENTS)
) -> dict[str, list[float]]:
    """Each figure's value in each repeat."""
    from cyclewalk.core.kernel.compiling import compile_kernels

    compile_kernels()
    figures = defaultdict(list)
    for name in [*only] * repeats:
        for figure, value in MEASUREMENTS[name](job, seconds).items():
            figures[figure].append(value)
    return dict(figures)


def table(figures: dict[str, list[float]], more_targets: dict[str, str] | None = None) -> str:
    targets = TARGETS | (more_targets or {})
    lines = [f"{'':46}{'median':>9}{'least':>9}{'most':>9}{'repeats':>9}  target"]
    for figure, values in figures.items():
        spread = "".join(
            f"{summary(values):9.{2 * (max(values) < 10_000)}f}" for summary in (statistics.median, min, max)
        )
        lines.append(f"{figure:46}{spread}{len(values):9}  {targets.get(figure, '')}".rstrip())
    return "\n".join(lines)


def generated_job(folder: Path, nodes: int = 2_500) -> Job:
    from cyclewalk.orchestrator.synthetic.graphs import write_graph
    from cyclewalk.orchestrator.synthetic.state import synthetic_state

    write_graph(synthetic_state(nodes), folder / "state.json")
    return Job(folder / "state.json", {"districts": 14, "election": "pres=dem,rep"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph", nargs="?", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting of the run")
    parser.add_argument("--nodes", type=int, default=2_500)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=[*MEASUREMENTS])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        job = Job(given.graph, {}) if given.graph else generated_job(Path(scratch), given.nodes)
        job.options.update(setting.split("=", 1) for setting in given.set)
        print(table(measure(job, given.repeats, given.seconds, given.only)))


if __name__ == "__main__":
    main()
