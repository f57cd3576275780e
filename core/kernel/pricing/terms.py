"""All the energies and constraints of a measure, other than the isoperimetric ratio and cut edges."""

import math
from typing import Annotated

from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.trees import Network
from cyclewalk.core.kernel.native import Struct, compiled, entry, inlined
from cyclewalk.core.kernel.pricing.districts import (
    DistrictTable,
    Shape,
    commit_districts,
    evaluate_district,
    price_districts,
    rank_districts,
)
from cyclewalk.core.kernel.pricing.regions import RegionTable, commit_regions, evaluate_region, price_regions


class Terms(Struct):
    any: bool  # whether either list has a table
    by_district: Annotated[list[DistrictTable], DistrictTable]
    by_region: Annotated[list[RegionTable], RegionTable]

    # What the last change priced adds to the energies and to the constraints. An infinite energy counts as a violation.
    energy: float
    violation: float


@compiled
def price_terms(terms: Terms, net: Network, shape: Shape, change: Change) -> None:
    terms.energy = terms.violation = 0.0
    for i in range(len(terms.by_district)):
        table = terms.by_district[i]
        _add(terms, table.hard, table.weight, price_districts(table, shape, change, len(net.mass)))
    for i in range(len(terms.by_region)):
        regions = terms.by_region[i]
        _add(terms, regions.hard, regions.weight, price_regions(regions, net, change))


@inlined
def _add(terms: Terms, hard: bool, weight: float, gain: float) -> None:
    if gain == math.inf:
        terms.violation += gain
    elif not hard:
        terms.energy += weight * gain
    elif gain != 0:  # the weight may be infinite, and infinity * 0 is NaN
        terms.violation += weight * gain


@entry
def sum_terms(terms: Terms, hard: bool) -> float:
    """Return the total violation of the constraints if `hard`, and otherwise the weighted sum of the energies."""
    total = 0.0
    for i in range(len(terms.by_district)):
        table, value = terms.by_district[i], 0.0
        if table.hard == hard:
            for place in range(table.best if table.best else len(table.value)):
                value += table.value[table.ranking[place] if table.best else place]
            total += table.weight * value
    for i in range(len(terms.by_region)):
        regions, value = terms.by_region[i], 0.0
        for region in range(len(regions.value) if regions.hard == hard else 0):
            value += regions.value[region]
        total += regions.weight * (value - regions.allowance) if value > regions.allowance else 0.0
    return total


@compiled
def commit_terms(terms: Terms, change: Change) -> None:
    for i in range(len(terms.by_district)):
        commit_districts(terms.by_district[i], change)
    for i in range(len(terms.by_region)):
        commit_regions(terms.by_region[i], change)


@entry
def evaluate_terms(terms: Terms, net: Network, shape: Shape) -> None:
    """Fill in the values of new tables, with the code that will price their changes."""
    for i in range(len(terms.by_district)):
        table = terms.by_district[i]
        for d in range(len(table.value)):
            table.value[d] = evaluate_district(table, shape, d, False)  # the present plan, not a changed one
        rank_districts(table)
    for i in range(len(terms.by_region)):
        regions = terms.by_region[i]
        for r in range(len(regions.value)):
            regions.value[r] = evaluate_region(regions, net, r, regions.touching[r], regions.inside[r], regions.overlap)
            regions.total += regions.value[r]
