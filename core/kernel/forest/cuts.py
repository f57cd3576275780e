"""Choose where to cut a cycle through two or more districts, so that every part is a balanced district.

`Cycle` defines gaps, joints and cuts. `choose_cut` is for two districts, `choose_loop_cut` for any number, and
`choose_anchored_cut` for the region-loop move. With two districts, "row g" is all the cuts whose first gap is g.
"""

from cyclewalk.core.kernel.forest.cycle import Cycle
from cyclewalk.core.kernel.forest.regions import Sharing
from cyclewalk.core.kernel.forest.trees import Network
from cyclewalk.core.kernel.native import F64, U64, compiled, inlined, pick
from cyclewalk.core.kernel.rng import uniform

# A difference of two sums that is below this fraction of the sums has lost too many digits, and is recomputed.
CANCELLED = 1e-6
_AT_ONCE = 4  # gaps that `list_cuts` compares in one go


@inlined
def choose_cut(net: Network, cycle: Cycle, rng: U64) -> bool:
    """Draw a balanced cut other than the present one, ∝ 1 / the product of its two edges' beta. False if none."""
    if net.cuts_weighted:
        for g in range(cycle.length):
            cycle.weight[g] = net.inverse_beta[cycle.edge[g]]
            cycle.weight_before[g + 1] = cycle.weight_before[g] + cycle.weight[g]
    if list_cuts(net, cycle) == 1:  # only the present cut
        return False
    target = uniform(rng) * cycle.others
    while target >= cycle.others:  # possible only through floating-point rounding
        target = uniform(rng) * cycle.others
    low = 0
    while cycle.running[low] <= target:
        low += 1
    # A second draw picks the other gap, so that no difference of totals loses precision.
    skipped = cycle.start[1] if low == 0 else 0  # the present cut is (0, start[1]); no cut ends at gap 0
    target = uniform(rng) * _row_weight(net, cycle, low)
    high = 0
    for g in range(cycle.lowest[low], cycle.beyond[low]):
        if g != skipped:
            high = g
            target -= cycle.weight[g]
            if target < 0:
                break
    cycle.gap[0], cycle.gap[1] = low, high
    return True


@inlined
def _row_weight(net: Network, cycle: Cycle, g: int) -> float:
    """Return the total weight of the gaps that can end a new cut that begins at gap g."""
    before, lowest, beyond = cycle.weight_before, cycle.lowest[g], cycle.beyond[g]
    if g == 0:
        total = (before[cycle.start[1]] - before[lowest]) + (before[beyond] - before[cycle.start[1] + 1])
    else:
        total = before[beyond] - before[lowest]
    if net.cuts_weighted and beyond > lowest and total < CANCELLED * before[beyond]:
        return _sum_row(cycle, g, 0)
    return total


@compiled
def _sum_row(cycle: Cycle, g: int, without: int) -> float:
    """Compute `_row_weight` term by term, leaving out gap `without` too, unless that is 0."""
    total = 0.0
    for end in range(cycle.lowest[g], cycle.beyond[g]):
        if end != without and (g != 0 or end != cycle.start[1]):
            total += cycle.weight[end]
    return total


@compiled
def weight_of_unchosen(cycle: Cycle) -> float:
    """Sum the weights of the balanced cuts other than the present and the proposed one, with no subtraction."""
    total = 0.0
    for g in range(cycle.rows):
        total += cycle.weight[g] * _sum_row(cycle, g, cycle.gap[1] if g == cycle.gap[0] else 0)
    return total


@inlined
def list_cuts(net: Network, cycle: Cycle) -> int:
    """Count the balanced cuts of two gaps, the present one too. Fill in `lowest`, `beyond`, `running` and `others`."""
    before, length = cycle.mass_before, cycle.length
    total = before[length]
    least, most = max(net.lightest, total - net.heaviest, 1), min(net.heaviest, total - net.lightest)
    for past in range(1, _AT_ONCE):
        before[length + past] = total  # padding, for the look ahead below
    cuts, others, lowest, beyond, g = 0, 0.0, 1, 1, 0
    last = before[length - 1] - least
    while before[g] <= last:
        # Masses ascend, so a few gaps can be skipped at once with no branch to mispredict.
        enough, passed = before[g] + least, _AT_ONCE
        while passed == _AT_ONCE:
            passed = 0
            for ahead in range(_AT_ONCE):
                passed += before[lowest + ahead] < enough
            lowest += passed
        beyond = max(beyond, lowest)
        while beyond < length and before[beyond] <= before[g] + most:
            beyond += 1
        cycle.lowest[g], cycle.beyond[g] = lowest, beyond
        if beyond > lowest:
            cuts += beyond - lowest
            others += cycle.weight[g] * _row_weight(net, cycle, g)
        cycle.running[g] = others
        g += 1
    cycle.others, cycle.rows = others, g
    return cuts


@compiled
def choose_loop_cut(net: Network, cycle: Cycle, rng: U64) -> bool:
    """Draw a balanced cut, ∝ the product of `loop_weight`. Return False if it is the present one.

    There may be exponentially many cuts, but the gaps that can follow a given gap are one interval. So for each first
    gap, `count_from` sums the cuts by dynamic programming, and `draw_from` then draws one from those sums.
    """
    find_ends(net, cycle, 0, cycle.length, 1, cycle.length)
    weight, total, first = net.loop_weight, 0.0, 0
    while first < cycle.length and cycle.mass_before[first] <= net.heaviest:  # that mass joins the last part
        total += weight[cycle.edge[first]] * count_from(net, cycle, weight, first)
        cycle.running[first] = total
        first += 1
    target, first = uniform(rng) * total, 0
    while cycle.running[first] <= target:
        first += 1
    count_from(net, cycle, weight, first)  # again, to leave this gap's sums for `draw_from`
    draw_from(cycle, first, rng)
    return is_new(cycle)


@inlined
def is_new(cycle: Cycle) -> bool:
    """Whether the proposed cut differs from the present one."""
    moved = False
    for part in range(cycle.parts):
        moved |= cycle.gap[part] != cycle.start[part]
    return moved


@inlined
def find_ends(net: Network, cycle: Cycle, start: int, stop: int, lowest: int, limit: int) -> None:
    """Fill in `cycle.lowest` and `cycle.beyond` for gaps start .. stop - 1. Parts may end at lowest .. limit - 1."""
    before, beyond = cycle.mass_before, 0
    for g in range(start, stop):
        lowest = max(lowest, g + 1)
        while lowest < limit and before[lowest] - before[g] < net.lightest:
            lowest += 1
        beyond = max(beyond, lowest)
        while beyond < limit and before[beyond] - before[g] <= net.heaviest:
            beyond += 1
        cycle.lowest[g], cycle.beyond[g] = lowest, beyond


@compiled
def draw_from(cycle: Cycle, gap: int, rng: U64) -> None:
    """Draw one of the cuts that `count_from` last counted, which begin at this gap."""
    cycle.gap[0] = gap
    for part in range(1, cycle.parts):
        row = part * (cycle.length + 1)
        start, stop = cycle.lowest[gap], cycle.beyond[gap]
        target, gap = uniform(rng) * (cycle.ways[row + stop] - cycle.ways[row + start]), start
        while cycle.ways[row + gap + 1] - cycle.ways[row + start] <= target:
            gap += 1
        cycle.gap[part] = gap


@compiled
def count_from(net: Network, cycle: Cycle, weight: F64, first: int) -> float:
    """Sum, over the balanced cuts that begin at gap `first`, the product of their other gaps' weights.

    It works back from the last part. Row `part` of `cycle.ways` becomes a running sum, over the gaps that may begin
    that part, of the weight of the ways to finish the cut from there.
    """
    start, stop, last, width = first, first + 1, cycle.parts - 1, cycle.length + 1
    for part in range(1, cycle.parts):
        start, stop = cycle.lowest[start], cycle.beyond[stop - 1]
        if start >= stop:
            return 0.0
        cycle.first_gap[part], cycle.beyond_gap[part] = start, stop
    around, total = cycle.mass_before[cycle.length] + cycle.mass_before[first], 0.0
    for part in range(last, 0, -1):
        row, total = part * width, 0.0
        cycle.ways[row + cycle.first_gap[part]] = 0.0
        for g in range(cycle.first_gap[part], cycle.beyond_gap[part]):
            if part == last:
                ways = 1.0 if net.lightest <= around - cycle.mass_before[g] <= net.heaviest else 0.0
            else:
                ways = cycle.ways[row + width + cycle.beyond[g]] - cycle.ways[row + width + cycle.lowest[g]]
            total += weight[cycle.edge[g]] * ways
            cycle.ways[row + g + 1] = total
        if total == 0:
            break
    return total


@inlined
def choose_anchored_cut(net: Network, cycle: Cycle, sharing: Sharing, rng: U64) -> int:
    """Draw an anchor and a balanced cut, by weight. Return the anchor's gap, or 0 if the plan would not change.

    The anchor replaces the first joint, and like it is either an inner edge (inside a region) or on a region's border.
    The cut's other gaps are inner edges, and its weight is the product of their `cut_weight`. Few edges of a cycle lie
    on borders, and a quick test rules most of those out, so this is faster than counting all cuts.
    """
    length, last = cycle.length, cycle.parts - 1
    # Append a second copy of the cycle, so that the gaps that follow any anchor are a plain range.
    edge, before = cycle.edge, cycle.mass_before
    around = before[length]
    for g in range(length):
        edge[length + g], before[length + g + 1] = edge[g], around + before[g + 1]
    cycle.others = _weigh_anchors(net, cycle, sharing, 0)  # the first joint is at gap 0
    if cycle.others == 0:
        return 0
    target, chosen = uniform(rng) * cycle.others, 0
    while chosen < cycle.rows - 1 and cycle.running[chosen] <= target:
        chosen += 1
    anchor = cycle.anchor[chosen]
    cycle.others_back = _weigh_anchors(net, cycle, sharing, anchor)
    _weigh_anchor(net, cycle, sharing, anchor)  # again, to leave this anchor's sums for `draw_from`
    draw_from(cycle, anchor, rng)
    while cycle.gap[last] >= length:  # map gaps in the second copy to the first, keeping them in ascending order
        wrapped = cycle.gap[last] - length
        for part in range(last, 0, -1):
            cycle.gap[part] = cycle.gap[part - 1]
        cycle.gap[0] = wrapped
    return anchor if is_new(cycle) else 0


@compiled
def _weigh_anchors(net: Network, cycle: Cycle, sharing: Sharing, origin: int) -> float:
    """List the anchors that have a cut if the first joint is at gap `origin`, and return their total weight."""
    before, length, candidates = cycle.mass_before, cycle.length, 0
    if sharing.inner[cycle.edge[0]]:
        # Nearly every cut has a gap within half a district of the origin, so farther anchors add few new cuts.
        around = before[length]
        reach = around // (2 * cycle.parts)
        for g in range(length):
            cycle.anchor[candidates], apart = g, abs(before[g] - before[origin])
            candidates += (sharing.inner[cycle.edge[g]] == 1) & (min(apart, around - apart) <= reach)
    else:
        for g in range(length):
            cycle.anchor[candidates] = g
            candidates += 1 - sharing.inner[cycle.edge[g]]
    for part in range(cycle.parts):
        cycle.kept[part] = 0  # borrowed, for where `_may_have_cut` resumes its searches
    total, rows = 0.0, 0
    for i in range(candidates):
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
    """Return False if the anchor clearly has no balanced cut. Anchors ascend, so each search resumes from the last."""
    before = cycle.mass_before
    low = high = before[anchor]
    end = before[anchor + cycle.length]
    for left in range(cycle.parts - 1, 0, -1):  # `left` parts remain after the next gap, whose mass is low .. high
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
    """Return the total weight of the cuts that begin at one anchor."""
    start, stop, limit = anchor, anchor + 1, anchor + cycle.length
    for _ in range(1, cycle.parts):
        too_near, count, enough = start, limit - start, cycle.mass_before[start] + net.lightest
        while count > 1:  # bisect for the last gap that would leave the part too light
            too_near += pick(cycle.mass_before[too_near + (count >> 1)] < enough, count >> 1, 0)
            count -= count >> 1
        find_ends(net, cycle, start, stop, too_near + 1, limit)
        start, stop = cycle.lowest[start], cycle.beyond[stop - 1]
        if start >= stop:
            return 0.0
    return count_from(net, cycle, sharing.cut_weight, anchor)
