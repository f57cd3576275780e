"""Counts of what became of each step, and of proposals by size."""

from cyclewalk.core.kernel.native import I64, Struct, floor_log2, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED

BINS = 32  # for each of the three sizes of `cyclewalk.core.records.PROPOSAL_BINS`


class Ledger(Struct):
    steps: int
    blocks: int
    blocks_kept: int
    outcomes: I64

    excursions: int
    excursion_moves: int  # of the plan, after each excursion's first
    excursions_undone: int

    proposed: I64
    accepted: I64
    bins_per_person: float


@inlined
def note_proposal(ledger: Ledger, outcome: int, people: int, nodes: int, cycle_length: int) -> None:
    by_people = min(int(people * ledger.bins_per_person), BINS - 1)
    _count(ledger, by_people, outcome)
    _count(ledger, BINS + floor_log2(nodes), outcome)
    if cycle_length:
        _count(ledger, 2 * BINS + floor_log2(cycle_length), outcome)


@inlined
def _count(ledger: Ledger, place: int, outcome: int) -> None:
    ledger.proposed[place] += 1
    ledger.accepted[place] += outcome == ACCEPTED
