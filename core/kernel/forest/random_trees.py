"""Random spanning trees: Kruskal's algorithm for first plans, and Wilson's for drawing a district's tree afresh."""

from cyclewalk.core.kernel.forest.trees import Forest, Network, put_spare
from cyclewalk.core.kernel.native import F64, I32, I64, U64, Struct, compiled, entry, inlined
from cyclewalk.core.kernel.rng import below, uniform

_OUTSIDE, _WAITING, _JOINED = range(3)  # a node's status in Wilson's algorithm


class Spanning(Struct):
    """A graph for Kruskal's algorithm, and the spanning forest last grown on it."""

    ends: I32
    mass: I64
    edge_order: I64  # the order in which the edges are tried

    parent: I32
    parent_edge: I32
    subtree: I64  # the mass of each node's subtree
    upward: I32  # the nodes, each before its parent
    side: I32  # see `mark_subtree`

    leader: I32  # scratch, for union-find
    degree: I32  # scratch; -1 once a node is in `upward`


@entry
def grow(t: Spanning) -> None:
    """Take each edge of `edge_order` that closes no cycle, then find the parents by peeling off leaves."""
    nodes = len(t.mass)
    for v in range(nodes):
        t.leader[v], t.degree[v], t.parent_edge[v], t.subtree[v] = v, 0, 0, t.mass[v]
    # Each node keeps the XOR of its tree edges, which at a leaf is its only edge.
    for i in range(len(t.edge_order)):
        edge = t.edge_order[i]
        u, v = t.ends[2 * edge], t.ends[2 * edge + 1]
        of_u, of_v = _find(t, u), _find(t, v)
        if of_u != of_v:
            t.leader[of_u] = of_v
            for end in (u, v):
                t.degree[end] += 1
                t.parent_edge[end] ^= edge
    placed = 0
    for leaf in range(nodes):
        v = leaf
        while 0 <= t.degree[v] <= 1:
            is_root, t.degree[v] = t.degree[v] == 0, -1
            t.upward[placed] = v
            placed += 1
            if is_root:
                t.parent[v], t.parent_edge[v] = v, -1
                break
            edge = t.parent_edge[v]
            above = t.ends[2 * edge] + t.ends[2 * edge + 1] - v
            t.parent[v] = above
            t.subtree[above] += t.subtree[v]
            t.parent_edge[above] ^= edge
            t.degree[above] -= 1
            v = above


@entry
def mark_subtree(t: Spanning, top: int) -> None:
    """Set `side` to 1 on the subtree of `top`, and to 0 elsewhere."""
    for i in range(len(t.mass) - 1, -1, -1):
        v = t.upward[i]
        t.side[v] = v == top or (t.parent[v] != v and t.side[t.parent[v]] == 1)


@inlined
def _find(t: Spanning, v: int) -> int:
    while t.leader[v] != v:
        t.leader[v] = t.leader[t.leader[v]]
        v = t.leader[v]
    return v


class Redraw(Struct):
    """Working space for Wilson's algorithm."""

    node: I32  # the nodes whose trees are being redrawn
    nodes: int
    status: I32  # by node; all _OUTSIDE between uses
    joined: I32  # the nodes, each after its new parent
    arc_weight_through: F64  # by arc: the running sum of alpha over its node's arcs, itself included

    # By node, the trees that were there before.
    parent: I32
    parent_edge: I32
    mass: I64


@compiled
def set_trees_aside(net: Network, forest: Forest, redraw: Redraw, start: int, a: int, b: int) -> None:
    """List the nodes of districts a and b, searching from `start`, and save their trees. a may equal b."""
    redraw.node[0], redraw.status[start] = start, _WAITING
    head, size = 0, 1
    while head < size:
        node = redraw.node[head]
        head += 1
        redraw.parent[node], redraw.parent_edge[node] = forest.parent[node], forest.parent_edge[node]
        redraw.mass[node] = forest.mass[node]
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            other = net.arc_head[arc]
            new = (redraw.status[other] == _OUTSIDE) & ((forest.district[other] == a) | (forest.district[other] == b))
            redraw.node[size] = other
            redraw.status[other] += new  # from _OUTSIDE to _WAITING
            size += new
    redraw.nodes = size


@compiled
def draw_tree(net: Network, forest: Forest, redraw: Redraw, rng: U64) -> int:
    """Span the listed nodes by one tree, with probability ∝ its product of alpha. Returns its root."""
    # Any root gives the same distribution, and random walks reach one from the middle of the list soonest.
    root = redraw.joined[0] = redraw.node[redraw.nodes // 2]
    forest.parent[root], forest.parent_edge[root], redraw.status[root] = root, -1, _JOINED
    joined = 1
    for i in range(redraw.nodes):
        node = redraw.node[i]
        while redraw.status[node] == _WAITING:  # revisiting a node overwrites its parent, which erases the loop
            arc = _random_arc(net, redraw, rng, node)
            if redraw.status[net.arc_head[arc]] != _OUTSIDE:
                forest.parent[node], forest.parent_edge[node] = net.arc_head[arc], net.arc_edge[arc]
                node = net.arc_head[arc]
        node, length = redraw.node[i], 0
        while redraw.status[node] == _WAITING:
            redraw.status[node], forest.path[length] = _JOINED, node
            node = forest.parent[node]
            length += 1
        for j in range(length):
            redraw.joined[joined + j] = forest.path[length - 1 - j]
        joined += length
    for i in range(joined):
        forest.mass[redraw.node[i]], redraw.status[redraw.node[i]] = net.mass[redraw.node[i]], _OUTSIDE
    for i in range(joined - 1, 0, -1):
        forest.mass[forest.parent[redraw.joined[i]]] += forest.mass[redraw.joined[i]]
    return root


@inlined
def _random_arc(net: Network, redraw: Redraw, rng: U64, node: int) -> int:
    first, stop = net.first_arc[node], net.first_arc[node + 1]
    if not net.weighted:
        return first + below(rng, stop - first)
    target, chosen = uniform(rng) * redraw.arc_weight_through[stop - 1], first
    for arc in range(first, stop - 1):
        chosen += redraw.arc_weight_through[arc] <= target
    return chosen


@compiled
def restore_trees(forest: Forest, redraw: Redraw) -> None:
    for i in range(redraw.nodes):
        node = redraw.node[i]
        forest.parent[node], forest.parent_edge[node] = redraw.parent[node], redraw.parent_edge[node]
        forest.mass[node] = redraw.mass[node]


@compiled
def keep_trees(forest: Forest, redraw: Redraw) -> None:
    """Keep the new trees: the edges that left the forest take the spare slots of those that entered it."""
    entered = 0
    for i in range(redraw.nodes):
        node = redraw.node[i]
        edge = forest.parent_edge[node]
        if edge < 0:
            forest.district_mass[forest.district[node]] = forest.mass[node]
        elif edge != redraw.parent_edge[node] and edge != redraw.parent_edge[forest.parent[node]]:
            forest.path[entered] = forest.spare_slot[edge]  # `path` is scratch space
            entered += 1
    for i in range(redraw.nodes):
        node = redraw.node[i]
        edge = redraw.parent_edge[node]
        if edge >= 0 and edge != forest.parent_edge[node] and edge != forest.parent_edge[redraw.parent[node]]:
            entered -= 1
            put_spare(forest, forest.path[entered], edge)
