"""The graph as the kernel reads it, and the spanning forest on it, as parent pointers with subtree masses."""

from cyclewalk.core.kernel.native import F64, I32, I64, U16, U64, Struct, compiled, inlined, pick
from cyclewalk.core.kernel.rng import below, uniform

# An edge's weight is multiplied by this for each region kept whole that holds both its ends. It is so large that, to
# double precision, only the trees with the most such "deep" edges add to a count.
DEEPER = 2.0**160
# Some loops read this many arcs at a time, so the lists of arcs are padded by as many.
ARCS_A_ROUND = 8


class Network(Struct):
    """The graph, with its nodes in the order in which tree counts eliminate them. An arc is an edge from one end."""

    first_arc: I32  # node v's arcs are first_arc[v] .. first_arc[v + 1] - 1
    first_later_arc: I32  # v's first arc to a higher-numbered node; a node's arcs are sorted by head
    arc_head: I32  # the node that an arc leads to
    arc_edge: I32
    ends: I32  # edge e joins ends[2e] and ends[2e + 1]

    # A mass is a population shifted left by `shift` bits, plus a count of nodes. The count makes every
    # node heavier than nothing, and sums of masses carry both totals.
    mass: I64
    shift: int
    lightest: int  # the least and greatest mass of a district; with excursions, wider than the legal bounds
    heaviest: int

    weighted: bool  # some alpha is not 1
    cuts_weighted: bool  # beta is not constant
    alpha: F64
    inverse_alpha: F64
    inverse_beta: F64
    loop_weight: F64  # by edge, its weight in choosing where to cut a loop: a power of two, so that sums are exact

    # With regions kept whole, each district's tree has as many deep edges (edges inside those regions) as possible.
    nested: bool  # whether any edge is deep
    depth: I32  # of each edge: how many layers hold it

    count_weight: F64  # what trees are counted with: alpha, times DEEPER for each layer that holds the edge
    deep_pivot: float  # a pivot above this has a factor of DEEPER in it


class Forest(Struct):
    district: U16
    parent: I32  # a root is its own parent
    parent_edge: I32  # -1 at a root
    mass: I64  # of each node's subtree
    district_mass: I64

    # The spare edges: those outside the forest (during a block, only those within its window). 1-tree moves draw
    # from them. Boundary edges are listed too, so that a move only ever swaps one edge of the list for another.
    spare: I32
    spares: int
    spare_slot: I32  # by edge, its place in `spare`

    path: I32  # two halves, for the two legs of a path; also borrowed as scratch
    weight: F64  # scratch: the weights of that path's edges


@inlined
def trace_path(forest: Forest, u: int, v: int) -> tuple[int, int, int]:
    """Climb from u and v to their lowest common ancestor, the apex.

    Returns the lengths of the two legs, which are left in the halves of `forest.path`, and the apex.
    An ancestor is always heavier than its descendants, so the lighter end is never the apex.
    """
    half = len(forest.parent)
    left, right = 0, half
    while u != v:
        forest.path[left], forest.path[right] = u, v
        lighter = forest.mass[u] < forest.mass[v]
        left += lighter
        right += not lighter
        u, v = pick(lighter, forest.parent[u], u), pick(lighter, v, forest.parent[v])
    return left, right - half, u


@inlined
def root_of(forest: Forest, node: int) -> int:
    while forest.parent[node] != node:
        node = forest.parent[node]
    return node


@inlined
def reroot(forest: Forest, node: int) -> None:
    _make_root(forest, node, forest.district_mass[forest.district[node]])


@inlined
def _make_root(forest: Forest, node: int, total: int) -> None:
    """Reverse the pointers from `node` up to its root. `total` is the tree's mass."""
    child, edge, child_mass = node, -1, 0
    while True:
        above, above_edge, own_mass = forest.parent[node], forest.parent_edge[node], forest.mass[node]
        forest.parent[node], forest.parent_edge[node], forest.mass[node] = child, edge, total - child_mass
        if above == node:
            return
        child, edge, child_mass, node = node, above_edge, own_mass, above


@inlined
def cut_edge(net: Network, forest: Forest, edge: int) -> None:
    """Remove an edge from its tree, making its lower end a root."""
    node = net.ends[2 * edge + (forest.parent_edge[net.ends[2 * edge]] != edge)]
    _add_mass(forest, forest.parent[node], -forest.mass[node])
    forest.parent[node], forest.parent_edge[node] = node, -1


@inlined
def link_edge(net: Network, forest: Forest, edge: int) -> None:
    """Join two trees by an edge, hanging the lighter from the heavier."""
    u, v = net.ends[2 * edge], net.ends[2 * edge + 1]
    mass_u, mass_v = forest.mass[root_of(forest, u)], forest.mass[root_of(forest, v)]
    node, above = pick(mass_u < mass_v, u, v), pick(mass_u < mass_v, v, u)
    _make_root(forest, node, min(mass_u, mass_v))
    forest.parent[node], forest.parent_edge[node] = above, edge
    _add_mass(forest, above, min(mass_u, mass_v))


@inlined
def _add_mass(forest: Forest, node: int, mass: int) -> None:
    forest.mass[node] += mass
    while forest.parent[node] != node:
        node = forest.parent[node]
        forest.mass[node] += mass


@inlined
def is_inside(net: Network, forest: Forest, edge: int) -> bool:
    """Whether both ends of an edge are in the same district."""
    return forest.district[net.ends[2 * edge]] == forest.district[net.ends[2 * edge + 1]]


@inlined
def put_spare(forest: Forest, slot: int, edge: int) -> None:
    forest.spare[slot] = edge
    forest.spare_slot[edge] = slot


@inlined
def swap_in(net: Network, forest: Forest, rng: U64, slot: int) -> None:
    """The 1-tree move: add the spare edge at `slot`, and remove an edge of its cycle that is no deeper than it."""
    edge = forest.spare[slot]
    u, v = net.ends[2 * edge], net.ends[2 * edge + 1]
    left, right, _ = trace_path(forest, u, v)
    if net.weighted:
        choice = _choose_weighted(net, forest, rng, edge, left, right)
    else:
        choice = below(rng, left + right + 1)
        while net.nested and choice < left + right and net.depth[_on_path(forest, left, choice)] > net.depth[edge]:
            choice = below(rng, left + right + 1)
    if choice == left + right:  # the added edge is itself removed
        return
    half = len(forest.parent)
    on_left = choice < left
    start, stop = pick(on_left, 0, half), pick(on_left, left, half + right)
    cut = pick(on_left, choice, half + choice - left)
    moving = forest.mass[forest.path[cut]]
    for i in range(cut + 1, stop):
        forest.mass[forest.path[i]] -= moving
    for i in range(half - start, half + right + left - stop):  # the other leg
        forest.mass[forest.path[i]] += moving
    # Reroot the subtree below the removed edge, and hang it from the added edge. `edge` ends as the removed one.
    above, child_mass = pick(on_left, v, u), 0
    for i in range(start, cut + 1):
        node = forest.path[i]
        child_mass, forest.mass[node] = forest.mass[node], moving - child_mass
        edge, forest.parent_edge[node] = forest.parent_edge[node], edge
        above, forest.parent[node] = node, above
    put_spare(forest, slot, edge)


@inlined
def _on_path(forest: Forest, left: int, place: int) -> int:
    """Return an edge of the traced path, counting the left leg's edges first and then the right leg's."""
    return forest.parent_edge[forest.path[pick(place < left, place, place + len(forest.parent) - left)]]


@inlined
def _choose_weighted(net: Network, forest: Forest, rng: U64, added: int, left: int, right: int) -> int:
    """Draw an edge of the cycle, ∝ 1/alpha. Return its place on the path, or left + right for the added edge."""
    total = net.inverse_alpha[added]
    for i in range(left + right):
        edge = _on_path(forest, left, i)
        forest.weight[i] = net.inverse_alpha[edge]
        if net.nested:
            forest.weight[i] *= net.depth[edge] == net.depth[added]  # deeper edges must stay, and none is shallower
        total += forest.weight[i]
    target = uniform(rng) * total
    choice = 0
    for i in range(left + right):
        target -= forest.weight[i]
        choice += target >= 0
    return choice


@compiled
def order_leaves_first(forest: Forest) -> None:
    """List the nodes in the first half of `forest.path`, each before its parent."""
    nodes, path = len(forest.parent), forest.path
    for v in range(nodes):
        path[nodes + v] = 0  # how many children are not yet listed; negative once v itself is
    for v in range(nodes):
        path[nodes + forest.parent[v]] += forest.parent[v] != v
    listed = 0
    for leaf in range(nodes):
        v = leaf
        while path[nodes + v] == 0:
            path[listed], path[nodes + v] = v, -1
            listed += 1
            v = forest.parent[v]
            path[nodes + v] -= 1


@compiled
def weigh_subtrees(net: Network, forest: Forest) -> None:
    """Compute every mass from the parent pointers."""
    order_leaves_first(forest)
    for v in range(len(forest.parent)):
        forest.mass[v] = net.mass[v]
    for i in range(len(forest.parent)):
        v = forest.path[i]
        if forest.parent[v] == v:
            forest.district_mass[forest.district[v]] = forest.mass[v]
        else:
            forest.mass[forest.parent[v]] += forest.mass[v]
