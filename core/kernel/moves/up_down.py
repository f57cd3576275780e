"""The Up-Down Walk on forests: add any spare edge, and remove one that leaves the districts within the bounds."""

from cyclewalk.core.kernel.forest.change import add_subtree, exchange, relink, transfer
from cyclewalk.core.kernel.forest.trees import is_inside, reroot, swap_in
from cyclewalk.core.kernel.moves.choosing import any_spare_slot, give_up
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State


@compiled
def propose(s: State) -> float:
    """Add an edge and remove another. The reverse move has as many edges to choose from, so the ratio is 1."""
    net, forest, change = s.net, s.forest, s.change
    slot = any_spare_slot(s)
    if slot < 0:  # no spare edge
        return give_up(SHORT_BOUNDARY)
    added = forest.spare[slot]
    if is_inside(net, forest, added):
        swap_in(net, forest, s.rng, slot)
        return give_up(NO_BALANCED_CUT)  # a tree may have changed, but the plan has not
    u, v = net.ends[2 * added], net.ends[2 * added + 1]
    staying = _choose_staying(s, u, v)
    if staying < 0:
        return give_up(NO_BALANCED_CUT)
    source = forest.district[staying]
    exchange(change, added, forest.parent_edge[staying])
    add_subtree(net, forest, change, u if forest.district[u] == source else v, staying, staying)
    transfer(net, forest, change, source, forest.district[u] + forest.district[v] - source)
    return 1.0


@compiled
def keep(s: State) -> None:
    relink(s.net, s.forest, s.change)


@inlined
def _choose_staying(s: State, u: int, v: int) -> int:
    """Root the two trees at u and v, and draw the node whose subtree stays in its district, or -1 if none can.

    That subtree must be balanced, and so must the rest of the two trees together.
    """
    # `heavy` is a queue of the nodes whose subtrees are heavy enough. Reservoir sampling makes the choice uniform.
    net, forest, heavy = s.net, s.forest, s.forest.path
    reroot(forest, u)
    reroot(forest, v)
    total = forest.mass[u] + forest.mass[v]
    least, most = max(net.lightest, total - net.heaviest), min(net.heaviest, total - net.lightest)
    heavy[0], heavy[1], head, size, found, chosen = u, v, 0, 2, 0, -1
    while head < size:
        for arc in range(net.first_arc[heavy[head]], net.first_arc[heavy[head] + 1]):
            child = net.arc_head[arc]
            if forest.parent_edge[child] == net.arc_edge[arc] and forest.mass[child] >= least:
                heavy[size] = child
                size += 1
                found += forest.mass[child] <= most
                if forest.mass[child] <= most and below(s.rng, found) == 0:
                    chosen = child
        head += 1
    return chosen
