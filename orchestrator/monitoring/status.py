"""Read a run's progress from its store, for `cyclewalk status` and other readers outside the coordinator.

A *streamed* store was filled with ready-made plans, as by an import. It has no progress record, so one is made here.
"""

import json
import shlex
from collections.abc import Sequence
from typing import Any, Literal

from cyclewalk.chain_actor.store.files import in_parallel
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.orchestrator.monitoring import advice
from cyclewalk.orchestrator.monitoring.progress import ChainProgress, Diagnostics, Progress, RunState
from cyclewalk.orchestrator.settings.run import StopRule

_SHOWN_MARGINALS = 8  # marginals that are printed for a streamed store
# The progress record's state for each state of the store. Any other state of the store means "finished".
_RUN_STATES: dict[str, RunState] = {
    "running": "starting",
    "killed": "lost",
    "interrupted": "interrupted",
    "failed": "failed",
}


def stored_progress(store: RunStore, name: str | None = None) -> Progress:
    """Return the last progress record, corrected from the store, since a killed coordinator writes no final one.

    `name` is what the reader calls the run, which need not be what its coordinator called it.
    """
    document = store.document("progress")
    record = _initial_progress(store) if document is None else Progress.from_json(json.dumps(document))
    if name is not None:
        old, new = (f"cyclewalk resume {shlex.quote(text)}" for text in (record.name, name))
        sentences = tuple(sentence.replace(old, new) for sentence in record.advice)
        record = record.model_copy(update={"name": name, "advice": sentences})
    state = _RUN_STATES.get(store.state, "finished")
    if record.state == state or (record.live and store.state == "running"):
        return record
    # The record is stale: it was written before the run ended, or before a resume that has yet to write its own.
    if state == "finished":  # the final record, with the verdict, is missing
        state = "lost"
    record = record.model_copy(
        update={
            "state": state,
            "verdict": "pending",
            "note": "",
            "draws": store.committed.draws,
            "expected_draws": None,
            "remaining_seconds": None,
            "chains": _as_committed(store, record),
        }
    )
    return advice.advised(record, needed=None)


class StreamedProgress(Progress):
    """The record of a store that no sampler of ours drew. It is finished, and has no settings of a sampler."""

    verdict: Literal["not_converged", "unknown"]
    source: str  # the command that wrote the store
    details: dict[str, Any]  # what that command found, such as an import's `audit`


def streamed_progress(
    store: RunStore, name: str, verdict: Any, diagnostics: Diagnostics | None, settings: dict[str, Any]
) -> StreamedProgress:
    source = store.manifest.source
    assert source is not None
    chain = ChainProgress(state="done", searched=1.0, draws=store.draws, saved_draws=store.draws)
    return StreamedProgress(
        name=name,
        state="finished",
        verdict=verdict,
        next_step="none",
        updated=store.session.time,
        elapsed_seconds=0,
        settings=settings,
        rule=StopRule(**store.settings["stop"]),
        draws=store.draws,
        chains=(chain,) * store.chains,
        diagnostics=diagnostics,
        source=source.kind,
        details={key: value for key, value in source.details.items() if key != "diagnostics"},
    )


def print_streamed(progress: Progress, sentences: Sequence[str], all_rows: bool = False) -> None:
    """Print the worst marginals of a streamed store, or with `all_rows` all of them, and then the sentences."""
    from rich.console import Console

    from cyclewalk.orchestrator.monitoring.summary import say
    from cyclewalk.orchestrator.monitoring.terminal import chosen_marginals, marginals_table

    console = Console(highlight=False)
    if progress.diagnostics is not None:
        marginals = progress.diagnostics.marginals
        chosen = chosen_marginals(marginals, progress.thresholds, len(marginals) if all_rows else _SHOWN_MARGINALS)
        console.print(marginals_table(chosen, progress.thresholds, console.width), crop=False)
        if len(chosen) < len(marginals):
            command = f"cyclewalk status {shlex.quote(progress.name)} --all"
            say(console, f"{len(chosen):,} of {len(marginals):,} rows. For all: {command}", "dim")
        say(console, "Rank 1 is each plan's lowest value. * misses our own stop rule.", "dim")
        console.print()
    for sentence in sentences:
        say(console, sentence)


def _as_committed(store: RunStore, record: Progress) -> tuple[ChainProgress, ...]:
    """Return each chain's progress at its last commit. The record may be older, or count draws that were lost."""
    # A resume may have added chains since the record was written.
    chains = (*record.chains, *[ChainProgress()] * (store.committed.chains - len(record.chains)))
    return tuple(
        chain.as_ended(finished=False).model_copy(
            update={
                "draws": commit.draws,
                "saved_draws": commit.draws,
                "counters": commit.counters,
                "checkpoint_time": commit.time,
            }
        )
        for chain, commit in zip(chains, in_parallel(store.commit, range(len(chains))), strict=True)
    )


def _initial_progress(store: RunStore) -> Progress:
    return Progress(
        name=str(store.location),
        state="starting",
        verdict="pending",
        updated=store.session.time,
        elapsed_seconds=0,
        settings=store.spec.model_dump(mode="json"),
        rule=StopRule(**store.settings.get("stop", {})),
        draws=store.committed.draws,
        chains=(ChainProgress(),) * store.committed.chains,
    )
