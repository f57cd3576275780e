"""Excursions: a step that leaves the legal plans goes on until it is back among them, or is undone.

docs/method.md proves that this leaves the distribution unchanged.
"""

from cyclewalk.core.kernel.blocks import move_node
from cyclewalk.core.kernel.counts.trees import count_all_trees
from cyclewalk.core.kernel.forest.trees import put_spare
from cyclewalk.core.kernel.native import compiled
from cyclewalk.core.kernel.outcomes import ACCEPTED, BLOCK_REJECTED
from cyclewalk.core.kernel.pricing.districts import is_balanced
from cyclewalk.core.kernel.pricing.terms import sum_terms
from cyclewalk.core.kernel.state import State


@compiled
def is_legal(s: State) -> bool:
    """Whether the present plan, ignoring `s.change`, is within the population bounds and breaks no constraint."""
    return is_balanced(s.imbalance, s.forest, s.change, False) and sum_terms(s.terms, True) == 0


@compiled
def prepare_excursion(s: State) -> None:
    """Save the forest, before a step's first change of plan."""
    forest, saved = s.forest, s.saved
    # Undoing an excursion does not restore the links, so every step draws new ones.
    s.links.drawn = False
    for node in range(len(forest.parent)):
        saved.district[node] = forest.district[node]
    for node in range(len(forest.parent)):
        saved.parent[node] = forest.parent[node]
    for node in range(len(forest.parent)):
        saved.parent_edge[node] = forest.parent_edge[node]
    for node in range(len(forest.parent)):
        saved.mass[node] = forest.mass[node]


@compiled
def end_excursion(s: State, extra_moves: int) -> int:
    """Record an excursion in the ledger, undo it if the plan is still illegal, and return the step's outcome."""
    s.ledger.excursions += 1
    s.ledger.excursion_moves += extra_moves
    if is_legal(s):
        return ACCEPTED if _plan_changed(s) else BLOCK_REJECTED  # undone excursions and blocks share a counter
    if s.searching:  # for a first legal plan, so there is none to go back to
        return ACCEPTED
    s.ledger.excursions_undone += 1
    _undo(s)
    return BLOCK_REJECTED


@compiled
def _plan_changed(s: State) -> bool:
    """Whether the partition differs from the saved one. Districts that only traded labels do not count."""
    # The partitions are the same if no new tree edge joins two old districts, and no old one joins two new districts.
    now, before, changed = s.forest.district, s.saved.district, False
    for node in range(len(now)):
        changed |= now[node] != now[s.saved.parent[node]]
        changed |= before[node] != before[s.forest.parent[node]]
    return changed


@compiled
def _undo(s: State) -> None:
    net, forest, saved = s.net, s.forest, s.saved
    for node in range(len(forest.parent)):
        if forest.district[node] != saved.district[node]:
            move_node(s, node, saved.district[node])
        forest.parent[node], forest.parent_edge[node] = saved.parent[node], saved.parent_edge[node]
        forest.mass[node] = saved.mass[node]
        if saved.parent[node] == node:
            forest.district_mass[saved.district[node]] = saved.mass[node]
    forest.spares = 0
    for edge in range(len(forest.spare_slot)):
        if edge != forest.parent_edge[net.ends[2 * edge]] and edge != forest.parent_edge[net.ends[2 * edge + 1]]:
            put_spare(forest, forest.spares, edge)
            forest.spares += 1
    if s.counts_trees:
        count_all_trees(net, s.front, s.members, forest)
