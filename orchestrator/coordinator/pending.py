"""A new run's request, kept at its `out` while trials choose its settings, so that a resume can begin it again."""

import json
from collections.abc import Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any, Self

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.creation import create_store, occupant, remove_store
from cyclewalk.chain_actor.store.files import Files
from cyclewalk.chain_actor.store.graphs import read_graph
from cyclewalk.chain_actor.store.manifest import PENDING, Manifest, check_same_run
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.config import GROUPS, RunConfig
from cyclewalk.orchestrator.config.run_config import parse_groups
from cyclewalk.orchestrator.coordinator.request import changed_run, stored_settings


class PendingRun:
    """It is a store with no session, which the run's own store replaces. An error before that leaves no new one."""

    def __init__(self, files: Files, graph: Graph, config: RunConfig) -> None:
        self._files, self._graph, self._config = files, graph, config
        self._manifest: Manifest | None = None
        self._is_first = False  # it has been kept, where there was nothing

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, Exception) and self._is_first:
            with suppress(CyclewalkError):
                self.check()
                remove_store(self._files)

    @property
    def is_kept(self) -> bool:
        return self._manifest is not None

    def keep(self) -> None:
        """Due before a trial. A run that is to be overwritten stays whole until its successor can begin."""
        if self.is_kept or (found := occupant(self._files)) == "run":
            return
        config, self._manifest = self._config, Manifest.new(self._graph, self._config.chain)
        create_store(self._files, self._manifest, self._graph, replace=found == "stub")
        self._is_first = found == "nothing"
        settings = stored_settings(config.read.model_dump(mode="json"), config.stop, config.run)
        self._files.put(PENDING, arrays.to_json(settings))

    def check(self) -> None:
        """Raises Superseded if another run has taken the place since."""
        if self._manifest is not None:
            check_same_run(self._files, self._manifest)


def pending_request(files: Files, out: str, changes: Mapping[str, Any]) -> tuple[Graph, RunConfig] | None:
    """The graph and settings of a run that was stopped during its trials, with `changes` laid over them."""
    if (stored := files.get(PENDING)) is None:
        return None
    manifest, settings = Manifest.read(files), json.loads(stored)
    values = manifest.spec.model_dump() | settings["read"] | settings["stop"] | changed_run(settings["run"], changes)
    groups = parse_groups({**values, "out": out}, *GROUPS)
    return read_graph(files, manifest.graph), RunConfig(graph=None, **groups)
