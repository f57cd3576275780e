"""Repeat the paper's experiments, and draw their figures.

    python -m benchmarks.paper --nc NC_2020_vtd.json --ct CT_pct20.json --sc SC_2020_vtd.json [--size full]

Each study leaves a figure and a table in --out. One whose graph is not given is left out. The quick size takes
a fiftieth of the steps, which shows the trends but leaves the harder cases far from converged.
"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.paper.lab import Lab
from benchmarks.paper.studies import STUDIES, Rows
from cyclewalk.core.errors import InputError
from cyclewalk.core.kernel.compiling import compile_kernels
from cyclewalk.orchestrator.inputs.graph import read_graph

_SIZES = {"quick": 0.02, "full": 1.0}


def _table(rows: Rows) -> str:
    lines = [[*rows[0]], ["---"] * len(rows[0]), *([*row.values()] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for state in ("nc", "ct", "sc"):
        parser.add_argument(f"--{state}", type=Path, metavar="GRAPH")
    parser.add_argument("--size", choices=_SIZES, default="quick")
    parser.add_argument("--scale", type=float, help="a share of the full size, in place of --size")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=[*STUDIES])
    parser.add_argument("--cpus", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    given = parser.parse_args()
    try:
        graphs = {state: read_graph(path) for state in ("nc", "ct", "sc") if (path := getattr(given, state))}
    except InputError as error:
        parser.error(str(error))

    compile_kernels()
    given.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(given.cpus, multiprocessing.get_context("spawn")) as pool:
        lab = Lab(pool, given.out, given.scale or _SIZES[given.size])
        for name in given.only:
            study, needed = STUDIES[name]
            if missing := [f"--{state}" for state in needed if state not in graphs]:
                print(f"{name}: left out, for want of {' and '.join(missing)}\n")
                continue
            print(f"{name}: {study.__doc__}", flush=True)
            figure, rows = study(lab, *(graphs[state] for state in needed))
            figure.savefig(given.out / f"{name}.png", dpi=110)
            (given.out / f"{name}.md").write_text(_table(rows), encoding="utf-8")
            print(_table(rows), flush=True)


if __name__ == "__main__":
    main()
