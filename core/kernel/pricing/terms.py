"""All the energies and constraints of a measure, other than the isoperimetric ratio and cut edges."""

import math
from typing import Annotated

from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.network import Network
from cyclewalk.core.kernel.native import Struct, compiled, entry, inlined
from cyclewalk.core.kernel.pricing.district_parts import (
    DistrictTable,
    commit_districts,
    evaluate_district,
    price_districts,
    rank_districts,
)
from cyclewalk.core.kernel.pricing.region_parts import RegionTable, commit_regions, evaluate_region, price_regions
from cyclewalk.core.kernel.pricing.shape import Shape


class Terms(Struct):
    any: bool
    by_district: Annotated[list[DistrictTable], DistrictTable]
    by_region: Annotated[list[RegionTable], RegionTable]

    # Gains from the change last priced. The violation is infinite if an energy is.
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
    elif gain != 0:
        terms.violation += weight * gain


@inlined
def keeps_constraints(terms: Terms) -> bool:
    kept = True
    for i in range(len(terms.by_district)):
        table, keeping = terms.by_district[i], 0
        for district in range(len(table.value) if table.hard else 0):
            keeping += table.value[district] == 0
        kept &= (not table.hard) | (keeping >= (table.best if table.best else len(table.value)))
    for i in range(len(terms.by_region)):
        regions = terms.by_region[i]
        kept &= (not regions.hard) | (regions.total <= regions.allowance)
    return kept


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
            table.value[d] = evaluate_district(table, shape, d, False)
        rank_districts(table)
    for i in range(len(terms.by_region)):
        regions = terms.by_region[i]
        for r in range(len(regions.value)):
            regions.value[r] = evaluate_region(regions, net, r, regions.touching[r], regions.inside[r], regions.overlap)
            regions.total += regions.value[r]
