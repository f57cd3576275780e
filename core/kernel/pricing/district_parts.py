"""Pricing a term that sums a function of each district's tallies, area and perimeter."""

import math

from cyclewalk.core.kernel.forest.change import Change, is_changed
from cyclewalk.core.kernel.native import F64, I32, I64, Struct, call_on_district, compiled, inlined
from cyclewalk.core.kernel.pricing.shape import Shape


class DistrictTable(Struct):
    function: int  # the address of its machine code
    parameters: F64
    weight: float
    hard: bool
    flat: bool  # a district that breaks the rule counts as 1, by however much it does

    # Tallies are fixed-point integers, so that running sums never drift.
    unit: F64
    node_tally: I64  # (tally, node)
    tally: I64  # (district, tally)
    value: F64  # by district; infinite if the function gives no finite number

    best: int  # if not 0, only this many of the smallest values count
    ranking: I32  # then, the districts by ascending value

    sums: F64
    # Of the districts of the change last priced, after it.
    new_tally: I64
    new_value: F64
    ascending: F64  # scratch, for their values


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
        table.new_value[district] = evaluate_district(table, shape, district, True)
        gain += table.new_value[district] - table.value[district]
    if table.best == 0 or gain == math.inf:
        return gain
    return _sum_of_best(table, change, table.new_value) - _sum_of_best(table, change, table.value)


@compiled
def _sum_of_best(table: DistrictTable, change: Change, values: F64) -> float:
    """Merge these values of the changed districts into the ranking of the others, as far as is needed."""
    own = table.ascending
    for i in range(change.districts):
        value, place = values[change.district[i]], i
        while place and own[place - 1] > value:
            own[place] = own[place - 1]
            place -= 1
        own[place] = value
    own[change.districts] = math.inf
    total, rank, place = 0.0, 0, 0
    for _ in range(table.best):
        while rank < len(table.ranking) and is_changed(change, table.ranking[rank]):
            rank += 1
        if rank < len(table.ranking) and table.value[table.ranking[rank]] <= own[place]:
            total += table.value[table.ranking[rank]]
            rank += 1
        else:
            total += own[place]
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
    """Insertion sort, as all but a few are in order."""
    for i in range(1, len(table.ranking)):
        district, place = table.ranking[i], i
        while place and table.value[table.ranking[place - 1]] > table.value[district]:
            table.ranking[place] = table.ranking[place - 1]
            place -= 1
        table.ranking[place] = district
