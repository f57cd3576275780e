"""A coordinator with no Ray and no store, for recorded draws and for real chains."""

import numpy as np

from cyclewalk.core.recording import Observable
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.coordinator.monitor import Monitor
from cyclewalk.orchestrator.settings.run import StopRule


def monitor_of(values, rule=None, thin=1_000, name="test.zarr", read=None, rules=None, **options):
    """A monitor for `values`, laid out (column, chain, draw): `cut_edges`, then the ranks of `x_share`."""
    columns, chains, _ = values.shape
    layout = [Observable("cut_edges", 0, 1, False, True), Observable("x_share", 1, columns, True, False)]
    spec = ChainSpec(districts=max(2, columns - 1), seed=1, warmup=1_000, thin=thin, **rules or {})
    read = read or (lambda chain, start, stop, columns: values[columns, chain, start:stop].T)
    return Monitor(name, spec, layout[: 1 + (columns > 1)], chains, rule or StopRule(), read, **options)


def feed(monitor, chains, draws):
    for chain in range(chains):
        monitor.report(chain, state="running", saved_draws=draws)
    monitor.check_committed(draws)


def advance(monitor, values, until=None):
    """Feed all chains in step, until the monitor stops the run. Returns the draws that the run ends with."""
    until, draws = until or values.shape[2], 0
    while monitor.stop_at is None and draws < until:
        draws = min(monitor.next_check(draws), until)
        feed(monitor, values.shape[1], draws)
    return monitor.stop_at or until


def verdict_on(values, **options):
    monitor = monitor_of(values, **options)
    return monitor.finish(advance(monitor, values))


def run_chains(graph, spec, max_draws, chains=4, rule=None):
    """Sample until the stop rule or the limit, and return the final record."""
    return run_with_plans(graph, spec, max_draws, chains, rule)[0]


def run_with_plans(graph, spec, max_draws, chains=4, rule=None):
    """The final record, and the (plan, node) districts of the draws that its verdict covers."""
    from cyclewalk.core.chain import Chain

    spec = spec.resolved(graph.nodes)
    walkers = [Chain(graph, spec, index) for index in range(chains)]
    kept, plans = [[] for _ in walkers], [[] for _ in walkers]

    def read(chain, start, stop, columns):
        kept[chain] = [np.concatenate(kept[chain])]
        return kept[chain][0][start:stop, columns]

    def read_plans(chain, draws):
        plans[chain] = [np.concatenate(plans[chain])]
        yield plans[chain][0][draws]

    layout, limit = spec.observables(graph), max_draws * spec.thin
    options = {"max_steps": limit, "plans": (lambda: graph, read_plans)}
    monitor = Monitor("test.zarr", spec, layout, chains, rule or StopRule(), read, **options)
    draws = 0
    while monitor.stop_at is None and draws < max_draws:
        draws = min(monitor.next_check(draws), max_draws)
        for index, walker in enumerate(walkers):
            taken = walker.advance(spec.warmup + limit, draws)
            kept[index].append(taken.values)
            plans[index].append(taken.plans)
            monitor.report(
                index, state="running", counters=walker.counters(), proposals=walker.proposals(), saved_draws=draws
            )
        monitor.check_committed(draws)
    ended = monitor.finish(monitor.stop_at or draws)
    return ended, np.concatenate([np.concatenate(own)[ended.diagnostics.first_draw : ended.draws] for own in plans])
