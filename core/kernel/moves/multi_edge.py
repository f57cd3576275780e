"""The symmetric multi-edge walk in its balanced form: add two spare edges, and cut the cycles that they close.

The plan can change only if both join the same two districts. Otherwise each edge inside a district makes a 1-tree
move, unless their cycles overlap.
"""

from cyclewalk.core.kernel.forest.trees import is_inside, swap_in, trace_path
from cyclewalk.core.kernel.moves.choosing import any_spare_slot, give_up
from cyclewalk.core.kernel.moves.loops import cut_loop, keep_loop
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.state import State

keep = keep_loop


@compiled
def propose(s: State) -> float:
    net, forest, cycle = s.net, s.forest, s.cycle
    first_slot, second_slot = any_spare_slot(s), any_spare_slot(s)
    if first_slot == second_slot:  # the same edge twice, or -1 twice if there is no spare edge
        return give_up(SHORT_BOUNDARY)
    first, second = forest.spare[first_slot], forest.spare[second_slot]
    a, b = _districts(s, first)
    if (a, b) == _districts(s, second):
        if a != b:
            cycle.district[0], cycle.district[1], cycle.joint[0], cycle.joint[1] = a, b, first, second
            return cut_loop(s, 2)
        if _cycles_overlap(s, first, second):
            return give_up(NO_BALANCED_CUT)
    for slot in (first_slot, second_slot):
        if is_inside(net, forest, forest.spare[slot]):
            swap_in(net, forest, s.rng, slot)
    return give_up(NO_BALANCED_CUT)


@inlined
def _districts(s: State, edge: int) -> tuple[int, int]:
    a, b = s.forest.district[s.net.ends[2 * edge]], s.forest.district[s.net.ends[2 * edge + 1]]
    return min(a, b), max(a, b)


@compiled
def _cycles_overlap(s: State, first: int, second: int) -> bool:
    """Whether the cycles that two edges close in one tree share an edge.

    Tree edges are marked by child node in `redraw.status`, which is borrowed and must be left all zero.
    """
    forest, half, marked, shared = s.forest, len(s.forest.parent), s.redraw.status, False
    for sweep, edge in enumerate((first, second, first)):  # sweep 0 marks, 1 looks for marks, 2 clears
        left, right, _ = trace_path(forest, s.net.ends[2 * edge], s.net.ends[2 * edge + 1])
        for i in range(left + right):
            node = forest.path[i if i < left else half + i - left]
            shared |= sweep == 1 and marked[node] == 1
            marked[node] = sweep == 0 or (sweep == 1 and marked[node] == 1)
    return shared
