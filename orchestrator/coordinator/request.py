"""What one session is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cyclewalk.chain_actor.store.files import Files
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.size import check_room
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.options import DEFAULT_MAX_DRAWS, MetricsOptions, RunOptions, StopRule
from cyclewalk.orchestrator.progress.record import Progress

# What a resume keeps. The rest belongs to a machine, and the run may have moved to another.
_KEPT = ("chains", "steps", "max_steps", "checkpoint_seconds", "max_restarts", "store_retry_seconds")


@dataclass(frozen=True)
class Request:
    spec: ChainSpec  # resolved
    run: RunOptions
    stop: StopRule
    metrics: MetricsOptions
    read: Mapping[str, Any]  # how the graph was read; only recorded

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
    """A run's stored options with `changes` laid over them. A new length or limit replaces both old ones."""
    cleared = {"steps": None, "max_steps": None} if changes.keys() & {"steps", "max_steps"} else {}
    return {**stored, **cleared, **changes}


def stored_settings(read: Mapping[str, Any], stop: StopRule, run: RunOptions) -> dict[str, Any]:
    kept = run.model_dump(mode="json", include=set(_KEPT))
    return {"read": dict(read), "stop": stop.model_dump(mode="json"), "run": kept}


@dataclass(frozen=True)
class Launch:
    """A request that has passed every check, for a store that has not yet been touched."""

    files: Files
    manifest: Manifest
    request: Request
    notes: tuple[str, ...]
    previous: Progress | None = None  # of a run that goes on
    new_graph: Graph | None = None  # of a run whose store is still to be made
    replaces: bool = False


def room_warnings(files: Files, manifest: Manifest, request: Request, stored: int) -> list[str]:
    """A run with no fixed length usually ends long before its limit, so it is not held to that."""
    if request.run.steps is None:
        return []
    warning = check_room(files, manifest, request.chains * request.limit - stored)
    return [warning] if warning else []
