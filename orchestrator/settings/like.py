"""`--like PLAN`: choose settings under which a real plan is one of the ensemble's possible plans."""

import shlex
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Graph, broken_pieces, connected_regions, extra_pieces, label_of
from cyclewalk.core.legality import plan_faults
from cyclewalk.core.population import whole_units
from cyclewalk.core.settings import as_flags
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import Evaluator
from cyclewalk.core.terms.splits import Splits
from cyclewalk.orchestrator.inputs.graph import prepare_columns, read_graph
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.inputs.plans.sources import Plan, read_plan
from cyclewalk.orchestrator.inputs.rules.regions import with_regions
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.validation import parse_group, parse_own

# Round deviations, from 0.1% up. A plan drawn on blocks is often exact to a person, which larger units cannot be.
_DEVIATIONS = [
    Fraction(tenths, 10**power) for power in (4, 3, 2) for tenths in (10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90)
]
# The whole-county measure is the limit of this weight. With a tight cap on splits and no weight, chains barely mix.
_COUNTY_WEIGHT = 20


def settings_like(given: Any, source: Any, values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the settings that the plan `given` adds to the user's `values` for the graph `source`, and notes."""
    reading = parse_own(ReadOptions, values)
    graph = read_graph(source, reading)
    plan = read_plan(given, graph, reading)
    if len(plan.labels) < 2:
        raise InputError(f"--like needs a plan of several districts, but {plan.name} has only one.")
    added: dict[str, Any] = {}
    notes = list(plan.notes)
    if "districts" not in values:
        added["districts"] = len(plan.labels)
    if "pop_dev" not in values and not {"pop_min", "pop_max"} <= values.keys():
        added["pop_dev"] = _deviation(graph, plan)
    counting = parse_group(ChainSpec, {"districts": (dict(values) | added)["districts"]})
    graph = with_regions(graph, reading, counting.districts, values.get("county_col"))
    added |= _county_rules(graph, plan, values, reading, notes)

    spec = parse_own(ChainSpec, {**values, **added})
    flags = shlex.join(as_flags(added)) or "nothing that was not already given"
    notes.insert(len(plan.notes), f"--like {plan.name} stands for: {flags}")
    if faults := plan_faults(prepare_columns(graph, spec, reading.decimal), spec, plan.assignment, plan.labels):
        notes.append(f"Warning: {plan.name} itself lies outside the ensemble's rules. {' '.join(faults)}")
    return added, notes


def _deviation(graph: Graph, plan: Plan) -> float:
    """Return the smallest round population deviation that every district of the plan meets."""
    people, totals = whole_units(graph)[0], np.zeros(len(plan.labels), np.int64)
    np.add.at(totals, plan.assignment, people)
    ideal = Fraction(int(people.sum()), len(totals))
    worst = max(int(totals.max()) / ideal - 1, 1 - int(totals.min()) / ideal)
    if worst > _DEVIATIONS[-1]:
        raise InputError(
            f"A district of {plan.name} is {float(worst):.0%} from the ideal population, so --like cannot take its "
            "bounds. Check --pop-col and the plan's districts, or give --pop-dev."
        )
    return float(next(figure for figure in _DEVIATIONS if figure >= worst))


def _county_rules(
    graph: Graph, plan: Plan, values: Mapping[str, Any], reading: ReadOptions, notes: list[str]
) -> dict[str, Any]:
    """Return rules that split regions no more than the plan does: whole regions if it obeys them, or else a cap."""
    added: dict[str, Any] = {}
    county = values.get("county_col") or county_column(graph)
    if county is not None and "county_col" not in values:
        added["county_col"] = county
    if not values.get("whole"):
        if county is None:
            notes.append("No county column was found, so --like sets no limit on splits. Name one with --county-col.")
        if county is None or ("max_splits" in values and "max_extra_pieces" not in values):
            return added
    rules = {"whole": values.get("whole") or county, "max_extra_pieces": values.get("max_extra_pieces", {})}
    spec = parse_group(ChainSpec, {"districts": len(plan.labels), **rules})
    graph = prepare_columns(graph, spec, reading.decimal)
    regions = {column: connected_regions(graph, spec.whole[:depth]) for depth, column in enumerate(spec.whole, 1)}
    if not values.get("whole"):
        (county,) = spec.whole
        broken = broken_pieces(graph, regions[county], plan.assignment)
        if len(broken) and not spec.max_extra_pieces:
            places = {
                f"district {plan.labels[plan.assignment[u]]} in county {label_of(graph, county, u)}" for u in broken
            }
            notes.append(
                f"No whole-county rule holds {plan.name}, since it has a district that enters a county twice "
                f"({some(sorted(places), 3)}). The number of split counties is capped instead, and trees "
                "are weighted toward whole counties."
            )
            splits = Evaluator(Splits(column=county), graph, len(plan.labels))(plan.assignment)
            weight = {} if "county_weight" in values else {"county_weight": _COUNTY_WEIGHT}
            return added | {"max_splits": round(splits)} | weight
        added["whole"] = [county]
    limits = {column: extra_pieces(region, plan.assignment) for column, region in regions.items()}
    if limits.keys() - spec.max_extra_pieces.keys():
        added["max_extra_pieces"] = limits | spec.max_extra_pieces
    return added
