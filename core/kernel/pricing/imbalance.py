"""The weight of a plan whose districts break the population bounds, which only an excursion visits.

A district outside the bounds is x times as far from their middle as they are, and costs `weight` / x. The worst
district costs nothing, since the others' errors must end up somewhere. If it is the only one, it costs `weight`.
"""

from cyclewalk.core.kernel.forest.change import Change, is_changed
from cyclewalk.core.kernel.forest.trees import Forest
from cyclewalk.core.kernel.native import Struct, compiled, inlined


class Imbalance(Struct):
    weight: float  # 0 if the walk takes no excursions
    # The legal bounds, in people. Those of the network are then wider.
    middle: float
    per_tolerance: float
    shift: int

    # Of the districts that have been set aside: how many are outside the bounds, and the largest x.
    outside: int
    worst: float


@inlined
def strain(imbalance: Imbalance, mass: int) -> float:
    """A district's x, which is above 1 if and only if it is outside the bounds."""
    return abs((mass >> imbalance.shift) - imbalance.middle) * imbalance.per_tolerance


@inlined
def is_balanced(imbalance: Imbalance, forest: Forest, change: Change, after: bool) -> bool:
    worst = 0.0
    for district in range(len(forest.district_mass)):
        worst = max(worst, strain(imbalance, forest.district_mass[district] + change.mass_gained[district] * after))
    return worst < 1


@inlined
def set_aside_others(imbalance: Imbalance, forest: Forest, a: int, b: int) -> None:
    """Before `weigh_pair`, for the cuts of a cycle through districts a and b."""
    outside, worst = 0, 1.0
    for district in range(len(forest.district_mass)):
        x = strain(imbalance, forest.district_mass[district]) if (district != a) & (district != b) else 0.0
        outside, worst = outside + (x > 1), max(worst, x)
    imbalance.outside, imbalance.worst = outside, worst


@inlined
def weigh_pair(imbalance: Imbalance, one: int, other: int) -> float:
    """The plan's weight if the two districts had these masses, up to a factor that depends on the others alone."""
    x, y, weight = strain(imbalance, one), strain(imbalance, other), imbalance.weight
    product = (weight / x if x > 1 else 1.0) * (weight / y if y > 1 else 1.0)
    return product * _refund(imbalance, imbalance.outside + (x > 1) + (y > 1), max(imbalance.worst, x, y))


@compiled
def weigh_plan(imbalance: Imbalance, forest: Forest, change: Change, after: bool) -> float:
    """The weight before or after a change, up to a factor that depends on the unchanged districts alone."""
    outside, worst, product = 0, 1.0, 1.0
    for district in range(len(forest.district_mass)):
        x = strain(imbalance, forest.district_mass[district] + change.mass_gained[district] * after)
        if x > 1:
            outside, worst = outside + 1, max(worst, x)
            product *= imbalance.weight / x if is_changed(change, district) else 1.0
    return product * _refund(imbalance, outside, worst)


@inlined
def _refund(imbalance: Imbalance, outside: int, worst: float) -> float:
    """What makes up for the worst district's factor."""
    return worst / imbalance.weight if outside > 1 else worst
