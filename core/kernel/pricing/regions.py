"""Pricing a term that sums a function of how the districts divide each region."""

from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.trees import Network
from cyclewalk.core.kernel.native import F64, I32, I64, Struct, call_on_region, compiled, inlined, lowest_bit, pick


class RegionTable(Struct):
    """One term's values, by region. Nodes with no label make up region 0, whose value is always 0.

    The term is the amount by which the sum of the values exceeds `allowance`, or else 0. A value is a function of
    `touching`, `inside` and `stray`, which is the region's population outside the district that has most of it.
    """

    function: int  # the address of its machine code
    parameters: F64
    weight: float  # for a hard rule 1, or infinite if not even an excursion may break it
    hard: bool  # a constraint, not an energy
    allowance: float
    people_unit: float  # turns a stored population into people; 0 if the function has no use for `stray`

    by_touching: bool  # True if the function depends only on `touching`, and never falls as that grows
    depth: int  # if not 0, the term limits the extra pieces of this layer of whole regions, counting from 1

    region: I32  # by node
    overlap: I64  # (region, district): the mass that they have in common
    touching: I32  # by region, how many districts have a node in it
    inside: I32  # by region, how many districts lie wholly inside it
    value: F64
    total: float  # the sum of `value`; used only for a hard rule, whose values are whole numbers
    touched: I64  # (district, word): a bit for each region that the district touches
    unshared: float  # what `total` would be if the present pair of districts shared no region

    # By district. If it lies inside one region, the mean of its nodes' region numbers names it, so only that is tested.
    district_mass: I64
    region_sum: I64  # the sum of those numbers
    home: I32  # the region that it lies inside, or 0; its length serves as the number of districts

    # The last change priced: the regions that it may alter, and the values after it. `new_touching`, `new_inside` and
    # `new_value` are in the order of `changed`.
    changed: I32
    changes: int
    listed: I32  # by region, 1 if it is in `changed`; all zero between uses
    new_overlap: I64
    new_touching: I32
    new_inside: I32
    new_value: F64
    new_mass: I64
    new_sum: I64
    new_home: I32
    gain: float
    pieces_gained: int


@inlined
def _mark_changed(table: RegionTable, change: Change, region: int) -> None:
    if not table.listed[region]:
        table.listed[region], table.changed[table.changes] = 1, region
        table.changes += 1
        row = region * len(table.home)
        # Copy every district's overlap if `stray` is needed, and otherwise only the changed districts'.
        for i in range(len(table.home) if table.people_unit else change.districts):
            at = row + (i if table.people_unit else change.district[i])
            table.new_overlap[at] = table.overlap[at]


@compiled
def price_regions(table: RegionTable, net: Network, change: Change) -> float:
    """Return the term's gain from a change, unweighted, and keep the new values for `commit_regions`."""
    _shift_overlaps(table, net, change)
    gain, pieces = 0.0, 0
    for i in range(table.changes):
        region = table.changed[i]
        touching, inside, table.listed[region] = table.touching[region], table.inside[region], 0
        for j in range(change.districts):
            district = change.district[j]
            at = region * len(table.home) + district
            touching += (table.new_overlap[at] != 0) - (table.overlap[at] != 0)
            inside += (table.new_home[district] == region) - (table.home[district] == region)
        table.new_touching[i], table.new_inside[i] = touching, inside
        table.new_value[i] = evaluate_region(table, net, region, touching, inside, table.new_overlap)
        gain += table.new_value[i] - table.value[region]
        pieces += (touching - table.touching[region]) * (region != 0)
    table.gain, table.pieces_gained = gain, pieces
    if table.allowance == 0:
        return gain
    return max(table.total + gain, table.allowance) - max(table.total, table.allowance)


@inlined
def _shift_overlaps(table: RegionTable, net: Network, change: Change) -> None:
    districts, table.changes = len(table.home), 0
    for i in range(change.districts):
        table.new_sum[change.district[i]] = table.region_sum[change.district[i]]
    for t in range(change.transfers):
        source, target, region_sum = change.source[t], change.target[t], 0
        for i in range(change.node_end[t], change.node_end[t + 1]):
            region, mass = table.region[change.node[i]], net.mass[change.node[i]]
            _mark_changed(table, change, region)
            table.new_overlap[region * districts + source] -= mass
            table.new_overlap[region * districts + target] += mass
            region_sum += region
        table.new_sum[source] -= region_sum
        table.new_sum[target] += region_sum
    for i in range(change.districts):
        district = change.district[i]
        mass = table.new_mass[district] = table.district_mass[district] + change.mass_gained[district]
        nodes = max(mass & ((1 << net.shift) - 1), 1)  # a district can be empty while a block is undone
        region = int(table.new_sum[district] / nodes)
        overlap = table.new_overlap if table.listed[region] else table.overlap
        table.new_home[district] = pick(overlap[region * districts + district] == mass, region, 0)
        if table.new_home[district] != table.home[district]:
            _mark_changed(table, change, table.home[district])
            _mark_changed(table, change, table.new_home[district])


@inlined
def evaluate_region(table: RegionTable, net: Network, region: int, touching: int, inside: int, overlap: I64) -> float:
    if region == 0:
        return 0.0
    everyone = largest = 0
    for district in range(len(table.home) if table.people_unit else 0):
        people = overlap[region * len(table.home) + district] >> net.shift
        everyone, largest = everyone + people, max(largest, people)
    stray = (everyone - largest) * table.people_unit
    return call_on_region(table.function, touching, inside, stray, table.parameters[region])


@inlined
def commit_regions(table: RegionTable, change: Change) -> None:
    words = (len(table.value) + 63) >> 6
    for i in range(table.changes):
        region = table.changed[i]
        table.touching[region], table.inside[region] = table.new_touching[i], table.new_inside[i]
        table.value[region] = table.new_value[i]
        for j in range(change.districts):
            cell, at = region * len(table.home) + change.district[j], change.district[j] * words + (region >> 6)
            table.overlap[cell], bit = table.new_overlap[cell], 1 << (region & 63)
            table.touched[at] = pick(table.overlap[cell] != 0, table.touched[at] | bit, table.touched[at] & ~bit)
    table.total += table.gain
    for j in range(change.districts):
        district = change.district[j]
        table.district_mass[district], table.region_sum[district] = table.new_mass[district], table.new_sum[district]
        table.home[district] = table.new_home[district]


@inlined
def set_aside_shared(table: RegionTable, a: int, b: int) -> None:
    """Compute `table.unshared` for districts a and b. With no allowance it affects no choice, and stays 0."""
    if table.by_touching and table.allowance != 0:
        words, total = (len(table.value) + 63) >> 6, table.total
        for word in range(words):
            bits = table.touched[a * words + word] & table.touched[b * words + word]
            while bits:
                total -= _cost_of_sharing(table, a, b, 64 * word + lowest_bit(bits))
                bits &= bits - 1
        table.unshared = total


@inlined
def value_lower_bound(table: RegionTable, net: Network, a: int, b: int, edge_a: int, edge_b: int) -> float:
    """Return a lower bound on the term, up to a constant, if the cycle of a and b is cut at these two edges."""
    # A cut at an edge inside a region makes both districts touch that region.
    first, second = _region_of_edge(table, net, edge_a), _region_of_edge(table, net, edge_b)
    value = table.unshared + _cost_of_sharing(table, a, b, first)
    value += _cost_of_sharing(table, a, b, pick(second == first, 0, second))  # a region counts once; 0 costs nothing
    return max(value - table.allowance, 0.0)


@inlined
def _region_of_edge(table: RegionTable, net: Network, edge: int) -> int:
    region = table.region[net.ends[2 * edge]]
    return pick(region == table.region[net.ends[2 * edge + 1]], region, 0)


@compiled
def _cost_of_sharing(table: RegionTable, a: int, b: int, region: int) -> float:
    """Return how much higher a region's value is when both districts a and b touch it than when one does."""
    if region == 0:
        return 0.0
    row, parameter = region * len(table.home), table.parameters[region]
    others = table.touching[region] - (table.overlap[row + a] != 0) - (table.overlap[row + b] != 0)
    both = call_on_region(table.function, others + 2, 0, 0, parameter)  # a `by_touching` function ignores the zeros
    return both - call_on_region(table.function, others + 1, 0, 0, parameter)
