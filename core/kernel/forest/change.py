"""A change of plan among any number of districts: the nodes that move, and what that does to the boundaries."""

from cyclewalk.core.kernel.forest.boundaries import Boundaries, delete, insert, pair_between
from cyclewalk.core.kernel.forest.trees import ARCS_A_ROUND, Forest, Network, cut_edge, link_edge, put_spare, root_of
from cyclewalk.core.kernel.native import I32, I64, Struct, compiled, inlined

# A moving node's temporary district, while `transfer` finds the rim (see `Change`). Real districts are below it.
_MOVING = 1 << 15
_NEAR, _CHANGED = 1, 2  # the bits of `Change.role`


class Change(Struct):
    """A sequence of transfers, each of some nodes from one district to another. No node is in two.

    A transfer alters only its rim: the arcs from its nodes to other nodes. Each goes into `cut`, `healed` or `outer`,
    by the other node's district after the earlier transfers. All transfers share each list: transfer t's nodes, for
    example, are `node[node_end[t]:node_end[t + 1]]`. A plural field, such as `nodes`, is its list's length.
    """

    transfers: int
    source: I32  # by transfer, the district that its nodes leave
    target: I32  # by transfer, the district that its nodes join

    node: I32
    nodes: int
    node_end: I32
    mass: int  # of all the moved nodes
    arc: I32  # the arcs of the nodes added since the last transfer
    arcs: int

    cut: I32  # arcs to the source district, which become cut edges
    cuts: int
    cut_end: I32
    healed: I32  # arcs to the target district, which stop being cut edges
    heals: int
    heal_end: I32
    outer: I32  # arcs to a third district
    third: I32  # for each arc in `outer`, that third district
    outer_end: I32

    district: I32  # the changed districts, which gain or lose a node
    districts: int
    near: I32  # the changed districts, and all those in `third`
    nears: int
    # By district; zero for any district that is not in `near`.
    role: I32  # whether it is in `near`, and whether in `district`
    mass_gained: I64
    border_gained: I32  # (changed district, near district): boundary edges; a pair gains (a, b) + (b, a)

    added: I32  # the edges that enter the forest, and those that leave it
    removed: I32
    exchanges: int  # the length of both
    cycle_length: int  # 0 if the move has no cycle


@inlined
def begin_change(change: Change) -> None:
    """Empty the change. Only the cells that the last one used need clearing."""
    for i in range(change.districts):
        change.mass_gained[change.district[i]] = 0
        for j in range(change.nears):
            change.border_gained[change.district[i] * len(change.role) + change.near[j]] = 0
    for j in range(change.nears):
        change.role[change.near[j]] = 0
    change.transfers = change.nodes = change.mass = change.arcs = change.cuts = change.heals = 0
    change.districts = change.nears = change.exchanges = change.cycle_length = 0


@inlined
def add_node(net: Network, change: Change, node: int) -> None:
    """Add a node to the next transfer."""
    change.node[change.nodes] = node
    change.nodes += 1
    for arc in range(net.first_arc[node], net.first_arc[node + 1]):
        change.arc[change.arcs] = arc
        change.arcs += 1


@inlined
def add_subtree(net: Network, forest: Forest, change: Change, top: int, skip_a: int, skip_b: int) -> None:
    """Add the subtree of `top` to the next transfer, leaving out the subtrees of `skip_a` and `skip_b`."""
    parent, head, nodes, arcs = forest.parent, change.nodes, change.nodes + 1, change.arcs
    above_a, above_b = parent[skip_a], parent[skip_b]
    # The skipped nodes are made roots for the moment, so that the search does not find them as children.
    parent[skip_a], parent[skip_b], change.node[head] = skip_a, skip_b, top
    while head < nodes:
        node = change.node[head]
        arc, stop = net.first_arc[node], net.first_arc[node + 1]
        head += 1
        # Arcs are read in batches of a fixed size, and any past `stop` are not counted. Nearly every node needs one
        # batch, so the processor seldom mispredicts where the loop ends.
        while True:
            for place in range(ARCS_A_ROUND):
                other = change.node[nodes] = net.arc_head[arc + place]
                change.arc[arcs + place] = arc + place
                nodes += (parent[other] == node) & (place < stop - arc)
            arcs += min(stop - arc, ARCS_A_ROUND)
            arc += ARCS_A_ROUND
            if arc >= stop:
                break
    parent[skip_a], parent[skip_b], change.nodes, change.arcs = above_a, above_b, nodes, arcs


@compiled
def transfer(net: Network, forest: Forest, change: Change, source: int, target: int) -> None:
    """Give the nodes last added their new district, and sort their arcs into the rim's lists."""
    t = change.transfers
    first, mass = change.node_end[t], 0
    for i in range(first, change.nodes):
        forest.district[change.node[i]] = _MOVING
        mass += net.mass[change.node[i]]
    rim = 0
    for i in range(change.arcs):
        arc = change.arc[rim] = change.arc[i]
        rim += forest.district[net.arc_head[arc]] != _MOVING
    cuts, heals, outers = change.cuts, change.heals, change.outer_end[t]
    for i in range(rim):
        arc = change.arc[i]
        other = forest.district[net.arc_head[arc]]
        change.cut[cuts] = change.healed[heals] = change.outer[outers] = arc
        change.third[outers] = other
        cuts += other == source
        heals += other == target
        outers += (other != source) & (other != target)
    for i in range(first, change.nodes):
        forest.district[change.node[i]] = target

    width = len(change.role)
    change.border_gained[source * width + target] += (cuts - change.cuts) - (heals - change.heals)
    for i in range(change.outer_end[t], outers):
        _list_near(change, change.third[i])
        change.border_gained[source * width + change.third[i]] -= 1
        change.border_gained[target * width + change.third[i]] += 1
    _list_changed(change, source, -mass)
    _list_changed(change, target, mass)
    change.source[t], change.target[t], change.node_end[t + 1] = source, target, change.nodes
    change.cut_end[t + 1], change.heal_end[t + 1], change.outer_end[t + 1] = cuts, heals, outers
    change.transfers, change.mass, change.cuts, change.heals, change.arcs = t + 1, change.mass + mass, cuts, heals, 0


@inlined
def _list_near(change: Change, district: int) -> None:
    change.near[change.nears] = district
    change.nears += change.role[district] == 0
    change.role[district] |= _NEAR


@inlined
def _list_changed(change: Change, district: int, mass_gained: int) -> None:
    _list_near(change, district)
    change.district[change.districts] = district
    change.districts += change.role[district] == _NEAR
    change.role[district] |= _CHANGED
    change.mass_gained[district] += mass_gained


@inlined
def is_changed(change: Change, district: int) -> bool:
    return change.role[district] > _NEAR


@inlined
def exchange(change: Change, added: int, removed: int) -> None:
    """Record that one edge enters the forest and another leaves it."""
    change.added[change.exchanges], change.removed[change.exchanges] = added, removed
    change.exchanges += 1


@inlined
def undo_labels(forest: Forest, change: Change) -> None:
    """Put the moved nodes back in their old districts."""
    for t in range(change.transfers):
        for i in range(change.node_end[t], change.node_end[t + 1]):
            forest.district[change.node[i]] = change.source[t]


@inlined
def border(lists: Boundaries, change: Change, a: int, b: int, after: bool) -> int:
    """Count the edges that two districts share, before the change or after it."""
    gained = change.border_gained[a * lists.districts + b] + change.border_gained[b * lists.districts + a]
    return lists.size[pair_between(lists, a, b)] + gained * after


@inlined
def pairs_gained(lists: Boundaries, change: Change, counted: I32) -> int:
    """Return the gain in the number of adjacent pairs, among the districts where `counted` is not 0."""
    gained = 0
    for i in range(change.districts):
        for j in range(change.nears):
            a, b = change.district[i], change.near[j]
            once = (counted[b] != 0) & ((a < b) | (not is_changed(change, b)))  # count each pair only once
            gained += once * ((border(lists, change, a, b, True) > 0) - (border(lists, change, a, b, False) > 0))
    return gained


@inlined
def update_boundaries(net: Network, lists: Boundaries, change: Change) -> None:
    for t in range(change.transfers):
        source, target = change.source[t], change.target[t]
        # Insert before deleting, so that the pair's list does not empty and lose its pair number.
        for i in range(change.cut_end[t], change.cut_end[t + 1]):
            insert(lists, source, target, net.arc_edge[change.cut[i]])
        for i in range(change.heal_end[t], change.heal_end[t + 1]):
            delete(lists, source, target, net.arc_edge[change.healed[i]])
        for i in range(change.outer_end[t], change.outer_end[t + 1]):
            edge = net.arc_edge[change.outer[i]]
            delete(lists, source, change.third[i], edge)
            insert(lists, target, change.third[i], edge)


@inlined
def exchange_spares(forest: Forest, change: Change) -> None:
    """Give the edges that leave the forest the spare slots of those that enter it. `path` is scratch space."""
    for i in range(change.exchanges):  # read every slot first, since an edge may be both added and removed
        forest.path[i] = forest.spare_slot[change.added[i]]
    for i in range(change.exchanges):
        put_spare(forest, forest.path[i], change.removed[i])


@compiled
def relink(net: Network, forest: Forest, change: Change) -> None:
    """Apply an accepted change to the trees. No edge may be both added and removed."""
    for i in range(change.exchanges):
        cut_edge(net, forest, change.removed[i])
    for i in range(change.exchanges):
        link_edge(net, forest, change.added[i])
    for i in range(2 * change.exchanges):
        # Every changed tree holds an end of a removed edge, and i runs over those ends.
        root = root_of(forest, net.ends[2 * change.removed[i >> 1] + (i & 1)])
        forest.district_mass[forest.district[root]] = forest.mass[root]
    exchange_spares(forest, change)
