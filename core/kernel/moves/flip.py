"""The single-node flip, on forests: move a leaf of one district's tree to a neighbouring district's."""

from cyclewalk.core.kernel.forest.change import add_node, exchange, relink, transfer
from cyclewalk.core.kernel.moves.choosing import any_border_edge, border_factor, choose_pair, give_up, pair_factor
from cyclewalk.core.kernel.native import compiled
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State


@compiled
def propose(s: State) -> float:
    net, forest = s.net, s.forest
    pair, a, b = choose_pair(s)
    if pair == 0:  # no two districts of the window touch
        return give_up(SHORT_BOUNDARY)
    added = any_border_edge(s, pair)
    node, removed, degree = net.ends[2 * added + below(s.rng, 2)], -1, 0
    for arc in range(net.first_arc[node], net.first_arc[node + 1]):  # count the node's tree edges
        if net.arc_edge[arc] in (forest.parent_edge[node], forest.parent_edge[net.arc_head[arc]]):
            removed, degree = net.arc_edge[arc], degree + 1
    if degree != 1:  # not a leaf
        return give_up(NO_BALANCED_CUT)
    add_node(net, s.change, node)
    transfer(net, forest, s.change, forest.district[node], a + b - forest.district[node])
    exchange(s.change, added, removed)
    return pair_factor(s) * border_factor(s, a, b)


@compiled
def keep(s: State) -> None:
    relink(s.net, s.forest, s.change)
