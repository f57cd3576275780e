"""The kernels that a chain calls: set a state up, and walk."""

from core.kernel.blocks import run_block
from core.kernel.boundaries import insert
from core.kernel.forest import weigh_subtrees
from core.kernel.jit import entry
from core.kernel.ledger import STEPS
from core.kernel.moves import choose_pair, one_tree_moves, two_tree_move
from core.kernel.recorder import Recorder, take_draw
from core.kernel.state import State
from core.kernel.tree_count import gather, log_tree_count


@entry
def walk(s: State, out: Recorder, until: int, mark: int, thin: int) -> None:
    """Walk to step `until`, or to the end of the block that holds it.

    No block runs across step `mark`, nor across any later multiple of `thin` from it, and a draw is taken
    at each of those. With `thin` 0 there are no draws, and `until` must not be past `mark`.
    """
    counters = s.ledger.counters
    while counters[STEPS] < until:
        steps, left = 1, mark - counters[STEPS]
        if s.block:
            # Equal blocks up to the mark: their lengths depend on the step count, never on the state.
            steps = -(-left // -(-left // s.block))
            run_block(s, steps)
        else:
            one_tree_moves(s)
            choose_pair(s)
            two_tree_move(s)
        counters[STEPS] += steps
        if steps == left and thin:
            take_draw(s, out)
            mark += thin


@entry
def survey(s: State, cuts: int) -> None:
    """Fill in the masses and the boundaries of a new state, whose cut edges are in order in `change.cut`."""
    weigh_subtrees(s.net, s.forest)
    for i in range(cuts):
        edge = s.change.cut[i]
        u, v = s.net.ends[2 * edge], s.net.ends[2 * edge + 1]
        insert(s.boundaries, s.forest.district[u], s.forest.district[v], edge)


@entry
def count_all_trees(s: State) -> None:
    """List every district's nodes and count its trees."""
    trees, nodes = s.trees, len(s.forest.parent)
    for district in range(len(trees.first)):
        trees.first[district] = nodes
    for node in range(nodes - 1, -1, -1):
        trees.following[node] = trees.first[s.forest.district[node]]
        trees.first[s.forest.district[node]] = node
    for district in range(len(trees.log_trees)):
        gather(trees, district, len(trees.log_trees))
        trees.log_trees[district] = log_tree_count(s.net, s.forest, trees, district)
