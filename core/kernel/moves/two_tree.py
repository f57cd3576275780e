"""The 2-Tree Cycle Walk of DeFord, Herschlag and Mattingly: join two trees by two edges, and cut the cycle anew."""

from cyclewalk.core.kernel.forest.change import border
from cyclewalk.core.kernel.forest.cuts import CANCELLED, choose_cut, weight_of_unchosen
from cyclewalk.core.kernel.forest.cycle import close_cycle, cut_to_change, label_parts, rehang
from cyclewalk.core.kernel.forest.regions import chance_of_edges, choose_by_kind, update_kinds
from cyclewalk.core.kernel.moves.choosing import choose_pair, give_up, pair_factor
from cyclewalk.core.kernel.moves.screen import choose_screened_cut
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED, METROPOLIS, NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below, uniform
from cyclewalk.core.kernel.state import State

_LEEWAY = 4.0  # a screened cut may be refused early if its guessed ratio is below 1 / _LEEWAY


@compiled
def propose(s: State) -> float:
    cycle = s.cycle
    pair, cycle.district[0], cycle.district[1] = choose_pair(s)
    if s.boundaries.size[pair] < 2 or not _choose_joints(s, pair):  # with no pair, the size is 0
        return give_up(SHORT_BOUNDARY)
    close_cycle(s.net, s.forest, cycle, 2)
    ratio = _choose_cut(s)
    if ratio < 0:  # a `give_up`
        return ratio
    label_parts(s.net, cycle, 2)
    cut_to_change(s.net, s.forest, cycle, s.change, 2)
    return ratio * pair_factor(s) * joint_factor(s)


@compiled
def keep(s: State) -> None:
    rehang(s.forest, s.cycle, s.change, 2)


@inlined
def _choose_joints(s: State, pair: int) -> bool:
    lists, joint = s.boundaries, s.cycle.joint
    if s.layers.kinds > 1:  # there are whole regions
        joint[0], joint[1] = choose_by_kind(s.layers, lists, pair, s.rng)
    else:
        i, j = below(s.rng, lists.size[pair]), below(s.rng, lists.size[pair] - 1)
        joint[0], joint[1] = lists.arena[lists.start[pair] + i], lists.arena[lists.start[pair] + j + (j >= i)]
    return joint[0] >= 0  # -1 if the boundary lacks the kinds that were drawn


@inlined
def _choose_cut(s: State) -> float:
    """Draw a new cut, and return its proposal ratio, or `give_up(...)` if there is none to price."""
    if not s.screens_cuts:
        return beta_factor(s) * exclusion_factor(s) if choose_cut(s.net, s.cycle, s.rng) else give_up(NO_BALANCED_CUT)
    outcome = choose_screened_cut(s)
    if outcome != ACCEPTED:
        return give_up(outcome)
    # Delayed acceptance: usually refuse a far worse cut now, before any unit has moved.
    # It is exact because the reverse move's `early_ratio` is 1 / this one's. The guess is the candidates' total weight
    # now over that in reverse, which includes the present cut. So it is small if the present cut far outweighs them.
    guess = s.cycle.others / s.cycle.others_back
    early_ratio = min(guess * _LEEWAY, 1.0) * max(guess / _LEEWAY, 1.0)  # 1 within the leeway
    if early_ratio < 1 and uniform(s.rng) >= early_ratio:
        return give_up(METROPOLIS)
    return screen_factor(s) / early_ratio


@inlined
def joint_factor(s: State) -> float:
    """Return the proposal ratio of the two boundary edges that close the cycle."""
    cycle, change = s.cycle, s.change
    if s.layers.kinds > 1:
        forward = chance_of_edges(s.layers, change.added[0], change.added[1])
        update_kinds(s.layers, s.net, change)
        return chance_of_edges(s.layers, change.removed[0], change.removed[1]) / forward
    old = border(s.boundaries, change, cycle.district[0], cycle.district[1], False)  # before the change
    new = old + change.cuts - change.heals
    return (old * (old - 1)) / (new * (new - 1))


@inlined
def _cut_weights(s: State) -> tuple[float, float]:
    """Return the weights of the present cut and of the proposed one."""
    weight, gap = s.cycle.weight, s.cycle.gap  # the present cut is at the joints, which are gaps 0 and `start[1]`
    return weight[0] * weight[s.cycle.start[1]], weight[gap[0]] * weight[gap[1]]


@inlined
def beta_factor(s: State) -> float:
    """Return the ratio of the weights with which the old and the new cut are chosen."""
    if not s.net.cuts_weighted:
        return 1.0
    old, new = _cut_weights(s)
    return old / new


@inlined
def exclusion_factor(s: State) -> float:
    """Return the total weight of the candidate cuts, forward over reverse. Each omits its present cut."""
    if not s.net.cuts_weighted:
        return 1.0
    old, new = _cut_weights(s)
    back = max(s.cycle.others - new, 0.0) + old
    if back < CANCELLED * s.cycle.others:  # the subtraction lost too many digits
        back = weight_of_unchosen(s.cycle) + old
    return s.cycle.others / back


@inlined
def screen_factor(s: State) -> float:
    """Return the proposal ratio of a screened cut. It replaces `beta_factor` and `exclusion_factor`."""
    cycle = s.cycle
    return (cycle.present_weight / cycle.others_back) / (cycle.chosen_weight / cycle.others)
