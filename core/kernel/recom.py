"""Metropolized Forest ReCom, of Autry, Carter, Herschlag, Hunter and Mattingly: merge two districts and split them."""

from core.kernel import acceptance
from core.kernel.change import add_moving_node, relabel
from core.kernel.decision import choose_pair, decide
from core.kernel.jit import compiled, inlined
from core.kernel.ledger import ACCEPTED, NO_BALANCED_CUT, SHORT_BOUNDARY, note_proposal
from core.kernel.rng import below
from core.kernel.state import State
from core.kernel.struct import I32, I64
from core.kernel.wilson import draw_tree, keep_trees, lift_trees, put_back


@compiled
def recom_move(s: State) -> None:
    net, forest, redraw, change = s.net, s.forest, s.redraw, s.change
    pair = choose_pair(s)
    if pair == 0:
        s.ledger.counters[SHORT_BOUNDARY] += 1
        return
    lift_trees(net, forest, redraw, net.ends[2 * s.boundaries.arena[s.boundaries.start[pair]]], change.a, change.b)
    root = draw_tree(net, forest, redraw, s.rng)
    total = forest.mass[root]
    least, most = max(net.lightest, total - net.heaviest), min(net.heaviest, total - net.lightest)
    top = _choose_cut(s, least, most)
    outcome = NO_BALANCED_CUT
    if top >= 0 and _follow_cut(s, top):
        before = _ways_to_propose(s, redraw.parent, redraw.mass, least, most)
        relabel(net, forest, change)
        after = _ways_to_propose(s, forest.parent, forest.mass, least, most)
        outcome = decide(s, acceptance.linking_factor(s, before / after))
        note_proposal(s.ledger, outcome, change.mass >> net.shift, change.nodes, 0)
    else:
        s.ledger.counters[outcome] += 1
    if outcome == ACCEPTED:
        keep_trees(forest, redraw)
    else:
        put_back(forest, redraw)


@inlined
def _choose_cut(s: State, least: int, most: int) -> int:
    """The node below a uniform balanced edge of the merged tree; -1 if there is none."""
    found = 0
    for i in range(1, s.redraw.nodes):
        node = s.forest.path[found] = s.redraw.joined[i]
        found += least <= s.forest.mass[node] <= most
    return s.forest.path[below(s.rng, found)] if found else -1


@inlined
def _follow_cut(s: State, top: int) -> bool:
    """Cut the tree above `top`, and list the nodes that change district. False if none does."""
    forest, redraw, change, below_cut = s.forest, s.redraw, s.change, s.forest.path
    node = top
    while forest.parent[node] != node:
        node = forest.parent[node]
        forest.mass[node] -= forest.mass[top]
    forest.parent[top], forest.parent_edge[top] = top, -1
    agreeing = 0
    for i in range(redraw.nodes):
        node = redraw.joined[i]
        below_cut[node] = node == top if forest.parent[node] == node else below_cut[forest.parent[node]] == 1
        agreeing += below_cut[node] == (forest.district[node] == change.a)
    # The subtree takes the label that moves fewer nodes.
    side_of_a = 2 * agreeing >= redraw.nodes
    change.nodes = change.arcs = change.mass = 0
    for district, leaving_side in ((change.a, not side_of_a), (change.b, side_of_a)):
        change.into_b, change.arcs_into_b = change.nodes, change.arcs
        for i in range(redraw.nodes):
            node = redraw.node[i]
            if forest.district[node] == district and below_cut[node] == leaving_side:
                add_moving_node(s.net, change, node)
    return change.nodes > 0


@compiled
def _ways_to_propose(s: State, parent: I32, mass: I64, least: int, most: int) -> float:
    """The chance of proposing these two trees, over their weight and the merged district's tree count.

    Each boundary edge could have joined them, and then been chosen among the joined tree's balanced edges.
    """
    net, district_of, redraw, a, b = s.net, s.forest.district, s.redraw, s.change.a, s.change.b
    # Cutting a tree edge leaves its subtree as a district, unless the joining edge hangs from that subtree.
    balanced = 1
    for i in range(redraw.nodes):
        node = redraw.node[i]
        balanced += (parent[node] != node) & (least <= mass[node]) & (mass[node] <= most)
    ways = 0.0
    for i in range(redraw.nodes):
        node = redraw.node[i]
        for arc in range(net.first_arc[node], net.first_arc[node + 1] if district_of[node] == a else 0):
            if district_of[net.arc_head[arc]] == b:
                cuts = balanced + _turned_over(parent, mass, node, least, most)
                cuts += _turned_over(parent, mass, net.arc_head[arc], least, most)
                ways += net.alpha[net.arc_edge[arc]] / cuts
    return ways


@inlined
def _turned_over(parent: I32, mass: I64, node: int, least: int, most: int) -> int:
    """Balanced edges gained above `node`, when the other tree hangs from it."""
    root = node
    while parent[root] != root:
        root = parent[root]
    gained = 0
    while node != root:
        gained += (least <= mass[root] - mass[node] <= most) - (least <= mass[node] <= most)
        node = parent[node]
    return gained
