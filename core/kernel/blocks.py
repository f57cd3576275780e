"""Surrogate blocks: many steps against the surrogate, then one count of trees to keep or undo them all.

docs/method.md proves that this leaves the distribution unchanged.
"""

from core.kernel import acceptance
from core.kernel.change import add_moving_node, relabel
from core.kernel.decision import coin, commit_change, price_change
from core.kernel.forest import put_spare
from core.kernel.jit import compiled, inlined
from core.kernel.ledger import ACCEPTED, BLOCK_REJECTED, BLOCKS, BLOCKS_KEPT
from core.kernel.members import deal, gather
from core.kernel.state import State
from core.kernel.surrogate import FULL_EXPOSURE
from core.kernel.tree_count import log_tree_count
from core.kernel.window import move_window


@inlined
def open_block(s: State) -> None:
    if s.window.reach:
        move_window(s.net, s.forest, s.boundaries, s.members, s.window, s.rng)
        gather(s.members)
    _list_spares(s)
    s.surrogate.drift = 0.0


@compiled
def _list_spares(s: State) -> None:
    """Make the spare edges those within the region, which is the same throughout the block."""
    net, forest, spares = s.net, s.forest, 0
    for i in range(s.members.region_size):
        node = s.members.region[i]
        own = forest.parent_edge[node]
        for arc in range(net.first_later_arc[node], net.first_arc[node + 1]):
            other, edge = net.arc_head[arc], net.arc_edge[arc]
            put_spare(forest, spares, edge)
            spares += (s.window.held[forest.district[other]] > 0) & (edge != own) & (edge != forest.parent_edge[other])
    forest.spares = spares


@compiled
def save(s: State) -> None:
    forest, saved = s.forest, s.saved
    for i in range(s.members.region_size):
        node = s.members.region[i]
        saved.district[node], saved.mass[node] = forest.district[node], forest.mass[node]
        saved.parent[node], saved.parent_edge[node] = forest.parent[node], forest.parent_edge[node]
        saved.exposure[node] = s.surrogate.exposure[node]
    for place in range(len(saved.accepted)):
        saved.accepted[place] = s.ledger.accepted[place]
    saved.accepted_steps = s.ledger.counters[ACCEPTED]


@compiled
def close_block(s: State, steps: int) -> None:
    members, counters = s.members, s.ledger.counters
    gain = _recount(s)
    kept = coin(s, 1.0, acceptance.block_energy(s, gain))
    if len(s.lesson.moments):
        _learn(s, gain)
        s.lesson.blocks += 1
        s.lesson.kept += kept
        s.lesson.steps += steps
    counters[BLOCKS] += 1
    if kept:
        counters[BLOCKS_KEPT] += 1
        for i in range(members.group_size):
            members.log_trees[members.group[i]] = members.proposed[members.group[i]]
    else:
        _restore(s)


@inlined
def _recount(s: State) -> float:
    """The block's gain in log trees. A district that ends as it began is not counted again."""
    members, district_of, changed = s.members, s.forest.district, s.saved.changed
    for i in range(members.region_size):
        node = members.region[i]
        if district_of[node] != s.saved.district[node]:
            changed[district_of[node]] = changed[s.saved.district[node]] = 1
    deal(members, s.forest)
    gain = 0.0
    for i in range(members.group_size):
        district = members.group[i]
        members.proposed[district] = members.log_trees[district]
        if changed[district]:
            changed[district] = 0
            members.proposed[district] = log_tree_count(s.net, s.front, members, district_of, district)
            gain += members.proposed[district] - members.log_trees[district]
    return gain


@inlined
def _restore(s: State) -> None:
    forest, saved, counters = s.forest, s.saved, s.ledger.counters
    for i in range(s.members.region_size):
        node = s.members.region[i]
        if forest.district[node] != saved.district[node]:
            _move_node(s, node, saved.district[node])
        forest.parent[node], forest.parent_edge[node] = saved.parent[node], saved.parent_edge[node]
        forest.mass[node], s.surrogate.exposure[node] = saved.mass[node], saved.exposure[node]
        if saved.parent[node] == node:
            forest.district_mass[saved.district[node]] = saved.mass[node]
    deal(s.members, forest)
    for place in range(len(saved.accepted)):
        s.ledger.accepted[place] = saved.accepted[place]
    counters[BLOCK_REJECTED] += counters[ACCEPTED] - saved.accepted_steps
    counters[ACCEPTED] = saved.accepted_steps


@inlined
def _move_node(s: State, node: int, district: int) -> None:
    """The plans on the way back need not be valid: all that is kept up to date is sums over nodes and edges."""
    change = s.change
    change.a, change.b = s.forest.district[node], district
    change.nodes = change.arcs = change.mass = 0
    add_moving_node(s.net, change, node)
    change.into_b, change.arcs_into_b = change.nodes, change.arcs
    relabel(s.net, s.forest, change)
    price_change(s)
    commit_change(s)


@compiled
def _learn(s: State, log_trees_gain: float) -> None:
    net, now, before, sample = s.net, s.forest.district, s.saved.district, s.lesson.sample
    size = len(sample)
    width = size - 2
    for feature in range(size):
        sample[feature] = 0.0
    for i in range(s.members.region_size):
        node = s.members.region[i]
        old, new = s.saved.exposure[node], s.surrogate.exposure[node]
        sample[width] += (old * old - new * new) / FULL_EXPOSURE**2
        if now[node] == before[node]:
            continue
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            other = net.arc_head[arc]
            # An edge that leaves the window stays cut, and one between two moved nodes is met twice.
            if s.window.held[now[other]] and (now[other] == before[other] or other < node):
                fall = (before[node] != before[other]) - (now[node] != now[other])
                for feature in range(width):
                    sample[feature] += fall * s.lesson.features[net.arc_edge[arc] * width + feature]
    sample[size - 1] = log_trees_gain
    for i in range(size):
        for j in range(size):
            s.lesson.moments[i * size + j] += sample[i] * sample[j]
