"""Districts' areas and perimeters, as fixed-point integers so that running sums never drift."""

from core.kernel.change import Change
from core.kernel.intrinsics import pick
from core.kernel.jit import inlined
from core.kernel.struct import I64, Struct


class Shape(Struct):
    tracked: bool
    node_area: I64
    node_boundary: I64
    arc_length: I64
    area_unit: float
    length_unit: float

    area: I64
    perimeter: I64
    # Districts a and b after the change last measured.
    area_a: int
    area_b: int
    perimeter_a: int
    perimeter_b: int


@inlined
def measure_shape(shape: Shape, change: Change) -> None:
    area = outer = shared = 0  # gained by a from b, the same, and gained by both
    for i in range(change.nodes):
        node, sign = change.node[i], pick(i < change.into_b, -1, 1)
        area += sign * shape.node_area[node]
        outer += sign * shape.node_boundary[node]
    for i in range(change.outers):
        outer += pick(i < change.outers_into_b, -1, 1) * shape.arc_length[change.outer[i]]
    for i in range(change.cuts):
        shared += shape.arc_length[change.cut[i]]
    for i in range(change.heals):
        shared -= shape.arc_length[change.healed[i]]
    shape.area_a, shape.area_b = shape.area[change.a] + area, shape.area[change.b] - area
    shape.perimeter_a = shape.perimeter[change.a] + shared + outer
    shape.perimeter_b = shape.perimeter[change.b] + shared - outer


@inlined
def isoperimetric(shape: Shape, perimeter: int, area: int) -> float:
    return (perimeter * shape.length_unit) ** 2 / (area * shape.area_unit)


@inlined
def isoperimetric_gain(shape: Shape, change: Change) -> float:
    return (
        isoperimetric(shape, shape.perimeter_a, shape.area_a)
        + isoperimetric(shape, shape.perimeter_b, shape.area_b)
        - isoperimetric(shape, shape.perimeter[change.a], shape.area[change.a])
        - isoperimetric(shape, shape.perimeter[change.b], shape.area[change.b])
    )


@inlined
def commit_shape(shape: Shape, change: Change) -> None:
    shape.area[change.a], shape.area[change.b] = shape.area_a, shape.area_b
    shape.perimeter[change.a], shape.perimeter[change.b] = shape.perimeter_a, shape.perimeter_b
