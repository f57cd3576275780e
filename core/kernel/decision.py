"""Price a proposed change of plan, and accept or reject it. Every move goes through this."""

import math

from cyclewalk.core.kernel import acceptance
from cyclewalk.core.kernel.counts.surrogate import add_to_sample, gain_in_pieces, update_exposures
from cyclewalk.core.kernel.counts.trees import gather_members, log_tree_count, relist_members
from cyclewalk.core.kernel.counts.window import update_window
from cyclewalk.core.kernel.forest.change import pairs_gained, undo_labels, update_boundaries
from cyclewalk.core.kernel.forest.regions import update_sharing
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED, BLOCK_REJECTED, CONSTRAINT, METROPOLIS, NO_BALANCED_CUT
from cyclewalk.core.kernel.pricing.districts import commit_shape, measure_shape
from cyclewalk.core.kernel.pricing.terms import commit_terms, price_terms
from cyclewalk.core.kernel.rng import uniform
from cyclewalk.core.kernel.state import State


@inlined
def decide(s: State, ratio: float) -> int:
    """Accept or reject a change, and return the outcome. Rejected nodes get their old districts back.

    `ratio` is the move's proposal ratio. The move itself updates the trees.
    """
    outcome = _judge(s, ratio)
    if outcome == ACCEPTED:
        commit_change(s)
    else:
        undo_labels(s.forest, s.change)
    return outcome


@inlined
def _judge(s: State, ratio: float) -> int:
    if not acceptance.keeps_balance(s):
        return NO_BALANCED_CUT
    price_change(s)
    if s.terms.any and (acceptance.is_forbidden(s) or (s.net.nested and not acceptance.keeps_pieces(s))):
        return CONSTRAINT
    ratio *= acceptance.alpha_factor(s) * acceptance.imbalance_factor(s)
    energy = acceptance.energy_gain(s)
    if not s.counts_trees:
        return ACCEPTED if metropolis_test(s, ratio, energy) else METROPOLIS
    return _judge_by_surrogate(s, ratio, energy) if s.block else _judge_by_count(s, ratio, energy)


@inlined
def price_change(s: State) -> None:
    if s.shape.tracked:
        measure_shape(s.shape, s.change)
    if s.terms.any:
        price_terms(s.terms, s.net, s.shape, s.change)


@compiled
def commit_change(s: State) -> None:
    update_boundaries(s.net, s.boundaries, s.change)
    s.links.drawn = False
    if s.sharing.tracked:
        update_sharing(s.net, s.sharing, s.change, 1)
    if s.shape.tracked:
        commit_shape(s.shape, s.change)
    if s.terms.any:
        commit_terms(s.terms, s.change)


@inlined
def metropolis_test(s: State, ratio: float, energy: float) -> bool:
    """Return True with probability min(1, ratio * exp(-energy))."""
    return uniform(s.rng) < (ratio * math.exp(-energy) if energy != 0 else ratio)


@inlined
def _judge_by_surrogate(s: State, ratio: float, energy: float) -> int:
    """Judge a step within a block, where the surrogate stands in for the tree counts."""
    window, change = s.window, s.change
    update_window(window, change, 1)
    if not acceptance.keeps_window(s):
        update_window(window, change, -1)
        return BLOCK_REJECTED
    gain = update_exposures(s.net, s.surrogate, change, 1) + gain_in_pieces(s.surrogate, s.terms)
    if not metropolis_test(s, ratio, energy + acceptance.tree_energy(s, gain)):
        update_exposures(s.net, s.surrogate, change, -1)
        update_window(window, change, -1)
        return METROPOLIS
    s.surrogate.block_gain += gain
    if len(s.regression.moments):  # in warm-up
        add_to_sample(s.regression, s.net, change, s.surrogate, s.terms)
    if window.reach:  # for the whole map, `choose_pair` sets `pairs` itself
        window.pairs += pairs_gained(s.boundaries, change, window.held)
    return ACCEPTED


@compiled
def _judge_by_count(s: State, ratio: float, energy: float) -> int:
    """Judge a step by counting the spanning trees of each district that it changes."""
    members, change, gain = s.members, s.change, 0.0
    gather_members(members, change.district, change.districts)
    relist_members(members, s.forest, change.district, change.districts)
    for i in range(change.districts):
        gain += recount_trees(s, change.district[i])
    if metropolis_test(s, ratio, energy + acceptance.tree_energy(s, gain)):
        for i in range(change.districts):
            members.log_trees[change.district[i]] = members.proposed[change.district[i]]
        return ACCEPTED
    undo_labels(s.forest, change)  # `decide` does this too, but `relist_members` needs the old districts now
    relist_members(members, s.forest, change.district, change.districts)
    return METROPOLIS


@compiled
def recount_trees(s: State, district: int) -> float:
    """Count a district's spanning trees again, and return the gain in the log of that count."""
    s.members.proposed[district] = log_tree_count(s.net, s.front, s.members, s.forest.district, district)
    return s.members.proposed[district] - s.members.log_trees[district]
