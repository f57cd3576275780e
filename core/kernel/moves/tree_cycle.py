"""The tree-Cycle Walk: a fresh tree of links and one more cut edge pick the loop of districts to cut anew."""

from cyclewalk.core.kernel.forest.change import border
from cyclewalk.core.kernel.moves.choosing import any_border_edge, choose_pair, give_up, pair_factor
from cyclewalk.core.kernel.moves.loops import cut_linked_loop, keep_loop
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import SHORT_BOUNDARY
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State

keep = keep_loop


@compiled
def propose(s: State) -> float:
    pair = choose_pair(s)[0]
    if pair == 0:  # no two districts of the window touch
        return give_up(SHORT_BOUNDARY)
    s.links.drawn = False  # so that `cut_linked_loop` draws fresh links
    ratio = cut_linked_loop(s, any_border_edge(s, pair))
    # Always discard the links. Keeping them only after a rejection would bias the next move that uses them.
    s.links.drawn = False
    # A negative ratio is a `give_up`, and is passed on as it is.
    return ratio if ratio < 0 else ratio * pair_factor(s) * closing_factor(s, s.boundaries.size[pair])


@inlined
def closing_factor(s: State, old_border: int) -> float:
    """Return the proposal ratio of the edge that closes the loop, which was one of its pair's `old_border` edges.

    The reverse move could close the loop with any edge of the new cut, and have the others as links. So one is drawn
    uniformly to stand for the reverse move. That draw's chance cancels, since the old cut has as many edges.
    """
    edge, district = s.change.removed[below(s.rng, s.change.exchanges)], s.forest.district
    a, b = district[s.net.ends[2 * edge]], district[s.net.ends[2 * edge + 1]]
    return old_border / border(s.boundaries, s.change, a, b, True)  # True: after the change
