"""Which actor owns which chain, and what happens when one is lost.

The dispatcher asks for one actor for each unfinished chain. While some actors have no CPU, the others take turns on the
chains, starting with the chain that has the fewest steps. A chain moves between actors only through a checkpoint.
"""

import heapq
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from cyclewalk.chain_actor.messages import Order, Reply, Report, Turn
from cyclewalk.chain_actor.store.commits import Commit
from cyclewalk.core.errors import CyclewalkError, some
from cyclewalk.orchestrator.cluster.site import Pool
from cyclewalk.orchestrator.convergence.rule import FIRST_CHECK
from cyclewalk.orchestrator.coordinator.monitor import Monitor, ReportedState
from cyclewalk.orchestrator.settings.run import RunOptions

SILENT_SECONDS = 300.0  # an actor that does not answer for this long is replaced
SHORTEST_TURN_SECONDS = 1.0
SWITCH_SHARE = 0.025  # the largest share of a turn that restoring and committing its chain should take
LONG_QUEUE = 4  # the queue is long when this many chains wait for each one that has an actor
TURN_GROWTH = 4  # with a long queue, a turn at most multiplies a chain's draws by this
REPLIES_A_SECOND = 250  # the most to ask for, from all actors together


@dataclass
class ChainRecord:
    """What the dispatcher knows of one chain. The "saved" counts are those of its newest checkpoint."""

    steps: int
    saved_steps: int
    saved_draws: int
    public_chunks: int  # chunks of its draws that are already in the arrays which Zarr readers open
    restarts: int  # in the whole run
    failures: int = 0  # restarts since its last new checkpoint
    attempt: int = 0  # the number of turns that it has been given in this session
    switch_seconds: float = 0.0  # the time that it takes to restore and to commit
    damaged: set[str] = field(default_factory=set)  # the store's damaged keys that the user has been warned of

    @classmethod
    def of(cls, commit: Commit, restarts: int) -> "ChainRecord":
        return cls(commit.steps, commit.steps, commit.draws, commit.public_chunks, restarts)


@dataclass
class _Actor:
    last_reply: float | None = None  # None until it has a CPU
    turn: Turn | None = None
    running_since: float | None = None  # None until it has begun to sample `turn`
    leaving: Turn | None = None  # the turn that it has been told to commit and give up

    @property
    def is_idle(self) -> bool:
        return self.turn is None and self.leaving is None


class Dispatcher:
    def __init__(
        self,
        pool: Pool,
        chains: Sequence[ChainRecord],
        max_draws: int,
        most_actors: int,
        options: RunOptions,
        monitor: Monitor,
        say: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._pool, self.chains, self._max_draws, self._most_actors = pool, chains, max_draws, most_actors
        self._options, self._monitor, self._say, self._clock = options, monitor, say, clock
        self._actors: dict[int, _Actor] = {}
        # A heap of (steps, chain): the unfinished chains that no actor holds.
        self._waiting = sorted((c.steps, index) for index, c in enumerate(chains) if c.saved_draws < max_draws)
        self.unfinished = len(self._waiting)
        self._sampling_since: float | None = None
        self._failed_starts = 0  # actors lost, in a row, before they could answer
        self._halting = False
        self._last_had_cpu = clock()
        self.actors_to_keep = 0  # they stay when their chains are done, to help with the final diagnostics
        self.failure: CyclewalkError | None = None

    @property
    def starved_seconds(self) -> float:
        """How long the run has been waiting for a CPU while it has none."""
        has_cpu = any(actor.last_reply is not None for actor in self._actors.values())
        return 0.0 if not self.unfinished or self._halting or has_cpu else self._clock() - self._last_had_cpu

    def step(self, seconds: float) -> None:
        """Handle the replies that come within `seconds`, send new orders, and replace any actor that is lost."""
        if not self._halting:
            self._resize()
        for number, reply in self._pool.replies(seconds):
            if isinstance(reply, str):
                self._handle_loss(number, reply)
            else:
                self._receive(number, reply)
        now = self._clock()
        for number, actor in list(self._actors.items()):
            if actor.last_reply is not None and now - actor.last_reply > SILENT_SECONDS:
                if now - actor.last_reply > SILENT_SECONDS + 5:
                    actor.last_reply = now  # so long overdue that this process must have been suspended
                else:
                    self._handle_loss(number, f"Its actor has not answered for {SILENT_SECONDS:.0f} seconds.")

    def halt(self, seconds: float, tick: Callable[[], None]) -> None:
        """Have every chain committed, waiting at most `seconds` for that, and free every CPU."""
        self._halting = True
        deadline = self._clock() + seconds
        try:
            for number, actor in list(self._actors.items()):
                if actor.is_idle:
                    self._dismiss(number)
            while self._actors and self._clock() < deadline:
                self.step(0.1)
                tick()
        finally:
            for number in list(self._actors):
                self._dismiss(number)

    def _resize(self) -> None:
        """Ask for or dismiss actors, to have one for each unfinished chain. Actors with no CPU are dismissed first."""
        wanted = min(self.unfinished, self._most_actors)
        while len(self._actors) < wanted:
            number = self._pool.spawn()
            self._actors[number] = _Actor()
            # This empty order is answered as soon as the actor has a CPU.
            self._pool.send(number, Order(None, self._options.checkpoint_seconds, wait_seconds=0.0))
        if len(self._actors) > wanted:
            spare = [n for n, actor in self._actors.items() if actor.is_idle]
            spare.sort(key=lambda n: self._actors[n].last_reply is not None)
            for number in spare[: len(self._actors) - wanted]:
                if self._actors[number].last_reply is None or len(self._actors) > self.actors_to_keep:
                    self._dismiss(number)

    def _dismiss(self, number: int) -> None:
        if self._actors.pop(number).last_reply is not None:
            self._last_had_cpu = self._clock()
        self._pool.kill(number)

    def _receive(self, number: int, reply: Reply) -> None:
        """Record an actor's reply, and then send the actor its next order or dismiss it."""
        actor = self._actors[number]
        if actor.last_reply is None:
            self._failed_starts = 0
        actor.last_reply = self._clock()
        self._monitor.store_error(reply.store_errors)
        for report in reply.reports:
            if report.phase == "failed" and report.refusal is None:  # a crash, which a restart may cure
                return self._handle_loss(number, report.crash, failed_turn=report.turn)
            self._record_report(actor, report)
        if self._halting:
            starting = any(report.turn == actor.turn and report.phase == "starting" for report in reply.reports)
            if actor.running_since is not None:  # an order with no turn will make it commit
                actor.leaving, actor.turn, actor.running_since = actor.turn, None, None
            elif actor.is_idle or (starting and actor.leaving is None):  # it has nothing to commit
                return self._dismiss(number)
        else:
            self._assign(actor)
        self._pool.send(number, self._order(actor))

    def _record_report(self, actor: _Actor, report: Report) -> None:
        """Update the chain's record and the monitor. If the turn has ended, free the actor and requeue the chain."""
        index = report.turn.chain
        chain = self.chains[index]
        if report.phase == "starting":
            if not chain.saved_steps:  # else it is only being restored, and is not looking for a first plan
                self._monitor.report(index, state="starting", searched=report.searched)
            return
        state: ReportedState
        if report.phase == "failed":
            self.failure = self.failure or report.refusal
            state = "failed"
        else:
            if report.saved_steps > chain.saved_steps:
                chain.failures = 0
            chain.steps, chain.saved_steps = report.counters["steps"], report.saved_steps
            chain.saved_draws, chain.public_chunks = report.saved_draws, report.public_chunks
            chain.switch_seconds = report.switch_seconds
            finished = chain.saved_draws >= self._max_draws
            state = "running" if report.phase == "running" else "done" if finished else "waiting"
            if not chain.damaged.issuperset(report.damaged):
                chain.damaged.update(report.damaged)
                self._say(damage_warning(index, report.damaged))
            self._monitor.report(
                index,
                counters=report.counters,
                proposals=report.proposals,
                tempering=report.tempering,
                saved_draws=report.saved_draws,
                checkpoint_time=report.checkpoint_time,
            )
        self._monitor.report(index, state=state)
        if state == "running":
            if report.turn == actor.turn and actor.running_since is None:
                actor.running_since = self._clock()
                self._sampling_since = self._sampling_since or actor.running_since
            return
        self._sampling_since = self._sampling_since or self._clock()  # a short turn may never be seen running
        if report.turn == actor.turn:
            actor.turn = actor.running_since = None
        else:
            actor.leaving = None
        if state == "waiting":
            heapq.heappush(self._waiting, (chain.steps, index))
        elif state == "done":
            self.unfinished -= 1

    def _assign(self, actor: _Actor) -> None:
        """Give the actor the waiting chain that has the fewest steps.

        A busy actor switches only when its turn is up and its own chain has more steps than the waiting one.
        """
        if not self._waiting or actor.leaving is not None:
            return
        if actor.turn is not None:
            chain = self.chains[actor.turn.chain]
            if actor.running_since is None or self._clock() - actor.running_since < self._turn_seconds(actor.turn):
                return
            if self._waiting[0][0] >= chain.steps:
                return
            actor.leaving = actor.turn
        index = heapq.heappop(self._waiting)[1]
        chain = self.chains[index]
        chain.attempt += 1
        # No check can run until every chain has draws, so with a long queue the first turns are short.
        held = self.unfinished - len(self._waiting)
        long_queue = len(self._waiting) >= LONG_QUEUE * held
        until = max(FIRST_CHECK, TURN_GROWTH * chain.saved_draws) if long_queue else None
        actor.turn, actor.running_since = Turn(index, chain.attempt, until), None

    def _turn_seconds(self, turn: Turn | None) -> float:
        """Return how long a turn lasts. The stop rule sees only committed draws, so a young run's turns are short."""
        age = 0.0 if self._sampling_since is None else self._clock() - self._sampling_since
        wanted = min(self._options.checkpoint_seconds, max(SHORTEST_TURN_SECONDS, age / 20))
        return wanted if turn is None else max(wanted, self.chains[turn.chain].switch_seconds / SWITCH_SHARE)

    def _order(self, actor: _Actor) -> Order:
        wait = max(0.5, len(self._actors) / REPLIES_A_SECOND)
        # If chains are waiting, the turn will end with a commit. Delay the periodic commit, so as not to make two.
        commit_seconds = self._turn_seconds(actor.turn) + (3 * wait if self._waiting else 0)
        return Order(actor.turn, min(commit_seconds, self._options.checkpoint_seconds), wait)

    def _handle_loss(self, number: int, cause: str, failed_turn: Turn | None = None) -> None:
        """Dismiss a lost actor and queue its chains again. With `failed_turn`, only that turn's chain is blamed."""
        actor, allowed = self._actors[number], self._options.max_restarts
        self._dismiss(number)
        if actor.last_reply is None:
            self._failed_starts += 1
            if self._failed_starts > allowed * min(self.unfinished, self._most_actors):
                self.failure = self.failure or CyclewalkError(f"Chain actors keep failing to start:\n{cause}")
        for turn in filter(None, (actor.leaving, actor.turn)):
            index, chain = turn.chain, self.chains[turn.chain]
            chain.steps = chain.saved_steps
            heapq.heappush(self._waiting, (chain.steps, index))
            if self._halting or failed_turn not in (None, turn):
                self._monitor.report(index, state="waiting")
            elif chain.failures >= allowed:
                self._monitor.report(index, state="failed")
                self.failure = self.failure or CyclewalkError(
                    f"Chain {index} failed, and has used its {allowed} restarts without reaching a new "
                    f"checkpoint. The last cause:\n{cause}"
                )
            else:
                chain.failures += 1
                chain.restarts += 1
                self._monitor.report(index, state="restarting", restarts=chain.restarts)
                reason = cause.splitlines()[-1 if failed_turn else 0]  # a failed turn's cause is a traceback
                self._say(f"Chain {index} was lost, and restarts. It will repeat any unsaved steps. {reason}")


def damage_warning(chain: int, keys: Sequence[str]) -> str:
    return (
        f"Warning: part of what chain {chain} saved is missing or damaged: {some(keys)}. "
        "The chain will repeat any steps that were lost."
    )
