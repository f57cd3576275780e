"""Pricing a term that sums a function of each district's tallies, area and perimeter."""

import math

from core.kernel.change import Change
from core.kernel.intrinsics import call_on_district, pick
from core.kernel.jit import compiled, inlined
from core.kernel.shape import Shape
from core.kernel.struct import F64, I32, I64, Struct


class DistrictTable(Struct):
    function: int  # the address of its machine code
    parameters: F64
    weight: float
    hard: bool

    # Tallies are fixed-point integers, so that running sums never drift.
    unit: F64
    node_tally: I64  # (tally, node)
    tally: I64  # (district, tally)
    value: F64  # by district; infinite if the function gives no finite number

    best: int  # if not 0, only this many of the smallest values count
    ranking: I32  # then, the districts by ascending value

    sums: F64
    gained: I64  # by district a from b, in the change last priced
    value_a: float
    value_b: float


@compiled
def evaluate_district(table: DistrictTable, shape: Shape, district: int, sign: int, area: int, perimeter: int) -> float:
    """The district's value, once it has `sign` times the tallies last gained."""
    width = len(table.unit)
    for i in range(width):
        table.sums[i] = (table.tally[district * width + i] + sign * table.gained[i]) * table.unit[i]
    value = call_on_district(
        table.function, table.sums, area * shape.area_unit, perimeter * shape.length_unit, table.parameters
    )
    return value if abs(value) < math.inf else math.inf


@inlined
def price_districts(table: DistrictTable, shape: Shape, change: Change, nodes: int) -> float:
    for i in range(len(table.unit)):
        gained = 0
        for j in range(change.nodes):
            gained += pick(j < change.into_b, -1, 1) * table.node_tally[i * nodes + change.node[j]]
        table.gained[i] = gained
    a, b = change.a, change.b
    new_a = table.value_a = evaluate_district(table, shape, a, 1, shape.area_a, shape.perimeter_a)
    new_b = table.value_b = evaluate_district(table, shape, b, -1, shape.area_b, shape.perimeter_b)
    if table.best == 0 or max(new_a, new_b) == math.inf:
        return (new_a - table.value[a]) + (new_b - table.value[b])
    return _sum_of_best(table, a, b, new_a, new_b) - _sum_of_best(table, a, b, table.value[a], table.value[b])


@compiled
def _sum_of_best(table: DistrictTable, a: int, b: int, of_a: float, of_b: float) -> float:
    """Merge these values of districts a and b into the ranking of the others, as far as is needed."""
    lower, upper, total, rank = min(of_a, of_b), max(of_a, of_b), 0.0, 0
    for _ in range(table.best):
        while rank < len(table.ranking) and (table.ranking[rank] == a or table.ranking[rank] == b):
            rank += 1
        if rank < len(table.ranking) and table.value[table.ranking[rank]] < lower:
            total += table.value[table.ranking[rank]]
            rank += 1
        else:
            total, lower, upper = total + lower, upper, math.inf
    return total


@inlined
def commit_districts(table: DistrictTable, change: Change) -> None:
    width = len(table.unit)
    for i in range(width):
        table.tally[change.a * width + i] += table.gained[i]
        table.tally[change.b * width + i] -= table.gained[i]
    table.value[change.a], table.value[change.b] = table.value_a, table.value_b
    rank_districts(table)


@compiled
def rank_districts(table: DistrictTable) -> None:
    """Insertion sort, as all but two are in order."""
    for i in range(1, len(table.ranking)):
        district, place = table.ranking[i], i
        while place and table.value[table.ranking[place - 1]] > table.value[district]:
            table.ranking[place] = table.ranking[place - 1]
            place -= 1
        table.ranking[place] = district
