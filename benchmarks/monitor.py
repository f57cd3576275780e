"""What the convergence monitor costs.

python benchmarks/monitor.py share [GRAPH] [--districts 14] [--runs 1]     its CPU time beside the chains', on real
    runs, and how near the edge test came to holding each back
python benchmarks/monitor.py scale --chains 1000 --draws 1000000 --columns 29     time and memory, on artificial draws
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import psutil

from cyclewalk.core.diagnostics.cuts import Plans
from cyclewalk.core.diagnostics.mixing import Floats, Ints
from cyclewalk.core.draws import plan_dtype
from cyclewalk.core.graph import Graph
from cyclewalk.core.recording import Observable
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.coordinator.monitor import Monitor
from cyclewalk.orchestrator.monitoring.metrics import metrics
from cyclewalk.orchestrator.settings.run import StopRule

SPENT: dict[str, list[float]] = defaultdict(list)


@contextmanager
def timed(name: str) -> Iterator[None]:
    began = time.process_time()
    yield
    SPENT[name].append(time.process_time() - began)


def share(path: str | None, districts: int, pop_dev: float, thin: int | None, runs: int, max_draws: int) -> None:
    from cyclewalk.orchestrator.inputs.graph import read_graph
    from cyclewalk.orchestrator.inputs.settings import ReadOptions
    from cyclewalk.orchestrator.synthetic.state import synthetic_state

    spec = ChainSpec(districts=districts, pop_dev=pop_dev, election={"pres": ("dem", "rep")}, thin=thin)
    graph = read_graph(path, ReadOptions(pop_col="pop"), spec) if path else synthetic_state()
    for seed in range(1, runs + 1):
        SPENT.clear()
        real_run(graph, spec.model_copy(update={"seed": seed}).resolved(graph.nodes), max_draws)


def real_run(graph: Graph, spec: ChainSpec, max_draws: int) -> None:
    from cyclewalk.core.chain import Chain

    def read_plans(chain: int, draws: Ints) -> Iterator[Plans]:
        return (plans[chain, draws[first : first + 1_024]] for first in range(0, len(draws), 1_024))

    layout = spec.observables(graph)
    chains = [Chain(graph, spec, index) for index in range(4)]
    kept = np.empty((4, max_draws, layout[-1].stop))
    plans = np.empty((4, max_draws, graph.nodes), plan_dtype(spec.districts))
    monitor = Monitor(
        "benchmark",
        spec,
        layout,
        4,
        StopRule(),
        lambda c, a, b, columns: kept[c, a:b, columns],
        plans=(lambda: graph, read_plans),
    )
    draws = 0
    while monitor.stop_at is None and draws < max_draws:
        draws = min(monitor.next_check(draws), max_draws)
        for index, chain in enumerate(chains):
            with timed("chains"):
                taken = chain.advance(10**12, draws)
            kept[index, taken.first : draws], plans[index, taken.first : draws] = taken.values, taken.plans
        with timed("monitor"):
            monitor.check_committed(draws)
    with timed("monitor"):
        ended = monitor.finish(draws)
    ours, theirs = sum(SPENT["monitor"]), sum(SPENT["chains"])
    print(f"{ended.verdict} at {draws:,} draws of {layout[-1].stop} columns")
    print(f"chains {theirs:.1f} s, monitor {ours:.2f} s: {ours / theirs:.1%}")
    if test := ended.edge_test:
        held = sum(
            point.tv_max <= 0.1 and point.rhat_max <= 1.01 and point.ess_min >= 1_000 for point in ended.history[:-1]
        )
        gap = test.worst.shares[0] - test.worst.shares[1]
        print(f"held back {held} times; at the end the worst edge's gap is {gap:.3f}, its noise {test.worst.noise:.3f}")


def scale(chains: int, draws: int, columns: int) -> None:
    """Each chain's draws are a different stretch of one long independent series, so no store is needed."""
    series = np.random.default_rng(1).normal(size=(draws + 997 * chains + 100_003 * columns))
    table = np.lib.stride_tricks.as_strided(series, (draws + 997 * chains, columns), (8, 8 * 100_003))
    process = psutil.Process()
    before = peak = process.memory_info().rss

    def read(chain: int, start: int, stop: int, chosen: slice) -> Floats:
        return table[997 * chain + start : 997 * chain + stop, chosen]

    def note_memory() -> None:
        nonlocal peak
        peak = max(peak, process.memory_info().rss)

    spec = ChainSpec(districts=max(2, columns), seed=1, warmup=0, thin=1_000)
    layout = [Observable("x_share", 0, columns, True, False)]
    monitor = Monitor("benchmark", spec, layout, chains, StopRule(), read, steps=draws * 1_000)
    have = 0
    while have < draws:
        have = min(monitor.next_check(have), draws)
        with timed("take in and check"):
            monitor.check_committed(have)
        note_memory()
    with timed("progress record"):
        record = monitor.progress()
    with timed("metrics"):
        count = sum(len(family.samples) for family in metrics(record))
    live = peak
    with timed("final diagnostics"):
        monitor.finish(draws, note_memory)
    for name, times in SPENT.items():
        print(f"{name:18} {len(times):4} times, {sum(times):8.2f} s in all, longest {max(times):.3f} s")
    print(f"final diagnostics: {1e9 * SPENT['final diagnostics'][0] / (chains * draws * columns):.0f} ns a value")
    print(f"memory: {(live - before) / 1e6:.0f} MB between checks, {(peak - before) / 1e6:.0f} MB in the final pass")
    print(f"record {len(record.to_json()) / 1e3:.0f} kB, {count:,} Prometheus series")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    real = commands.add_parser("share")
    real.set_defaults(command=share)
    real.add_argument("path", nargs="?", help="a graph with pop, dem and rep; by default the synthetic state")
    real.add_argument("--districts", type=int, default=14)
    real.add_argument("--pop-dev", type=float, default=0.02)
    real.add_argument("--thin", type=int)
    real.add_argument("--runs", type=int, default=1)
    real.add_argument("--max-draws", type=int, default=8_192)
    artificial = commands.add_parser("scale")
    artificial.set_defaults(command=scale)
    artificial.add_argument("--chains", type=int, default=1_000)
    artificial.add_argument("--draws", type=int, default=100_000)
    artificial.add_argument("--columns", type=int, default=4)
    given = vars(parser.parse_args())
    given.pop("command")(**given)
