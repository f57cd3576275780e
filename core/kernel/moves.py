"""The Cycle Walk's moves."""

from core.kernel import acceptance
from core.kernel.change import follow_cut
from core.kernel.cycle import choose_cut, close_cycle, rehang, root_at_apexes
from core.kernel.decision import choose_pair, decide
from core.kernel.forest import one_tree_move
from core.kernel.jit import compiled, inlined
from core.kernel.ledger import ACCEPTED, NO_BALANCED_CUT, SHORT_BOUNDARY, note_proposal
from core.kernel.rng import below
from core.kernel.state import State
from core.kernel.wilson import draw_tree, keep_trees, lift_trees


@compiled
def one_tree_moves(s: State) -> None:
    for _ in range(s.inner_steps):
        one_tree_move(s.net, s.forest, s.rng)


@compiled
def redraw_move(s: State) -> None:
    """In place of 1-tree moves: a new tree for one district, chosen with no regard to the forest."""
    lists, pair = s.boundaries, choose_pair(s)
    if pair:
        node = s.net.ends[2 * lists.arena[lists.start[pair] + below(s.rng, lists.size[pair])] + below(s.rng, 2)]
        lift_trees(s.net, s.forest, s.redraw, node, s.forest.district[node], s.forest.district[node])
        draw_tree(s.net, s.forest, s.redraw, s.rng)
        keep_trees(s.forest, s.redraw)


@compiled
def two_tree_move(s: State) -> None:
    net, forest, cycle, change = s.net, s.forest, s.cycle, s.change
    pair = choose_pair(s)
    if s.boundaries.size[pair] < 2:
        s.ledger.counters[SHORT_BOUNDARY] += 1
        return
    first, second = _choose_edges(s, pair)
    close_cycle(net, forest, cycle, change.a, first, second)
    if not choose_cut(net, cycle, s.rng):
        s.ledger.counters[NO_BALANCED_CUT] += 1
        return
    root_at_apexes(forest, cycle)
    follow_cut(net, forest, cycle, change)
    ratio = acceptance.boundary_factor(s) * acceptance.alpha_factor(s)
    outcome = decide(s, ratio * acceptance.beta_factor(s) * acceptance.exclusion_factor(s))
    if outcome == ACCEPTED:
        rehang(forest, cycle)
    note_proposal(s.ledger, outcome, change.mass >> net.shift, change.nodes, cycle.length)


@inlined
def _choose_edges(s: State, pair: int) -> tuple[int, int]:
    lists = s.boundaries
    size, start = lists.size[pair], lists.start[pair]
    i, j = below(s.rng, size), below(s.rng, size - 1)
    return lists.arena[start + i], lists.arena[start + j + (j >= i)]
