"""Starting and resuming runs, for the commands and the Python API. Progress goes to standard error.

A request is first checked, which gives a `Launch`. Then `drive` opens a session of the store and runs a `Driver`.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from rich.console import Console

from cyclewalk.chain_actor.store.creation import create_store, remove_store, what_is_stored
from cyclewalk.chain_actor.store.files import RETRY_SECONDS, Location
from cyclewalk.chain_actor.store.manifest import Source
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.chain_actor.store.sessions import Session
from cyclewalk.core import feasibility
from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.cluster.site import Site, ThreadSite, resolve_auto_chains
from cyclewalk.orchestrator.cluster.support import (
    check_address_space,
    check_platform,
    has_room_for_ray,
    supports_loopback_only,
)
from cyclewalk.orchestrator.coordinator.driver import Driver, Outcome, Services
from cyclewalk.orchestrator.coordinator.request import Launch, NewRun, pending_request
from cyclewalk.orchestrator.coordinator.resuming import (
    checked_changes,
    prepare_stored,
    repeated_request,
    resumed_request,
)
from cyclewalk.orchestrator.monitoring.metrics import MetricsServer
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.summary import print_summary
from cyclewalk.orchestrator.monitoring.terminal import LiveView
from cyclewalk.orchestrator.settings.config import RunConfig
from cyclewalk.orchestrator.settings.run import RunOptions
from cyclewalk.orchestrator.settings.search import SearchOptions


def start_run(
    graph: Graph, config: RunConfig, quiet: bool = False, summary: bool = False, threads: bool = False
) -> Outcome:
    """Sample `graph` into `config.run.out`. `threads` runs the chains without Ray, and `summary` prints the result."""
    view = LiveView(quiet)
    with prepared(graph, config, view.say, threads) as launch:
        return _launch(launch, view, summary, threads)


def start_search(
    graph: Graph,
    config: RunConfig,
    search: SearchOptions,
    quiet: bool = False,
    summary: bool = False,
    threads: bool = False,
) -> Outcome:
    """Search for the best plans, as `start_run` samples them."""
    from cyclewalk.orchestrator.coordinator.searching import as_search

    view = LiveView(quiet)
    config, source = as_search(graph, config, search)
    with prepared(graph, config, view.say, threads, source) as launch:
        return _launch(launch, view, summary, threads)


@contextmanager
def prepared(
    graph: Graph, config: RunConfig, say: Callable[[str], None], threads: bool = False, source: Source | None = None
) -> Iterator[Launch | Outcome]:
    """Check a request and tune its settings by trials. Yield a `Launch`, or the `Outcome` of a run already complete."""
    check_platform()
    check_address_space()
    feasibility.check(graph, config.chain)
    files = open_files(config.run.out, min(RETRY_SECONDS, config.run.store_retry_seconds))
    existing = what_is_stored(files)
    if existing == "run" and config.run.resume:
        store = RunStore(config.run.out, files.retry_seconds)
        yield prepare_stored(store, repeated_request(store, graph, config, source))
        return
    config = replace(config, run=resolve_auto_chains(config.run, threads))
    with NewRun(files, graph, config) as new_run:
        yield new_run.prepare(existing, say, source)


def resume_run(
    location: Location, changes: Mapping[str, Any] | None = None, quiet: bool = False, summary: bool = False
) -> Outcome:
    """Continue or extend a run. `changes` maps settings to new values, none of which may change a draw."""
    check_platform()
    changes = checked_changes(changes or {})
    check_address_space()
    if pending := pending_request(open_files(location), os.fspath(location), changes):
        return start_run(*pending, quiet=quiet, summary=summary)
    store = RunStore(location)
    request = resumed_request(store, os.fspath(location), changes)
    return _launch(prepare_stored(store, request), LiveView(quiet), summary, threads=False)


def _launch(launch: Launch | Outcome, view: LiveView, summary: bool, threads: bool) -> Outcome:
    if isinstance(launch, Outcome):
        view.say(f"{launch.progress.name} has already ended. To extend it, give more --steps.")
        if summary:
            _print_result(launch.progress)
        return launch
    site = site_for(launch.request.run, launch.request.chains, threads)
    # Opening the metrics port or joining the cluster can still fail, so both come before the store is touched.
    with MetricsServer(launch.request.metrics) as metrics, closing(site):
        site.join()
        with metrics.lingering_on_failure():
            outcome = _drive_alone(launch, site, view, metrics)
        if summary:
            _print_result(outcome.progress)
        if outcome.state != "interrupted":
            metrics.linger()
        return outcome


def site_for(run: RunOptions, chains: int, threads: bool = False) -> Site:
    """Choose where to run `chains` chains: on Ray, or on threads if asked or if no Ray can be started here."""
    site = Site(run.address, run.cpus, chains)
    if threads or not (site.is_cluster or (supports_loopback_only() and has_room_for_ray())):
        return ThreadSite(run.cpus, chains)
    return site


def _drive_alone(launch: Launch, site: Site, view: LiveView, metrics: MetricsServer) -> Outcome:
    """Drive a run that shares its services with no other."""
    with ExitStack() as stack:
        stop_requested = stack.enter_context(stop_requests())
        stack.callback(site.close)
        stack.enter_context(view)
        if metrics.url:
            view.say(f"Metrics are at {metrics.url}")
        outcome = drive(launch, Services(site, view, metrics, stop_requested), stack.close)
    return replace(outcome, ending_signal=stop_requested.ending_signal)


def drive(launch: Launch, services: Services, release: Callable[[], None] = lambda: None) -> Outcome:
    """Make the store if it is new, and sample into it. Other runs may share `services`.

    `release` closes the services that are this run's alone. It is called before a refused run's store is removed.
    """
    files, request = launch.files, launch.request
    for note in launch.notes:
        services.view.say(note)
    if launch.new_graph is not None:
        # Without --overwrite only a stub may be replaced, and another process may since have made it a run.
        if launch.replaces and not request.run.overwrite and what_is_stored(files) == "run":
            raise InputError(f"Another run has just begun at {request.run.out}. Give another --out.")
        create_store(files, launch.manifest, launch.new_graph, replace=launch.replaces)
    files.retry_seconds = request.run.store_retry_seconds
    session = Session(files, launch.manifest, request.settings())
    try:
        driver = Driver(session, request, launch.previous, services)
        try:
            return driver.run()
        except InputError:
            # The request was at fault and nothing was sampled, so leave --out free for the corrected one.
            if launch.new_graph is not None and not driver.has_checkpoint:
                release()
                with suppress(CyclewalkError):
                    session.check()
                    remove_store(files)
            raise
    finally:
        session.release()


def _print_result(progress: Progress) -> None:
    """Print the summary. A closed pipe is not an error, since the result is in the store."""
    console = Console(highlight=False)
    with console.capture() as summary:
        print_summary(progress, console)
    with suppress(BrokenPipeError):
        print(summary.get(), end="", flush=True)


class StopRequest(threading.Event):
    ending_signal: int | None = None  # set if SIGTERM or SIGHUP asked to stop, so that it can be raised again later


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """Turn Ctrl-C, SIGTERM and SIGHUP into a request to stop, so that the chains are committed first.

    A second Ctrl-C does not wait: it raises KeyboardInterrupt, which is as safe as a kill.
    """
    requested = StopRequest()

    def handle(number: int, frame: object) -> None:
        if requested.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        if number != signal.SIGINT:
            requested.ending_signal = number
        requested.set()

    with handling_signals(handle):
        yield requested


@contextmanager
def handling_signals(handle: Callable[[int, object], None]) -> Iterator[None]:
    """Send Ctrl-C, SIGTERM and SIGHUP to `handle` during the block. Off the main thread, Python allows no handlers."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # under nohup it stays ignored
                numbers.append(signal.SIGHUP)
            for number in numbers:
                old_handler = signal.signal(number, handle)
                stack.callback(signal.signal, number, signal.SIG_DFL if old_handler is None else old_handler)
        yield
