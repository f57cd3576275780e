"""A run as its store shows it, during the run or after. Never writes."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store.bucket import BucketFiles
from cyclewalk.chain_actor.store.commits import ChainLog, Commit
from cyclewalk.chain_actor.store.draws import DrawReader
from cyclewalk.chain_actor.store.errors import StoreDamaged
from cyclewalk.chain_actor.store.files import RETRY_SECONDS, Location, in_parallel
from cyclewalk.chain_actor.store.graphs import read_graph
from cyclewalk.chain_actor.store.manifest import PENDING, Manifest
from cyclewalk.chain_actor.store.opening import open_files
from cyclewalk.chain_actor.store.publishing import Shape
from cyclewalk.chain_actor.store.sessions import State, newest_session, read_document, session_state
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph

if TYPE_CHECKING:
    import xarray


class RunStore:
    """The state and the shape are those at the time of opening."""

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
        self._reader = DrawReader(self.files, manifest)
        self.published = self._reader.published  # the shape that Zarr readers see

    @property
    def chains(self) -> int:
        return self._shape.chains

    @property
    def draws(self) -> int:
        """A chain. The published count; during a run or after a kill, as many as all have committed."""
        return self._shape.draws

    @cached_property
    def _shape(self) -> Shape:
        published = self.published
        if published.chains and self.state not in ("running", "killed"):
            return published
        chains = self.settings["run"]["chains"]
        commits = in_parallel(lambda chain: ChainLog(self.files, chain).newest(), range(chains))
        self._reader.commits.update(enumerate(commits))
        shared = min(commit.draws for commit in commits)
        return Shape(chains, shared) if shared >= published.draws else published

    def graph(self) -> Graph:
        try:
            return read_graph(self.files, self.manifest.graph)
        except StoreDamaged as error:
            raise StoreDamaged(f"In {self.location}, {error}.") from None

    def document(self, name: str) -> Any:
        return read_document(self.files, name)

    def values(self, chain: int, start: int = 0, stop: int | None = None) -> NDArray[np.float64]:
        """(draw, column), with every recorded column."""
        return self._reader.values(chain, *self._span(chain, start, stop))

    def plan_blocks(self, chain: int, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, NDArray[Any]]]:
        """Read-only (draw, node) blocks of at most a few megabytes, each with its first draw's index."""
        return self._reader.blocks(self.manifest.plans, chain, *self._span(chain, start, stop))

    def chosen_plans(self, chain: int, draws: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """The plans of these ascending draws, in (draw, node) blocks."""
        return self._reader.plans(chain, draws)

    def plan(self, chain: int, draw: int) -> NDArray[Any]:
        return next(self.plan_blocks(chain, draw, draw + 1))[1][0].copy()

    def commit(self, chain: int) -> Commit:
        return ChainLog(self.files, chain).newest()

    def open_group(self, group: str) -> "xarray.Dataset":
        """The published draws, read lazily."""
        import xarray
        from zarr.storage import LocalStore, ObjectStore

        store: Any
        if isinstance(self.files, BucketFiles):
            store = ObjectStore(self.files.patient_store(), read_only=True)
        else:
            store = LocalStore(self.location, read_only=True)
        return xarray.open_zarr(store, group=group, chunks=None)

    def _span(self, chain: int, start: int, stop: int | None) -> tuple[int, int]:
        stop = self.draws if stop is None else stop
        if not 0 <= chain < self.chains:
            raise InputError(f"There is no chain {chain}: the run has {self.chains}, counted from 0.")
        if not 0 <= start <= stop <= self.draws:
            raise InputError(f"There are no draws {start}:{stop}: each chain has {self.draws:,}, counted from 0.")
        return start, stop
