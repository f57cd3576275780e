"""One step: its 1-tree moves, and the Metropolized 2-tree move."""

import math

from core.kernel import acceptance
from core.kernel.boundaries import pair_between
from core.kernel.change import follow_cut, undo_labels, update_boundaries
from core.kernel.cycle import choose_cut, close_cycle, rehang, root_at_apexes
from core.kernel.forest import one_tree_move
from core.kernel.jit import compiled, inlined
from core.kernel.ledger import ACCEPTED, BLOCK_REJECTED, METROPOLIS, NO_BALANCED_CUT, SHORT_BOUNDARY, note_proposal
from core.kernel.members import deal, gather
from core.kernel.rng import below, uniform
from core.kernel.shape import commit_shape, measure_shape
from core.kernel.state import State
from core.kernel.surrogate import expose
from core.kernel.tree_count import log_tree_count
from core.kernel.window import ball_nodes_gained


@compiled
def one_tree_moves(s: State) -> None:
    for _ in range(s.inner_steps):
        one_tree_move(s.net, s.forest, s.rng)


@compiled
def two_tree_move(s: State) -> None:
    net, forest, cycle, change = s.net, s.forest, s.cycle, s.change
    pair = _choose_pair(s)
    if s.boundaries.size[pair] < 2:
        s.ledger.counters[SHORT_BOUNDARY] += 1
        return
    first, second = _choose_edges(s, pair)
    close_cycle(net, forest, cycle, change.a, first, second)
    if not choose_cut(net, cycle, s.rng):
        s.ledger.counters[NO_BALANCED_CUT] += 1
        return
    root_at_apexes(forest, cycle)
    follow_cut(net, forest, cycle, change)
    price_change(s)
    outcome = _decide(s)
    if outcome == ACCEPTED:
        commit_change(s)
        rehang(forest, cycle)
    else:
        undo_labels(forest, change)
        if s.gamma != 0 and not s.block:
            deal(s.members, forest)
    note_proposal(s.ledger, outcome, change.mass >> net.shift, change.nodes, cycle.length)


@inlined
def _choose_pair(s: State) -> int:
    """A uniform adjacent pair of districts in the window, which become a and b; 0 if there is none."""
    lists, members = s.boundaries, s.members
    if s.window.reach:
        pair = 0
        while pair == 0 and s.window.pairs:
            i, j = below(s.rng, members.group_size), below(s.rng, members.group_size)
            pair = pair_between(lists, members.group[i], members.group[j])
    else:
        pair, s.window.pairs = lists.adjacent[below(s.rng, lists.pairs)], lists.pairs
    s.change.a, s.change.b = lists.cell[pair] >> 16, lists.cell[pair] & 0xFFFF
    return pair


@inlined
def _choose_edges(s: State, pair: int) -> tuple[int, int]:
    lists = s.boundaries
    size, start = lists.size[pair], lists.start[pair]
    i, j = below(s.rng, size), below(s.rng, size - 1)
    return lists.arena[start + i], lists.arena[start + j + (j >= i)]


@inlined
def price_change(s: State) -> None:
    if s.shape.tracked:
        measure_shape(s.shape, s.change)


@compiled
def commit_change(s: State) -> None:
    update_boundaries(s.net, s.forest, s.boundaries, s.change)
    if s.shape.tracked:
        commit_shape(s.shape, s.change)


@inlined
def _decide(s: State) -> int:
    ratio = acceptance.pair_factor(s) * acceptance.boundary_factor(s)
    ratio *= acceptance.alpha_factor(s) * acceptance.beta_factor(s) * acceptance.exclusion_factor(s)
    energy = acceptance.energy_gain(s)
    if s.gamma == 0:
        return ACCEPTED if coin(s, ratio, energy) else METROPOLIS
    return _decide_by_surrogate(s, ratio, energy) if s.block else _decide_by_counting(s, ratio, energy)


@inlined
def coin(s: State, ratio: float, energy: float) -> bool:
    return uniform(s.rng) < (ratio * math.exp(-energy) if energy != 0 else ratio)


@inlined
def _decide_by_surrogate(s: State, ratio: float, energy: float) -> int:
    window, a, b = s.window, s.change.a, s.change.b
    gained = ball_nodes_gained(window, s.change) if window.reach else 0
    if not acceptance.keeps_window(s, gained):
        return BLOCK_REJECTED
    gain = expose(s.net, s.surrogate, s.change, 1)
    if not coin(s, ratio, energy + acceptance.tree_energy(s, gain)):
        expose(s.net, s.surrogate, s.change, -1)
        return METROPOLIS
    s.surrogate.drift += gain
    window.held[a] += gained
    window.held[b] -= gained
    window.pairs += s.change.pairs_gained
    return ACCEPTED


@compiled
def _decide_by_counting(s: State, ratio: float, energy: float) -> int:
    members, a, b = s.members, s.change.a, s.change.b
    members.group[0], members.group[1], members.group_size = a, b, 2
    gather(members)
    deal(members, s.forest)
    of_a = log_tree_count(s.net, s.front, members, s.forest.district, a)
    of_b = log_tree_count(s.net, s.front, members, s.forest.district, b)
    gain = (of_a - members.log_trees[a]) + (of_b - members.log_trees[b])
    if not coin(s, ratio, energy + acceptance.tree_energy(s, gain)):
        return METROPOLIS
    members.log_trees[a], members.log_trees[b] = of_a, of_b
    return ACCEPTED
