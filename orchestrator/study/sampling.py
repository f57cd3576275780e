"""Sample a study's runs, as many at once as there are CPUs for. They share one `Site`, where their chains run."""

import signal
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace

from cyclewalk.core.errors import CyclewalkError
from cyclewalk.orchestrator.cluster.site import Site
from cyclewalk.orchestrator.coordinator.driver import Outcome, Services
from cyclewalk.orchestrator.coordinator.launch import (
    StopRequest,
    drive,
    handling_signals,
    prepared,
    site_for,
    stop_requests,
)
from cyclewalk.orchestrator.coordinator.request import Launch
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.metrics import MetricsServer
from cyclewalk.orchestrator.study.board import Board
from cyclewalk.orchestrator.study.runs import VariantRun


class Interrupted(KeyboardInterrupt):
    """The study was told to stop, and its chains have been saved."""

    def __init__(self, ending_signal: int | None) -> None:
        super().__init__()
        self.ending_signal = ending_signal


def sample(runs: Sequence[VariantRun], board: Board, metrics: MetricsServer) -> list[Outcome]:
    """Finish every run, and return the outcomes in order. If a run fails, the others finish before this raises."""
    unfinished = [run for run in runs if run.outcome is None]
    for run in runs:
        if run.outcome is not None:
            board.record_progress(run.name, run.outcome.progress)
            metrics.publish(run.outcome.progress)
    ended = _sample_all(unfinished, board, metrics) if unfinished else {}
    if errors := {run.name: error for run, error in ended.items() if isinstance(error, CyclewalkError)}:
        lines = [f"In {name!r}: {error}" for name, error in errors.items()]
        advice = "No report was written. The study's other runs are kept, and will not be sampled again."
        error_class = type(next(iter(errors.values())))  # the first error's class decides the exit code
        raise error_class("\n".join([*lines, advice]))
    return [outcome for run in runs if isinstance(outcome := run.outcome or ended[run], Outcome)]


def _sample_all(
    runs: Sequence[VariantRun], board: Board, metrics: MetricsServer
) -> dict[VariantRun, Outcome | CyclewalkError]:
    options = runs[0].config.run
    site = site_for(options, sum(run.chains for run in runs))
    with ExitStack() as stack:
        stack.callback(site.close)
        site.join()
        stop = stack.enter_context(stop_requests())
        stack.callback(site.close)  # again, so that on the way out the site closes while signals are still caught
        stack.enter_context(board)
        if metrics.url:
            board.say(f"Metrics are at {metrics.url}")
        # An autoscaling cluster has only the CPUs that have been asked for, so a given number is taken on trust.
        at_once = max(1, (options.cpus or site.cpus()) // max(run.chains for run in runs))
        threads = stack.enter_context(ThreadPoolExecutor(at_once, thread_name_prefix="cyclewalk-variant"))
        stack.push(lambda kind, error, trace: stop.set() if error else None)  # on an error, stop the threads' runs
        queue = _Queue(site, board, metrics, stop, threads)
        for run in runs:
            queue.wait_until_fewer_than(at_once)
            queue.start(run)
        queue.wait_until_fewer_than(1)
    return queue.ended


class _Queue:
    """Starts runs and collects their results. Trials run on the calling thread, and the rest on one of `threads`."""

    def __init__(
        self, site: Site, board: Board, metrics: MetricsServer, stop: StopRequest, threads: ThreadPoolExecutor
    ) -> None:
        self._site, self._board, self._metrics, self._stop, self._threads = site, board, metrics, stop, threads
        self._running: dict[Future[Outcome], VariantRun] = {}
        self._shown_notes: set[str] = set()
        self.ended: dict[VariantRun, Outcome | CyclewalkError] = {}

    def start(self, run: VariantRun) -> None:
        view = self._board.view_of(run.name)
        try:
            with handling_signals(self._interrupt), prepared(run.graph, run.config, view.say) as launch:
                pass  # entering `prepared` has run the trials
        except CyclewalkError as error:
            return self._end(run, error)
        if not isinstance(launch, Launch):  # the run was already complete
            return self._end(run, launch)
        # Ray's processes end with the thread that started them, so start them here and not on a worker thread.
        self._site.start(self._board.say)
        new_notes = tuple(note for note in launch.notes if note not in self._shown_notes)  # runs repeat the map's notes
        self._shown_notes.update(new_notes)
        services = Services(self._site, view, self._metrics, self._stop)
        self._running[self._threads.submit(drive, replace(launch, notes=new_notes), services)] = run
        return None

    def wait_until_fewer_than(self, count: int) -> None:
        while len(self._running) >= count:
            for future in wait(self._running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                error = future.exception()
                self._end(self._running.pop(future), error if isinstance(error, CyclewalkError) else future.result())
        if self._stop.is_set():
            raise Interrupted(self._stop.ending_signal)

    def _interrupt(self, number: int, frame: object) -> None:
        """Handle a signal during trials by raising at once. Trials have nothing to save, and never check `stop`."""
        self._stop.set()
        raise Interrupted(None if number == signal.SIGINT else number)

    def _end(self, run: VariantRun, result: Outcome | CyclewalkError) -> None:
        self.ended[run] = result
        view = self._board.view_of(run.name)
        if isinstance(result, Outcome):
            self._board.record_progress(run.name, result.progress)
            view.say(wording.status_line(result.progress))
        else:
            view.say(f"failed. {result}")
