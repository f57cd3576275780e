"""Race the moves, and their mixtures, on jobs of different kinds.

    python -m benchmarks.moves NC_2020_vtd.json [--seconds 8] [--only plain whole]

Each figure is the ESS a CPU second of the median sorted vote share, from one chain after warm-up. A move other than
`two-tree` has a fifth of the steps, and `two-tree` the rest. The last column is the move alone, on the plain job.
"""

import argparse
from pathlib import Path
from typing import Any

from benchmarks.samplers import Ours, Sampler, race
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.graph import Graph
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph

JOBS: dict[str, dict[str, Any]] = {
    "plain": {"districts": 14, "thin": 200},
    "tight": {"districts": 14, "pop_dev": 0.001},
    "whole": {"districts": 14, "pop_dev": 0.005, "whole": "county"},
    "many": {"districts": 120, "pop_dev": 0.05},
    "gamma": {"districts": 14, "gamma": 0.4, "iso_weight": 0.14},
}
OTHERS = [name for name, move in MOVES.items() if move.changes_plan and name != "two-tree"]
MIXTURES = {"default": {}, "two-tree": {"two-tree": 1}} | {name: {"two-tree": 4, name: 1} for name in OTHERS}
ALONE = {name: {name: 1} for name in OTHERS}
_LEAST_ESS = 50  # below this, a chain has not shown that it mixes


def column(graph: Graph, job: dict[str, Any], mixtures: dict[str, Any], seconds: float, seed: int) -> dict[str, str]:
    samplers, cells = dict[str, Sampler](), {}
    for name, move in mixtures.items():
        try:
            spec = ChainSpec(**job, election={"pres": ("dem", "rep")}, seed=seed, move=move)
            samplers[name] = Ours(graph, spec)
        except (CyclewalkError, ValueError):
            cells[name] = "refused"
    race(list(samplers.values()), seconds)
    for name, sampler in samplers.items():
        rate = sampler.ess_per_second
        cells[name] = f"{rate:.3g}" if rate * sampler.seconds >= _LEAST_ESS else f"< {_LEAST_ESS / seconds:.2g}"
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph", type=Path)
    parser.add_argument("--only", nargs="+", choices=[*JOBS, "alone"], default=[*JOBS, "alone"])
    parser.add_argument("--seconds", type=float, default=8, help="of CPU, for each figure")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    graph = read_graph(given.graph)
    columns = [
        column(graph, JOBS.get(job, JOBS["plain"]), MIXTURES if job in JOBS else ALONE, given.seconds, given.seed)
        for job in given.only
    ]
    print(f"| Move | {' | '.join(given.only)} |\n{'|---' * (len(columns) + 1)}|")
    for name in MIXTURES:
        print(f"| {name} | {' | '.join(cells.get(name, '') for cells in columns)} |")


if __name__ == "__main__":
    main()
