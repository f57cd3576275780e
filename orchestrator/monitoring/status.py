"""Reading a run's progress from its store, outside the coordinator."""

import json
import shlex

from cyclewalk.chain_actor.store.files import in_parallel
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.orchestrator.monitoring import advice
from cyclewalk.orchestrator.monitoring.progress import ChainProgress, Progress, RunState
from cyclewalk.orchestrator.settings.run import StopRule

_STATES: dict[str, RunState] = {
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
    record = _blank(store) if document is None else Progress.from_json(json.dumps(document))
    if name is not None:
        old, new = (f"cyclewalk resume {shlex.quote(text)}" for text in (record.name, name))
        sentences = tuple(sentence.replace(old, new) for sentence in record.advice)
        record = record.model_copy(update={"name": name, "advice": sentences})
    state = _STATES.get(store.state, "finished")
    if record.state == state or (record.live and store.state == "running"):
        return record
    # The record is from before the end, or from before a resume that has yet to write one.
    if state == "finished":
        state = "lost"
    record = record.model_copy(
        update={
            "state": state,
            "verdict": "pending",
            "note": "",
            "draws": store.draws,
            "expected_draws": None,
            "remaining_seconds": None,
            "chains": _as_committed(store, record),
        }
    )
    return advice.advised(record, None)


def _as_committed(store: RunStore, record: Progress) -> tuple[ChainProgress, ...]:
    """Return each chain's progress at its last commit. The record may be older, or count draws that were lost."""
    chains = (*record.chains, *[ChainProgress()] * (store.chains - len(record.chains)))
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


def _blank(store: RunStore) -> Progress:
    return Progress(
        name=str(store.location),
        state="starting",
        verdict="pending",
        updated=store.session.time,
        elapsed_seconds=0,
        settings=store.spec.model_dump(mode="json"),
        rule=StopRule(**store.settings.get("stop", {})),
        draws=store.draws,
        chains=(ChainProgress(),) * store.chains,
    )
