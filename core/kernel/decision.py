"""What every change of plan shares: choosing two districts, and accepting or rejecting the change."""

import math

from core.kernel import acceptance
from core.kernel.boundaries import pair_between
from core.kernel.change import undo_labels, update_boundaries
from core.kernel.jit import compiled, inlined
from core.kernel.ledger import (
    ACCEPTED,
    BLOCK_REJECTED,
    CONSTRAINT,
    METROPOLIS,
)
from core.kernel.members import deal, gather
from core.kernel.rng import below, uniform
from core.kernel.shape import commit_shape, measure_shape
from core.kernel.state import State
from core.kernel.surrogate import expose
from core.kernel.terms import commit_terms, price_terms
from core.kernel.tree_count import log_tree_count
from core.kernel.window import ball_nodes_gained


@inlined
def choose_pair(s: State) -> int:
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


@compiled
def decide(s: State, ratio: float) -> int:
    """Price a change whose nodes have their new labels, and commit it or give them back their old ones.

    `ratio` holds the factors that are the move's own. The caller sees to the trees.
    """
    price_change(s)
    if s.terms.any and acceptance.is_forbidden(s):
        outcome = CONSTRAINT
    else:
        ratio *= acceptance.pair_factor(s)
        energy = acceptance.energy_gain(s)
        if not s.counts_trees:
            outcome = ACCEPTED if coin(s, ratio, energy) else METROPOLIS
        else:
            outcome = _decide_by_surrogate(s, ratio, energy) if s.block else _decide_by_counting(s, ratio, energy)
    if outcome == ACCEPTED:
        commit_change(s)
    else:
        undo_labels(s.forest, s.change)
        if s.counts_trees and not s.block and outcome == METROPOLIS:
            deal(s.members, s.forest)
    return outcome


@inlined
def price_change(s: State) -> None:
    if s.shape.tracked:
        measure_shape(s.shape, s.change)
    if s.terms.any:
        price_terms(s.terms, s.net, s.shape, s.change)


@compiled
def commit_change(s: State) -> None:
    update_boundaries(s.net, s.forest, s.boundaries, s.change)
    if s.shape.tracked:
        commit_shape(s.shape, s.change)
    if s.terms.any:
        commit_terms(s.terms, s.change)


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
