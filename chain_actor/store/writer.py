"""The only code that commits a chain's draws.

A commit has three steps: (1) write a checkpoint under a unique name; (2) create the next numbered record; (3) copy the
checkpoint's full chunks to the public arrays. Step 2 makes the commit count, and if two writers race, only one can
create that record. Step 3 writes only committed bytes, so it is harmless to repeat or to finish late.
"""

import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.commits import Arrays, ChainLog, Checkpoint, Commit, pack_checkpoint
from cyclewalk.chain_actor.store.files import Files, Superseded
from cyclewalk.chain_actor.store.manifest import Manifest, Series, check_same_run
from cyclewalk.core.draws import Draws, Tempering


class ChainWriter:
    """Commits one chain's draws. Creating a writer claims the chain: every earlier writer's next commit fails."""

    def __init__(self, files: Files, manifest: Manifest, chain: int, session: int, attempt: int) -> None:
        """`attempt` rises each time that a session gives the chain to an actor, so that it orders the writers."""
        self._files, self._manifest, self._log = files, manifest, ChainLog(files, chain)
        # Draws that are not yet public: the full chunks, encoded, and in `_filling` the chunk that is being filled.
        self._full: dict[Series, list[bytes]] = {series: [] for series in manifest.series}
        self._filling = {series: series.blank() for series in manifest.series}
        self.snapshot: dict[str, NDArray[Any]] | None = None  # the chain's state in the checkpoint that was restored
        self.damaged: list[str] = []
        self.committed, checkpoint = self._claim(session, attempt)
        self.draws = self.committed.draws
        self.public_chunks = self.committed.public_chunks  # unlike the record's count, this one includes step 3
        self.held_bytes = 0  # the size of the chunks in `_full`
        if checkpoint is not None:
            self._restore(checkpoint)

    def _claim(self, session: int, attempt: int) -> tuple[Commit, Checkpoint | None]:
        """Copy the newest sound commit to the next record number. An earlier writer then finds that number taken."""
        while True:
            recovery = self._log.recover()
            if recovery.newest_writer > (session, attempt):
                raise self._superseded()
            check_same_run(self._files, self._manifest)
            token = secrets.token_hex(8)
            claim = replace(recovery.commit, number=recovery.next_number, session=session, attempt=attempt, token=token)
            if self._files.create(self._log.key(claim.number), claim.to_bytes()):
                self.damaged = recovery.damaged
                return claim, recovery.checkpoint

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.snapshot = checkpoint.group("state")
        whole_chunks, extra_draws = divmod(self.draws, self._manifest.chunk_draws)
        full_count = whole_chunks - self.public_chunks
        for series in self._manifest.series:
            self._full[series] = [checkpoint.chunk(series, position) for position in range(full_count)]
            if extra_draws:
                self._filling[series] = series.decode(checkpoint.chunk(series, full_count), checkpoint.key).copy()
        # The previous writer may have stopped before step 3, so write whichever chunks it did not.
        self._copy_full_chunks(self._files.put_changed)

    def append(self, draws: Draws) -> None:
        """Hold these draws in memory until the next commit."""
        if not len(draws):
            return
        if draws.first != self.draws:
            raise ValueError(f"draw {draws.first} cannot follow {self.draws} draws")
        manifest = self._manifest
        rows: dict[Series, NDArray[Any]] = {manifest.plans: draws.plans}
        for observable in manifest.observables:
            series = manifest.posterior[observable.name]
            values = draws.values[:, observable.start : observable.stop].reshape(-1, *series.row)
            rows[series] = np.rint(values) if observable.discrete else values

        done = 0
        while done < len(draws):
            offset = self.draws % manifest.chunk_draws
            count = min(len(draws) - done, manifest.chunk_draws - offset)
            for series, chunk in self._filling.items():
                chunk[offset : offset + count] = rows[series][done : done + count]
                if offset + count == manifest.chunk_draws:
                    self._full[series].append(arrays.encode(chunk))
                    self.held_bytes += len(self._full[series][-1])
                    chunk.fill(arrays.missing_value(series.dtype))
            done += count
            self.draws += count

    def commit(
        self,
        steps: int,
        snapshot: Arrays,
        counters: Mapping[str, int],
        proposals: Arrays,
        tempering: Tempering | None = None,
    ) -> None:
        """Commit the state, the draws, and `proposals`, which are histograms of the moves tried and accepted.

        If another writer has the chain, raise Superseded with no visible change.
        """
        previous, chunk_draws = self.committed, self._manifest.chunk_draws
        chunks = self._full
        if self.draws % chunk_draws:
            chunks = {series: [*full, arrays.encode(self._filling[series])] for series, full in chunks.items()}
        draws_not_public = self.draws - self.public_chunks * chunk_draws
        packed = pack_checkpoint({"state": snapshot, "proposals": proposals}, draws_not_public, chunks)
        commit = replace(
            previous,  # it has this writer's session, attempt and token, from the claim
            number=previous.number + 1,
            time=time.time(),
            steps=int(steps),
            draws=self.draws,
            public_chunks=self.public_chunks,  # before step 3
            checkpoint=f"{previous.number + 1:010d}-{previous.token}.zip",
            checkpoint_sha256=arrays.digest(packed),
            chunks={series.path: [arrays.digest(data) for data in full] for series, full in self._full.items()},
            counters={name: int(count) for name, count in counters.items()},
            tempering=None if tempering is None else asdict(tempering),
        )
        check_same_run(self._files, self._manifest)
        key = f"{self._log.checkpoints}/{commit.checkpoint}"
        self._files.put(key, packed)
        if not self._files.create(self._log.key(commit.number), commit.to_bytes()):
            self._files.delete(key)
            raise self._superseded()
        self.committed = commit
        self._copy_full_chunks(self._files.put_all)
        # Delete older checkpoints. A name begins with its commit's 10-digit number, so a later writer's are safe.
        for name in self._files.names(self._log.checkpoints):
            if name[:10] <= f"{commit.number:010d}" and name not in (previous.checkpoint, commit.checkpoint):
                self._files.delete(f"{self._log.checkpoints}/{name}")

    def _copy_full_chunks(self, put: Callable[[Mapping[str, bytes]], None]) -> None:
        keys = {
            series.key(self._log.chain, self.public_chunks + position): data
            for series, full in self._full.items()
            for position, data in enumerate(full)
        }
        put(keys)
        self.public_chunks = self.draws // self._manifest.chunk_draws
        self._full = {series: [] for series in self._full}
        self.held_bytes = 0

    def _superseded(self) -> Superseded:
        return Superseded(f"Another process has taken over chain {self._log.chain} of {self._files.location}.")
