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
from cyclewalk.orchestrator.settings.validation import parse_group, parse_subset

# The round values that --like may give pop_dev, from 0.1% to 90%. None is smaller, since a plan of census blocks is
# often equal to within one person, which a plan of larger units cannot be.
_DEVIATIONS = [
    Fraction(tenths, 10**power) for power in (4, 3, 2) for tenths in (10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90)
]
LEAST_DEVIATION = float(_DEVIATIONS[0])
_WIDE_DEVIATION = 0.1  # a larger deviation gets a warning
_CAUSES = "Check for multi-member districts, an unassigned area counted as a district, or a wrong --pop-col."
# The county_weight that is added with a cap on splits. Under the cap alone, chains would barely mix. The larger the
# weight, the closer the distribution comes to that of keeping counties whole.
_COUNTY_WEIGHT = 20


def settings_like(given: Any, source: Any, values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Read the plan `given` and the graph `source`. Return the settings that the plan adds to `values`, and notes."""
    reading = parse_subset(ReadOptions, values)
    graph = read_graph(source, reading)
    plan = read_plan(given, graph, reading)
    if len(plan.labels) > 1:  # `rules_like` refuses any other plan
        districts = parse_group(ChainSpec, {"districts": values.get("districts", len(plan.labels))}).districts
        graph = with_regions(graph, reading, districts, values.get("county_col"))
    added, notes = rules_like(plan, graph, values)
    spec = parse_subset(ChainSpec, {**values, **added})
    flags = shlex.join(as_flags(added)) or "nothing that was not already given"
    broken, _ = faults(prepare_columns(graph, spec, reading.decimal), spec, plan)
    if broken:
        notes.append(f"Warning: {plan.name} itself lies outside the ensemble's rules. {' '.join(broken)}")
    return added, [*plan.notes, f"--like {plan.name} stands for: {flags}", *notes]


def rules_like(plan: Plan, graph: Graph, values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the settings that a plan adds to the user's `values`, and notes on how they were chosen."""
    if len(plan.labels) < 2:
        raise InputError(f"--like needs a plan of several districts, but {plan.name} has only one.")
    added: dict[str, Any] = {}
    notes: list[str] = []
    # To start from the plan or to freeze its districts, the rules must also allow it as it is rounded to whole units.
    plan_columns = [START_PLAN_COLUMN, REFERENCE_PLAN_COLUMN] if values.get("freeze") else [START_PLAN_COLUMN]
    allow_rounded = any(np.array_equal(graph.columns.get(column, ()), plan.unit_labels) for column in plan_columns)
    if allow_rounded and plan.as_drawn:  # only a plan that had to be rounded has one
        notes.append(f"The run uses {plan.name} as rounded to whole units, so the rules allow that plan too.")
    if "districts" not in values:
        added["districts"] = len(plan.labels)
    if "pop_dev" not in values and not {"pop_min", "pop_max"} <= values.keys():
        if warning := several_members(graph, plan):
            raise InputError(
                f"{warning} So --like cannot take its bounds. Give a plan of single-member districts or, if each of "
                "these has one member, give --pop-dev."
            )
        added["pop_dev"] = _chosen_pop_dev(graph, plan, allow_rounded, notes)
    added |= _county_rules(graph, plan, values, allow_rounded, notes)
    if added.get("pop_dev", 0) > _WIDE_DEVIATION:
        notes.append(_wide_warning(graph, plan, added["pop_dev"]))
    return added, notes


def _chosen_pop_dev(graph: Graph, plan: Plan, allow_rounded: bool, notes: list[str]) -> float:
    """Return the smallest of `_DEVIATIONS` that the plan meets, and that plans of whole units can meet too.

    With `allow_rounded`, the plan must also meet it once it is rounded to whole units.
    """
    totals = np.zeros(len(plan.labels), np.int64)
    np.add.at(totals, plan.assignment, whole_units(graph)[0])
    needed = rounded = _deviation(totals.tolist())
    if plan.as_drawn and plan.as_drawn.people is None:
        notes.append(f"--pop-dev is from {plan.name} as rounded, and may be far from its own. You may give another.")
    elif plan.as_drawn:
        drawn_deviation = _deviation(plan.as_drawn.fewest.tolist())  # here `fewest` is exact, and equals `people`
        # Whole units can reach the rounded plan's deviation, and perhaps a smaller one.
        attainable = rounded if allow_rounded else min(rounded, _finest_deviation(graph, len(totals)))
        needed = max(drawn_deviation, attainable)
        if not allow_rounded and needed > _rounded_up(drawn_deviation):
            notes.append(
                f"--pop-dev is wider than {plan.name}'s own deviation, which units this large can hardly meet."
            )
    if needed > _DEVIATIONS[-1]:
        raise InputError(
            f"A district of {plan.name} is {float(needed):.0%} from the ideal population, so --like cannot take its "
            f"bounds. {_CAUSES} Or give --pop-dev."
        )
    return float(_rounded_up(needed))


def _deviation(people: Sequence[float]) -> Fraction:
    """Return the largest deviation of any district from the ideal population, exactly."""
    ideal = sum(map(Fraction, people), Fraction()) / len(people)
    return max(Fraction(max(people)) / ideal - 1, 1 - Fraction(min(people)) / ideal)


def _rounded_up(deviation: Fraction) -> Fraction:
    return next((figure for figure in _DEVIATIONS if figure >= deviation), deviation)


def _finest_deviation(graph: Graph, districts: int) -> Fraction:
    """Estimate the least deviation under which plans of whole units can be sampled."""
    people = whole_units(graph)[0]
    people, ideal = people[people > 0], Fraction(int(people.sum()), districts)
    # A district's population is a multiple of the units' greatest common divisor, so it may be unable to hit the ideal.
    gcd = int(np.gcd.reduce(people))
    for_gcd = max(math.ceil(ideal / gcd) * gcd / ideal - 1, 1 - math.floor(ideal / gcd) * gcd / ideal)
    # Units of unequal size seldom make a district unless the bounds allow an eighth of a typical unit either way.
    for_unit_size = Fraction(int(np.median(people)), 8) / ideal if gcd < np.median(people) else Fraction()
    for_largest_unit = int(people.max()) / ideal - 1
    return max(for_gcd, for_unit_size, for_largest_unit)


def _wide_warning(graph: Graph, plan: Plan, pop_dev: float) -> str:
    opening = f"Warning: --like sets --pop-dev {pop_dev:g}, far more than courts allow of single-member districts."
    people = plan.own_people(graph)
    if people is None or _deviation(people.tolist()) <= _WIDE_DEVIATION:
        cause = "may come" if people is None else "comes"
        return f"{opening} That {cause} from rounding {plan.name} to units this large. Use a map of smaller units."
    least, most = (f"district {plan.labels[d]} has {people[d]:,.0f}" for d in (people.argmin(), people.argmax()))
    return f"{opening} In {plan.name}, {least} people and {most}. {_CAUSES}"


def _county_rules(
    graph: Graph, plan: Plan, values: Mapping[str, Any], allow_rounded: bool, notes: list[str]
) -> dict[str, Any]:
    """Return settings that let plans split counties as much as this plan does, and no more.

    They are `whole` and `max_extra_pieces` if possible. But `whole` forbids a district to enter a county in two places,
    so for a plan that does this they are `max_splits` and `county_weight`.
    """
    added: dict[str, Any] = {}
    county = values.get("county_col") or county_column(graph)
    if county is not None and "county_col" not in values:
        added["county_col"] = county
    if not values.get("whole"):
        if county is None:
            notes.append("No county column was found, so --like sets no limit on splits. Name one with --county-col.")
        if county is None or ("max_splits" in values and "max_extra_pieces" not in values):
            return added  # there are no counties, or the user's own cap on splits takes the place of `whole`
    rules = {"whole": values.get("whole") or county, "max_extra_pieces": values.get("max_extra_pieces", {})}
    spec = parse_group(ChainSpec, {"districts": len(plan.labels), **rules})  # made only to parse `rules`
    graph = prepare_columns(graph, spec, values.get("decimal"))
    # The forms of the plan that the rules must allow, as (graph, each node's district): as drawn, as rounded, or both.
    forms = [(plan.as_drawn.as_graph(graph, spec.whole), plan.as_drawn.district)] if plan.as_drawn else []
    if allow_rounded or not forms:
        forms.append((graph, plan.assignment))
    if not values.get("whole"):
        (county,) = spec.whole
        entered_twice = {
            f"district {plan.labels[assigned[node]]} in county {label_of(form, county, node)}"
            for form, assigned in forms
            for node in broken_pieces(form, connected_regions(form, spec.whole), assigned)
        }
        if entered_twice and not spec.max_extra_pieces:
            subject = f"{plan.name} as rounded" if len(forms) > 1 else plan.name
            notes.append(
                f"No whole-county rule holds {subject}, since it has a district that enters a county twice "
                f"({some(sorted(entered_twice), 3)}). The number of split counties is capped instead, and trees "
                "are weighted toward whole counties."
            )
            splits = max(Evaluator(Splits(column=county), form, spec.districts)(assigned) for form, assigned in forms)
            weight = {} if "county_weight" in values else {"county_weight": _COUNTY_WEIGHT}
            return added | {"max_splits": round(splits)} | weight
        added["whole"] = [county]
    limits = {
        column: max(extra_pieces(connected_regions(form, spec.whole[:depth]), assigned) for form, assigned in forms)
        for depth, column in enumerate(spec.whole, 1)
    }
    if limits.keys() - spec.max_extra_pieces.keys():
        added["max_extra_pieces"] = limits | spec.max_extra_pieces
    return added
