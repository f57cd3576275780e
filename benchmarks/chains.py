"""How many steps each chain takes to reach the verdict, as the chains grow in number.

    python -m benchmarks.chains DATA [--only CT] [--chains 4 8 16 32 64 128 256] [--seeds 1] [--figure chains.png]

With a CPU for each chain, the wait for a verdict is in proportion to these steps, which include warm-up. They are
counts, so the machine's speed does not matter. DATA has the folders `graphs` and `states`.
"""

import argparse
import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from cyclewalk.core.pilot import tuned
from cyclewalk.orchestrator.settings.config import load_config
from tests.orchestrator.convergence.stand_in_coordinator import run_chains

_VOTES = {"election": "pres=dem,rep"}
JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "CT": ("graphs/CT_pct20.json", {"districts": 5, "election": "pres=G20PREDEM,G20PREREP"}),
    "NC": ("graphs/NC_2020_vtd.json", {"districts": 14, **_VOTES}),
    "MD, whole counties": ("states/MD.json.gz", {"districts": 8, "pop_dev": 0.005, "whole": "county", **_VOTES}),
}
_MOST_DRAWS = 50_000


def steps_to_verdict(data: Path, job: str, chains: int, seed: int) -> int:
    path, settings = JOBS[job]
    config = load_config(data / path, {**settings, "seed": seed, "out": "unused"})
    graph = config.load_graph()
    spec = tuned(graph, config.chain, lambda _: None)
    ended = run_chains(graph, spec, _MOST_DRAWS, chains)
    if not ended.converged:
        raise SystemExit(f"{job} with {chains} chains and seed {seed} is {ended.verdict}. {' '.join(ended.advice)}")
    return int(spec.warmup + ended.draws * spec.thin)


def draw(steps: dict[str, dict[int, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for (job, own), marker in zip(steps.items(), "os^", strict=False):
        axes.plot(list(own), [count / own[min(own)] for count in own.values()], marker=marker, label=job)
    counts = sorted({chains for own in steps.values() for chains in own})
    axes.set(xscale="log", xlabel="Chains", ylabel=f"Steps a chain, over those of {counts[0]} chains", ylim=(0, 1.05))
    axes.set_xticks(counts, map(str, counts))
    axes.minorticks_off()
    axes.grid()
    axes.legend()
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=["CT", "NC", "MD"], metavar="STATE")
    parser.add_argument("--chains", nargs="+", type=int, default=[4, 8, 16, 32, 64, 128, 256])
    parser.add_argument("--seeds", type=int, default=1, help="each figure is the geometric mean of so many")
    parser.add_argument("--figure", type=Path)
    given, steps = parser.parse_args(), dict[str, dict[int, float]]()
    print(f"| Chains | {' | '.join(map(str, given.chains))} |\n|{'---|' * (len(given.chains) + 1)}")
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        runs = {
            (job, chains): pool.map(partial(steps_to_verdict, given.data, job, chains), range(1, given.seeds + 1))
            for job in JOBS
            if job[:2] in given.only
            for chains in given.chains
        }
        for (job, chains), found in runs.items():
            steps.setdefault(job, {})[chains] = statistics.geometric_mean(found)
            if chains == given.chains[-1]:
                print(f"| {job} | {' | '.join(f'{count / 1e3:,.0f}' for count in steps[job].values())} |", flush=True)
    print("\nIn thousands of steps a chain.")
    if given.figure:
        draw(steps, given.figure)


if __name__ == "__main__":
    main()
