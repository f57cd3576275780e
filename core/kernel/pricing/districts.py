"""Pricing what depends on whole districts: their shapes, their tallies, and their distance outside the bounds."""

import math

from cyclewalk.core.kernel.forest.change import Change, is_changed
from cyclewalk.core.kernel.forest.trees import Forest
from cyclewalk.core.kernel.native import F64, I32, I64, Struct, call_on_district, compiled, inlined


class Shape(Struct):
    """Districts' areas and perimeters, as fixed-point integers so that running sums never drift."""

    tracked: bool  # True if some energy or constraint needs areas or perimeters
    node_area: I64
    node_boundary: I64  # each node's length along the outside of the map
    arc_length: I64
    area_unit: float  # the real area that a stored 1 stands for
    length_unit: float

    area: I64
    perimeter: I64
    # By district, the values after the last change measured. Valid only for its changed districts.
    new_area: I64
    new_perimeter: I64


@inlined
def measure_shape(shape: Shape, change: Change) -> None:
    for i in range(change.districts):
        district = change.district[i]
        shape.new_area[district], shape.new_perimeter[district] = shape.area[district], shape.perimeter[district]
    for t in range(change.transfers):
        area = outer = shared = 0  # `area` and `outer` pass from source to target; both districts gain `shared`
        for i in range(change.node_end[t], change.node_end[t + 1]):
            area += shape.node_area[change.node[i]]
            outer += shape.node_boundary[change.node[i]]
        for i in range(change.outer_end[t], change.outer_end[t + 1]):
            outer += shape.arc_length[change.outer[i]]
        for i in range(change.cut_end[t], change.cut_end[t + 1]):
            shared += shape.arc_length[change.cut[i]]
        for i in range(change.heal_end[t], change.heal_end[t + 1]):
            shared -= shape.arc_length[change.healed[i]]
        shape.new_area[change.source[t]] -= area
        shape.new_area[change.target[t]] += area
        shape.new_perimeter[change.source[t]] += shared - outer
        shape.new_perimeter[change.target[t]] += shared + outer


@inlined
def isoperimetric(shape: Shape, perimeter: int, area: int) -> float:
    return (perimeter * shape.length_unit) ** 2 / (area * shape.area_unit)


@inlined
def isoperimetric_gain(shape: Shape, change: Change) -> float:
    gain = 0.0
    for i in range(change.districts):
        district = change.district[i]
        gain += isoperimetric(shape, shape.new_perimeter[district], shape.new_area[district])
        gain -= isoperimetric(shape, shape.perimeter[district], shape.area[district])
    return gain


@inlined
def commit_shape(shape: Shape, change: Change) -> None:
    for i in range(change.districts):
        district = change.district[i]
        shape.area[district], shape.perimeter[district] = shape.new_area[district], shape.new_perimeter[district]


class DistrictTable(Struct):
    """A term that sums a function of each district's tallies, area and perimeter."""

    function: int  # the address of its machine code
    parameters: F64
    weight: float
    hard: bool  # a constraint, not an energy
    flat: bool  # True if every positive value counts as 1, however badly the district breaks the rule

    # Tallies are fixed-point integers, so that running sums never drift.
    unit: F64  # by tally, the real amount that a stored 1 stands for
    node_tally: I64  # (tally, node)
    tally: I64  # (district, tally)
    value: F64  # by district; infinite if the function gives no finite number

    best: int  # if not 0, only this many of the smallest values count
    ranking: I32  # the districts by ascending value; empty if `best` is 0

    sums: F64  # scratch, for the function's first argument
    # By district, the values after the last change priced. Valid only for its changed districts.
    new_tally: I64
    new_value: F64
    ascending: F64  # scratch, for the changed districts' values in order


@compiled
def evaluate_district(table: DistrictTable, shape: Shape, district: int, after: bool) -> float:
    width, tally, area, perimeter = len(table.unit), table.new_tally if after else table.tally, 0, 0
    for i in range(width):
        table.sums[i] = tally[district * width + i] * table.unit[i]
    if shape.tracked:
        area = shape.new_area[district] if after else shape.area[district]
        perimeter = shape.new_perimeter[district] if after else shape.perimeter[district]
    value = call_on_district(
        table.function, table.sums, area * shape.area_unit, perimeter * shape.length_unit, table.parameters
    )
    if not abs(value) < math.inf:
        return math.inf
    return 1.0 if table.flat and value > 0 else value


@inlined
def price_districts(table: DistrictTable, shape: Shape, change: Change, nodes: int) -> float:
    """Return the term's gain from a change, unweighted, and keep the new values for `commit_districts`."""
    width, gain = len(table.unit), 0.0
    for column in range(width):
        for i in range(change.districts):
            table.new_tally[change.district[i] * width + column] = table.tally[change.district[i] * width + column]
        for t in range(change.transfers):
            moved = 0
            for i in range(change.node_end[t], change.node_end[t + 1]):
                moved += table.node_tally[column * nodes + change.node[i]]
            table.new_tally[change.source[t] * width + column] -= moved
            table.new_tally[change.target[t] * width + column] += moved
    for i in range(change.districts):
        district = change.district[i]
        table.new_value[district] = evaluate_district(table, shape, district, True)  # after the change
        gain += table.new_value[district] - table.value[district]
    if table.best == 0 or gain == math.inf:
        return gain
    return _sum_of_best(table, change, table.new_value) - _sum_of_best(table, change, table.value)


@compiled
def _sum_of_best(table: DistrictTable, change: Change, values: F64) -> float:
    """Sum the `best` smallest values, by merging the changed districts' sorted `values` with the others' ranking."""
    changed = table.ascending
    for i in range(change.districts):
        value, place = values[change.district[i]], i
        while place and changed[place - 1] > value:
            changed[place] = changed[place - 1]
            place -= 1
        changed[place] = value
    changed[change.districts] = math.inf
    total, rank, place = 0.0, 0, 0
    for _ in range(table.best):
        while rank < len(table.ranking) and is_changed(change, table.ranking[rank]):
            rank += 1
        if rank < len(table.ranking) and table.value[table.ranking[rank]] <= changed[place]:
            total += table.value[table.ranking[rank]]
            rank += 1
        else:
            total += changed[place]
            place += 1
    return total


@inlined
def commit_districts(table: DistrictTable, change: Change) -> None:
    width = len(table.unit)
    for i in range(change.districts):
        district = change.district[i]
        table.value[district] = table.new_value[district]
        for at in range(district * width, (district + 1) * width):
            table.tally[at] = table.new_tally[at]
    rank_districts(table)


@compiled
def rank_districts(table: DistrictTable) -> None:
    """Sort the districts by value. Insertion sort is quick here, as all but a few are in order."""
    for i in range(1, len(table.ranking)):
        district, place = table.ranking[i], i
        while place and table.value[table.ranking[place - 1]] > table.value[district]:
            table.ranking[place] = table.ranking[place - 1]
            place -= 1
        table.ranking[place] = district


class Imbalance(Struct):
    """The weight of a plan that breaks the population bounds, which only an excursion visits.

    A district's x is its distance from the middle of the bounds, over half their width. Each district with x above 1
    multiplies the plan's weight by `weight` / x. If several are outside, the worst is exempt, since it absorbs the
    others' errors. If only one is outside, its factor is just `weight`.
    """

    weight: float  # 0 if the walk takes no excursions
    # The legal population bounds. With excursions, `Network.lightest` and `heaviest` are wider.
    middle: float
    per_tolerance: float  # 1 / half their width. They are widened by half a person, so that no x is exactly 1
    shift: int  # as in `Network`

    # Of the districts that `set_aside_others` summarised: how many are outside the bounds, and the largest x.
    outside: int
    worst: float


@inlined
def scaled_deviation(imbalance: Imbalance, mass: int) -> float:
    """Return a district's x (see `Imbalance`), which is above 1 if and only if it is outside the bounds."""
    return abs((mass >> imbalance.shift) - imbalance.middle) * imbalance.per_tolerance


@inlined
def is_balanced(imbalance: Imbalance, forest: Forest, change: Change, after: bool) -> bool:
    worst = 0.0
    for district in range(len(forest.district_mass)):
        mass = forest.district_mass[district] + change.mass_gained[district] * after
        worst = max(worst, scaled_deviation(imbalance, mass))
    return worst < 1


@inlined
def set_aside_others(imbalance: Imbalance, forest: Forest, a: int, b: int) -> None:
    """Summarise the districts other than a and b, for `weigh_pair`."""
    outside, worst = 0, 1.0
    for district in range(len(forest.district_mass)):
        x = scaled_deviation(imbalance, forest.district_mass[district]) if (district != a) & (district != b) else 0.0
        outside, worst = outside + (x > 1), max(worst, x)
    imbalance.outside, imbalance.worst = outside, worst


@inlined
def weigh_pair(imbalance: Imbalance, mass_a: int, mass_b: int) -> float:
    """Return the plan's weight if two districts had these masses, up to a factor that depends only on the others."""
    x, y, weight = scaled_deviation(imbalance, mass_a), scaled_deviation(imbalance, mass_b), imbalance.weight
    product = (weight / x if x > 1 else 1.0) * (weight / y if y > 1 else 1.0)
    return product * _cancel_worst(imbalance, imbalance.outside + (x > 1) + (y > 1), max(imbalance.worst, x, y))


@compiled
def weigh_plan(imbalance: Imbalance, forest: Forest, change: Change, after: bool) -> float:
    """Return the weight before or after a change, up to a factor that depends only on the unchanged districts."""
    outside, worst, product = 0, 1.0, 1.0
    for district in range(len(forest.district_mass)):
        x = scaled_deviation(imbalance, forest.district_mass[district] + change.mass_gained[district] * after)
        if x > 1:
            outside, worst = outside + 1, max(worst, x)
            product *= imbalance.weight / x if is_changed(change, district) else 1.0
    return product * _cancel_worst(imbalance, outside, worst)


@inlined
def _cancel_worst(imbalance: Imbalance, outside: int, worst: float) -> float:
    """Return the factor that cancels the worst district's cost."""
    return worst / imbalance.weight if outside > 1 else worst
