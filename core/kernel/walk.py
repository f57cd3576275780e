"""The kernels that a chain calls: set a state up, and walk."""

from typing import Annotated

from cyclewalk.core.kernel.blocks import close_block, open_block, save
from cyclewalk.core.kernel.decision import decide
from cyclewalk.core.kernel.excursions import end_excursion, is_legal, prepare_excursion
from cyclewalk.core.kernel.forest.boundaries import insert
from cyclewalk.core.kernel.forest.change import begin_change
from cyclewalk.core.kernel.forest.links import log_link_trees
from cyclewalk.core.kernel.forest.trees import weigh_subtrees
from cyclewalk.core.kernel.ledger import note_proposal
from cyclewalk.core.kernel.native import call_for_number, call_on, entry, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED
from cyclewalk.core.kernel.recorder import Recorder, take_draw
from cyclewalk.core.kernel.rng import uniform
from cyclewalk.core.kernel.state import MoveSlot, State


@entry
def walk(s: State, out: Recorder, until: int, mark: int, thin: int) -> None:
    """Walk to step `until`, or to the end of the block that holds it.

    No block runs across step `mark`, nor across any later multiple of `thin` from it, and a draw is taken
    at each of those. With `thin` 0 there are no draws, and `until` must not be past `mark`.
    """
    while s.ledger.steps < until:
        left = mark - s.ledger.steps
        if s.block:
            # Equal blocks up to the mark: their lengths depend on the step count, never on the state.
            steps = -(-left // -(-left // s.block))
            open_block(s)
        else:
            steps = min(left, until - s.ledger.steps)
        for step in range(steps):
            _take_step(s, step == 0 and s.block > 0)
        if s.block:
            close_block(s, steps)
        s.ledger.steps += steps
        if steps == left and thin:
            take_draw(s, out)
            mark += thin


@inlined
def _take_step(s: State, begins_block: bool) -> None:
    """A move of trees and a move of the plan, and more of both for as long as the plan is not legal."""
    change, excursions = s.change, s.imbalance.weight != 0
    first = s.plan_moves[0]
    further = people = nodes = cycle_length = 0
    while True:
        refresher = _choose_move(s, s.tree_moves)
        call_on(refresher.refresh, s)
        # What may be undone runs from the first change of plan to the last, so it reads the same backwards.
        if begins_block:
            save(s)
        elif excursions and further == 0:
            prepare_excursion(s)
        move = _choose_move(s, s.plan_moves)
        outcome, proposed = _move_plan(s, move)
        if further == 0:
            first, refresher.steps = move, refresher.steps + 1
            people, nodes, cycle_length = change.mass >> s.net.shift, change.nodes * proposed, change.cycle_length
        if not excursions or further == s.longest_excursion:
            break
        if is_legal(s) if outcome == ACCEPTED else further == 0 and not s.searching:
            break
        further += 1
    if further:
        outcome = end_excursion(s, further)
    first.steps += 1
    first.accepted += outcome == ACCEPTED
    s.ledger.outcomes[outcome] += 1
    if nodes:
        note_proposal(s.ledger, outcome, people, nodes, cycle_length)


@inlined
def _choose_move(s: State, moves: Annotated[list[MoveSlot], MoveSlot]) -> MoveSlot:
    chosen, left = 0, uniform(s.rng) if len(moves) > 1 else 0.0
    while chosen < len(moves) - 1 and left >= moves[chosen].share:
        left -= moves[chosen].share
        chosen += 1
    return moves[chosen]


@inlined
def _move_plan(s: State, move: MoveSlot) -> tuple[int, bool]:
    """The outcome, and whether there was a change to judge."""
    begin_change(s.change)
    ratio = call_for_number(move.propose, s)
    if ratio < 0:
        return int(-ratio), False
    outcome = decide(s, ratio)
    if outcome == ACCEPTED:
        call_on(move.keep, s)
    elif move.undo:
        call_on(move.undo, s)
    return outcome, True


@entry
def fill_in(s: State, cuts: int) -> None:
    """Fill in the masses and the boundaries of a new state, whose cut edges are in order in `change.cut`."""
    weigh_subtrees(s.net, s.forest)
    for i in range(cuts):
        edge = s.change.cut[i]
        u, v = s.net.ends[2 * edge], s.net.ends[2 * edge + 1]
        insert(s.boundaries, s.forest.district[u], s.forest.district[v], edge)


@entry
def log_links(s: State) -> float:
    return log_link_trees(s.links, s.boundaries, s.change, s.links.every_district, s.boundaries.districts, False)
