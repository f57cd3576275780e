"""The k-Tree Cycle Walk, on a loop of three or more districts. Each extra district is a third as likely."""

from cyclewalk.core.kernel.forest.boundaries import pair_between
from cyclewalk.core.kernel.forest.change import border
from cyclewalk.core.kernel.forest.cycle import MOST_PARTS
from cyclewalk.core.kernel.moves.choosing import any_border_edge, border_factor, choose_pair, give_up, pair_factor
from cyclewalk.core.kernel.moves.loops import cut_loop, keep_loop
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State

keep = keep_loop


@compiled
def propose(s: State) -> float:
    cycle, parts = s.cycle, 3
    while below(s.rng, 3) == 0:
        parts += 1
    parts = min(parts, MOST_PARTS, s.window.districts)
    pair, a, b = choose_pair(s)
    if pair == 0:  # no two districts of the window touch
        return give_up(SHORT_BOUNDARY)
    cycle.district[0], cycle.district[1] = (a, b) if below(s.rng, 2) else (b, a)
    choices = 1.0
    for part in range(2, parts):
        count = _list_candidates(s, 0, part, parts, False)  # counting from part 0, in the present plan
        if count == 0:
            return give_up(SHORT_BOUNDARY)
        cycle.district[part] = s.links.toward[below(s.rng, count)]  # the list of candidates
        choices *= count
    for part in range(parts):
        previous = cycle.district[(part + parts - 1) % parts]
        cycle.joint[part] = any_border_edge(s, pair_between(s.boundaries, previous, cycle.district[part]))
    if cycle.joint[0] == cycle.joint[1]:  # possible only if the window has just two districts
        return give_up(SHORT_BOUNDARY)
    ratio = cut_loop(s, parts)
    if ratio < 0:  # a `give_up`
        return ratio
    for part in range(parts):
        ratio *= border_factor(s, cycle.district[part], cycle.district[(part + 1) % parts])
    return ratio * pair_factor(s) * loop_factor(s, choices)


@inlined
def loop_factor(s: State, choices: float) -> float:
    """Return the proposal ratio of the districts after the first two, which could be chosen in `choices` ways.

    The reverse move could start at any part, so one is drawn uniformly to stand for it. That draw's chance cancels.
    """
    first = below(s.rng, s.cycle.parts)
    for part in range(2, s.cycle.parts):
        choices /= _list_candidates(s, first, part, s.cycle.parts, True)  # in the proposed plan
    return choices


@compiled
def _list_candidates(s: State, first: int, part: int, parts: int, after: bool) -> int:
    """List in `links.toward` the districts that could come `part` places after part `first`, and return their number.

    Each touches the previous district, and the last must touch the first. With `after`, use the proposed plan.
    """
    loop, count = s.cycle.district, 0
    previous = loop[(first + part - 1) % parts]
    for i in range(s.window.districts):
        district = s.links.toward[count] = s.window.district[i]
        if border(s.boundaries, s.change, previous, district, after):
            fits = part < parts - 1 or border(s.boundaries, s.change, loop[first], district, after) > 0
            for earlier in range(part):
                fits &= district != loop[(first + earlier) % parts]
            count += fits
    return count
