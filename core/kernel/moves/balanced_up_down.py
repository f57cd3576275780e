"""The Balanced Tree Up-Down Walk. It keeps its links from step to step; they join the forest into one spanning tree."""

from cyclewalk.core.kernel.forest.links import relink_loop
from cyclewalk.core.kernel.forest.trees import is_inside, swap_in
from cyclewalk.core.kernel.moves.choosing import any_spare_slot, give_up
from cyclewalk.core.kernel.moves.loops import cut_linked_loop, keep_loop
from cyclewalk.core.kernel.native import compiled
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.state import State


@compiled
def propose(s: State) -> float:
    slot = any_spare_slot(s)
    if slot < 0:  # no spare edge
        return give_up(SHORT_BOUNDARY)
    if is_inside(s.net, s.forest, s.forest.spare[slot]):
        swap_in(s.net, s.forest, s.rng, slot)
        return give_up(NO_BALANCED_CUT)  # a tree may have changed, but the plan has not
    return cut_linked_loop(s, s.forest.spare[slot])


@compiled
def keep(s: State) -> None:
    keep_loop(s)
    relink_loop(s.links, s.cycle, s.rng)
