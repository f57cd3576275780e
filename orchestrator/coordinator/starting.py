"""Checking that a new run can begin, and filling in its settings."""

from collections.abc import Callable

from cyclewalk.chain_actor.store.files import Files
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.sessions import newest_session, session_state
from cyclewalk.core import describe
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.pilot import tuned
from cyclewalk.orchestrator.config import RunConfig
from cyclewalk.orchestrator.coordinator.pending import PendingRun
from cyclewalk.orchestrator.coordinator.request import Launch, Request, room_warnings


def prepare_new(
    graph: Graph, config: RunConfig, files: Files, found: str, pending: PendingRun, say: Callable[[str], None]
) -> Launch:
    """`found` is what the store's place holds now."""

    def before_trial(sentence: str) -> None:
        pending.keep()
        say(sentence)

    if found == "run":
        _check_replaceable(files, config)
    for warning in describe.speed_warnings(graph, config.chain):  # before the trials, which are then slow too
        say(warning)
    is_open_ended = config.run.steps is None and config.run.max_steps is None
    spec = tuned(graph, config.chain, before_trial, thinning=is_open_ended, cpus=config.run.cpus)
    pending.check()
    request = Request(spec, config.run, config.stop, config.metrics, config.read.model_dump(mode="json"))
    manifest = Manifest.new(graph, spec)
    notes = (*config.notes, *graph.provenance.get("notes", ()), *describe.cautions(spec))
    crowded = room_warnings(files, manifest, request, 0)
    replaces = found != "nothing" or pending.is_kept
    return Launch(files, manifest, request, (*notes, *crowded), new_graph=graph, replaces=replaces)


def _check_replaceable(files: Files, config: RunConfig) -> None:
    if not config.run.overwrite:
        raise InputError(
            f"{config.run.out} already holds a run. Continue it with 'cyclewalk resume {config.run.out}', "
            "replace it with --overwrite, or give another --out."
        )
    session = newest_session(files)
    if session is not None and session_state(files, session) == "running":
        raise InputError(
            f"The run at {config.run.out} is still going, so it was not replaced. Stop it first. If its "
            "machine has died, it counts as stopped two minutes later."
        )
