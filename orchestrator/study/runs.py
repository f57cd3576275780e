"""Check each variant of a study, and choose the store for its run in the study's folder.

A store's name ends in a digest of everything that decides its draws. So an unchanged variant finds its run again, even
if it was renamed, and a changed variant never touches the old run.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.creation import what_is_stored
from cyclewalk.chain_actor.store.manifest import describe_graph
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.core import feasibility
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.recording import Recording
from cyclewalk.orchestrator.cluster.site import resolve_auto_chains
from cyclewalk.orchestrator.coordinator.driver import Outcome
from cyclewalk.orchestrator.coordinator.request import Request
from cyclewalk.orchestrator.coordinator.resuming import prepare_stored, repeated_request
from cyclewalk.orchestrator.settings.config import RunConfig
from cyclewalk.orchestrator.study.design import Design, Variant

_DIGEST_LENGTH = 10


@dataclass(frozen=True, eq=False)
class VariantRun:
    name: str
    graph: Graph
    config: RunConfig  # its `out` is the store, and its number of chains is known
    digest: str
    has_begun: bool
    outcome: Outcome | None  # None unless the store already holds all the draws that are asked for

    @property
    def path(self) -> Path:
        return Path(self.config.run.out)

    @property
    def chains(self) -> int:
        return int(self.config.run.chains)

    def draws_like(self, other: "VariantRun") -> bool:
        """Whether two runs would draw the same plans: they share a digest, or their map, sampling and given seed."""
        ours, theirs = (run.config.chain.model_dump(exclude=set(Recording.model_fields)) for run in (self, other))
        if ours != theirs or ours["seed"] is None:
            return self.digest == other.digest
        return describe_graph(self.graph)["sha256"] == describe_graph(other.graph)["sha256"]


def checked_run(design: Design, variant: Variant) -> VariantRun:
    """Make every check of a variant that needs no sampling. Nothing is written."""
    try:
        config = design.config(variant)
        graph = config.load_graph()
        feasibility.check(graph, config.chain)
        return _run_in_folder(variant.name, graph, config, design.folder)
    except InputError as error:
        raise InputError(f"In {variant.name!r}: {error}") from None


def stores_in(folder: Path, digest: str = "[0-9a-f]" * _DIGEST_LENGTH) -> list[Path]:
    """List the folder's stores that have this digest. The default is a pattern that matches any digest."""
    return sorted(folder.glob(f"*-{digest}.zarr"))


def _run_in_folder(name: str, graph: Graph, config: RunConfig, folder: Path) -> VariantRun:
    """Find the variant's store, or name a new one, and see how much of the run is done."""

    def with_store(digest: str) -> RunConfig:
        stem = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "run"
        path = next(iter(stores_in(folder, digest)), folder / f"{stem}-{digest}.zarr")
        return replace(config, run=config.run.model_copy(update={"out": str(path), "resume": True}))

    digest = _digest(graph, config)
    # A stored run can be lengthened, but not shortened. A shorter run gets its own store, whose digest has its length.
    usual, shorter = with_store(digest), with_store(_digest(graph, config, config.run.steps or config.run.max_steps))
    config = shorter if _has_begun(shorter) or (_has_begun(usual) and _is_too_long(usual, graph)) else usual
    if _has_begun(config):
        store = RunStore(config.run.out)
        request = repeated_request(store, graph, config)
        ready = prepare_stored(store, request)
        outcome = ready if isinstance(ready, Outcome) else None
        return VariantRun(name, graph, replace(config, run=request.run), digest, has_begun=True, outcome=outcome)
    config = replace(config, run=resolve_auto_chains(config.run))
    # A `Request` is made only for its checks, which raise on settings that do not go together.
    Request(config.chain.resolved(graph.nodes), config.run, config.stop, config.metrics, read={})
    return VariantRun(name, graph, config, digest, has_begun=False, outcome=None)


def _digest(graph: Graph, config: RunConfig, length: int | None = 0) -> str:
    """Hash the map and the settings. Defaults are left out, so that adding a setting to cyclewalk changes no digest.

    The usual digest has `length` 0 whatever the run's length, so that a longer run finds the same store.
    """
    run = config.run
    content = [
        describe_graph(graph)["sha256"],
        config.chain.model_dump(mode="json", exclude_defaults=True),
        config.stop.model_dump(mode="json", exclude_defaults=True),
        [run.chains, run.steps is None, run.max_steps is None, length],
    ]
    return arrays.digest(arrays.to_json(content))[:_DIGEST_LENGTH]


def _has_begun(config: RunConfig) -> bool:
    return what_is_stored(open_files(config.run.out)) == "run"


def _is_too_long(config: RunConfig, graph: Graph) -> bool:
    """Whether the stored run has more steps or chains than are asked for. Any refusal to resume is taken to mean so."""
    store = RunStore(config.run.out)
    try:
        repeated_request(store, graph, config)
    except InputError:
        return True
    return False
