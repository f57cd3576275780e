"""`cyclewalk verify`."""

from cyclewalk.core.errors import plural
from cyclewalk.orchestrator.cli.flags import Run
from cyclewalk.orchestrator.cli.output import FAILURE, now_and_then, say

_SHOWN = 50


def command(run: Run) -> int:
    """Check every checksum, that every plan is valid, and that every value is its plan's. Exit 1 if not."""
    from cyclewalk.chain_actor.store.reader import RunStore
    from cyclewalk.chain_actor.store.verification import verify

    store = RunStore(run)
    found = verify(store, now_and_then("{0.plans:,} of {0.plans_in_all:,} plans checked"))
    for fault in found.faults[:_SHOWN]:
        say(f"Fault: {fault.rstrip('.')}.")
    if found.fault_count > _SHOWN:
        say(f"... and {found.fault_count - _SHOWN:,} more.")
    for note in found.notes[:_SHOWN]:
        say(f"Note: {note}")
    checked = f"{found.plans:,} plans and {found.chunks:,} chunks checked"
    if found.fault_count:
        say(f"{run} is damaged: {plural(found.fault_count, 'fault')}; {checked}.")
        return FAILURE
    published = f"{store.published.chains:,} chains of {store.published.draws:,} draws are published"
    if found.plans > store.published.chains * store.published.draws:
        published += ", and the rest are kept for a resume"
    say(f"{run} is sound: {checked}; {published}.")
    return 0
