"""Screening: choosing a 2-tree move's cut by what it would do to regions and populations, before any unit is moved.

A cut's weight is 0 if it plainly breaks a rule, and otherwise a guess at its probability. It depends only on the cut,
on the two trees joined by the cycle and on the other districts. Those are the same before and after the move, so the
reverse move sees the same weights. A cut is two gaps, `low` and `high`, and "row g" is the cuts whose `low` is g.
The present cut is (0, `cycle.start[1]`).
"""

import math

from cyclewalk.core.kernel.forest.cuts import list_cuts
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED, CONSTRAINT, NO_BALANCED_CUT
from cyclewalk.core.kernel.pricing.districts import set_aside_others, weigh_pair
from cyclewalk.core.kernel.pricing.regions import set_aside_shared, value_lower_bound
from cyclewalk.core.kernel.rng import uniform
from cyclewalk.core.kernel.state import State

_MOST_ENERGY = 100.0  # clip energies to ± this, so that no weight overflows or vanishes


@compiled
def choose_screened_cut(s: State) -> int:
    """Draw a balanced cut other than the present one, by weight. Return ACCEPTED, or the reason there is none."""
    cycle = s.cycle
    if list_cuts(s.net, cycle) == 1:  # only the present cut
        return NO_BALANCED_CUT
    for i in range(len(s.terms.by_region)):
        set_aside_shared(s.terms.by_region[i], s.cycle.district[0], s.cycle.district[1])
    if s.imbalance.weight:
        set_aside_others(s.imbalance, s.forest, s.cycle.district[0], s.cycle.district[1])
    others = 0.0
    for g in range(cycle.rows):
        cycle.running[g] = _sum_row(s, g, 0) if cycle.beyond[g] > cycle.lowest[g] else 0.0
        others += cycle.running[g]
    if others == 0:
        return CONSTRAINT
    target, low = uniform(s.rng) * others, 0
    for g in range(cycle.rows):
        if cycle.running[g] > 0 and target >= 0:
            low = g
            target -= cycle.running[g]
    target = uniform(s.rng) * cycle.running[low]
    for g in range(cycle.lowest[low], cycle.beyond[low]):
        weight = _cut_weight(s, low, g) if target >= 0 and (low != 0 or g != cycle.start[1]) else 0.0
        if weight > 0:
            cycle.gap[1], cycle.chosen_weight = g, weight
            target -= weight
    cycle.gap[0], cycle.others, cycle.present_weight = low, others, _cut_weight(s, 0, cycle.start[1])
    cycle.others_back = cycle.present_weight + _sum_row(s, low, cycle.gap[1])
    for g in range(cycle.rows):
        cycle.others_back += cycle.running[g] if g != low else 0.0
    return ACCEPTED


@inlined
def _sum_row(s: State, low: int, without: int) -> float:
    """Sum the weights in row `low`, except the present cut and (`low`, `without`). Pass 0 to omit no other."""
    total = 0.0
    for high in range(s.cycle.lowest[low], s.cycle.beyond[low]):
        if high != without and (low != 0 or high != s.cycle.start[1]):
            total += _cut_weight(s, low, high)
    return total


@compiled
def _cut_weight(s: State, low: int, high: int) -> float:
    net, layers, edge = s.net, s.layers, s.cycle.edge
    edge_a, edge_b = edge[low], edge[high]
    weight = net.inverse_beta[edge_a] * net.inverse_beta[edge_b]
    for layer in range(layers.count):
        # The present cut has both edges in one region only if the whole cycle lies inside it.
        if _share_region(s, layer, edge_a, edge_b) != _share_region(s, layer, edge[0], edge[s.cycle.start[1]]):
            return 0.0  # cutting any other cycle twice in one region would split a district's piece of it
    if s.imbalance.weight:
        mass = s.cycle.mass_before[high] - s.cycle.mass_before[low]
        weight *= weigh_pair(s.imbalance, mass, s.cycle.mass_before[s.cycle.length] - mass)
    energy = violation = 0.0
    for i in range(len(s.terms.by_region)):
        table = s.terms.by_region[i]
        if table.by_touching:
            value = value_lower_bound(table, net, s.cycle.district[0], s.cycle.district[1], edge_a, edge_b)
            if table.hard:
                violation += table.weight * value if value != 0 else 0.0
            else:
                energy += s.energy_scale * table.weight * value
    if violation > 0:
        if s.penalty * violation == math.inf:
            return 0.0
        energy += s.penalty * violation
    return weight * math.exp(-min(max(energy, -_MOST_ENERGY), _MOST_ENERGY)) if energy != 0 else weight


@inlined
def _share_region(s: State, layer: int, edge_a: int, edge_b: int) -> bool:
    region = s.layers.region[edge_a * s.layers.count + layer]
    return (region >= 0) & (region == s.layers.region[edge_b * s.layers.count + layer])
