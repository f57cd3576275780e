"""A change of plan between two districts: the nodes that move, and what that does to the boundaries."""

from core.kernel.boundaries import Boundaries, delete, insert, pair_between
from core.kernel.cycle import Cycle
from core.kernel.forest import Forest
from core.kernel.intrinsics import pick
from core.kernel.jit import compiled, inlined
from core.kernel.network import Network
from core.kernel.struct import I32, Struct

# Set on the district of a moving node while the rim is found. District numbers stay below it.
_MOVING = 1 << 15


class Change(Struct):
    """The first `into_b` moved nodes go from district a to b, and the others from b to a.

    An edge with both ends moved is cut after the change exactly if it was before. So only the rim matters:
    the arcs from a moved node to one that stays. They fall into three lists.
    """

    a: int
    b: int
    node: I32
    nodes: int
    into_b: int
    mass: int  # of all the moved nodes

    arc: I32  # the arcs of the moved nodes, in the nodes' order
    arcs: int
    arcs_into_b: int

    cut: I32  # arcs that join the boundary of a and b
    cuts: int
    healed: I32  # arcs that leave it
    heals: int
    outer: I32  # arcs to a third district
    outers: int
    outers_into_b: int

    pairs_gained: int
    gained_by_a: I32  # scratch, by third district; all zero between uses


@inlined
def follow_cut(net: Network, forest: Forest, cycle: Cycle, change: Change) -> None:
    """Move the nodes that the proposed cut takes to the other district."""
    # The old and new gaps part the cycle into four stretches, some maybe empty. Either the first and third
    # change district or the second and fourth: both give the same plan, so the smaller pair does.
    low, high, split, before = cycle.low_gap, cycle.high_gap, cycle.split, cycle.mass_before
    one, two, three = min(low, split), max(low, min(high, split)), max(high, split)
    total, counts = before[cycle.length], (1 << net.shift) - 1
    odd = before[one] + before[three] - before[two]
    if 2 * (odd & counts) <= (total & counts):
        change.mass, start, stop, again, end = odd, 0, one, two, three
    else:
        change.mass, start, stop, again, end = total - odd, one, two, three, cycle.length
    change.nodes = change.arcs = change.into_b = change.arcs_into_b = 0
    for _ in range(2):
        _collect(net, forest, cycle, change, start, stop)
        if start < split:
            change.into_b, change.arcs_into_b = change.nodes, change.arcs
        start, stop = again, end
    relabel(net, forest, change)


@inlined
def _collect(net: Network, forest: Forest, cycle: Cycle, change: Change, start: int, stop: int) -> None:
    """Add a stretch of the cycle and all that hangs from it."""
    nodes, arcs = change.nodes, change.arcs
    head = nodes
    for g in range(start, stop):
        change.node[nodes] = cycle.node[g]
        nodes += 1
    # The next node along the cycle may be a child too, but it does not hang from this one.
    g = start
    while head < nodes:
        node = change.node[head]
        behind = pick(g < stop, cycle.edge[min(g, stop)], -1)
        ahead = pick(g < stop, cycle.edge[min(g + 1, cycle.length - 1)], -1)
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            other, edge = net.arc_head[arc], net.arc_edge[arc]
            change.node[nodes], change.arc[arcs] = other, arc
            nodes += (forest.parent_edge[other] == edge) & (edge != behind) & (edge != ahead)
            arcs += 1
        head += 1
        g += 1
    change.nodes, change.arcs = nodes, arcs


@inlined
def add_moving_node(net: Network, change: Change, node: int) -> None:
    change.node[change.nodes] = node
    change.nodes += 1
    change.mass += net.mass[node]
    for arc in range(net.first_arc[node], net.first_arc[node + 1]):
        change.arc[change.arcs] = arc
        change.arcs += 1


@compiled
def relabel(net: Network, forest: Forest, change: Change) -> None:
    """Give the listed nodes their new districts, and sort their arcs into the rim's lists."""
    a, b = change.a, change.b
    for i in range(change.nodes):
        forest.district[change.node[i]] = _MOVING
    cuts = heals = outers = outers_into_b = 0
    arcs_into_b = change.arcs_into_b
    for i in range(change.arcs):
        arc = change.arc[i]
        other = forest.district[net.arc_head[arc]]
        old = pick(i < arcs_into_b, a, b)
        change.cut[cuts] = change.healed[heals] = change.outer[outers] = arc
        cuts += other == old
        heals += other == a + b - old
        outers += (other != a) & (other != b) & (other != _MOVING)
        outers_into_b = pick(i < arcs_into_b, outers, outers_into_b)
    change.cuts, change.heals, change.outers, change.outers_into_b = cuts, heals, outers, outers_into_b
    _assign(forest, change, b, a)


@inlined
def undo_labels(forest: Forest, change: Change) -> None:
    _assign(forest, change, change.a, change.b)


@inlined
def _assign(forest: Forest, change: Change, first: int, second: int) -> None:
    into_b = change.into_b
    for i in range(change.nodes):
        forest.district[change.node[i]] = pick(i < into_b, first, second)


@inlined
def count_pairs_gained(net: Network, forest: Forest, lists: Boundaries, change: Change, counted: I32) -> None:
    """By how much the number of adjacent pairs grows, among the districts where `counted` is not 0."""
    for i in range(change.outers):
        third = forest.district[net.arc_head[change.outer[i]]]
        change.gained_by_a[third] += pick(i < change.outers_into_b, -1, 1)
    gained = 0
    for i in range(change.outers):
        third = forest.district[net.arc_head[change.outer[i]]]
        shift, change.gained_by_a[third] = change.gained_by_a[third], 0
        with_a = lists.size[pair_between(lists, change.a, third)]
        with_b = lists.size[pair_between(lists, change.b, third)]
        shift *= counted[third] != 0
        gained += (with_a + shift > 0) - (with_a > 0) + (with_b - shift > 0) - (with_b > 0)
    change.pairs_gained = gained


@inlined
def update_boundaries(net: Network, forest: Forest, lists: Boundaries, change: Change) -> None:
    a, b = change.a, change.b
    # Inserting first keeps the pair of a and b open throughout.
    for i in range(change.cuts):
        insert(lists, a, b, net.arc_edge[change.cut[i]])
    for i in range(change.heals):
        delete(lists, a, b, net.arc_edge[change.healed[i]])
    for i in range(change.outers):
        arc = change.outer[i]
        edge, third = net.arc_edge[arc], forest.district[net.arc_head[arc]]
        old = pick(i < change.outers_into_b, a, b)
        delete(lists, old, third, edge)
        insert(lists, a + b - old, third, edge)
