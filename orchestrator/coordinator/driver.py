"""Driving one session of a run, from taking over the store to the verdict. `launch` makes the `Driver`.

The calling thread steps the dispatcher and refreshes the views. Two more threads do the slow work: `ConvergenceWatcher`
checks the draws, and `ProgressWriter` writes to the store.
"""

import shlex
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.messages import Job
from cyclewalk.chain_actor.store.commits import ChainLog, Commit
from cyclewalk.chain_actor.store.files import NotCommitted, StoreUnavailable, in_parallel
from cyclewalk.chain_actor.store.kept import publish_kept
from cyclewalk.chain_actor.store.manifest import read_graph, versions
from cyclewalk.chain_actor.store.publishing import Shape, publish, published_shape
from cyclewalk.chain_actor.store.reader import DrawReader
from cyclewalk.chain_actor.store.sessions import Ending, Session
from cyclewalk.core.draws import Tempering
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.cluster.site import Site, chains_for
from cyclewalk.orchestrator.coordinator.dispatcher import ChainRecord, Dispatcher, damage_warning
from cyclewalk.orchestrator.coordinator.monitor import Monitor
from cyclewalk.orchestrator.coordinator.request import Request
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.metrics import MetricsServer
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.terminal import LiveView

SHOW_SECONDS = 0.5  # the least time between refreshes of the views
HALT_SECONDS = 20.0  # the longest wait for the actors to commit, or for a thread to stop
STARVED_SECONDS = 5.0  # after this long with no CPU on a cluster, the status says why
WATCHER_SECONDS = 2.0  # the last wait for the convergence thread, however the session ended
LONG_WAIT_SECONDS = 120.0  # more chains are suggested only if the run has at least this long to go
PUBLISH_SECONDS = 60.0  # between attempts to publish new draws while sampling
_EXIT_CODES = {"converged": 0, "finished": 0, "limit": 3, "stuck": 3, "failed": 1, "interrupted": 130}


@dataclass(frozen=True)
class Outcome:
    location: str
    state: Ending
    progress: Progress
    ending_signal: int | None = None  # a SIGTERM or SIGHUP that was put off while the chains were saved

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.state]

    def exit_status(self, exit_zero: bool) -> int:
        """Return a command's exit code. Under `--exit-zero`, a run that reached a verdict gives 0, whatever it is."""
        return 0 if exit_zero and self.progress.state == "finished" else self.exit_code


@dataclass(frozen=True)
class Services:
    """What a session uses but does not own. Several runs may share these."""

    site: Site
    view: LiveView
    metrics: MetricsServer
    stop_requested: threading.Event


class Driver:
    def __init__(self, session: Session, request: Request, previous: Progress | None, services: Services) -> None:
        self._session, self._request, self._services = session, request, services
        self._files, self._manifest = session.files, session.manifest
        self._reader = DrawReader(self._files, self._manifest)
        self._published = self._reader.published
        self._monitor = self._new_monitor(self._resumed_progress(previous))
        self._progress = self._monitor.progress()
        self._chains = [ChainRecord.of(Commit(), chain.restarts) for chain in self._progress.chains]
        self._watcher = ConvergenceWatcher(self._monitor, self._chains, request.limit, self._progress.tested_draws)
        self._writer = ProgressWriter(session, lambda: self._progress.model_dump(mode="json"), self._public_shape)
        self._dispatcher: Dispatcher | None = None
        self._show_after = 0.0
        self._suggested_more_chains = False

    def _new_monitor(self, previous: Progress | None) -> Monitor:
        request, run = self._request, self._request.run
        new_monitor: Callable[..., Monitor] = Monitor
        if self._manifest.is_search:
            from cyclewalk.orchestrator.coordinator.searching import SearchMonitor  # it imports all of the scores

            new_monitor = partial(SearchMonitor, self._manifest)
        return new_monitor(
            run.out,
            request.spec,
            self._manifest.observables,
            request.chains,
            request.stop,
            self._reader.values,
            steps=run.steps,
            max_steps=None if run.steps else run.max_steps or request.limit * request.thin,
            previous=previous,
            plans=(self._load_graph, self._reader.plans),
        )

    def _load_graph(self) -> Graph:
        return read_graph(self._files, self._manifest.graph, self._manifest.sampled_columns)

    def _resumed_progress(self, previous: Progress | None) -> Progress | None:
        """Return the progress to resume from. The stop rule is never tested at fewer draws than are published."""
        if not self._published.draws:
            return previous
        previous = previous or self._new_monitor(previous=None).progress()  # a blank record, if the last is lost
        return previous.model_copy(update={"tested_draws": max(previous.tested_draws, self._published.draws - 1)})

    @property
    def has_checkpoint(self) -> bool:
        return any(chain.saved_steps for chain in self._chains)

    def run(self) -> Outcome:
        try:
            self._recover()
            self._publish(Shape(len(self._chains), 0))  # makes empty arrays, or else rewrites the published shape
            if not self._published.draws:
                self._publish_kept()
            self._writer.start()
            self._watcher.start()
            with ExitStack() as stack:
                self._sample(stack)
                progress = self._conclude()
            state = self._monitor.ending(progress)
            self._end(progress, state)
            return Outcome(self._files.location, state, progress)
        except KeyboardInterrupt:
            return self._abandon("interrupted")
        except BaseException as error:
            self._abandon("failed", str(error) if isinstance(error, CyclewalkError) else repr(error))
            if isinstance(error, StoreUnavailable):
                raise StoreUnavailable(
                    f"{error} What was committed is safe: once the store works again, "
                    f"go on with 'cyclewalk resume {self._request.run.out}'."
                ) from None
            raise
        finally:
            # A thread that is still in compiled code when Python exits can abort the process.
            self._watcher.stop(WATCHER_SECONDS)
            self._writer.stop(seconds=0)

    def _recover(self) -> None:
        """Load each chain's newest undamaged commit, and warn of any damage."""

        def recover(index: int) -> tuple[Commit, list[str], dict[str, NDArray[Any]] | None]:
            saved = ChainLog(self._files, index).recover()
            return saved.commit, saved.damaged, saved.checkpoint.group("proposals") if saved.checkpoint else None

        for index, (commit, damaged, proposals) in enumerate(in_parallel(recover, range(len(self._chains)))):
            self._chains[index] = ChainRecord.of(commit, self._chains[index].restarts)
            self._reader.commits[index] = commit
            self._monitor.report(
                index,
                state="done" if commit.draws >= self._request.limit else "waiting",
                counters=commit.counters or None,
                saved_draws=commit.draws,
                checkpoint_time=commit.time,
                proposals=proposals,
                tempering=Tempering(**commit.tempering) if commit.tempering else None,
            )
            if damaged:
                self._chains[index].damaged.update(damaged)
                self._services.view.say(damage_warning(index, damaged))
            elif commit.draws < self._published.draws_of(index):
                self._services.view.say(damage_warning(index, ["the newest commit record"]))

    def _sample(self, stack: ExitStack) -> None:
        """Sample until the run stops or reaches its limit. Actors that are still up are halted when `stack` closes."""
        if self._watcher.shared_draws < self._request.limit:
            self._dispatcher = self._new_dispatcher()
            stack.push(lambda kind, error, trace: self._halt(error))
        while self._monitor.stop_at is None and not self._is_at_limit():
            if self._dispatcher is not None:
                self._step_dispatcher(self._dispatcher)
            if self._dispatcher is None or not self._dispatcher.unfinished:
                time.sleep(0.02)
            self._tick()
        if self._monitor.stop_at is not None:  # at the limit, the actors stay to help with the final diagnostics
            self._halt(error=None)

    def _step_dispatcher(self, dispatcher: Dispatcher) -> None:
        dispatcher.step(0.1)
        if dispatcher.failure is not None:
            raise dispatcher.failure
        run = self._request.run
        if dispatcher.starved_seconds > run.cpu_wait_seconds:
            raise CyclewalkError(
                f"No CPU came in {wording.duration(run.cpu_wait_seconds)}: {self._services.site.capacity()}. "
                "Each chain needs one whole CPU. Add a worker, or see in 'ray status' why the autoscaler adds none; "
                f"then go on with 'cyclewalk resume {run.out}'. --cpu-wait-seconds sets the wait."
            )

    def _is_at_limit(self) -> bool:
        return self._watcher.shared_draws == self._request.limit and self._watcher.caught_up

    def _new_dispatcher(self) -> Dispatcher:
        site, run = self._services.site, self._request.run
        self._tick()
        site.start(self._services.view.say)
        job = Job(
            self._files.location,
            self._session.number,
            self._session.token,
            self._request.limit,
            run.store_retry_seconds,
            versions() if site.is_cluster else None,
            site.threads,
            self._monitor.new_chain,
        )
        pool = site.pool(job, self._tick)
        limit, splitter = self._request.limit, self._monitor.splitter
        dispatcher = Dispatcher(
            pool, self._chains, limit, site.most_actors, run, self._monitor, self._services.view.say
        )
        splitter.helpers = pool.helpers
        values_per_draw = self._manifest.observables[-1].stop
        dispatcher.actors_to_keep = splitter.useful_helpers(limit * values_per_draw)
        return dispatcher

    def _halt(self, error: BaseException | None) -> None:
        """Have the actors commit their chains, and dismiss them."""
        if self._dispatcher is not None:
            # With the store gone, the actors could not commit either.
            self._dispatcher.halt(0.0 if isinstance(error, StoreUnavailable) else HALT_SECONDS, self._show)

    def _conclude(self) -> Progress:
        """Publish the run's final draws, and return the progress record with the verdict on them."""
        draws = self._monitor.stop_at or self._request.limit
        self._watcher.stop(HALT_SECONDS)
        self._publish(Shape(len(self._chains), draws))
        progress = self._monitor.finish(draws, self._tick)
        self._publish_kept()
        return progress

    def _abandon(self, state: Ending, message: str = "") -> Outcome:
        """End an interrupted or failed session, publishing what it can. A resume does not depend on this."""
        self._files.retry_seconds = min(self._files.retry_seconds, 1.0)
        self._watcher.stop(seconds=0)
        self._monitor.store_error(self._files.new_errors())
        progress = self._monitor.abort("interrupted" if state == "interrupted" else "failed", message)
        with suppress(CyclewalkError):
            # An actor may have died between a commit and its report.
            commits = in_parallel(lambda index: ChainLog(self._files, index).recover().commit, range(len(self._chains)))
            shared = min(self._request.limit, *(commit.draws for commit in commits))
            self._publish(Shape(len(self._chains), self._publishable_draws(shared)))
            self._publish_kept()
        progress = progress.model_copy(update={"draws": self._published.draws})
        with suppress(CyclewalkError):
            self._end(progress, state, message)
        return Outcome(self._files.location, state, progress)

    def _end(self, progress: Progress, state: Ending, message: str = "") -> None:
        self._services.metrics.publish(progress)
        self._writer.stop(HALT_SECONDS)
        self._session.save("progress", progress.model_dump(mode="json"))
        self._session.end(state, message)

    def _publishable_draws(self, draws: int) -> int:
        """Return how many of `draws` are sure to be part of the finished run, which may stop at the next check."""
        return draws if self._request.run.steps else min(draws, self._watcher.due)

    def _public_shape(self) -> Shape:
        """Return the shape that can be published without copying anything from a checkpoint."""
        public = min(chain.public_chunks for chain in self._chains) * self._manifest.chunk_draws
        return Shape(len(self._chains), self._publishable_draws(min(public, self._watcher.shared_draws)))

    def _publish(self, shape: Shape) -> None:
        """Publish `shape`, or the old shape again if that has more draws, as when added chains are catching up."""
        with self._writer.publishing:
            before = published_shape(self._files)
            behind = before is not None and shape.draws < before.draws
            self._published = before if before is not None and behind else shape
            publish(self._session, self._published, whole_chunks=behind)  # the old shape's draws are all public

    def _publish_kept(self) -> None:
        """Publish the plans that a search keeps. For a sampled run, do nothing."""
        if (kept := self._monitor.kept) is not None:
            with self._writer.publishing:
                publish_kept(self._session, kept, self._reader.rows)

    def _tick(self) -> None:
        """Act on a request to stop, raise any error from the other threads, and refresh the views. Call it often."""
        if self._services.stop_requested.is_set():
            raise KeyboardInterrupt
        self._watcher.check()
        self._writer.check()
        self._show()

    def _show(self) -> None:
        began = time.monotonic()
        if began < self._show_after:
            return
        self._monitor.store_error(self._files.new_errors())
        self._progress = self._monitor.progress(self._status_note())
        self._services.metrics.publish(self._progress)
        self._services.view.update(self._progress)
        self._suggest_more_chains()
        # Refresh less often if it is slow, to spend about a twentieth of the time on it.
        self._show_after = began + max(SHOW_SECONDS, min(5.0, 20 * (time.monotonic() - began)))

    def _suggest_more_chains(self) -> None:
        """Say once that CPUs are idle, but only early in a long run, since added chains must first catch up."""
        progress, run, site = self._progress, self._request.run, self._services.site
        left = progress.remaining_seconds or 0
        if self._suggested_more_chains or run.steps or left < max(LONG_WAIT_SECONDS, 3 * progress.elapsed_seconds):
            return
        self._suggested_more_chains = True
        cpus, chains = site.cpus(), self._request.chains
        # The rungs of a ladder use the spare cores of one machine.
        busy = chains * min(site.threads, self._request.spec.rung_count)
        if (more := chains_for(cpus)) >= 2 * busy:
            cluster = ["--address", run.address] if run.address else []
            self._services.view.say(
                f"This run uses {busy} of {cpus} CPUs, and more chains would converge sooner. Stop it with Ctrl-C, and "
                f"go on with: {shlex.join(['cyclewalk', 'resume', run.out, '--chains', str(more), *cluster])}"
            )

    def _status_note(self) -> str:
        site, dispatcher = self._services.site, self._dispatcher
        if self._services.stop_requested.is_set():
            return "saving checkpoints"
        if site.is_compiling:
            return "compiling"
        if site.is_cluster and dispatcher is not None and dispatcher.starved_seconds > STARVED_SECONDS:
            return f"waiting up to {wording.duration(self._request.run.cpu_wait_seconds)} for a CPU: {site.capacity()}"
        return ""


class RepeatingThread(threading.Thread):
    """Calls `work` repeatedly, until stopped or it raises. `work` returns the seconds to pause."""

    def __init__(self, name: str, work: Callable[[], float]) -> None:
        super().__init__(name=f"cyclewalk-{name}", daemon=True)
        self.stopping, self._work = threading.Event(), work
        self._error: BaseException | None = None

    def run(self) -> None:
        try:
            while not self.stopping.wait(self._work()):
                pass
        except BaseException as error:
            self._error = error

    def check(self) -> None:
        """Raise the error that ended the thread, if there was one."""
        if self._error is not None:
            raise self._error

    def stop(self, seconds: float) -> None:
        self.stopping.set()
        if self.is_alive():
            self.join(seconds)


class ConvergenceWatcher(RepeatingThread):
    """Has the monitor check the draws that every chain has committed to the store."""

    def __init__(self, monitor: Monitor, chains: Sequence[ChainRecord], limit: int, tested: int) -> None:
        super().__init__("convergence", self._check_new_draws)
        self._monitor, self._chains, self._limit = monitor, chains, limit
        self.due = monitor.next_check(tested)  # the next check's draw count; no smaller one can end the run

    @property
    def shared_draws(self) -> int:
        """The number of draws that every chain has committed, up to the run's limit."""
        return min(self._limit, min(chain.saved_draws for chain in self._chains))

    @property
    def caught_up(self) -> bool:
        """Whether every check up to the run's limit has been made."""
        return self.due > self._limit

    def _check_new_draws(self) -> float:
        shared = min(self.shared_draws, 2 * self.due)  # later draws would only sit in memory until their check
        if shared >= self.due and self._monitor.stop_at is None:
            # A chain that has fallen back to an older checkpoint will commit these draws again.
            with suppress(NotCommitted):
                self._monitor.check_committed(shared)
                if not self.stopping.is_set():  # else some checks may have been skipped
                    self.due = self._monitor.stop_at or self._monitor.next_check(shared)
                    return 0.0
        return 0.05


class ProgressWriter(RepeatingThread):
    """Saves the progress record, which is also the session's heartbeat, and publishes new draws now and then."""

    def __init__(self, session: Session, record: Callable[[], object], public_shape: Callable[[], Shape]) -> None:
        super().__init__("progress", self._write)
        self._session, self._record, self._public_shape = session, record, public_shape
        self._began = self._published_at = time.monotonic()
        self.publishing = threading.Lock()

    def _write(self) -> float:
        self._session.check()
        self._session.save("progress", self._record())
        now = time.monotonic()
        if now - self._published_at > PUBLISH_SECONDS:
            self._published_at = now
            with self.publishing:
                shape, before = self._public_shape(), published_shape(self._session.files)
                if before is None or shape.draws > before.draws:
                    publish(self._session, shape, whole_chunks=True)
        return min(10.0, max(1.0, (now - self._began) / 20))  # an older run saves less often
