"""`--like PLAN`: choose settings under which a real plan is one of the ensemble's possible plans."""

import math
import shlex
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Graph, broken_pieces, connected_regions, extra_pieces, label_of
from cyclewalk.core.population import whole_units
from cyclewalk.core.settings import as_flags
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import Evaluator
from cyclewalk.core.terms.splits import Splits
from cyclewalk.orchestrator.inputs.graph import prepare_columns, read_graph
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.inputs.plans.judging import faults, several_members
from cyclewalk.orchestrator.inputs.plans.sources import Plan, read_plan
from cyclewalk.orchestrator.inputs.rules.regions import with_regions
from cyclewalk.orchestrator.inputs.settings import REFERENCE_PLAN_COLUMN, START_PLAN_COLUMN, ReadOptions
from cyclewalk.orchestrator.settings.validation import parse_group, parse_own

# Round deviations, from 0.1% up. A plan drawn on blocks is often exact to a person, which larger units cannot be.
_DEVIATIONS = [
    Fraction(tenths, 10**power) for power in (4, 3, 2) for tenths in (10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90)
]
LEAST_DEVIATION, _WIDE = float(_DEVIATIONS[0]), 0.1  # a deviation above _WIDE gets a warning
_CAUSES = "Check for multi-member districts, an unassigned area counted as a district, or a wrong --pop-col."
# Goes with a cap on splits, under which chains would otherwise barely mix. The larger this weight is, the closer the
# distribution comes to that of keeping counties whole.
_COUNTY_WEIGHT = 20


def settings_like(given: Any, source: Any, values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the settings that the plan `given` adds to the user's `values` for the graph `source`, and notes."""
    reading = parse_own(ReadOptions, values)
    graph = read_graph(source, reading)
    plan = read_plan(given, graph, reading)
    if len(plan.labels) > 1:
        districts = parse_group(ChainSpec, {"districts": values.get("districts", len(plan.labels))}).districts
        graph = with_regions(graph, reading, districts, values.get("county_col"))
    added, notes = rules_like(plan, graph, values)
    spec = parse_own(ChainSpec, {**values, **added})
    flags = shlex.join(as_flags(added)) or "nothing that was not already given"
    if broken := faults(prepare_columns(graph, spec, reading.decimal), spec, plan)[0]:
        notes.append(f"Warning: {plan.name} itself lies outside the ensemble's rules. {' '.join(broken)}")
    return added, [*plan.notes, f"--like {plan.name} stands for: {flags}", *notes]


def rules_like(plan: Plan, graph: Graph, values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the settings that a plan adds to the user's `values`, and notes on how they were chosen."""
    if len(plan.labels) < 2:
        raise InputError(f"--like needs a plan of several districts, but {plan.name} has only one.")
    added: dict[str, Any] = {}
    notes: list[str] = []
    # To start from the plan or to freeze its districts, the rules must also allow it as it is rounded to whole units.
    uses = [START_PLAN_COLUMN, REFERENCE_PLAN_COLUMN] if values.get("freeze") else [START_PLAN_COLUMN]
    is_used = any(np.array_equal(graph.columns.get(column, ()), plan.unit_labels) for column in uses)
    if is_used and plan.enacted:
        notes.append(f"The run uses {plan.name} as rounded to whole units, so the rules allow that plan too.")
    if "districts" not in values:
        added["districts"] = len(plan.labels)
    if "pop_dev" not in values and not {"pop_min", "pop_max"} <= values.keys():
        if members := several_members(graph, plan):
            raise InputError(
                f"{members} So --like cannot take its bounds. Give a plan of single-member districts or, if each of "
                "these has one member, give --pop-dev."
            )
        added["pop_dev"] = _tolerance(graph, plan, is_used, notes)
    added |= _county_rules(graph, plan, values, is_used, notes)
    if added.get("pop_dev", 0) > _WIDE:
        notes.append(_wide_warning(graph, plan, added["pop_dev"]))
    return added, notes


def _tolerance(graph: Graph, plan: Plan, allow_rounded: bool, notes: list[str]) -> float:
    """Return the smallest of `_DEVIATIONS` that the plan meets, and that plans of whole units can meet too.

    With `allow_rounded`, the plan must also meet it once it is rounded to whole units.
    """
    totals = np.zeros(len(plan.labels), np.int64)
    np.add.at(totals, plan.assignment, whole_units(graph)[0])
    worst = rounded = _deviation(totals.tolist())
    if plan.enacted and plan.enacted.people is None:
        notes.append(f"--pop-dev is from {plan.name} as rounded, and may be far from its own. You may give another.")
    elif plan.enacted:
        own = _deviation(plan.enacted.fewest.tolist())
        worst = max(own, rounded if allow_rounded else min(rounded, _finest_deviation(graph, len(totals))))
        if not allow_rounded and worst > _rounded_up(own):
            notes.append(
                f"--pop-dev is wider than {plan.name}'s own deviation, which units this large can hardly meet."
            )
    if worst > _DEVIATIONS[-1]:
        raise InputError(
            f"A district of {plan.name} is {float(worst):.0%} from the ideal population, so --like cannot take its "
            f"bounds. {_CAUSES} Or give --pop-dev."
        )
    return float(_rounded_up(worst))


def _deviation(people: Sequence[float]) -> Fraction:
    ideal = sum(map(Fraction, people), Fraction()) / len(people)
    return max(Fraction(max(people)) / ideal - 1, 1 - Fraction(min(people)) / ideal)


def _rounded_up(deviation: Fraction) -> Fraction:
    return next((figure for figure in _DEVIATIONS if figure >= deviation), deviation)


def _finest_deviation(graph: Graph, districts: int) -> Fraction:
    """Estimate the least deviation under which plans of whole units can be sampled."""
    people = whole_units(graph)[0]
    people, ideal = people[people > 0], Fraction(int(people.sum()), districts)
    # A district's people are a multiple of the units' common divisor.
    step = int(np.gcd.reduce(people))
    nearest = max(math.ceil(ideal / step) * step / ideal - 1, 1 - math.floor(ideal / step) * step / ideal)
    # Unequal units seldom make a district unless the bounds are about a quarter of a typical unit apart.
    room = Fraction(int(np.median(people)), 8) / ideal if step < np.median(people) else Fraction()
    return max(nearest, room, int(people.max()) / ideal - 1)


def _wide_warning(graph: Graph, plan: Plan, pop_dev: float) -> str:
    opening = f"Warning: --like sets --pop-dev {pop_dev:g}, far more than courts allow of single-member districts."
    people = plan.own_people(graph)
    if people is None or _deviation(people.tolist()) <= _WIDE:
        cause = "may come" if people is None else "comes"
        return f"{opening} That {cause} from rounding {plan.name} to units this large. Use a map of smaller units."
    least, most = (f"district {plan.labels[d]} has {people[d]:,.0f}" for d in (people.argmin(), people.argmax()))
    return f"{opening} In {plan.name}, {least} people and {most}. {_CAUSES}"


def _county_rules(
    graph: Graph, plan: Plan, values: Mapping[str, Any], allow_rounded: bool, notes: list[str]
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
    graph = prepare_columns(graph, spec, values.get("decimal"))
    # The forms of the plan that the rules must allow, as (graph, assignment): as drawn, as rounded, or both.
    forms = [(plan.enacted.as_graph(graph, spec.whole), plan.enacted.district)] if plan.enacted else []
    if allow_rounded or not forms:
        forms.append((graph, plan.assignment))
    if not values.get("whole"):
        (county,) = spec.whole
        places = {
            f"district {plan.labels[district[node]]} in county {label_of(nodes, county, node)}"
            for nodes, district in forms
            for node in broken_pieces(nodes, connected_regions(nodes, spec.whole), district)
        }
        if places and not spec.max_extra_pieces:
            subject = f"{plan.name} as rounded" if len(forms) > 1 else plan.name
            notes.append(
                f"No whole-county rule holds {subject}, since it has a district that enters a county twice "
                f"({some(sorted(places), 3)}). The number of split counties is capped instead, and trees "
                "are weighted toward whole counties."
            )
            splits = max(Evaluator(Splits(column=county), nodes, spec.districts)(district) for nodes, district in forms)
            weight = {} if "county_weight" in values else {"county_weight": _COUNTY_WEIGHT}
            return added | {"max_splits": round(splits)} | weight
        added["whole"] = [county]
    limits = {
        column: max(extra_pieces(connected_regions(nodes, spec.whole[:depth]), district) for nodes, district in forms)
        for depth, column in enumerate(spec.whole, 1)
    }
    if limits.keys() - spec.max_extra_pieces.keys():
        added["max_extra_pieces"] = limits | spec.max_extra_pieces
    return added
