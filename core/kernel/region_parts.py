"""Pricing a term that sums a function of how the districts divide each region."""

from core.kernel.change import Change
from core.kernel.intrinsics import call_on_region, pick
from core.kernel.jit import compiled, inlined
from core.kernel.network import Network
from core.kernel.struct import F64, I32, I64, Struct


class RegionTable(Struct):
    """Nodes with no label make up region 0, whose value is always 0."""

    function: int  # the address of its machine code
    parameters: F64
    weight: float
    hard: bool
    allowance: float
    people_unit: float  # 0 if the function has no use for the stray population

    region: I32
    overlap: I64  # (region, district) masses
    touching: I32
    inside: I32
    value: F64
    total: float  # kept only with an allowance, where values are whole numbers

    # A district lies inside one region only if that is the mean of its nodes' region numbers.
    district_mass: I64
    region_sum: I64
    home: I32  # that region, or 0

    # The change last priced, as gains of district a from b. `shifted` and `listed` are cleared by the next.
    changed: I32
    changes: int
    listed: I32
    shifted: I64
    new_touching: I32
    new_inside: I32
    new_value: F64
    mass_gained: int
    sum_gained: int
    home_a: int
    home_b: int
    gain: float


@inlined
def _list(table: RegionTable, region: int) -> None:
    table.changed[table.changes] = region
    table.changes += 1 - table.listed[region]
    table.listed[region] = 1


@compiled
def price_regions(table: RegionTable, net: Network, change: Change) -> float:
    for i in range(table.changes):
        table.listed[table.changed[i]] = table.shifted[table.changed[i]] = 0
    table.changes = mass = region_sum = 0
    for i in range(change.nodes):
        node, sign = change.node[i], pick(i < change.into_b, -1, 1)
        region = table.region[node]
        _list(table, region)
        table.shifted[region] += sign * net.mass[node]
        mass += sign * net.mass[node]
        region_sum += sign * region
    table.mass_gained, table.sum_gained = mass, region_sum
    a, b, districts = change.a, change.b, len(table.home)
    table.home_a, table.home_b = _new_home(table, net, a, 1), _new_home(table, net, b, -1)
    for region in (table.home[a], table.home[b], table.home_a, table.home_b):
        _list(table, region)
    gain = 0.0
    for i in range(table.changes):
        region = table.changed[i]
        with_a, with_b = table.overlap[region * districts + a], table.overlap[region * districts + b]
        shift = table.shifted[region]
        touching = table.touching[region] + (with_a != -shift) - (with_a != 0) + (with_b != shift) - (with_b != 0)
        inside = table.inside[region] + (table.home_a == region) - (table.home[a] == region)
        inside += (table.home_b == region) - (table.home[b] == region)
        table.new_touching[i], table.new_inside[i] = touching, inside
        table.new_value[i] = evaluate_region(table, net, region, touching, inside, a, b)
        gain += table.new_value[i] - table.value[region]
    table.gain = gain
    if table.allowance == 0:
        return gain
    return max(table.total + gain, table.allowance) - max(table.total, table.allowance)


@inlined
def _new_home(table: RegionTable, net: Network, district: int, sign: int) -> int:
    mass = table.district_mass[district] + sign * table.mass_gained
    nodes = max(mass & ((1 << net.shift) - 1), 1)  # a district can be empty while a block is undone
    region = int((table.region_sum[district] + sign * table.sum_gained) / nodes)
    whole = table.overlap[region * len(table.home) + district] + sign * table.shifted[region] == mass
    return pick(whole, region, 0)


@inlined
def evaluate_region(table: RegionTable, net: Network, region: int, touching: int, inside: int, a: int, b: int) -> float:
    """The region's value, once its shifted mass has gone from district b to a."""
    if region == 0:
        return 0.0
    everyone = largest = 0
    for district in range(len(table.home) if table.people_unit else 0):
        mass = table.overlap[region * len(table.home) + district]
        people = (mass + table.shifted[region] * ((district == a) - (district == b))) >> net.shift
        everyone, largest = everyone + people, max(largest, people)
    stray = (everyone - largest) * table.people_unit
    return call_on_region(table.function, touching, inside, stray, table.parameters[region])


@inlined
def commit_regions(table: RegionTable, change: Change) -> None:
    a, b, districts = change.a, change.b, len(table.home)
    for i in range(table.changes):
        region = table.changed[i]
        table.overlap[region * districts + a] += table.shifted[region]
        table.overlap[region * districts + b] -= table.shifted[region]
        table.touching[region], table.inside[region] = table.new_touching[i], table.new_inside[i]
        table.value[region] = table.new_value[i]
    table.total += table.gain
    table.district_mass[a] += table.mass_gained
    table.district_mass[b] -= table.mass_gained
    table.region_sum[a] += table.sum_gained
    table.region_sum[b] -= table.sum_gained
    table.home[a], table.home[b] = table.home_a, table.home_b
