"""A cycle through the trees of several districts: close it, turn a new cut into a change, and rebuild the trees."""

from cyclewalk.core.kernel.forest.change import Change, add_subtree, exchange, exchange_spares, transfer
from cyclewalk.core.kernel.forest.trees import Forest, Network, reroot, trace_path
from cyclewalk.core.kernel.native import F64, I32, I64, Struct, inlined, pick

MOST_PARTS = 16  # a longer loop of districts almost never has another balanced cut


class Cycle(Struct):
    """A cycle with one part in each of several districts. Joints are the boundary edges between the parts.

    Gap g is the edge just before node g: a place where the cycle could be cut. A cut is one gap for each part, in
    ascending order. The present cut is the joints, which are at the gaps `start`.
    """

    node: I32
    edge: I32  # by gap
    mass_before: I64  # by gap: the mass of the nodes before it, with all the branches that hang from them
    length: int

    # By part.
    district: I32
    joint: I32  # the boundary edge that leads into the part
    start: I32  # the gap of that edge; start[parts] is `length`
    apex: I32  # the index in `node` of the part's node that is nearest to its tree's root
    parts: int

    gap: I32  # the proposed cut
    turn: int  # the rotation of the labels: the new part that begins at gap[j] takes the district of old part j + turn
    kept: I64  # by turn, how many nodes would keep their district; also borrowed as scratch

    # The old and new gaps divide the cycle into stretches, which may be empty. By stretch:
    stretch_end: I32
    old_part: I32
    new_part: I32

    # Scratch for choosing a cut. The balanced parts that begin at gap g end at lowest[g] .. beyond[g] - 1.
    lowest: I32
    beyond: I32
    running: F64  # the weight of the cuts by first gap, as a running total except in `moves/screen.py`
    rows: int  # the length of `running`: how many gaps (or anchors) can begin a cut
    others: float  # the total weight of the cuts other than the present one

    # For cuts of two gaps: 1/beta of each gap, and its running sum. With constant beta they are filled once.
    weight: F64
    weight_before: F64
    # For `moves/screen.py`: the weights of the old and new cuts.
    present_weight: float
    chosen_weight: float
    others_back: float  # the reverse move's `others`; `choose_anchored_cut` sets it too

    # For cuts of more gaps: by part, the range of gaps that may begin it, and the running sums of `count_from`.
    first_gap: I32
    beyond_gap: I32
    ways: F64
    anchor: I32  # the gaps that `choose_anchored_cut` may move the first joint to


@inlined
def close_cycle(net: Network, forest: Forest, cycle: Cycle, parts: int) -> None:
    """Lay out the cycle that the joints close. `parts` is an argument so that the compiler can unroll it for 2."""
    at = 0
    for part in range(parts):
        into, out_of, district = cycle.joint[part], cycle.joint[_wrap(part + 1, parts)], cycle.district[part]
        cycle.start[part], cycle.edge[at] = at, into
        start, stop = end_in(net, forest, into, district), end_in(net, forest, out_of, district)
        cycle.apex[part], at = _lay_path(forest, cycle, at, start, stop)
    cycle.parts, cycle.start[parts], cycle.length = parts, at, at


@inlined
def _wrap(part: int, parts: int) -> int:
    """Return part % parts without dividing. Requires -parts <= part < 2 * parts."""
    return pick(part < 0, part + parts, pick(part >= parts, part - parts, part))


@inlined
def end_in(net: Network, forest: Forest, edge: int, district: int) -> int:
    return net.ends[2 * edge + (forest.district[net.ends[2 * edge]] != district)]


@inlined
def _lay_path(forest: Forest, cycle: Cycle, at: int, start: int, stop: int) -> tuple[int, int]:
    """Append a tree's path from start to stop. Return the index of its apex, and the index past its end."""
    up, down, apex = trace_path(forest, start, stop)
    base = cycle.mass_before[at]
    whole = base + forest.district_mass[forest.district[start]]
    end = at + up + down + 1
    for i in range(up):
        node = forest.path[i]
        cycle.node[at + i] = node
        cycle.edge[at + i + 1] = forest.parent_edge[node]
        cycle.mass_before[at + i + 1] = base + forest.mass[node]
    cycle.node[at + up] = apex
    for i in range(down):
        node = forest.path[len(forest.parent) + i]
        cycle.node[end - 1 - i] = node
        cycle.edge[end - 1 - i] = forest.parent_edge[node]
        cycle.mass_before[end - 1 - i] = whole - forest.mass[node]
    cycle.mass_before[end] = whole
    return at + up, end


@inlined
def label_parts(net: Network, cycle: Cycle, parts: int) -> None:
    """List the stretches, and choose the `turn` that moves the fewest nodes. Every turn gives the same partition."""
    mask, old, new, at = (1 << net.shift) - 1, 0, 0, 0  # `mass & mask` is a count of nodes
    for turn in range(parts):
        cycle.kept[turn] = 0
    cycle.gap[parts] = cycle.length
    for i in range(2 * parts):  # merge the old gaps and the new: each stretch ends at whichever comes next
        at_new = (new < parts) & (cycle.gap[new] < cycle.start[old + 1])
        end = pick(at_new, cycle.gap[new], cycle.start[old + 1])
        cycle.stretch_end[i], cycle.old_part[i], cycle.new_part[i] = end, old, _wrap(new - 1, parts)
        cycle.kept[_wrap(old - cycle.new_part[i], parts)] += (cycle.mass_before[end] - cycle.mass_before[at]) & mask
        old, new, at = old + (not at_new), new + at_new, end
    best = 0
    for turn in range(1, parts):
        best = pick(cycle.kept[turn] > cycle.kept[best], turn, best)
    cycle.turn = best


@inlined
def cut_to_change(net: Network, forest: Forest, cycle: Cycle, change: Change, parts: int) -> None:
    """Write the proposed cut into `change`. Call `label_parts` first."""
    for part in range(parts):
        # With the root on the cycle, every node off the cycle descends from one on it, and moves with that node.
        reroot(forest, cycle.node[cycle.apex[part]])
        exchange(change, cycle.joint[part], cycle.edge[cycle.gap[part]])
    change.cycle_length = cycle.length
    at = moving = 0
    for i in range(2 * parts):
        end, old, new = cycle.stretch_end[i], cycle.old_part[i], _wrap(cycle.new_part[i] + cycle.turn, parts)
        cycle.kept[moving] = i  # borrowed, to list the stretches that change district
        moving += (old != new) & (end > at)
        at = end
    for j in range(moving):
        i = cycle.kept[j]
        start, stop, old = pick(i > 0, cycle.stretch_end[max(i - 1, 0)], 0), cycle.stretch_end[i], cycle.old_part[i]
        # The stretch is the subtree of its node nearest the apex, less the subtrees of the nodes just beyond its ends.
        top = cycle.node[min(max(cycle.apex[old], start), stop - 1)]
        add_subtree(
            net, forest, change, top, cycle.node[_wrap(start - 1, cycle.length)], cycle.node[_wrap(stop, cycle.length)]
        )
        target = cycle.district[_wrap(cycle.new_part[i] + cycle.turn, parts)]
        transfer(net, forest, change, cycle.district[old], target)


@inlined
def rehang(forest: Forest, cycle: Cycle, change: Change, parts: int) -> None:
    """Rebuild the trees along the accepted cut. The nodes already have their new districts."""
    length, first = cycle.length, cycle.gap[0]
    exchange_spares(forest, change)
    # Copy the start of the cycle past its end, so that all new paths are plain ranges.
    for g in range(first):
        cycle.node[length + g], cycle.edge[length + g] = cycle.node[g], cycle.edge[g]
        cycle.mass_before[length + g + 1] = cycle.mass_before[length] + cycle.mass_before[g + 1]
    cycle.gap[parts] = length + first
    for part in range(parts):
        # Any node of a path can be its root. The old apexes tend to be central, which keeps trees shallow.
        start, stop, apex = cycle.gap[part], cycle.gap[part + 1], cycle.apex[_wrap(part + cycle.turn, parts)]
        apex += pick((apex < first) & (stop > length), length, 0)  # if the path wraps around, use the apex's copy
        _hang_path(forest, cycle, start, stop, min(max(apex, start), stop - 1))


@inlined
def _hang_path(forest: Forest, cycle: Cycle, start: int, stop: int, top: int) -> None:
    """Make the nodes start .. stop - 1 of the cycle one tree, whose root is the node at `top`."""
    base, whole = cycle.mass_before[start], cycle.mass_before[stop]
    for g in range(start, top):
        node = cycle.node[g]
        forest.parent[node], forest.parent_edge[node] = cycle.node[g + 1], cycle.edge[g + 1]
        forest.mass[node] = cycle.mass_before[g + 1] - base
    for g in range(top + 1, stop):
        node = cycle.node[g]
        forest.parent[node], forest.parent_edge[node] = cycle.node[g - 1], cycle.edge[g]
        forest.mass[node] = whole - cycle.mass_before[g]
    root = cycle.node[top]
    forest.parent[root], forest.parent_edge[root], forest.mass[root] = root, -1, whole - base
    forest.district_mass[forest.district[root]] = whole - base
