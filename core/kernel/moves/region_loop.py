"""The move region-loop: cut a loop of districts that starts at any cut edge and returns through shared regions.

An edge is *inner* if one region holds both ends. Only the first joint may be otherwise. It is drawn in proportion to
its *tickets*, and the new cut replaces it by the *anchor*, an edge of the same kind. So the number of pieces is kept.
A *detour* returns through other districts. docs/method.md derives the ratio, in "The loop through shared regions".
"""

from cyclewalk.core.kernel.forest.boundaries import pair_between
from cyclewalk.core.kernel.forest.cuts import choose_anchored_cut
from cyclewalk.core.kernel.forest.regions import count_detours, inner_edges, step_back, update_sharing
from cyclewalk.core.kernel.moves.choosing import any_border_edge, give_up
from cyclewalk.core.kernel.moves.loops import close_loop, keep_loop, loop_cut_to_change
from cyclewalk.core.kernel.native import compiled, inlined, pick
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below, uniform
from cyclewalk.core.kernel.state import State

_MOST_DISTRICTS = 8  # in a loop
_DETOUR_CHANCE = 0.2  # when the first two districts share a region, so that none is needed

keep = keep_loop


@compiled
def propose(s: State) -> float:
    cycle, sharing = s.cycle, s.sharing
    tickets = _tickets_in_window(s)
    parts = _choose_joints(s) if tickets else 0
    if parts == 0:
        return give_up(SHORT_BOUNDARY)
    close_loop(s, parts)
    anchor = choose_anchored_cut(s.net, cycle, sharing, s.rng)
    if anchor == 0:  # no other cut
        return give_up(NO_BALANCED_CUT)
    a, b = _districts(s, cycle.joint[0])
    route, paths = _chance_of_route(s, a, b), _count_paths(s, a, b)
    loop_cut_to_change(s)

    # The reverse move has the anchor as its first joint. To find its chance, `sharing` is briefly set to the new plan.
    update_sharing(s.net, sharing, s.change, 1)
    a, b = _districts(s, cycle.edge[anchor])
    shortest = parts if parts == 2 else count_detours(sharing, s.window.held, a, b, parts)
    ratio = shortest_factor(s, shortest) * ticket_factor(s, tickets) * route_factor(s, route, a, b)
    ratio *= path_factor(s, paths, a, b) if shortest else 1.0  # with no path to count, the ratio is already 0
    update_sharing(s.net, sharing, s.change, -1)
    return ratio * cut_weight_factor(s, anchor) * anchors_factor(s)


@inlined
def _choose_joints(s: State) -> int:
    """Draw a first joint, and a uniform path of inner edges back. Return the number of parts, or 0 for no loop."""
    sharing, cycle, held = s.sharing, s.cycle, s.window.held
    a = b = 0
    while (a == b) | (held[a] == 0) | (held[b] == 0):  # until it is a cut edge in the window
        cycle.joint[0] = sharing.ticket[below(s.rng, len(sharing.ticket))]
        a, b = _districts(s, cycle.joint[0])
    direct = inner_edges(sharing, a, b) > 0 and uniform(s.rng) >= _DETOUR_CHANCE
    parts = 2 if direct else count_detours(sharing, held, a, b, _MOST_DISTRICTS)
    cycle.district[0] = b
    for part in range(1, parts):
        here = cycle.district[part - 1]
        cycle.district[part] = a if part == parts - 1 else step_back(sharing, here, s.rng)
        pair = pair_between(s.boundaries, here, cycle.district[part])
        cycle.joint[part] = any_border_edge(s, pair)
        while not sharing.inner[cycle.joint[part]]:
            cycle.joint[part] = any_border_edge(s, pair)
    return pick(cycle.joint[0] == cycle.joint[1], 0, parts)


@inlined
def _districts(s: State, edge: int) -> tuple[int, int]:
    return s.forest.district[s.net.ends[2 * edge]], s.forest.district[s.net.ends[2 * edge + 1]]


@inlined
def _tickets_in_window(s: State) -> int:
    return s.sharing.cut_tickets - s.window.tickets_outside


@inlined
def _chance_of_route(s: State, a: int, b: int) -> float:
    """Return the chance of choosing a detour, or 1 for a direct loop, whose chance cancels in the ratio."""
    return _DETOUR_CHANCE if s.cycle.parts > 2 and inner_edges(s.sharing, a, b) else 1.0


@inlined
def _count_paths(s: State, a: int, b: int) -> float:
    """Count the paths from a to b that the loop's other joints were drawn from."""
    return inner_edges(s.sharing, a, b) if s.cycle.parts == 2 else s.sharing.paths[b]


@inlined
def ticket_factor(s: State, before: int) -> float:
    """Return the proposal ratio of the first joint."""
    return before / _tickets_in_window(s)


@inlined
def route_factor(s: State, before: float, a: int, b: int) -> float:
    """Return the proposal ratio of taking a detour, which is the only way if the two districts share no region."""
    return _chance_of_route(s, a, b) / before


@inlined
def shortest_factor(s: State, shortest: int) -> float:
    """Return 0 if the new plan has a shorter detour than the new cut, since the move then cannot be reversed."""
    return 1.0 if shortest == s.cycle.parts else 0.0


@inlined
def path_factor(s: State, before: float, a: int, b: int) -> float:
    """Return the proposal ratio of the other joints."""
    return before / _count_paths(s, a, b)


@inlined
def cut_weight_factor(s: State, anchor: int) -> float:
    """Return the ratio of the weights with which the old and the new cut are chosen."""
    cycle, weight, factor = s.cycle, s.sharing.cut_weight, 1.0
    for part in range(cycle.parts):
        factor *= weight[cycle.joint[part]] if part else 1.0
        factor /= weight[cycle.edge[cycle.gap[part]]] if cycle.gap[part] != anchor else 1.0
    return factor


@inlined
def anchors_factor(s: State) -> float:
    """Return the total weight of the candidate cuts, forward over reverse. Each omits its first joint as an anchor."""
    return s.cycle.others / s.cycle.others_back
