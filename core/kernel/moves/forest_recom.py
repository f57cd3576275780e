"""Metropolized Forest ReCom, of Autry, Carter, Herschlag, Hunter and Mattingly: merge two districts and split them."""

from cyclewalk.core.kernel.forest.change import add_node, transfer
from cyclewalk.core.kernel.forest.random_trees import draw_tree, keep_trees, restore_trees, set_trees_aside
from cyclewalk.core.kernel.moves.choosing import any_border_edge, choose_pair, give_up, pair_factor
from cyclewalk.core.kernel.native import I32, I64, compiled, inlined
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State


@compiled
def propose(s: State) -> float:
    """Draw one tree on two adjacent districts, and cut it in two. Return the proposal ratio, or `give_up(...)`.

    An edge is "balanced" if cutting it leaves both sides within the population bounds: a mass from `least` to `most`.
    """
    net, forest, redraw = s.net, s.forest, s.redraw
    pair, a, b = choose_pair(s)
    if pair == 0:  # no two districts of the window touch
        return give_up(SHORT_BOUNDARY)
    set_trees_aside(net, forest, redraw, net.ends[2 * any_border_edge(s, pair)], a, b)
    total = forest.mass[draw_tree(net, forest, redraw, s.rng)]
    least, most = max(net.lightest, total - net.heaviest), min(net.heaviest, total - net.lightest)
    top = _choose_cut(s, least, most)
    if top >= 0:
        # `redraw` holds the old trees, and `forest` the new ones.
        before = _proposal_weight(s, redraw.parent, redraw.mass, least, most, a, b)
        _apply_cut(s, top, a, b)
        if s.change.nodes:  # otherwise the cut gives the same plan
            after = _proposal_weight(s, forest.parent, forest.mass, least, most, a, b)
            return pair_factor(s) * joining_factor(s, before, after)
    restore_trees(forest, redraw)
    return give_up(NO_BALANCED_CUT)


@compiled
def keep(s: State) -> None:
    keep_trees(s.forest, s.redraw)


@compiled
def undo(s: State) -> None:
    restore_trees(s.forest, s.redraw)


@inlined
def joining_factor(s: State, before: float, after: float) -> float:
    """Return the proposal ratio from two `_proposal_weight`s. The trees' weights cancel the target's."""
    return before / after


@inlined
def _choose_cut(s: State, least: int, most: int) -> int:
    """Draw a uniform balanced edge of the merged tree. Return the node below it, or -1 if there is none."""
    # Each node is written to the scratch array `path`, and stays there only if it is balanced. `joined[0]` is the root.
    found = 0
    for i in range(1, s.redraw.nodes):
        node = s.forest.path[found] = s.redraw.joined[i]
        found += least <= s.forest.mass[node] <= most
    return s.forest.path[below(s.rng, found)] if found else -1


@inlined
def _apply_cut(s: State, top: int, a: int, b: int) -> None:
    """Cut the tree above `top`, and transfer the nodes that change district."""
    # `path` is scratch space. Here it says, by node, whether the node is in the subtree of `top`.
    forest, redraw, change, below_cut = s.forest, s.redraw, s.change, s.forest.path
    node = top
    while forest.parent[node] != node:
        node = forest.parent[node]
        forest.mass[node] -= forest.mass[top]
    forest.parent[top], forest.parent_edge[top] = top, -1
    agreeing = 0  # the nodes that keep their district if the subtree becomes a
    for i in range(redraw.nodes):
        node = redraw.joined[i]  # parents come before their children
        below_cut[node] = node == top if forest.parent[node] == node else below_cut[forest.parent[node]] == 1
        agreeing += below_cut[node] == (forest.district[node] == a)
    # The subtree takes the label that moves fewer nodes.
    subtree_is_a = 2 * agreeing >= redraw.nodes
    for source, leaving_side in ((a, not subtree_is_a), (b, subtree_is_a)):
        for i in range(redraw.nodes):
            node = redraw.node[i]
            if forest.district[node] == source and below_cut[node] == leaving_side:
                add_node(s.net, change, node)
        if change.arcs:  # some node was added
            transfer(s.net, forest, change, source, a + b - source)


@compiled
def _proposal_weight(s: State, parent: I32, mass: I64, least: int, most: int, a: int, b: int) -> float:
    """Return (the chance of proposing these two trees) * (the merged district's tree count) / (their weight).

    This is a sum over the boundary edges that could join them: alpha / the number of balanced edges in the joined tree.
    """
    net, district_of, redraw = s.net, s.forest.district, s.redraw
    # Cutting a tree edge leaves its subtree as a district, unless the joining edge hangs from that subtree.
    balanced = 1  # the joining edge itself
    for i in range(redraw.nodes):
        node = redraw.node[i]
        balanced += (parent[node] != node) & (least <= mass[node]) & (mass[node] <= most)
    ways = 0.0
    for i in range(redraw.nodes):
        node = redraw.node[i]
        # The range is empty outside district a, so that each boundary edge is met once.
        for arc in range(net.first_arc[node], net.first_arc[node + 1] if district_of[node] == a else 0):
            if district_of[net.arc_head[arc]] == b:
                cuts = balanced + _balanced_edges_gained(parent, mass, node, least, most)
                cuts += _balanced_edges_gained(parent, mass, net.arc_head[arc], least, most)
                ways += net.alpha[net.arc_edge[arc]] / cuts
    return ways


@inlined
def _balanced_edges_gained(parent: I32, mass: I64, node: int, least: int, most: int) -> int:
    """Return the gain in balanced edges between `node` and its root, when the other tree hangs from `node`."""
    root = node
    while parent[root] != root:
        root = parent[root]
    gained = 0
    while node != root:
        gained += (least <= mass[root] - mass[node] <= most) - (least <= mass[node] <= most)
        node = parent[node]
    return gained
