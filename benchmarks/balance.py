"""How balancing does on plans of block groups, and how its time and memory grow with the blocks.

    python -m benchmarks.balance BLOCK_GRAPH [--copies 1 10] [--districts 2 7] [--pop-dev 0.005 0.05] [--plans 3]

The map needs census ids and a column `boundary_node`. A larger map is several copies, each joined to the next along
that boundary. Plans are drawn on its block groups. Each is balanced in a process of its own, from reading the map
to writing the file, and the file is checked here. Time and memory leave out Python's start and its imports.
"""

import argparse
import itertools
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas
import psutil

from cyclewalk.core.chain import Chain
from cyclewalk.core.graph import Graph, connected_components, extra_pieces
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.balance.balancing import balance
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.synthetic.graphs import write_graph

_TITLES = (
    "Blocks | Districts | Tolerance | Balanced | Blocks moved | Block groups divided | More county pieces | "
    "Cut edges | CPU s | Slowest | MB | Growth of time | Growth of memory"
)


def tiled(graph: Graph, copies: int) -> Graph:
    """Join copies of a map, each with counties of its own."""
    county = graph.regions("county")
    codes = [2 * (county + copy * (county.max() + 1)) + 1 for copy in range(copies)]
    ids = [f"{one[:2]}{code:03}{one[5:]}" for own in codes for one, code in zip(graph.ids, own.tolist(), strict=True)]
    rim = np.flatnonzero(np.isin(graph.columns["boundary_node"].astype(str), ["True", "true", "1.0"]))
    seam = np.column_stack([rim, rim + graph.nodes])
    edges = [part + copy * graph.nodes for copy in range(copies) for part in ([graph.edges, seam][: copies - copy])]
    columns = {name: np.tile(column, copies) for name, column in graph.columns.items() if column.dtype.kind == "f"}
    columns |= {"GEOID": np.array(ids, object), "county": np.array([one[:5] for one in ids], object)}
    return Graph(tuple(ids), np.concatenate(edges), np.tile(graph.population, copies), columns=columns)


def measure(blocks: Path, plan: Path, out: Path) -> tuple[float, float]:
    """Return the CPU seconds and the megabytes that one balancing takes."""
    sizes = [psutil.Process().memory_info().rss]

    def note_sizes() -> None:
        while True:
            time.sleep(0.02)
            sizes.append(psutil.Process().memory_info().rss)

    threading.Thread(target=note_sizes, daemon=True).start()
    began = time.thread_time()
    balance(blocks, plan, out, overwrite=True, options={})
    return time.thread_time() - began, (max(sizes) - sizes[0]) / 1e6


def trials(graph: Graph, folder: Path, spec: ChainSpec, count: int) -> pandas.DataFrame:
    """Draw plans on the block groups, balance each, and describe the results."""
    names, group = np.unique([one[:12] for one in graph.ids], return_inverse=True)
    pairs = np.unique(np.sort(group[graph.edges], axis=1), axis=0)
    coarse = Graph(tuple(names.tolist()), pairs[np.not_equal(*pairs.T)], np.bincount(group, graph.population))
    chain, county, rows = Chain(coarse, spec.resolved(coarse.nodes)), graph.regions("county"), []
    chain.advance(spec.warmup)
    files = folder / "blocks.json", folder / "plan.csv", folder / "out.csv"
    for plan in chain.advance(count * spec.thin).plans.astype(np.int64):
        pandas.DataFrame({"GEOID": names, "District": plan + 1}).to_csv(files[1], index=False)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, megabytes = pool.submit(measure, *files).result()
        before, after = plan[group], pandas.read_csv(files[2])["District"].to_numpy() - 1
        inside = [np.equal(*one[graph.edges.T]) for one in (before, after)]
        parts = connected_components(graph.nodes, graph.edges[inside[1]]).max() + 1
        rows.append(
            {
                "balanced": np.ptp(np.bincount(after, graph.population)) <= 1 and parts == spec.districts,
                "moved": (before != after).sum(),
                "groups": extra_pieces(group, after),
                "counties": extra_pieces(county, after) - extra_pieces(county, before),
                "cuts": (~inside[1]).sum() / (~inside[0]).sum() - 1,
                "seconds": seconds,
                "megabytes": megabytes,
            }
        )
    return pandas.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--districts", type=int, nargs="+", default=[2, 7])
    parser.add_argument("--pop-dev", type=float, nargs="+", default=[0.005, 0.05])
    parser.add_argument("--plans", type=int, default=3)
    given = parser.parse_args()
    print(f"| {_TITLES} |\n{'|---' * (_TITLES.count('|') + 1)}|")
    source, first = read_graph(given.graph), {}
    for copies in given.copies:
        with tempfile.TemporaryDirectory() as folder:
            write_graph(graph := tiled(source, copies), Path(folder, "blocks.json"))
            for case in itertools.product(given.districts, given.pop_dev):
                spec = ChainSpec(districts=case[0], pop_dev=case[1], seed=1, warmup=5_000, thin=5_000)
                found = trials(graph, Path(folder), spec, given.plans)
                mean = found.mean()
                growth = mean[["seconds", "megabytes"]] / first.setdefault(case, mean)[["seconds", "megabytes"]]
                print(
                    f"| {graph.nodes:,} | {case[0]} | {case[1]:.1%} | {found.balanced.sum()} of {len(found)} | "
                    f"{mean.moved:.0f} | {mean.groups:.1f} | {mean.counties:.1f} | {mean.cuts:+.1%} | "
                    f"{mean.seconds:.1f} | {found.seconds.max():.1f} | {mean.megabytes:.0f} | "
                    f"{growth.seconds:.1f} | {growth.megabytes:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
