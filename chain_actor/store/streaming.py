"""Writing a store from a stream of plans that no sampler of ours is drawing, such as an import's."""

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
from cyclewalk.chain_actor.store.creation import copy_store, create_store, what_is_stored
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

_HELD_BYTES = 2**21  # of compressed plans, past which they are committed


class StreamWriter:
    """Scores plans and adds them to the chains of a new store. `streamed_store` makes one."""

    def __init__(self, folder: str, graph: Graph, spec: ChainSpec, source: Source, settings: Mapping[str, Any]) -> None:
        self.details: dict[str, Any] = dict(source.details)  # sealed in the manifest at the end, so add to it freely
        self.lengths: list[int] = []  # of the chains
        self._graph, self._source, self._settings = graph, source, settings
        self._files, self._manifest = open_files(folder, 0), Manifest.new(graph, spec, source=source)
        self._scorer = Scorer(graph, spec.target, spec.recording)
        self._writer: ChainWriter | None = None  # only one is open, so that memory does not grow with the chains
        self._chain = -1
        self._session: Session | None = None
        create_store(self._files, self._manifest, graph)

    def append(self, chain: int, plans: NDArray[Any]) -> None:
        """Add (plan, unit) districts, counted from 0, to a chain. Chains are begun in the order of their numbers."""
        if self._session is not None or not 0 <= chain <= len(self.lengths):
            raise ValueError(f"plans cannot be added to chain {chain} now")
        spec = self._manifest.spec
        values = score(self._graph, spec.target, spec.recording, plans)
        self._scorer.check_finite(values)
        if chain == len(self.lengths):
            self.lengths.append(0)
        if self._writer is None or chain != self._chain:
            self._commit()
            self._writer, self._chain = ChainWriter(self._files, self._manifest, chain, 0, 0), chain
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
            self._session.release()
            publish(self._session, Shape(len(self.lengths), min(self.lengths)))
            self._session.end("finished")
        return RunStore(self._files.location)

    def sealed(self) -> RunStore:
        """Write `details` into the manifest, and open the finished store."""
        self.published()
        manifest = replace(self._manifest, source=replace(self._source, details=self.details))
        root = json.loads(self._files.get(arrays.METADATA) or b"{}") | json.loads(manifest.to_bytes())
        self._files.put(arrays.METADATA, arrays.to_json(root))
        return RunStore(self._files.location)

    def _commit(self) -> None:
        if self._writer is not None and self._writer.draws > self._writer.committed.draws:
            self._writer.commit(self._writer.draws, {}, {}, {})


def check_free(location: Location, overwrite: bool) -> None:
    """Refuse a place where a store cannot be put. Call it before any long work."""
    if what_is_stored(open_files(location)) == "run" and not overwrite:
        raise InputError(f"{os.fspath(location)} already holds a run. Give another --out, or --overwrite.")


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

    `settings` are JSON, by group, as `RunStore.settings` gives them back: `read` says how the graph was read.
    """
    check_free(location, overwrite)
    if "tree_diameter" in spec.record:
        raise InputError("tree_diameter belongs to a sampler's trees, so it cannot be recorded for these plans.")
    files, name, beside = open_files(location), "cyclewalk", None
    if isinstance(files, LocalFiles):  # the temporary directory may be small, or in memory
        name, beside = files.root.name[:40], next(parent for parent in files.root.parents if parent.is_dir())
    with ExitStack() as stack:
        try:
            # Not hidden, so that the user can see and remove what a killed process leaves.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=f"{name}.partial-", dir=beside))
        except OSError as error:
            raise InputError(f"Cannot write in {beside}: {error.strerror}. Give another --out.") from None
        writer = StreamWriter(str(Path(folder, "store")), graph, spec, source, settings)
        yield writer
        store = writer.sealed()
        if isinstance(files, LocalFiles) and not os.path.lexists(files.root):
            with suppress(OSError):  # something has appeared there meanwhile, which the copy will explain
                files.root.parent.mkdir(parents=True, exist_ok=True)
                Path(store.location).rename(files.root)
                return
        copy_store(store, location, overwrite)
