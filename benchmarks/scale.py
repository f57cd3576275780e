"""How a chain's time and memory grow with the map.

    python -m benchmarks.scale GRAPH:DISTRICTS[:POP_DEV]... [--seconds 5]

A GRAPH that is a number is a generated state of that many units. Each row has a process of its own, which
finds a first plan, warms up as a run would, and is then timed. Its memory is the most that it held beyond the
graph and the compiled kernel.
"""

import argparse
import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

from benchmarks.races import ISO_PER_GAMMA, PAPERS_STEP
from cyclewalk.core.chain import Chain
from cyclewalk.core.kernel.compiling import compile_kernels
from cyclewalk.core.recording import has_compactness
from cyclewalk.core.sampler.walker import set_blocks
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state

_TITLES = "Graph|Units|Districts|gamma|First plan, s|Warm-up, s|µs a step|Counting every step|Blocks kept|MB"


def measure(case: str, gamma: float, seconds: float) -> list[str]:
    name, districts, *deviation = case.split(":")
    graph = synthetic_state(int(name)) if name.isdigit() else read_graph(name)
    spec = ChainSpec(districts=int(districts), pop_dev=float(*deviation or [0.02]), gamma=gamma, seed=1)
    iso_weight = ISO_PER_GAMMA * gamma * has_compactness(graph, spec)
    spec = spec.model_copy(update={"iso_weight": iso_weight, **PAPERS_STEP}).resolved(graph.nodes)
    compile_kernels()
    sizes = [psutil.Process().memory_info().rss]
    threading.Thread(target=_note_sizes, args=(sizes,), daemon=True).start()
    began = time.thread_time()
    chain = Chain(graph, spec)
    planned = time.thread_time()
    chain.advance(spec.warmup)
    warm, before = time.thread_time(), chain.counters()
    step = _microseconds(chain, seconds, 10_000)
    megabytes = (max(sizes) - sizes[0]) / 1e6
    blocks, kept = (chain.counters()[key] - before[key] for key in ("blocks", "blocks_kept"))
    singly = ""
    if gamma:
        set_blocks(chain.model, chain.state, 0, 0)
        singly = f"{_microseconds(chain, seconds / 5, 20):,.0f}"
    return [
        "generated" if name.isdigit() else Path(name).name.split(".")[0],
        f"{graph.nodes:,}|{districts}|{gamma:g}|{planned - began:.1f}|{warm - planned:.1f}|{step:.1f}|{singly}",
        f"{kept / blocks:.0%}" if blocks else "",
        f"{megabytes:.0f}",
    ]


def _note_sizes(sizes: list[int]) -> None:
    while True:
        time.sleep(0.02)
        sizes.append(psutil.Process().memory_info().rss)


def _microseconds(chain: Chain, seconds: float, steps: int) -> float:
    began, before = time.thread_time(), chain.steps
    while time.thread_time() - began < seconds:
        chain.advance(steps)
    return 1e6 * (time.thread_time() - began) / (chain.steps - before)


def _row(cells: str) -> None:
    print(f"| {cells.replace('|', ' | ')} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["2500:14", "25000:14", "250000:14"])
    parser.add_argument("--gamma", type=float, nargs="+", default=[0, 0.3])
    parser.add_argument("--seconds", type=float, default=5)
    given = parser.parse_args()
    _row(_TITLES)
    print("|---" * (_TITLES.count("|") + 1) + "|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in given.cases:
            for gamma in given.gamma:
                _row("|".join(pool.submit(measure, case, gamma, given.seconds).result()))


if __name__ == "__main__":
    main()
