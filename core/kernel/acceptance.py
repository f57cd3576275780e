"""The target's parts of the Metropolis-Hastings ratio. A factor is new / old, and an energy is new - old.

The proposal's parts are in each move's file, with names that end in `_factor`.
A last argument of True or False is `after`: whether to measure the plan after the change, or before it.
"""

import math

from cyclewalk.core.kernel.forest.links import log_link_trees
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.pricing.districts import is_balanced, isoperimetric_gain, weigh_plan
from cyclewalk.core.kernel.pricing.terms import sum_terms
from cyclewalk.core.kernel.state import State


@inlined
def keeps_balance(s: State) -> bool:
    balanced = True
    for i in range(s.change.districts):
        district = s.change.district[i]
        mass = s.forest.district_mass[district] + s.change.mass_gained[district]
        balanced &= (s.net.lightest <= mass) & (mass <= s.net.heaviest)
    return balanced


@inlined
def imbalance_factor(s: State) -> float:
    """Return the factor for districts outside the population bounds, which only an excursion has."""
    if s.imbalance.weight == 0:
        return 1.0
    return weigh_plan(s.imbalance, s.forest, s.change, True) / weigh_plan(s.imbalance, s.forest, s.change, False)


@inlined
def alpha_factor(s: State) -> float:
    """Return the factor for the forest's weight, which is the product of its edges' alpha."""
    factor = 1.0
    for i in range(s.change.exchanges if s.net.weighted else 0):
        factor *= s.net.alpha[s.change.added[i]] * s.net.inverse_alpha[s.change.removed[i]]
    return factor


@inlined
def keeps_pieces(s: State) -> bool:
    """Whether each piece (a district's part of a region kept whole) is still connected by tree edges inside it.

    That holds if the forest loses one edge inside a region for each piece that the plan gains.
    """
    depth, change = s.net.depth, s.change
    for i in range(len(s.terms.by_region)):
        table, lost = s.terms.by_region[i], 0
        if table.depth:
            for j in range(change.exchanges):
                lost += (depth[change.removed[j]] >= table.depth) - (depth[change.added[j]] >= table.depth)
            if lost != table.pieces_gained:
                return False
    return True


@inlined
def is_forbidden(s: State) -> bool:
    """Whether the change breaks a constraint at infinite cost. `penalty` is finite with excursions or `searching`."""
    return s.terms.violation > 0 and s.penalty * s.terms.violation == math.inf


@inlined
def energy_gain(s: State) -> float:
    """Return the change in J, the weighted sum of the energies, plus any penalty for breaking a constraint."""
    change = s.change
    gain = s.terms.energy + s.cut_edge_weight * (change.cuts - change.heals)
    if s.linking_power != 0:
        every, count = s.links.every_district, s.boundaries.districts
        # The energy is -log(link trees): add the log before the change, and subtract the log after it.
        gain += s.linking_power * log_link_trees(s.links, s.boundaries, change, every, count, False)
        gain -= s.linking_power * log_link_trees(s.links, s.boundaries, change, every, count, True)
    if s.energy_floor > -math.inf:
        gain += _floor_gain(s)
    gain *= s.energy_scale
    if s.iso_weight != 0:
        gain += s.iso_weight * isoperimetric_gain(s.shape, change)
    return gain + s.penalty * s.terms.violation if s.terms.violation != 0 else gain  # infinity * 0 would be NaN


@compiled
def _floor_gain(s: State) -> float:
    """Return the change in the extra energy that raises an illegal plan's energy to `energy_floor`.

    Without it, an illegal plan could have a far lower energy than any legal one, and an excursion would not end.
    """
    energy, violation, gain = sum_terms(s.terms, False), sum_terms(s.terms, True), 0.0  # here the flag is `hard`
    if violation > 0 or not is_balanced(s.imbalance, s.forest, s.change, False):  # illegal before the change
        gain -= max(s.energy_floor - energy, 0.0)
    if violation + s.terms.violation > 0 or not is_balanced(s.imbalance, s.forest, s.change, True):  # illegal after it
        gain += max(s.energy_floor - energy - s.terms.energy, 0.0)
    return gain


@inlined
def tree_energy(s: State, log_trees_gained: float) -> float:
    return s.gamma * log_trees_gained


@inlined
def keeps_window(s: State) -> bool:
    """Whether every changed district still touches the window's ball. If not, the block could not be reversed."""
    kept = True
    for i in range(s.change.districts):
        kept &= s.window.held[s.change.district[i]] > 0
    return kept


@inlined
def surrogate_error(s: State, log_trees_gained: float) -> float:
    """Return the energy that the surrogate has missed in this block: gamma times (true gain - estimated gain)."""
    return s.gamma * (log_trees_gained - s.surrogate.block_gain)
