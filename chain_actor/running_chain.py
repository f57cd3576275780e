"""A chain while an actor owns it: restored from the store, advanced and committed. It uses no Ray or threads."""

import time
from collections.abc import Callable
from typing import Any, Literal

from cyclewalk.chain_actor.messages import ChainMaker, Report, Turn
from cyclewalk.chain_actor.store.files import Files
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.writer import ChainWriter
from cyclewalk.core.chain import Chain
from cyclewalk.core.graph import Graph

SLICE_SECONDS = 0.2  # the intended length of one `advance`; the actor looks for a new order between these slices
HELD_BYTES = 16 * 2**20  # commit early if the compressed draws in memory take more than this


def _new_sampling_chain(graph: Graph, manifest: Manifest, index: int, **start: Any) -> Chain:
    return Chain(graph, manifest.spec, index, **start)


class OwnedChain:
    def __init__(
        self,
        files: Files,
        manifest: Manifest,
        graph: Graph,
        session: int,
        turn: Turn,
        progress: Callable[[float], None] | None = None,
        new_chain: ChainMaker | None = None,
    ) -> None:
        began = time.monotonic()
        self.turn, self._manifest = turn, manifest
        self._writer = ChainWriter(files, manifest, turn.chain, session, turn.attempt)
        snapshot, self._writer.snapshot = self._writer.snapshot, None  # so that its memory is freed after use
        make_chain = new_chain or _new_sampling_chain
        self._chain: Chain = make_chain(graph, manifest, turn.chain, snapshot=snapshot, progress=progress)
        self._committed_at = time.monotonic()
        self.restore_seconds = 0.0 if snapshot is None else self._committed_at - began  # a first start is not repeated
        self._last_commit_duration = 0.0
        self._slice_steps = 16  # a first guess, which `advance` adjusts

    @property
    def draws(self) -> int:
        return self._chain.draws

    def advance(self, max_draws: int, commit_seconds: float, threads: int = 1) -> None:
        """Run a short slice of steps, then commit if that is due. The draws do not depend on the slices' lengths."""
        spec, began, steps_before = self._manifest.spec, time.monotonic(), self._chain.steps
        assert spec.warmup is not None and spec.thin is not None
        # A slice's plans are held uncompressed, so a slice may make at most one chunk of draws.
        most_steps = max(0, spec.warmup - steps_before) + self._manifest.chunk_draws * spec.thin
        self._writer.append(self._chain.advance(min(self._slice_steps, most_steps), max_draws, threads))
        now, steps = time.monotonic(), self._chain.steps - steps_before
        steps_that_fit = steps * min(SLICE_SECONDS, commit_seconds) / max(now - began, 1e-6)
        self._slice_steps = max(1, int(min(steps_that_fit, 8 * steps)))  # grow gradually: a short slice is badly timed
        if now - self._committed_at >= commit_seconds or self._writer.held_bytes > HELD_BYTES:
            self.commit()

    def commit(self) -> None:
        chain, began = self._chain, time.monotonic()
        if chain.steps > self._writer.committed.steps:
            self._writer.commit(chain.steps, chain.snapshot(), chain.counters(), chain.proposals(), chain.tempering())
            self._last_commit_duration = time.monotonic() - began
        self._committed_at = time.monotonic()

    def report(self, phase: Literal["running", "released"]) -> Report:
        saved = self._writer.committed
        return Report(
            self.turn,
            phase,
            searched=1.0,
            counters=self._chain.counters(),
            proposals={name: counts.copy() for name, counts in self._chain.proposals().items()},
            tempering=self._chain.tempering(),
            saved_steps=saved.steps,
            saved_draws=saved.draws,
            public_chunks=self._writer.public_chunks,
            checkpoint_time=saved.time,
            switch_seconds=self.restore_seconds + self._last_commit_duration,
            damaged=tuple(self._writer.damaged),
        )
