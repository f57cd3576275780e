"""The moves of one step: the 1-tree moves, and the Metropolized 2-tree move."""

import math

from core.kernel import acceptance
from core.kernel.boundaries import pair_between
from core.kernel.change import follow_cut, undo_labels, update_boundaries
from core.kernel.cycle import choose_cut, close_cycle, rehang, root_at_apexes
from core.kernel.forest import one_tree_move
from core.kernel.jit import compiled, inlined
from core.kernel.ledger import ACCEPTED, METROPOLIS, NO_BALANCED_CUT, SHORT_BOUNDARY, note_proposal
from core.kernel.rng import below, uniform
from core.kernel.shape import commit_shape, measure_shape
from core.kernel.state import State
from core.kernel.surrogate import surrogate_gain
from core.kernel.tree_count import gather, log_tree_count, relink


@compiled
def one_tree_moves(s: State) -> None:
    for _ in range(s.inner_steps):
        one_tree_move(s.net, s.forest, s.rng)


@inlined
def choose_pair(s: State) -> None:
    lists = s.boundaries
    cell = lists.cell[lists.adjacent[below(s.rng, lists.pairs)]]
    s.change.a, s.change.b = cell >> 16, cell & 0xFFFF


@compiled
def two_tree_move(s: State) -> None:
    """One proposal between the chosen pair of districts."""
    net, forest, cycle, change = s.net, s.forest, s.cycle, s.change
    first, second = _choose_edges(s)
    if first < 0:
        s.ledger.counters[SHORT_BOUNDARY] += 1
        return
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
    note_proposal(s.ledger, outcome, change.mass >> net.shift, change.nodes, cycle.length)


@inlined
def _choose_edges(s: State) -> tuple[int, int]:
    lists = s.boundaries
    pair = pair_between(lists, s.change.a, s.change.b)
    size, start = lists.size[pair], lists.start[pair]
    if size < 2:
        return -1, -1
    i, j = below(s.rng, size), below(s.rng, size - 1)
    return lists.arena[start + i], lists.arena[start + j + (j >= i)]


@inlined
def price_change(s: State) -> None:
    if s.shape.tracked:
        measure_shape(s.shape, s.change)


@inlined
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
        accepted = _coin(s, ratio, energy)
    elif s.block:
        gain = surrogate_gain(s.surrogate, s.change)
        accepted = _coin(s, ratio, energy + acceptance.tree_energy(s, gain))
        s.surrogate.drift += gain if accepted else 0.0
    else:
        gather(s.trees, s.change.a, s.change.b)
        accepted = settle_trees(s, ratio, energy, 0.0)
    return ACCEPTED if accepted else METROPOLIS


@inlined
def _coin(s: State, ratio: float, energy: float) -> bool:
    return uniform(s.rng) < (ratio * math.exp(-energy) if energy != 0 else ratio)


@compiled
def settle_trees(s: State, ratio: float, energy: float, already_priced: float) -> bool:
    """Count the two gathered districts' trees and make the acceptance draw. Keeps the counts if it is won."""
    trees, a, b = s.trees, s.change.a, s.change.b
    of_a, of_b = log_tree_count(s.net, s.forest, trees, a), log_tree_count(s.net, s.forest, trees, b)
    trees.gain = (of_a - trees.log_trees[a]) + (of_b - trees.log_trees[b])
    if not _coin(s, ratio, energy + acceptance.tree_energy(s, trees.gain - already_priced)):
        return False
    trees.log_trees[a], trees.log_trees[b] = of_a, of_b
    relink(s.forest, trees, a, b)
    return True
