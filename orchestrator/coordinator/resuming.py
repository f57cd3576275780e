"""Checking that a stored run can go on as asked, by `resume` or by `run --resume`. `launch` then continues it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from cyclewalk.chain_actor.store.commits import ChainLog
from cyclewalk.chain_actor.store.files import in_parallel
from cyclewalk.chain_actor.store.manifest import Source, describe_graph, version_changes, versions
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.verification import is_well_published
from cyclewalk.core.errors import CyclewalkError, InputError, some
from cyclewalk.core.feasibility import is_coarse
from cyclewalk.core.graph import Graph
from cyclewalk.core.settings import only_given
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cluster.site import resolve_auto_chains
from cyclewalk.orchestrator.convergence.rule import FIRST_CHECK
from cyclewalk.orchestrator.coordinator.driver import Outcome
from cyclewalk.orchestrator.coordinator.request import Launch, Request, changed_run, room_warnings
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.settings.config import RunConfig
from cyclewalk.orchestrator.settings.groups import GROUPS
from cyclewalk.orchestrator.settings.run import MetricsOptions, RunOptions, StopRule
from cyclewalk.orchestrator.settings.validation import parse_subset, refuse_unknown


def checked_changes(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that were given, and refuse any that a resume does not take."""
    changes = only_given(changes)
    known = {key for group in ("chain", "run", "stop", "metrics") for key in GROUPS[group].model_fields}
    refuse_unknown(changes, known - {"out", "overwrite", "resume"}, " for resume")
    return changes


def resumed_request(store: RunStore, name: str, changes: Mapping[str, Any]) -> Request:
    """Return the run's latest request with `changes`, from `checked_changes`. `name` is its location, as typed."""
    store.check_resumable()
    if changes.keys() & ChainSpec.model_fields.keys():
        _refuse_changed_measure(store, parse_subset(ChainSpec, {**store.spec.model_dump(), **changes}))
    stored = store.settings["run"]
    request = Request(
        store.spec,
        resolve_auto_chains(
            parse_subset(RunOptions, changed_run(stored, changes) | {"out": name}), least=stored["chains"]
        ),
        parse_subset(StopRule, {**store.settings["stop"], **changes}),
        parse_subset(MetricsOptions, changes),
        store.settings["read"],
    )
    _refuse_shrinking(store, request)
    return request


def repeated_request(store: RunStore, graph: Graph, config: RunConfig, source: Source | None = None) -> Request:
    """Return the request of a `run --resume` whose run has already begun, if it has the same graph and measure."""
    store.check_resumable()
    if (stored_source := store.manifest.source) != source:
        what = "a sampled run" if stored_source is None else f"a search with the settings {stored_source.details}"
        raise InputError(f"{store.location} holds {what}. Give another --out, or --overwrite instead of --resume.")
    stored, given = store.manifest.graph, describe_graph(graph)
    if stored["sha256"] != given["sha256"]:
        names = {f"column_{i}": f"column {title!r}" for i, title in enumerate(stored["columns"])}
        names |= {f"edge_column_{i}": f"edge column {title!r}" for i, title in enumerate(stored["edge_columns"])}
        names["node"] = "ids"
        parts = [names.get(key, key) for key, value in stored["arrays"].items() if given["arrays"].get(key) != value]
        raise InputError(
            f"The run at {store.location} is of another graph: they differ in {some(parts) or 'their columns'}. "
            "Give another --out, or --overwrite instead of --resume."
        )
    _refuse_changed_measure(store, config.chain)
    run = config.run
    if run.chains == "auto":  # a retried job keeps its number of chains, even on a machine with other CPUs
        run = run.model_copy(update={"chains": store.settings["run"]["chains"]})
    request = Request(store.spec, run, config.stop, config.metrics, store.settings["read"])
    _refuse_shrinking(store, request)
    return request


def prepare_stored(store: RunStore, request: Request) -> Launch | Outcome:
    """Check that a stored run can go on. If it has already done all that is asked, return its outcome."""
    if store.state == "running" and store.session.driver_alive():  # it is None, so false, on another machine
        raise InputError(
            f"{request.run.out} is already being run, by process {store.session.pid} on this machine. "
            f"Watch it with 'cyclewalk status {request.run.out}', or stop that process first."
        )
    previous = None
    with suppress(CyclewalkError, ValueError):
        previous = Progress.model_validate(store.document("progress")).model_copy(update={"name": request.run.out})
    if previous is not None and _is_complete(store, request, previous):
        return Outcome(store.location, store.state, previous)  # type: ignore[arg-type]
    check_layout(store)
    notes = room_warnings(store.files, store.manifest, request, store.committed.chains * store.committed.draws)
    if store.state == "running":
        notes.append("Taking the run over from a driver on another machine, which will stop if it is alive.")
    if changes := version_changes(store.session.versions, versions()):
        notes.append(
            f"Warning: this machine has {'; '.join(changes)}. The run's draws may from here on differ "
            "from those of an unbroken run."
        )
    return Launch(store.files, store.manifest, request, tuple(notes), previous)


def check_layout(store: RunStore) -> None:
    """Refuse a store whose recorded quantities differ from those that this version records for its settings."""
    if store.spec.observables(store.graph()) != store.observables:
        raise InputError(
            f"This cyclewalk records other quantities than {store.versions['cyclewalk']}, which began "
            f"{store.location}. Resume the run with that version."
        )


def _refuse_changed_measure(store: RunStore, spec: ChainSpec) -> None:
    # A setting that `spec` leaves to be tuned matches whatever value the stored run chose for it.
    spec = spec.model_copy(update={key: getattr(store.spec, key) for key in spec.left_open})
    stored, given = store.spec.model_dump(mode="json"), spec.model_dump(mode="json")
    for settings in (stored, given):
        settings["excursions"] = settings["excursions"] or 0.0  # an older store has None, which means 0
    if changed := [f"{key} is {stored[key]}, not {given[key]}" for key in stored if stored[key] != given[key]]:
        raise InputError(
            f"A run cannot change what it samples, and in {store.location} {'; '.join(changed)}. "
            "Start a new run for the new settings."
        )


def _refuse_shrinking(store: RunStore, request: Request) -> None:
    if request.chains < (chains := store.settings["run"]["chains"]):
        raise InputError(f"{store.location} has {chains} chains. Chains can be added, but not removed.")
    if request.limit < (draws := store.published.draws):
        raise InputError(
            f"{store.location} already has {draws * request.thin:,} steps a chain ({draws:,} draws). --steps and "
            "--max-steps count a chain's steps in all, so give at least that many."
        )


def _verdict_is_outdated(store: RunStore, previous: Progress) -> bool:
    """Whether the run converged under a version that did not compare plans, or did not look for missed ones."""
    if not previous.converged or previous.draws < FIRST_CHECK:
        return False
    return previous.edge_test is None or (previous.predates_reach_test and is_coarse(store.graph(), store.spec))


def _is_complete(store: RunStore, request: Request, previous: Progress) -> bool:
    """Whether the run ended under these same settings and its store is sound, so a resume has nothing to do."""
    if store.state not in ("converged", "finished", "limit", "stuck") or previous.state != "finished":
        return False
    before, after = store.settings, request.settings()
    same = before["stop"] == after["stop"] and not _verdict_is_outdated(store, previous)
    same &= all(before["run"][key] == after["run"][key] for key in ("chains", "steps", "max_steps"))
    if not same or store.published != (request.chains, previous.draws) or not is_well_published(store):
        return False
    return not any(in_parallel(lambda chain: ChainLog(store.files, chain).recover().damaged, range(request.chains)))
