"""Open a store and read its run, while it is going or afterwards. `RunStore` is the entry point. Nothing writes."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store.bucket import BucketFiles
from cyclewalk.chain_actor.store.commits import ChainLog, Commit
from cyclewalk.chain_actor.store.files import RETRY_SECONDS, Files, Location, NotCommitted, StoreDamaged, in_parallel
from cyclewalk.chain_actor.store.kept import DrawIds, kept_draw_ids
from cyclewalk.chain_actor.store.local import LocalFiles
from cyclewalk.chain_actor.store.manifest import PENDING, Manifest, Series, read_graph
from cyclewalk.chain_actor.store.publishing import Shape, published_shape
from cyclewalk.chain_actor.store.sessions import State, newest_session, read_document, session_state
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph

if TYPE_CHECKING:
    import xarray


def open_files(location: Location, retry_seconds: float = RETRY_SECONDS) -> Files:
    """Open the directory or bucket at a path or URL. Its `location` is absolute, so other processes can use it."""
    text = os.fspath(location)
    files: Files
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text):
        files = BucketFiles(text)
    elif re.match(r"(s3|gs):/", text):
        raise InputError("Give a bucket's address as text, s3://BUCKET/NAME: a path drops one of its slashes.")
    else:
        files = LocalFiles(Path(text).expanduser().resolve())
    files.retry_seconds = retry_seconds
    return files


class DrawReader:
    """Reads committed draws from the public arrays or a checkpoint. Safe beside live writers, and between threads."""

    def __init__(self, files: Files, manifest: Manifest) -> None:
        self._files, self._manifest = files, manifest
        self.published = published_shape(files) or Shape(0, 0)  # no chains means that nothing is published
        self.commits: dict[int, Commit] = {}  # a cache, by chain; `_chunk` refreshes an entry that is too old

    def values(self, chain: int, start: int, stop: int, columns: slice = slice(None)) -> NDArray[np.float64]:
        """Read one chain's draws `start:stop`, laid out as `Draws.values`."""
        layout = self._manifest.observables
        first, last, _ = columns.indices(layout[-1].stop)
        values = np.empty((stop - start, last - first))
        for observable in layout:
            low, high = max(first, observable.start), min(last, observable.stop)
            if low >= high:
                continue
            for block_start, rows in self.blocks(self._manifest.posterior[observable.name], chain, start, stop):
                row = block_start - start
                wanted = rows.reshape(len(rows), -1)[:, low - observable.start : high - observable.start]
                values[row : row + len(rows), low - first : high - first] = wanted
        return values

    def plans(self, chain: int, draws: NDArray[np.int64]) -> Iterator[NDArray[Any]]:
        """Yield the plans of these ascending draws, a chunk at a time. No other chunk is read."""
        series, at = self._manifest.plans, 0
        while at < len(draws):
            chunk = int(draws[at]) // series.chunk_draws
            end = int(np.searchsorted(draws, (chunk + 1) * series.chunk_draws))
            rows = self._chunk(series, chain, chunk, int(draws[end - 1]) + 1)
            yield rows[draws[at:end] % series.chunk_draws]
            at = end

    def rows(self, series: Series, draw_ids: DrawIds) -> NDArray[Any]:
        """Read the row of `series` at each (chain, draw) of `draw_ids`."""
        rows = [next(self.blocks(series, chain, draw, draw + 1))[1][0].copy() for chain, draw in draw_ids]
        return np.array(rows, series.dtype).reshape(len(draw_ids), *series.row)

    def blocks(self, series: Series, chain: int, start: int, stop: int) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield read-only rows, a chunk at a time, each with the index of its first draw."""
        while start < stop:
            chunk, offset = divmod(start, series.chunk_draws)
            end = min(stop, (chunk + 1) * series.chunk_draws)
            yield start, self._chunk(series, chain, chunk, end)[offset : offset + end - start]
            start = end

    def _chunk(self, series: Series, chain: int, chunk: int, draws: int) -> NDArray[Any]:
        """Read a chunk from the public arrays or a checkpoint. It is valid up to the chain's first `draws` draws."""
        if draws <= self.published.draws_of(chain):
            return self._public(series, chain, chunk)
        log = ChainLog(self._files, chain)
        commit = self.commits.get(chain, Commit())
        if commit.draws >= draws:
            if chunk < commit.public_chunks:
                return self._public(series, chain, chunk)
            with suppress(StoreDamaged), closing(log.open(commit)) as checkpoint:
                return series.decode(checkpoint.chunk(series, chunk - commit.public_chunks), checkpoint.key)
        # The cached commit is too old, or its checkpoint has since been removed.
        recovery = log.recover()
        commit = self.commits[chain] = recovery.commit
        if recovery.checkpoint is None or commit.draws < draws:
            raise NotCommitted(f"Chain {chain} has committed {commit.draws:,} draws, not {draws:,}.")
        if chunk < commit.public_chunks:
            return self._public(series, chain, chunk)
        return series.decode(recovery.checkpoint.chunk(series, chunk - commit.public_chunks), recovery.checkpoint.key)

    def _public(self, series: Series, chain: int, chunk: int) -> NDArray[Any]:
        key = series.key(chain, chunk)
        try:
            return series.decode(self._files.get(key), key)
        except StoreDamaged as error:
            raise StoreDamaged(
                f"In {self._files.location}, {error}. 'cyclewalk verify' lists all the damage."
            ) from None


class _KeptReader(DrawReader):
    """Reads a search's kept plans as the draws of one chain."""

    def __init__(self, files: Files, manifest: Manifest, rounds: DrawReader, draw_ids: DrawIds) -> None:
        super().__init__(files, manifest)
        self._rows = cache(lambda series: rounds.rows(series, draw_ids))

    def _chunk(self, series: Series, chain: int, chunk: int, draws: int) -> NDArray[Any]:
        return self._rows(series)[chunk * series.chunk_draws : draws]


class RunStore:
    """A stored run, opened for reading. Its state and shape are those at the time of opening.

    A search's store reads as one chain of the plans that it kept. `committed` and `published` describe its real chains.
    """

    def __init__(self, location: Location, retry_seconds: float = RETRY_SECONDS) -> None:
        self.files = open_files(location, retry_seconds)
        self.location = self.files.location
        self.manifest = manifest = Manifest.read(self.files)
        self.run_id, self.created, self.versions = manifest.run_id, manifest.created, manifest.versions
        self.spec, self.observables = manifest.spec, manifest.observables
        self.nodes: int = manifest.graph["nodes"]
        self.graph_sha256: str = manifest.graph["sha256"]
        session = newest_session(self.files)
        if session is None:
            remedy = (
                "go on with 'cyclewalk resume'" if self.files.get(PENDING) else "give its 'cyclewalk run' command again"
            )
            raise InputError(
                f"The run at {self.location} has not begun: it is being set up, or was stopped during that. "
                f"If it was stopped, {remedy}."
            )
        self.session = session
        self.settings = session.settings
        self.state: State = session_state(self.files, session)
        self.chain_reader = DrawReader(self.files, manifest)
        self.published = self.chain_reader.published  # the shape that Zarr readers see

    @property
    def chains(self) -> int:
        return 1 if self.manifest.is_search else self.committed.chains

    @property
    def draws(self) -> int:
        """The number of draws that can be read from each chain."""
        return len(self.kept) if self.manifest.is_search else self.committed.draws

    @cached_property
    def kept(self) -> DrawIds:
        """The (chain, draw) of each plan that a search kept."""
        return kept_draw_ids(self.files)

    @cached_property
    def _reader(self) -> DrawReader:
        if self.manifest.is_search:
            return _KeptReader(self.files, self.manifest, self.chain_reader, self.kept)
        return self.chain_reader

    @cached_property
    def committed(self) -> Shape:
        """The published shape, or during a run or after a kill, the draws that all the chains have committed."""
        published = self.published
        if published.chains and self.state not in ("running", "killed"):
            return published
        chains = self.settings["run"]["chains"]
        commits = in_parallel(lambda chain: ChainLog(self.files, chain).newest(), range(chains))
        self.chain_reader.commits.update(enumerate(commits))
        in_every_chain = min(commit.draws for commit in commits)
        # The chains have fewer draws than are published while one that was added later is catching up.
        return Shape(chains, in_every_chain) if in_every_chain >= published.draws else published

    def check_resumable(self) -> None:
        if (source := self.manifest.source) is not None and not source.chooses:
            raise InputError(
                f"{self.location} was written by 'cyclewalk {source.kind}', so it has no sampler to resume. "
                f"For other plans, give 'cyclewalk {source.kind}' again."
            )

    def graph(self) -> Graph:
        try:
            return read_graph(self.files, self.manifest.graph)
        except StoreDamaged as error:
            raise StoreDamaged(f"In {self.location}, {error}.") from None

    def document(self, name: str) -> Any:
        """Return what a session last saved under this name, such as "progress", or None."""
        return read_document(self.files, name)

    def values(self, chain: int, start: int = 0, stop: int | None = None) -> NDArray[np.float64]:
        """Read every recorded column of one chain, as (draw, column)."""
        return self._reader.values(chain, *self._checked_span(chain, start, stop))

    def plan_blocks(self, chain: int, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield read-only (draw, node) blocks of at most a few megabytes, each with its first draw's index."""
        return self._reader.blocks(self.manifest.plans, chain, *self._checked_span(chain, start, stop))

    def chosen_plans(self, chain: int, draws: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Yield the plans of these ascending draws, in (draw, node) blocks."""
        return self._reader.plans(chain, draws)

    def plan(self, chain: int, draw: int) -> NDArray[Any]:
        return next(self.plan_blocks(chain, draw, draw + 1))[1][0].copy()

    def commit(self, chain: int) -> Commit:
        """Read the chain's newest commit record."""
        return ChainLog(self.files, chain).newest()

    def open_group(self, group: str) -> "xarray.Dataset":
        """Open a group of the published draws, to be read lazily."""
        import xarray
        from zarr.storage import LocalStore, ObjectStore

        store: Any
        if isinstance(self.files, BucketFiles):
            store = ObjectStore(self.files.patient_store(), read_only=True)
        else:
            store = LocalStore(self.location, read_only=True)
        return xarray.open_zarr(store, group=group, chunks=None)

    def _checked_span(self, chain: int, start: int, stop: int | None) -> tuple[int, int]:
        stop = self.draws if stop is None else stop
        if not 0 <= chain < self.chains:
            raise InputError(f"There is no chain {chain}: the run has {self.chains}, counted from 0.")
        if not 0 <= start <= stop <= self.draws:
            raise InputError(f"There are no draws {start}:{stop}: each chain has {self.draws:,}, counted from 0.")
        return start, stop
