"""Write a store from plans that were made elsewhere, as `cyclewalk import` does. Start with `streamed_store`."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.creation import check_stopped, copy_store, create_store, what_is_stored
from cyclewalk.chain_actor.store.files import Location
from cyclewalk.chain_actor.store.local import LocalFiles
from cyclewalk.chain_actor.store.manifest import Manifest, Source
from cyclewalk.chain_actor.store.publishing import Shape, publish
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.chain_actor.store.sessions import Session
from cyclewalk.chain_actor.store.writer import ChainWriter
from cyclewalk.core.draws import Draws
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.scoring import Scorer, score
from cyclewalk.core.spec import ChainSpec

_HELD_BYTES = 2**21  # commit when the compressed draws in memory take more than this


class StreamWriter:
    """Scores plans and adds them to the chains of a new store. `streamed_store` makes one."""

    def __init__(self, folder: str, graph: Graph, spec: ChainSpec, source: Source, settings: Mapping[str, Any]) -> None:
        self.details: dict[str, Any] = dict(source.details)  # callers may add to this; `sealed` puts it in the manifest
        self.lengths: list[int] = []  # the number of plans in each chain
        self._graph, self._source, self._settings = graph, source, settings
        self._files, self._manifest = open_files(folder, retry_seconds=0), Manifest.new(graph, spec, source=source)
        self._scorer = Scorer(graph, spec.target, spec.recording)
        self._writer: ChainWriter | None = None  # only one is open, so that memory does not grow with the chains
        self._chain = -1  # the chain that `_writer` writes
        self._session: Session | None = None  # set when the stream ends
        create_store(self._files, self._manifest, graph)

    def append(self, chain: int, plans: NDArray[Any]) -> None:
        """Add plans to a chain, as (plan, unit) with districts from 0. A new chain must have the next unused number."""
        if self._session is not None or not 0 <= chain <= len(self.lengths):
            raise ValueError(f"plans cannot be added to chain {chain} now")
        spec = self._manifest.spec
        values = score(self._graph, spec.target, spec.recording, plans)
        self._scorer.check_finite(values)
        if chain == len(self.lengths):
            self.lengths.append(0)
        if self._writer is None or chain != self._chain:
            self._commit()
            self._writer, self._chain = ChainWriter(self._files, self._manifest, chain, session=0, attempt=0), chain
        self._writer.append(Draws(self.lengths[chain], values, plans))
        self.lengths[chain] += len(plans)
        if self._writer.held_bytes > _HELD_BYTES:
            self._commit()

    def published(self) -> RunStore:
        """End the stream, and open what it wrote. Every chain shows as many plans as the shortest has."""
        if self._session is None:
            if not min(self.lengths, default=0):
                raise InputError("There are no plans to store.")
            self._commit()
            settings = {"read": {}, "stop": {}, **self._settings, "run": {"chains": len(self.lengths)}}
            self._session = Session(self._files, self._manifest, settings)
            self._session.release()  # it is needed only to publish, and drives no chains
            publish(self._session, Shape(len(self.lengths), min(self.lengths)))
            self._session.end("finished")
        return RunStore(self._files.location)

    def sealed(self) -> RunStore:
        """Write `details` into the manifest, and open the finished store."""
        self.published()
        manifest = replace(self._manifest, source=replace(self._source, details=self.details))
        # Merge into the old root, to keep its consolidated metadata.
        root = json.loads(self._files.get(arrays.METADATA) or b"{}") | json.loads(manifest.to_bytes())
        self._files.put(arrays.METADATA, arrays.to_json(root))
        return RunStore(self._files.location)

    def _commit(self) -> None:
        if self._writer is not None and self._writer.draws > self._writer.committed.draws:
            self._writer.commit(steps=self._writer.draws, snapshot={}, counters={}, proposals={})


def check_free(location: Location, overwrite: bool) -> None:
    """Raise InputError if a new store may not be put at `location`. Call this before any long work."""
    files = open_files(location)
    if what_is_stored(files) == "run" and not overwrite:
        raise InputError(f"{os.fspath(location)} already holds a run. Give another --out, or --overwrite.")
    check_stopped(files)


@contextmanager
def streamed_store(
    location: Location,
    graph: Graph,
    spec: ChainSpec,
    source: Source,
    settings: Mapping[str, Any],
    overwrite: bool = False,
) -> Iterator[StreamWriter]:
    """Yield a writer of plans, and put its store at `location` if the block succeeds. If not, nothing there changes.

    `settings` become `RunStore.settings`. They are JSON values in groups, such as "read" for how the graph was read.
    """
    check_free(location, overwrite)
    if "tree_diameter" in spec.record:
        raise InputError("tree_diameter belongs to a sampler's trees, so it cannot be recorded for these plans.")
    files, name, temporary_parent = open_files(location), "cyclewalk", None
    if isinstance(files, LocalFiles):  # build beside the target, since the system's temporary folder may be small
        name, temporary_parent = files.root.name[:40], next(parent for parent in files.root.parents if parent.is_dir())
    with ExitStack() as stack:
        try:
            # Not hidden, so that the user can see and remove what a killed process leaves.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=f"{name}.partial-", dir=temporary_parent))
        except OSError as error:
            raise InputError(f"Cannot write in {temporary_parent}: {error.strerror}. Give another --out.") from None
        writer = StreamWriter(str(Path(folder, "store")), graph, spec, source, settings)
        yield writer
        store = writer.sealed()
        if isinstance(files, LocalFiles) and not os.path.lexists(files.root):
            with suppress(OSError):  # if something has appeared there meanwhile, `copy_store` deals with it
                files.root.parent.mkdir(parents=True, exist_ok=True)
                Path(store.location).rename(files.root)
                return
        copy_store(store, location, overwrite)
