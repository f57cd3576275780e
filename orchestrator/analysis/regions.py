"""The names of counties and other regions, and the part of each that a plan's districts hold."""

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

_NAME_TITLE = re.compile(r"name?|county|cnty|parish|town", re.IGNORECASE)


def region_names(graph: Graph, regions: Regions) -> list[str]:
    """Name each region. A code gets a name too, from another column or from the Census Bureau's list of counties."""
    units = np.flatnonzero(regions.codes >= 0)
    codes = regions.codes[units]
    first = units[np.unique(codes, return_index=True)[1]]
    labels = texts_of(graph.columns[regions.column][first]).tolist()
    if not all(label.isascii() and label.isdigit() for label in labels):
        return labels
    for title, column in graph.columns.items():
        if column.dtype.kind == "O" and _NAME_TITLE.search(title) and (column[first][codes] == column[units]).all():
            names = column[first].tolist()
            if 2 * len(set(names)) > len(names) and all(name and not name.isdigit() for name in names):
                return [f"{name} ({label})" for name, label in zip(names, labels, strict=True)]
    if (ids := census_ids(graph, with_counties=True)) is None:
        return labels
    # The regions are counties only if each has the code of the county that its units' census ids begin with.
    county = np.array([unit[:5] for unit in ids], object)
    own = county[first].tolist()
    is_coded = all(
        code.isdigit() and int(label) in (int(code), int(code[2:])) for label, code in zip(labels, own, strict=True)
    )
    if not is_coded or (county[first][codes] != county[units]).any():
        return labels
    known = json.loads(resources.files(__package__).joinpath("county_names.json").read_text(encoding="utf-8"))
    names = [known.get(code[:2], {}).get(code[2:]) for code in own]
    return [f"{name} ({label})" if name else label for name, label in zip(names, labels, strict=True)]


def split_regions(graph: Graph, regions: Regions, plan: Plan) -> Iterator[tuple[int, dict[int, float | None]]]:
    """Yield each region that the plan as drawn splits, and its people in each district, or None where not known."""
    unit, district, people = np.arange(graph.nodes), plan.assignment, graph.population
    if enacted := plan.enacted:
        unit, district = enacted.unit[enacted.is_drawn], enacted.district[enacted.is_drawn]
        # The parts of a split unit are measured in people only if the plan came with its blocks' people.
        is_known = ~enacted.split[unit] | (enacted.people is not None)
        people = np.where(
            is_known, people[unit] * np.where(enacted.split[unit], enacted.share[enacted.is_drawn], 1), np.nan
        )
    region, districts = regions.codes[unit], len(plan.labels)
    cells, cell = np.unique((region * districts + district)[region >= 0], return_inverse=True)
    totals, owner = np.bincount(cell, people[region >= 0]), cells // districts
    for code in np.flatnonzero(np.bincount(owner) > 1).tolist():
        parts = zip((cells[owner == code] % districts).tolist(), totals[owner == code].tolist(), strict=True)
        yield code, {place: None if np.isnan(total) else round(total, 6) for place, total in parts}
