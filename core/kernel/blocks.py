"""Surrogate blocks: many steps on one pair of districts, then one count of trees to keep or undo them all.

docs/method.md proves that this leaves the distribution unchanged.
"""

from core.kernel.change import relabel
from core.kernel.forest import put_spare
from core.kernel.jit import compiled, inlined
from core.kernel.ledger import ACCEPTED, BLOCK_REJECTED, BLOCKS, BLOCKS_KEPT
from core.kernel.moves import (
    choose_pair,
    commit_change,
    one_tree_moves,
    price_change,
    settle_trees,
    two_tree_move,
)
from core.kernel.state import State
from core.kernel.tree_count import gather


@compiled
def run_block(s: State, steps: int) -> None:
    counters = s.ledger.counters
    choose_pair(s)
    gather(s.trees, s.change.a, s.change.b)
    _confine_spares(s)
    accepted_before, s.surrogate.drift = counters[ACCEPTED], 0.0
    for step in range(steps):
        one_tree_moves(s)
        # What may be undone runs from the first 2-tree move to the last, so it reads the same backwards.
        if step == 0:
            _save(s)
        two_tree_move(s)
    counters[BLOCKS] += 1
    _list_reversal(s)
    kept = s.change.nodes == 0 or settle_trees(s, 1.0, 0.0, s.surrogate.drift)
    if kept:
        counters[BLOCKS_KEPT] += 1
    else:
        _restore(s)
        counters[BLOCK_REJECTED] += counters[ACCEPTED] - accepted_before
        counters[ACCEPTED] = accepted_before


@inlined
def _confine_spares(s: State) -> None:
    """Make the spare edges those among the two districts. Their union is the same throughout the block."""
    net, forest, a, b = s.net, s.forest, s.change.a, s.change.b
    spares = 0
    for i in range(s.trees.region_size):
        node = s.trees.region[i]
        own = forest.parent_edge[node]
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            other, edge = net.arc_head[arc], net.arc_edge[arc]
            inside = (forest.district[other] == a) | (forest.district[other] == b)
            forest.spare[spares] = edge
            spares += inside & (other < node) & (edge != own) & (edge != forest.parent_edge[other])
    for slot in range(spares):
        put_spare(forest, slot, forest.spare[slot])
    forest.spares = spares


@inlined
def _save(s: State) -> None:
    forest, saved = s.forest, s.saved
    for i in range(s.trees.region_size):
        node = s.trees.region[i]
        saved.district[i], saved.mass[i] = forest.district[node], forest.mass[node]
        saved.parent[i], saved.parent_edge[i] = forest.parent[node], forest.parent_edge[node]
    for place in range(len(saved.accepted)):
        saved.accepted[place] = s.ledger.accepted[place]


@inlined
def _list_reversal(s: State) -> None:
    """List in `s.change` the nodes, and their arcs, that would have to move to undo the block."""
    net, change = s.net, s.change
    nodes = arcs = 0
    for now in (change.a, change.b):
        change.into_b, change.arcs_into_b = nodes, arcs
        for i in range(s.trees.region_size):
            node = s.trees.region[i]
            if (s.forest.district[node] == now) & (s.saved.district[i] != now):
                change.node[nodes] = node
                nodes += 1
                for arc in range(net.first_arc[node], net.first_arc[node + 1]):
                    change.arc[arcs] = arc
                    arcs += 1
    change.nodes, change.arcs = nodes, arcs


@inlined
def _restore(s: State) -> None:
    forest, saved = s.forest, s.saved
    relabel(s.net, forest, s.change)
    price_change(s)
    commit_change(s)
    for i in range(s.trees.region_size):
        node = s.trees.region[i]
        forest.parent[node], forest.parent_edge[node] = saved.parent[i], saved.parent_edge[i]
        forest.mass[node] = saved.mass[i]
        if saved.parent[i] == node:
            forest.district_mass[saved.district[i]] = saved.mass[i]
    for place in range(len(saved.accepted)):
        s.ledger.accepted[place] = saved.accepted[place]
