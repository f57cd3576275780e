"""The draws that a run's verdict covers, read a chunk at a time."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import PurePath
from typing import Any, Self

from numpy.typing import NDArray

from cyclewalk.chain_actor.store.manifest import check_same_run
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.errors import InputError, check_whole, plural
from cyclewalk.core.graph import Floats
from cyclewalk.core.spec import MAX_STEPS
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.status import stored_progress

_UNFINISHED = {"interrupted": "was interrupted", "failed": "failed", "lost": "was killed, or is out of touch"}


@dataclass(frozen=True)
class Ensemble:
    """The same `draws` of each of `chains`."""

    store: RunStore
    progress: Progress
    chains: tuple[int, ...]
    draws: range

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> Self:
        """With no verdict, every draw that the chains share."""
        store = RunStore(location)
        # What is made from a run gets passed on, so it names the run and not the folders above it.
        progress = stored_progress(store, name=text_of(PurePath(store.location).name))
        found = progress.final_diagnostics
        draws = range(found.first_draw, found.draws) if found else range(store.draws)
        return cls(store, progress, tuple(range(store.chains)), draws)

    @property
    def size(self) -> int:
        return len(self.chains) * len(self.draws)

    @property
    def label(self) -> str:
        """The verdict, in capitals if the draws are not to be relied on."""
        if self.progress.converged:
            return "Converged"
        return "NOT CONVERGED" + {"stuck": ": stuck", "pending": ": unfinished"}.get(self.progress.verdict, "")

    @property
    def caution(self) -> str | None:
        if self.progress.converged:
            return None
        if self.progress.state != "finished":
            cause = f"The run {_UNFINISHED.get(self.progress.state, 'is still going')}, and has no verdict."
        elif self.progress.missed is not None:
            cause = "The run missed legal plans that it should have drawn often."
        elif self.progress.verdict == "stuck":
            cause = "The run is stuck: a chain has stopped moving."
        elif self.store.chains == 1:
            cause = "The run has one chain, which cannot show convergence."
        else:
            cause = "The run ended without meeting its stop rule."
        return f"{cause} Its plans may not represent the distribution, so do not rely on figures made from them."

    @property
    def extent(self) -> str:
        first, last, every = self.draws[0], self.draws[-1], self.draws.step
        which = f"draw {first:,}" if first == last else f"draws {first:,} to {last:,}"
        which = f"one in {every:,} of {which}" if every > 1 and first < last else which
        return f"{plural(self.size, 'plan')}: {which} of {plural(len(self.chains), 'chain')}"

    def step(self, draw: Any) -> Any:
        """The steps that a chain had taken at this draw, warm-up included."""
        return (self.store.spec.warmup or 0) + (draw + 1) * self.store.spec.thin

    def narrowed(self, chains: int | Sequence[int] | None = None, every: int = 1, draw: int | None = None) -> Self:
        """Only these chains, and one draw in `every`, or the one `draw`. Refuses a run with no draws."""
        if not self.size:
            raise InputError(f"{self.progress.name} has no draws yet. 'cyclewalk status' shows how far it is.")
        check_whole("every", every, 1, MAX_STEPS)
        given: Any = [chains] if isinstance(chains, Integral | str | float) else chains
        for chain in given or ():
            check_whole("chain", chain, 0, self.store.chains - 1)
        draws = self.draws[::every]
        if draw is not None:
            if every != 1:
                raise InputError("Give draw, for one draw, or every, for evenly spaced ones, but not both.")
            check_whole("draw", draw, self.draws[0], self.draws[-1])
            draws = range(draw, draw + 1)
        return replace(self, chains=tuple(sorted(set(map(int, given or self.chains)))), draws=draws)

    def spans(self) -> Iterator[tuple[int, range]]:
        """Each chain's draws in order, in pieces that each lie in one chunk of the store."""
        chunk = self.store.manifest.chunk_draws
        for chain in self.chains:
            left = self.draws
            while left:
                span = range(left.start, min(left.stop, (left.start // chunk + 1) * chunk), left.step)
                yield chain, span
                left = left[len(span) :]
        # A run that was replaced meanwhile would have given the draws of two.
        check_same_run(self.store.files, self.store.manifest)

    def plans(self, chain: int, span: range) -> NDArray[Any]:
        return next(self.store.plan_blocks(chain, span[0], span[-1] + 1))[1][:: span.step]

    def recorded(self, chain: int, span: range) -> Floats:
        return self.store.values(chain, span[0], span[-1] + 1)[:: span.step]
