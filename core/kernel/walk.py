"""The kernels that a chain calls: set a state up, and walk."""

from core.kernel.blocks import close_block, open_block, save
from core.kernel.boundaries import insert
from core.kernel.forest import weigh_subtrees
from core.kernel.jit import entry, inlined
from core.kernel.ledger import STEPS
from core.kernel.moves import one_tree_moves, redraw_move, two_tree_move
from core.kernel.recom import recom_move
from core.kernel.recorder import Recorder, take_draw
from core.kernel.rng import uniform
from core.kernel.state import State


@entry
def walk(s: State, out: Recorder, until: int, mark: int, thin: int) -> None:
    """Walk to step `until`, or to the end of the block that holds it.

    No block runs across step `mark`, nor across any later multiple of `thin` from it, and a draw is taken
    at each of those. With `thin` 0 there are no draws, and `until` must not be past `mark`.
    """
    counters = s.ledger.counters
    while counters[STEPS] < until:
        left = mark - counters[STEPS]
        if s.block:
            # Equal blocks up to the mark: their lengths depend on the step count, never on the state.
            steps = -(-left // -(-left // s.block))
            open_block(s)
        else:
            steps = min(left, until - counters[STEPS])
        for step in range(steps):
            if _chance(s, s.wilson_frac):
                redraw_move(s)
            elif s.recom_frac < 1:
                one_tree_moves(s)
            # What may be undone runs from the first change of plan to the last, so it reads the same backwards.
            if step == 0 and s.block:
                save(s)
            if _chance(s, s.recom_frac):
                recom_move(s)
            else:
                two_tree_move(s)
        if s.block:
            close_block(s, steps)
        counters[STEPS] += steps
        if steps == left and thin:
            take_draw(s, out)
            mark += thin


@inlined
def _chance(s: State, share: float) -> bool:
    return share > 0 and uniform(s.rng) < share


@entry
def survey(s: State, cuts: int) -> None:
    """Fill in the masses and the boundaries of a new state, whose cut edges are in order in `change.cut`."""
    weigh_subtrees(s.net, s.forest)
    for i in range(cuts):
        edge = s.change.cut[i]
        u, v = s.net.ends[2 * edge], s.net.ends[2 * edge + 1]
        insert(s.boundaries, s.forest.district[u], s.forest.district[v], edge)
