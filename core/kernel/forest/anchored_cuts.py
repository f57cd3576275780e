"""Choosing a cut of a cycle by where its first joint moves to, which is the cut's anchor.

The anchor is an edge of the joint's own kind, inner or on a line, and the cut's other gaps are inner edges. A cut's
weight is the product of the `cut_weight` of those others. Few edges of a cycle lie on lines, and most of those are
seen at once to have no balanced cut, so this is quicker than to count all cuts.
"""

from cyclewalk.core.kernel.forest.cycle import Cycle
from cyclewalk.core.kernel.forest.loop_cuts import count_from, draw_from, find_ends, is_new
from cyclewalk.core.kernel.forest.network import Network
from cyclewalk.core.kernel.forest.sharing import Sharing
from cyclewalk.core.kernel.native import U64, compiled, inlined, pick
from cyclewalk.core.kernel.rng import uniform


@inlined
def choose_anchored_cut(net: Network, cycle: Cycle, sharing: Sharing, rng: U64) -> int:
    """Draw an anchor and a balanced cut, by weight. Returns the anchor's gap, or 0 if the plan would not change."""
    length, last = cycle.length, cycle.parts - 1
    # Unroll the cycle once, so that the gaps that follow any anchor are a plain range.
    edge, before = cycle.edge, cycle.mass_before
    around = before[length]
    for g in range(length):
        edge[length + g], before[length + g + 1] = edge[g], around + before[g + 1]
    cycle.others = _weigh_anchors(net, cycle, sharing, 0)
    if cycle.others == 0:
        return 0
    target, chosen = uniform(rng) * cycle.others, 0
    while chosen < cycle.rows - 1 and cycle.running[chosen] <= target:
        chosen += 1
    anchor = cycle.anchor[chosen]
    cycle.others_back = _weigh_anchors(net, cycle, sharing, anchor)
    _weigh_anchor(net, cycle, sharing, anchor)
    draw_from(cycle, anchor, rng)
    while cycle.gap[last] >= length:
        wrapped = cycle.gap[last] - length
        for part in range(last, 0, -1):
            cycle.gap[part] = cycle.gap[part - 1]
        cycle.gap[0] = wrapped
    return anchor * is_new(cycle)


@compiled
def _weigh_anchors(net: Network, cycle: Cycle, sharing: Sharing, origin: int) -> float:
    """List the anchors that have a cut, were the first joint at gap `origin`, and return their cuts' total weight."""
    before, length, found = cycle.mass_before, cycle.length, 0
    if sharing.inner[cycle.edge[0]]:
        # Nearly every cut has a gap within half a district of the origin, so farther anchors would only repeat them.
        around = before[length]
        reach = around // (2 * cycle.parts)
        for g in range(length):
            cycle.anchor[found], apart = g, abs(before[g] - before[origin])
            found += (sharing.inner[cycle.edge[g]] == 1) & (min(apart, around - apart) <= reach)
    else:
        for g in range(length):
            cycle.anchor[found] = g
            found += 1 - sharing.inner[cycle.edge[g]]
    for part in range(cycle.parts):
        cycle.kept[part] = 0
    total, rows = 0.0, 0
    for i in range(found):
        anchor = cycle.anchor[i]
        if anchor != origin and _may_have_cut(net, cycle, anchor):
            weight = _weigh_anchor(net, cycle, sharing, anchor)
            total += weight
            cycle.anchor[rows], cycle.running[rows] = anchor, total
            rows += weight > 0
    cycle.rows = rows
    return total


@inlined
def _may_have_cut(net: Network, cycle: Cycle, anchor: int) -> bool:
    """A quick test that most anchors fail. They come in order, so each part's search goes on from where it was."""
    before = cycle.mass_before
    low = high = before[anchor]
    end = before[anchor + cycle.length]
    for left in range(cycle.parts - 1, 0, -1):
        low, gap = max(low + net.lightest, end - left * net.heaviest), max(cycle.kept[left], anchor)
        high = min(high + net.heaviest, end - left * net.lightest)
        if low > high:
            return False
        while before[gap] < low:
            gap += 1
        low, cycle.kept[left] = before[gap], gap
        if low > high:
            return False
    return True


@compiled
def _weigh_anchor(net: Network, cycle: Cycle, sharing: Sharing, anchor: int) -> float:
    start, stop, limit = anchor, anchor + 1, anchor + cycle.length
    for _ in range(1, cycle.parts):
        too_near, count, enough = start, limit - start, cycle.mass_before[start] + net.lightest
        while count > 1:
            too_near += pick(cycle.mass_before[too_near + (count >> 1)] < enough, count >> 1, 0)
            count -= count >> 1
        find_ends(net, cycle, start, stop, too_near + 1, limit)
        start, stop = cycle.lowest[start], cycle.beyond[stop - 1]
        if start >= stop:
            return 0.0
    return count_from(net, cycle, sharing.cut_weight, anchor)
