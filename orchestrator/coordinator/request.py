"""What one session is asked to do, and how a new run's request is checked, saved and tuned before it starts."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.creation import check_room, create_store, remove_store, what_is_stored
from cyclewalk.chain_actor.store.files import Files
from cyclewalk.chain_actor.store.manifest import PENDING, Manifest, Source, check_same_run, read_graph
from cyclewalk.chain_actor.store.sessions import is_running
from cyclewalk.core import description
from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.pilot import tuned
from cyclewalk.core.search.stopping import with_rounds
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.settings.config import RunConfig, parse_groups
from cyclewalk.orchestrator.settings.groups import GROUPS
from cyclewalk.orchestrator.settings.run import DEFAULT_MAX_DRAWS, MetricsOptions, RunOptions, StopRule

# A resume inherits these run options. The others belong to a machine, and the run may have moved to another.
_KEPT_ON_RESUME = ("chains", "steps", "max_steps", "checkpoint_seconds", "max_restarts", "store_retry_seconds")


@dataclass(frozen=True)
class Request:
    spec: ChainSpec  # with the seed and every tuned setting filled in
    run: RunOptions
    stop: StopRule
    metrics: MetricsOptions
    read: Mapping[str, Any]  # the options with which the graph was read, which are stored but not used again

    def __post_init__(self) -> None:
        if (groups := self.spec.superchains) and self.chains < 2 * groups:
            raise InputError(f"--superchains {groups} needs two chains in each: give --chains {2 * groups} or more.")
        if groups and self.spec.start_col is not None:
            raise InputError("--superchains compares groups from different plans, so it cannot have a starting plan.")
        if self.limit == 0:
            flag, steps = ("--steps", self.run.steps) if self.run.steps else ("--max-steps", self.run.max_steps)
            raise InputError(
                f"{flag} {steps:,} gives no draw, since one is taken every {self.thin:,} steps. "
                "Give more steps, or start the run with a smaller --thin."
            )

    @property
    def chains(self) -> int:
        assert self.run.chains != "auto"
        return self.run.chains

    @property
    def thin(self) -> int:
        assert self.spec.thin is not None
        return self.spec.thin

    @property
    def limit(self) -> int:
        """The most draws that a chain takes."""
        steps = self.run.steps or self.run.max_steps
        return DEFAULT_MAX_DRAWS if steps is None else steps // self.thin

    def settings(self) -> dict[str, Any]:
        return stored_settings(self.read, self.stop, self.run)


def changed_run(stored: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's stored options with `changes` applied. A new length or limit replaces both old ones."""
    cleared = {"steps": None, "max_steps": None} if changes.keys() & {"steps", "max_steps"} else {}
    return {**stored, **cleared, **changes}


def stored_settings(read: Mapping[str, Any], stop: StopRule, run: RunOptions) -> dict[str, Any]:
    kept = run.model_dump(mode="json", include=set(_KEPT_ON_RESUME))
    return {"read": dict(read), "stop": stop.model_dump(mode="json"), "run": kept}


@dataclass(frozen=True)
class Launch:
    """A request that has passed every check, and whose session has not yet begun."""

    files: Files
    manifest: Manifest
    request: Request
    notes: tuple[str, ...]
    previous: Progress | None = None  # set only when a run is resumed
    new_graph: Graph | None = None  # set only when the store is still to be made
    replaces: bool = False  # whether what is now at the store's location must first be deleted


def room_warnings(files: Files, manifest: Manifest, request: Request, stored: int) -> list[str]:
    """Warn if a run of fixed length may not fit on the disk. `stored` counts all its chains' draws so far."""
    if request.run.steps is None:  # such a run usually ends long before its limit
        return []
    warning = check_room(files, manifest, request.chains * request.limit - stored)
    return [warning] if warning else []


class NewRun:
    """A run that has no session yet. Before its trials, its request is saved at `out`, so a resume can repeat them.

    The request is saved as a "stub": a store with no session, which the run's real store replaces. If an error comes
    first, and `out` held nothing before, the stub is removed.
    """

    def __init__(self, files: Files, graph: Graph, config: RunConfig) -> None:
        self._files, self._graph, self._config = files, graph, config
        self._saved: Manifest | None = None  # the stub's manifest, once there is one
        self._created_store = False  # `_save` made a store where there was nothing

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, Exception) and self._created_store:  # Ctrl-C is no Exception, so it leaves the stub
            with suppress(CyclewalkError):
                self._check_not_replaced()  # raises once the real store, or any other, has taken the stub's place
                remove_store(self._files)

    def prepare(self, existing: str, say: Callable[[str], None], source: Source | None) -> Launch:
        """Check that the run can begin, and fill in its settings. `existing` is the result of `what_is_stored`."""
        files, graph, config = self._files, self._graph, self._config

        def before_trial(sentence: str) -> None:
            self._save()
            say(sentence)

        if existing == "run":
            _check_replaceable(files, config)
        if source is None:  # a sampled run, and not a search
            for warning in description.speed_warnings(graph, config.chain):  # before the trials, which are slow too
                say(warning)
            is_open_ended = config.run.steps is None and config.run.max_steps is None
            spec = tuned(graph, config.chain, before_trial, thinning=is_open_ended, cpus=config.run.cpus)
        else:
            spec = with_rounds(graph, config.chain, config.run.steps or config.run.max_steps)
        self._check_not_replaced()
        request = Request(spec, config.run, config.stop, config.metrics, config.read.model_dump(mode="json"))
        manifest = Manifest.new(graph, spec, source=source)
        notes = (*config.notes, *graph.provenance.get("notes", ()), *(() if source else description.cautions(spec)))
        space_warnings = room_warnings(files, manifest, request, stored=0)
        replaces = existing != "nothing" or self._saved is not None
        return Launch(files, manifest, request, (*notes, *space_warnings), new_graph=graph, replaces=replaces)

    def _save(self) -> None:
        """Save the request as a stub, once. If `out` holds a run to overwrite, leave it until the new run begins."""
        if self._saved is not None or (existing := what_is_stored(self._files)) == "run":
            return
        config, self._saved = self._config, Manifest.new(self._graph, self._config.chain)
        create_store(self._files, self._saved, self._graph, replace=existing == "stub")
        self._created_store = existing == "nothing"
        settings = stored_settings(config.read.model_dump(mode="json"), config.stop, config.run)
        self._files.put(PENDING, arrays.to_json(settings))

    def _check_not_replaced(self) -> None:
        """Raise Superseded if a stub was saved, and has since been deleted or replaced."""
        if self._saved is not None:
            check_same_run(self._files, self._saved)


def pending_request(files: Files, out: str, changes: Mapping[str, Any]) -> tuple[Graph, RunConfig] | None:
    """Return the graph and settings of a run that was stopped during its trials, with `changes`; else None."""
    if (stored := files.get(PENDING)) is None:
        return None
    manifest, settings = Manifest.read(files), json.loads(stored)
    values = manifest.spec.model_dump() | settings["read"] | settings["stop"] | changed_run(settings["run"], changes)
    groups = parse_groups({**values, "out": out}, *GROUPS)
    return read_graph(files, manifest.graph), RunConfig(graph=None, **groups)


def _check_replaceable(files: Files, config: RunConfig) -> None:
    if not config.run.overwrite:
        raise InputError(
            f"{config.run.out} already holds a run. Continue it with 'cyclewalk resume {config.run.out}', "
            "replace it with --overwrite, or give another --out."
        )
    if is_running(files):
        raise InputError(
            f"The run at {config.run.out} is still going, so it was not replaced. Stop it first. If its "
            "machine has died, it counts as stopped two minutes later."
        )
