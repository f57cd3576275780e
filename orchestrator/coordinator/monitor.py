"""The `Monitor`, which tracks the chains' reports, runs the convergence checks and builds the progress record.

The driver's threads share one monitor. A lock lets only one check run at a time, and reading progress never waits.
"""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.messages import ChainMaker
from cyclewalk.chain_actor.store.kept import DrawIds
from cyclewalk.chain_actor.store.sessions import Ending
from cyclewalk.chain_actor.tasks import DrawSource, PlanReader, Reader
from cyclewalk.core.diagnostics.cuts import Plans
from cyclewalk.core.diagnostics.mixing import Floats, Ints
from cyclewalk.core.draws import PROPOSAL_BINS, Tempering
from cyclewalk.core.graph import Graph
from cyclewalk.core.recording import Observable
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.convergence.check import CheckResult, ConvergenceCheck
from cyclewalk.orchestrator.convergence.draws import TaskSplitter
from cyclewalk.orchestrator.convergence.plans import PlanCheck
from cyclewalk.orchestrator.convergence.rule import next_check
from cyclewalk.orchestrator.monitoring import advice
from cyclewalk.orchestrator.monitoring.progress import (
    ChainProgress,
    ChainState,
    Ladder,
    Progress,
    ProposalHistogram,
    RunState,
    Verdict,
)
from cyclewalk.orchestrator.monitoring.wording import pooled_ladder
from cyclewalk.orchestrator.settings.run import StopRule

ReportedState = Literal["waiting", "starting", "running", "restarting", "done", "failed"]

_RATE_WINDOW_SECONDS = 60.0
# A run in which no proposal was ever accepted is stuck, however few its draws, once each chain has this many steps.
_STUCK_AFTER_STEPS = 10_000


class _AbortedError(Exception):
    """Ends a pass over the store whose result is no longer wanted."""


class Monitor:
    """Judges a sampled run. `SearchMonitor` overrides how the chains are made, and when they stop."""

    new_chain: ChainMaker | None = None  # what the actors call to make a chain; None for the usual sampler

    def __init__(
        self,
        name: str,
        spec: ChainSpec,
        layout: Sequence[Observable],
        chains: int,
        rule: StopRule,
        read: Reader,
        steps: int | None = None,
        max_steps: int | None = None,
        previous: Progress | None = None,
        plans: tuple[Callable[[], Graph], PlanReader] | None = None,
    ) -> None:
        """`read` gives committed draws. A run with `steps` never stops early. `previous` is the record to resume from.

        `plans` is a loader of the graph and a reader of plans. Without it only the recorded quantities are judged.
        """
        if spec.thin is None or spec.warmup is None:
            raise ValueError("the monitor needs resolved settings")
        self._name, self._rule = name, rule
        self._settings, self._thin, self._warmup = spec.model_dump(mode="json"), spec.thin, spec.warmup
        self._steps, self._max_steps = steps, max_steps
        limit = max_steps if steps is None else steps
        self._limit = None if limit is None else limit // spec.thin  # in draws per chain
        self._chains = [ChainStatus() for _ in range(chains)]
        self._rate = StepRate(self._chains)
        self._began = time.monotonic()
        self._store_errors = 0
        self._end_state: RunState | None = None  # None until sampling is over
        self._ended_at: float | None = None  # set by the verdict or an abort, so still None while "finishing"
        self._final_draws: int | None = None
        self._message = ""
        self._check_lock = threading.Lock()
        findings = CheckResult() if previous is None else self._resume_from(previous)
        source = DrawSource(read) if plans is None else DrawSource(read, plans[1])
        self.splitter = TaskSplitter(self._abortable(source), chains, self._raise_if_aborted)
        plan_check = None if plans is None else PlanCheck(plans[0], spec, chains, self.splitter)
        self._convergence = ConvergenceCheck(
            layout, chains, spec.thin, spec.superchains, rule, self.splitter, plan_check, findings
        )

    def _resume_from(self, previous: Progress) -> CheckResult:
        self._began -= previous.elapsed_seconds
        self._store_errors = previous.store_errors
        for status, chain in zip(self._chains, previous.chains, strict=False):  # chains may have been added
            status.counters, status.restarts = chain.counters, chain.restarts
            status.checkpoint_time, status.ladder = chain.checkpoint_time, chain.ladder
        same_chains = len(previous.chains) == len(self._chains)
        return CheckResult(
            tested=previous.tested_draws,
            diagnostics=previous.diagnostics if same_chains else None,
            history=previous.history,
        )

    def check_committed(self, draws: int) -> None:
        """Read the first `draws` draws, which every chain has committed, and run the checks due. May take seconds."""
        with self._check_lock, suppress(_AbortedError):
            self._convergence.sample.fill(self.splitter, draws)
            while due := self._due_check():
                self._convergence.check(due, stopping=self._steps is None)

    def next_check(self, draws: int) -> int:
        return next_check(draws, len(self._chains))

    def report(
        self,
        chain: int,
        *,
        state: ReportedState | None = None,
        counters: Mapping[str, int] | None = None,
        proposals: Mapping[str, NDArray[Any]] | None = None,
        tempering: Tempering | None = None,
        saved_draws: int | None = None,
        checkpoint_time: float | None = None,
        restarts: int | None = None,
        searched: float | None = None,
    ) -> None:
        """Update what is known of a chain. An argument that is None leaves its value as it was."""
        status = self._chains[chain]
        status.update_counts(counters, proposals, None if tempering is None else Ladder(**vars(tempering)))
        given = {
            "state": state,
            "saved_draws": saved_draws,
            "checkpoint_time": checkpoint_time,
            "restarts": restarts,
            "searched": searched,
        }
        for name, value in given.items():
            if value is not None:
                setattr(status, name, value)
        # Timing begins when a chain first runs. Its first counters come just before it stops being "starting".
        if self._rate.started or status.state == "running" or (status.state == "starting" and counters):
            self._rate.note_steps()

    def store_error(self, count: int = 1) -> None:
        self._store_errors += count

    @property
    def stop_at(self) -> int | None:
        """The number of draws per chain at which the run converged or was found stuck."""
        return self._convergence.findings.stop_at

    @property
    def kept(self) -> DrawIds | None:
        """The (chain, draw) of each plan that a search keeps. None for a sampled run, which keeps every draw."""
        return None

    def ending(self, progress: Progress) -> Ending:
        """Name the way in which a finished run ended."""
        if progress.verdict == "stuck":
            return "stuck"
        return "finished" if self._steps is not None else "converged" if progress.converged else "limit"

    def finish(self, draws: int, tick: Callable[[], object] = lambda: None) -> Progress:
        """Give the verdict on every chain's first `draws` draws, calling `tick` twice a second meanwhile."""
        self._end_state, self._final_draws = "finishing", draws
        done: Future[None] = Future()

        def conclude() -> None:
            try:
                with self._check_lock, suppress(_AbortedError):
                    self._conclude(draws)
                done.set_result(None)
            except BaseException as error:
                done.set_exception(error)

        # This is a daemon thread, since an executor's thread would hold up the exit after Ctrl-C.
        threading.Thread(target=conclude, name="cyclewalk-monitor", daemon=True).start()
        while not wait([done], timeout=0.5).done:
            tick()
        done.result()
        if self._end_state == "finishing":
            self._end_state, self._ended_at = "finished", time.monotonic()
        return self.progress()

    def abort(self, state: Literal["interrupted", "failed"], message: str = "") -> Progress:
        self._end_state, self._ended_at, self._message = state, time.monotonic(), message
        if self._final_draws is None:
            self._final_draws = min(status.saved_draws for status in self._chains)
        return self.progress()

    def progress(self, note: str = "") -> Progress:
        findings = self._convergence.findings
        chains = tuple(
            status.record(self._warmup, self._thin, self._convergence.sample.received, rate)
            for status, rate in zip(self._chains, self._rate.rates(), strict=True)
        )
        draws = min(chain.draws for chain in chains) if self._final_draws is None else self._final_draws
        if self._ended_at is not None:
            chains = tuple(chain.as_ended(finished=self._end_state == "finished") for chain in chains)
        trend = advice.trend(findings.history, self._rule)
        expected = self._expected_draws(draws, None if trend == "flat" else findings.needed)
        record = Progress(
            name=self._name,
            state=self._end_state or self._phase(draws),
            verdict="pending",
            note=self._message or note,
            updated=time.time(),
            elapsed_seconds=(self._ended_at or time.monotonic()) - self._began,
            remaining_seconds=self._remaining_seconds(chains, expected),
            settings=self._settings,
            rule=self._rule,
            steps=self._steps,
            max_steps=self._max_steps,
            draws=draws,
            expected_draws=expected,
            tested_draws=findings.tested,
            store_errors=self._store_errors,
            trend=trend,
            chains=chains,
            diagnostics=findings.diagnostics,
            edge_test=findings.edge_test,
            unmoved=findings.unmoved,
            reach_test=findings.reach_test,
            history=findings.history,
            proposals=pooled_proposals(self._chains),
            tempering=pooled_ladder(chains),
        )
        return advice.advised(self._judged(record, findings), findings.needed)

    def _conclude(self, draws: int) -> None:
        self._convergence.conclude(draws)

    def _judged(self, record: Progress, findings: CheckResult) -> Progress:
        """Return the record with its verdict, if the run has finished."""
        if record.state != "finished":
            return record
        return record.model_copy(update={"verdict": self._verdict(record, findings.verdict)})

    def _phase(self, draws: int) -> RunState:
        if not self._rate.started:
            return "starting"
        return "sampling" if draws else "warming_up"

    def _verdict(self, record: Progress, verdict: Verdict) -> Verdict:
        """Use the step counters to correct whether the run is stuck. They never show that it has converged."""
        if verdict == "not_converged":
            tried_enough = all(chain.steps >= _STUCK_AFTER_STEPS for chain in record.chains)
            if tried_enough and not record.total("accepted"):
                return "stuck"
        if verdict == "stuck" and self._steps is not None and advice.next_step(record) == "record_more":
            return "not_converged"  # the plans do move, though no recorded quantity shows it
        return verdict

    def _expected_draws(self, draws: int, needed: int | None) -> int | None:
        """Estimate the draws per chain at the run's end, if the stop rule will be met at `needed` draws."""
        if self._end_state is not None:
            return draws if self._end_state in ("finishing", "finished") else None
        if self._steps is not None:
            return self._limit
        if needed is None:
            return None
        expected = self.stop_at or self.next_check(max(needed - 1, draws))  # a check at `needed` itself counts
        return expected if self._limit is None else min(expected, self._limit)

    def _remaining_seconds(self, chains: Sequence[ChainProgress], expected: int | None) -> float | None:
        if self._end_state is not None:
            return 0.0 if self._end_state == "finished" else None
        rate = sum(chain.steps_per_second or 0 for chain in chains)
        if expected is None or rate == 0:
            return None
        return sum(max(0, self._warmup + expected * self._thin - chain.steps) for chain in chains) / rate

    def _due_check(self) -> int:
        """Return the next check's draw count if every chain has reached it, else 0."""
        draws = self.next_check(self._convergence.findings.tested)
        reached = self._convergence.sample.received >= draws and (self._limit is None or draws <= self._limit)
        return draws if reached and self.stop_at is None and self._end_state is None else 0

    def _raise_if_aborted(self) -> None:
        if self._ended_at is not None:
            raise _AbortedError

    def _abortable(self, source: DrawSource) -> DrawSource:
        """Wrap a source so that its reads raise once the run has ended."""

        def values(chain: int, start: int, stop: int, columns: slice) -> Floats:
            self._raise_if_aborted()
            return source.values(chain, start, stop, columns)

        def plans(chain: int, draws: Ints) -> Iterator[Plans]:
            for block in source.plans(chain, draws):
                self._raise_if_aborted()
                yield block

        return DrawSource(values, plans)


@dataclass
class ChainStatus:
    """What has been reported about one chain."""

    state: ReportedState = "waiting"
    searched: float = 0.0  # the share of the search for a first plan that is done
    saved_draws: int = 0
    restarts: int = 0
    checkpoint_time: float | None = None
    counters: dict[str, int] = field(default_factory=dict)
    proposals: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    ladder: Ladder | None = None

    @property
    def steps(self) -> int:
        return self.counters.get("steps", 0)

    def update_counts(
        self,
        counters: Mapping[str, int] | None,
        proposals: Mapping[str, NDArray[Any]] | None,
        ladder: Ladder | None,
    ) -> None:
        """Store counts that were all made at the same step."""
        # A restarted chain takes the same steps again. Keep the higher counts, as Prometheus reads a fall as a reset.
        if counters is not None and counters.get("steps", 0) < self.steps:
            self.proposals = self.proposals or proposals or {}  # a resume restores counters, but not these
            return
        if counters is not None:
            self.counters = {name: int(count) for name, count in counters.items()}
        self.proposals, self.ladder = proposals or self.proposals, ladder or self.ladder

    def record(self, warmup: int, thin: int, received: int, rate: float | None) -> ChainProgress:
        """Build the chain's progress record. `received` is the number of its draws that the checks have read."""
        steps = self.steps
        state: ChainState
        state = ("warming_up" if steps < warmup else "sampling") if self.state == "running" else self.state
        return ChainProgress(
            state=state,
            searched=self.searched,
            draws=max(received, self.saved_draws, (steps - warmup) // thin),
            saved_draws=self.saved_draws,
            counters=self.counters,
            steps_per_second=rate,
            restarts=self.restarts,
            checkpoint_time=self.checkpoint_time,
            ladder=self.ladder,
        )


class StepRate:
    """Each chain's steps a second over the last minute or two. All use one window, so rates add up across turns."""

    def __init__(self, chains: Sequence[ChainStatus]) -> None:
        self._chains = chains
        self._marks: list[tuple[float, list[int]]] = []  # the last two (time, every chain's steps), oldest first

    @property
    def started(self) -> bool:
        return bool(self._marks)

    def note_steps(self) -> None:
        now = time.monotonic()
        if not self._marks or now - self._marks[-1][0] >= _RATE_WINDOW_SECONDS:
            self._marks = [*self._marks[-1:], (now, [chain.steps for chain in self._chains])]

    def rates(self) -> Sequence[float | None]:
        if not self._marks or (seconds := time.monotonic() - (mark := self._marks[0])[0]) < 1:
            return [None] * len(self._chains)
        return [(chain.steps - before) / seconds for chain, before in zip(self._chains, mark[1], strict=True)]


def pooled_proposals(chains: Sequence[ChainStatus]) -> dict[str, ProposalHistogram]:
    pooled = {}
    for name, edges in PROPOSAL_BINS.items():
        if counts := [chain.proposals[name] for chain in chains if name in chain.proposals]:
            proposed, accepted = np.sum(counts, axis=0).tolist()
            pooled[name] = ProposalHistogram(lower_edges=edges.tolist(), proposed=proposed, accepted=accepted)
    return pooled
