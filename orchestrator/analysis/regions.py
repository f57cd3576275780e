"""Name counties and other regions, and list how a plan splits them."""

import json
import re
from collections.abc import Iterator
from importlib import resources

import numpy as np

from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.analysis.criteria import Regions
from cyclewalk.orchestrator.inputs.columns import texts_of
from cyclewalk.orchestrator.inputs.maps.roles import census_ids
from cyclewalk.orchestrator.inputs.plans.sources import Plan

_NAME_COLUMN = re.compile(r"name?|county|cnty|parish|town", re.IGNORECASE)


def region_names(graph: Graph, regions: Regions) -> list[str]:
    """Name each region. A numeric label becomes "Name (label)", if another column or the Census Bureau has a name."""
    units = np.flatnonzero(regions.codes >= 0)
    codes = regions.codes[units]
    first_unit = units[np.unique(codes, return_index=True)[1]]
    labels = texts_of(graph.columns[regions.column][first_unit]).tolist()
    if not all(label.isascii() and label.isdigit() for label in labels):
        return labels
    # Look for a column of names: constant within each region, not numeric, and mostly different between regions.
    for title, column in graph.columns.items():
        may_hold_names = column.dtype.kind == "O" and _NAME_COLUMN.search(title)
        if may_hold_names and (column[first_unit][codes] == column[units]).all():
            names = column[first_unit].tolist()
            if 2 * len(set(names)) > len(names) and all(name and not name.isdigit() for name in names):
                return [f"{name} ({label})" for name, label in zip(names, labels, strict=True)]
    if (ids := census_ids(graph, with_counties=True)) is None:
        return labels
    # A census id begins with a FIPS code: 2 digits for the state, and 3 for the county. The regions are counties only
    # if each one's label is its units' code, with or without the state.
    unit_fips = np.array([unit[:5] for unit in ids], object)
    fips = unit_fips[first_unit].tolist()
    labels_are_fips = all(
        code.isdigit() and int(label) in (int(code), int(code[2:])) for label, code in zip(labels, fips, strict=True)
    )
    if not labels_are_fips or (unit_fips[first_unit][codes] != unit_fips[units]).any():
        return labels
    census_names = json.loads(resources.files(__package__).joinpath("county_names.json").read_text(encoding="utf-8"))
    names = [census_names.get(code[:2], {}).get(code[2:]) for code in fips]
    return [f"{name} ({label})" if name else label for name, label in zip(names, labels, strict=True)]


def split_regions(graph: Graph, regions: Regions, plan: Plan) -> Iterator[tuple[int, dict[int, float | None]]]:
    """Yield the code of each region that the plan as drawn splits, and its people by district (None if unknown)."""
    unit, district, people = np.arange(graph.nodes), plan.assignment, graph.population
    if as_drawn := plan.as_drawn:
        unit, district = as_drawn.unit[as_drawn.is_drawn], as_drawn.district[as_drawn.is_drawn]
        # The parts of a split unit are measured in people only if the plan came with its blocks' people.
        is_known = ~as_drawn.split[unit] | (as_drawn.people is not None)
        share_of_unit = np.where(as_drawn.split[unit], as_drawn.share[as_drawn.is_drawn], 1)
        people = np.where(is_known, people[unit] * share_of_unit, np.nan)
    region, districts = regions.codes[unit], len(plan.labels)
    # A piece is one district's part of one region, and is numbered region * districts + district.
    pieces, piece = np.unique((region * districts + district)[region >= 0], return_inverse=True)
    totals, region_of = np.bincount(piece, people[region >= 0]), pieces // districts
    for code in np.flatnonzero(np.bincount(region_of) > 1).tolist():
        parts = zip((pieces[region_of == code] % districts).tolist(), totals[region_of == code].tolist(), strict=True)
        yield code, {number: None if np.isnan(total) else round(total, 6) for number, total in parts}
