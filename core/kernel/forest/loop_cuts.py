"""Choosing where to cut a cycle through any number of districts.

The balanced cuts may be exponentially many, but the gaps that can follow a given gap are one interval. So with the
first gap fixed, running sums count the ways to finish from each gap, part by part, and one pass back draws a cut.
"""

from cyclewalk.core.kernel.forest.cycle import Cycle
from cyclewalk.core.kernel.forest.network import Network
from cyclewalk.core.kernel.native import F64, U64, compiled, inlined
from cyclewalk.core.kernel.rng import uniform


@compiled
def choose_loop_cut(net: Network, cycle: Cycle, rng: U64) -> bool:
    """Draw among all balanced cuts, ∝ the product of `loop_weight`. False if that gives the present one."""
    find_ends(net, cycle, 0, cycle.length, 1, cycle.length)
    weight, total, first = net.loop_weight, 0.0, 0
    while first < cycle.length and cycle.mass_before[first] <= net.heaviest:
        total += weight[cycle.edge[first]] * count_from(net, cycle, weight, first)
        cycle.running[first] = total
        first += 1
    target, first = uniform(rng) * total, 0
    while cycle.running[first] <= target:
        first += 1
    count_from(net, cycle, weight, first)
    draw_from(cycle, first, rng)
    return is_new(cycle)


@inlined
def is_new(cycle: Cycle) -> bool:
    moved = False
    for part in range(cycle.parts):
        moved |= cycle.gap[part] != cycle.start[part]
    return moved


@inlined
def find_ends(net: Network, cycle: Cycle, start: int, stop: int, lowest: int, limit: int) -> None:
    """Fill in `lowest` and `beyond` for a range of gaps, whose balanced parts end from `lowest` on, before `limit`."""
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
    """Draw the cut among those last counted, which begin at this gap."""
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
    """The total weight of the other gaps, over the balanced cuts that begin at gap `first`."""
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
