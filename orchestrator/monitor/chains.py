"""What the coordinator has said about each chain."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from core.records import PROPOSAL_BINS
from orchestrator.monitor.progress import ChainProgress, ChainState, ProposalHistogram

ReportedState = Literal["waiting", "starting", "running", "restarting", "done", "failed"]

# A rate is taken over one to two of these, which is long enough for chains that take turns.
_RATE_SECONDS = 60.0


@dataclass
class ChainLog:
    state: ReportedState = "waiting"
    searched: float = 0.0
    saved_draws: int = 0
    restarts: int = 0
    checkpoint_time: float | None = None
    counters: dict[str, int] = field(default_factory=dict)
    proposals: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    _marks: list[tuple[float, int]] = field(default_factory=list)  # (clock, steps), oldest first
    _latest: tuple[float, int] = (0.0, 0)

    def count(self, counters: Mapping[str, int]) -> None:
        steps, now = int(counters.get("steps", 0)), time.monotonic()
        # A restarted chain takes the same steps again. To Prometheus a fall would be a reset to zero.
        if steps >= self.counters.get("steps", 0):
            self.counters = {name: int(count) for name, count in counters.items()}
        if not self._marks or steps < self._latest[1] or steps == self._marks[0][1]:
            self._marks = [(now, steps)]
        elif now - self._marks[-1][0] >= _RATE_SECONDS:
            self._marks = [self._marks[-1], (now, steps)]
        self._latest = (now, steps)

    def record(self, warmup: int, thin: int, received: int) -> ChainProgress:
        steps = self.counters.get("steps", 0)
        state: ChainState
        state = ("warming_up" if steps < warmup else "sampling") if self.state == "running" else self.state
        return ChainProgress(
            state=state,
            searched=self.searched,
            draws=max(received, self.saved_draws, (steps - warmup) // thin),
            saved_draws=self.saved_draws,
            counters=self.counters,
            steps_per_second=self._rate(),
            restarts=self.restarts,
            checkpoint_time=self.checkpoint_time,
        )

    def _rate(self) -> float | None:
        if not self._marks or self._latest[1] == self._marks[0][1]:
            return None
        (then, before), (reported, steps) = self._marks[0], self._latest
        # Time without a report counts once it is longer than a slice, so that a stalled chain's rate falls.
        return (steps - before) / max(max(reported, time.monotonic() - 2) - then, 1e-3)


def pooled_proposals(chains: Sequence[ChainLog]) -> dict[str, ProposalHistogram]:
    pooled = {}
    for name, edges in PROPOSAL_BINS.items():
        if counts := [chain.proposals[name] for chain in chains if name in chain.proposals]:
            proposed, accepted = np.sum(counts, axis=0).tolist()
            pooled[name] = ProposalHistogram(lower_edges=edges.tolist(), proposed=proposed, accepted=accepted)
    return pooled
