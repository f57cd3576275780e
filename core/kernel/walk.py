"""The kernel's entry points: set up a state, take steps, and record draws."""

from typing import Annotated

from cyclewalk.core.kernel.blocks import close_block, open_block, save_block_start
from cyclewalk.core.kernel.counts.trees import count_all_trees
from cyclewalk.core.kernel.decision import decide
from cyclewalk.core.kernel.excursions import end_excursion, is_legal, prepare_excursion
from cyclewalk.core.kernel.forest.boundaries import insert
from cyclewalk.core.kernel.forest.change import begin_change
from cyclewalk.core.kernel.forest.links import log_link_trees
from cyclewalk.core.kernel.forest.trees import Forest, order_leaves_first, weigh_subtrees
from cyclewalk.core.kernel.native import F64, I32, I64, U16, Struct, call_for_number, call_on, compiled, entry, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED
from cyclewalk.core.kernel.rng import uniform
from cyclewalk.core.kernel.state import MoveSlot, State, count_proposal


class Recorder(Struct):
    """Buffers for draws: each plan, and the district sums that its observables are computed from."""

    position: I32  # by node in the input's order, its number in the kernel's order
    columns: int
    node_values: F64  # (input node, column)
    edge_length: F64  # empty if the graph has no geometry

    rows: int  # the draws recorded so far; each array below has one row per draw
    plans: U16  # (draw, input node)
    sums: F64  # (draw, district, column)
    cut_length: F64  # (draw, district)
    cut_edges: I64
    log_trees: F64  # (draw, district); this and `diameter` are empty unless they are recorded
    diameter: I64  # the longest path in each district's tree, in edges
    height: I32  # scratch, for `_measure_diameters`


@entry
def walk(s: State, out: Recorder, until: int, mark: int, thin: int) -> None:
    """Walk to step `until`, or to the end of the block that contains that step.

    A draw is taken at step `mark` and every `thin` steps after it, and no block runs across one of those steps.
    With `thin` 0 there are no draws, and `until` must not be past `mark`.
    """
    while s.ledger.steps < until:
        left = mark - s.ledger.steps
        if s.block:
            # Split the steps up to `mark` into near-equal blocks. Their lengths must not depend on the plan.
            steps = ceil_div(left, ceil_div(left, s.block))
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


@entry
def finish_state(s: State, cuts: int) -> None:
    """Fill in the masses and the boundaries of a new state. The caller puts its cut edges in `change.cut[:cuts]`."""
    weigh_subtrees(s.net, s.forest)
    for i in range(cuts):
        edge = s.change.cut[i]
        u, v = s.net.ends[2 * edge], s.net.ends[2 * edge + 1]
        insert(s.boundaries, s.forest.district[u], s.forest.district[v], edge)


@entry
def log_links(s: State) -> float:
    """Return the log of the number of link trees (see `forest/links.py`) of the present plan, ignoring `s.change`."""
    return log_link_trees(s.links, s.boundaries, s.change, s.links.every_district, s.boundaries.districts, False)


@inlined
def ceil_div(total: int, size: int) -> int:
    return -(-total // size)


@inlined
def _take_step(s: State, begins_block: bool) -> None:
    """Make one tree move and one plan move. On an excursion, repeat both until the plan is legal."""
    change, excursions = s.change, s.imbalance.weight != 0
    first_move = s.plan_moves[0]  # a placeholder until the first proposal
    extra_moves = people = nodes = cycle_length = 0
    while True:
        tree_move = _choose_move(s, s.tree_moves)
        call_on(tree_move.refresh, s)
        # Save after the tree move, so that the sequence that may be undone begins and ends with a plan move. The
        # proofs in docs/method.md need that sequence to be the same in reverse.
        if begins_block:
            save_block_start(s)
        elif excursions and extra_moves == 0:
            prepare_excursion(s)
        move = _choose_move(s, s.plan_moves)
        outcome, proposed = _move_plan(s, move)
        if extra_moves == 0:  # a step's statistics are those of its first proposal
            first_move, tree_move.steps = move, tree_move.steps + 1
            people, nodes, cycle_length = change.mass >> s.net.shift, change.nodes * proposed, change.cycle_length
        if not excursions or extra_moves == s.longest_excursion:
            break
        # Stop at a legal plan. After a rejection it is legal only if this was the first move, and not `searching`.
        if is_legal(s) if outcome == ACCEPTED else extra_moves == 0 and not s.searching:
            break
        extra_moves += 1
    if extra_moves:
        outcome = end_excursion(s, extra_moves)
    first_move.steps += 1
    first_move.accepted += outcome == ACCEPTED
    s.ledger.outcomes[outcome] += 1
    if nodes:  # 0 if the first move proposed nothing
        count_proposal(s.ledger, outcome, people, nodes, cycle_length)


@inlined
def _choose_move(s: State, moves: Annotated[list[MoveSlot], MoveSlot]) -> MoveSlot:
    chosen, target = 0, uniform(s.rng) if len(moves) > 1 else 0.0
    while chosen < len(moves) - 1 and target >= moves[chosen].share:
        target -= moves[chosen].share
        chosen += 1
    return moves[chosen]


@inlined
def _move_plan(s: State, move: MoveSlot) -> tuple[int, bool]:
    """Propose a change and decide on it. Return the outcome, and whether the move proposed anything."""
    begin_change(s.change)
    ratio = call_for_number(move.propose, s)
    if ratio < 0:  # no proposal: `give_up` returned the outcome, negated
        return int(-ratio), False
    outcome = decide(s, ratio)
    if outcome == ACCEPTED:
        call_on(move.keep, s)
    elif move.undo:
        call_on(move.undo, s)
    return outcome, True


@compiled
def take_draw(s: State, out: Recorder) -> None:
    """Record the present plan. Sums are recomputed in a fixed order, so that they depend only on the state."""
    row, nodes, columns, lists = out.rows, len(out.position), out.columns, s.boundaries
    first = row * lists.districts
    for v in range(nodes):
        district = s.forest.district[out.position[v]]
        out.plans[row * nodes + v] = district
        for column in range(columns):
            out.sums[(first + district) * columns + column] += out.node_values[v * columns + column]
    for i in range(lists.pairs):
        pair = lists.adjacent[i]
        out.cut_edges[row] += lists.size[pair]
        if len(out.edge_length):
            length = 0.0
            for at in range(lists.start[pair], lists.start[pair] + lists.size[pair]):
                length += out.edge_length[lists.arena[at]]
            out.cut_length[first + (lists.cell[pair] >> 16)] += length
            out.cut_length[first + (lists.cell[pair] & 0xFFFF)] += length
    if len(out.log_trees):
        if not s.counts_trees:  # otherwise the counts are already up to date
            count_all_trees(s.net, s.front, s.members, s.forest)
        for district in range(lists.districts):
            out.log_trees[first + district] = s.members.log_trees[district]
    if len(out.diameter):
        _measure_diameters(s.forest, out, first)
    out.rows += 1


@compiled
def _measure_diameters(forest: Forest, out: Recorder, first: int) -> None:
    order_leaves_first(forest)
    for v in range(len(forest.parent)):
        out.height[v] = 0
    for i in range(len(forest.parent)):
        v = forest.path[i]
        above, place = forest.parent[v], first + forest.district[v]
        if above != v:
            out.diameter[place] = max(out.diameter[place], out.height[above] + out.height[v] + 1)
            out.height[above] = max(out.height[above], out.height[v] + 1)
