"""A loop of districts that begins at any cut edge, and comes back through the regions that its districts share.

The new cut has as many edges on region lines as the old one, which is one or none. So the plan keeps its number of
pieces, and a limit on them never stands in the way.
"""

from cyclewalk.core.kernel.forest.boundaries import pair_between
from cyclewalk.core.kernel.forest.cuts import choose_anchored_cut
from cyclewalk.core.kernel.forest.regions import count_detours, follow_sharing, inner_edges, step_back
from cyclewalk.core.kernel.moves.choosing import any_border_edge, give_up
from cyclewalk.core.kernel.moves.loops import close_loop, follow_loop_cut, keep_loop
from cyclewalk.core.kernel.native import compiled, inlined, pick
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below, uniform
from cyclewalk.core.kernel.state import State

_LONGEST = 8  # districts
_DETOURS = 0.2  # the chance of going through other districts, where the first two share a region themselves

keep = keep_loop


@compiled
def propose(s: State) -> float:
    cycle, sharing = s.cycle, s.sharing
    tickets = _open_tickets(s)
    parts = _choose_joints(s) if tickets else 0
    if parts == 0:
        return give_up(SHORT_BOUNDARY)
    close_loop(s, parts)
    anchor = choose_anchored_cut(s.net, cycle, sharing, s.rng)
    if anchor == 0:
        return give_up(NO_BALANCED_CUT)
    a, b = _districts(s, cycle.joint[0])
    route, paths = _chance_of_route(s, a, b), _paths(s, a, b)
    follow_loop_cut(s)

    # The way back begins at the anchor, in the new plan.
    follow_sharing(s.net, sharing, s.change, 1)
    a, b = _districts(s, cycle.edge[anchor])
    found = parts if parts == 2 else count_detours(sharing, s.window.held, a, b, parts)
    ratio = shortest_factor(s, found) * ticket_factor(s, tickets) * route_factor(s, route, a, b)
    ratio *= path_factor(s, paths, a, b) if found else 1.0
    follow_sharing(s.net, sharing, s.change, -1)
    return ratio * cut_weight_factor(s, anchor) * anchors_factor(s)


@inlined
def _choose_joints(s: State) -> int:
    """Give the cycle a first joint, and a uniform path of inner edges back. Returns its parts; 0 for no loop."""
    sharing, cycle, held = s.sharing, s.cycle, s.window.held
    a = b = 0
    while (a == b) | (held[a] == 0) | (held[b] == 0):
        cycle.joint[0] = sharing.ticket[below(s.rng, len(sharing.ticket))]
        a, b = _districts(s, cycle.joint[0])
    direct = inner_edges(sharing, a, b) > 0 and uniform(s.rng) >= _DETOURS
    parts = 2 if direct else count_detours(sharing, held, a, b, _LONGEST)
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
def _open_tickets(s: State) -> int:
    return s.sharing.cut_tickets - s.window.tickets_outside


@inlined
def _chance_of_route(s: State, a: int, b: int) -> float:
    """That the loop takes a detour, up to a constant for loops that take none."""
    return _DETOURS if s.cycle.parts > 2 and inner_edges(s.sharing, a, b) else 1.0


@inlined
def _paths(s: State, a: int, b: int) -> float:
    return inner_edges(s.sharing, a, b) if s.cycle.parts == 2 else s.sharing.paths[b]


@inlined
def ticket_factor(s: State, before: int) -> float:
    """The chance of drawing the first joint."""
    return before / _open_tickets(s)


@inlined
def route_factor(s: State, before: float, a: int, b: int) -> float:
    """The chance of taking a detour, which is the only way if the two districts share no region."""
    return _chance_of_route(s, a, b) / before


@inlined
def shortest_factor(s: State, found: int) -> float:
    """The move has no way back if the new plan has a shorter detour than the new cut."""
    return 1.0 if found == s.cycle.parts else 0.0


@inlined
def path_factor(s: State, before: float, a: int, b: int) -> float:
    """The chance of drawing the other joints."""
    return before / _paths(s, a, b)


@inlined
def cut_weight_factor(s: State, anchor: int) -> float:
    """The weight with which the cut is chosen."""
    cycle, weight, factor = s.cycle, s.sharing.cut_weight, 1.0
    for part in range(cycle.parts):
        factor *= weight[cycle.joint[part]] if part else 1.0
        factor /= weight[cycle.edge[cycle.gap[part]]] if cycle.gap[part] != anchor else 1.0
    return factor


@inlined
def anchors_factor(s: State) -> float:
    """The total weight that the cut is chosen from, which leaves out the cuts anchored at the first joint."""
    return s.cycle.others / s.cycle.others_back
