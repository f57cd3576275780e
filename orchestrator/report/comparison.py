"""Reads the plans that a user compares with an ensemble, and judges whether each comparison is fair.

The criteria are equal population, splits and compactness. Whichever side does worse on one is called "looser". A
comparison is unfair if the ensemble is plainly looser, since the plan's other differences may then come from that.
"""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import PurePath
from typing import Any, Literal

import numpy as np

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.settings import as_flags, as_list
from cyclewalk.core.target import MAX_WHOLE
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.criteria import DEVIATION
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.scores import Batch
from cyclewalk.orchestrator.inputs.columns import Caution, text_of
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.inputs.plans.judging import faults, several_members
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.report import records
from cyclewalk.orchestrator.report.records import Criterion, PlanReport, QuantityReport, Unfair
from cyclewalk.orchestrator.settings.like import LEAST_DEVIATION, rules_like

MAX_PLANS = 12  # each has a marker of its own
_SPLITS_WORDING = {
    "blocks": "counted from its blocks",
    "shapes": "counted from its shapes, leaving out slivers",
    "points": "those of the rounded plan, since the map has no shapes",
}


@dataclass(frozen=True, eq=False)
class Compared:
    """A plan that the user gave, with its scores and the ensemble's rules that it breaks."""

    name: str
    plan: Plan
    column: str | None  # the graph's column that the plan was read from, if any
    scored: Batch  # a batch of this one plan
    violations: tuple[str, ...]  # of the plan as drawn
    rounded_violations: tuple[str, ...]  # of the plan rounded to whole units
    comparable: bool  # it has the ensemble's number of districts

    def values(self, name: str) -> list[float] | None:
        """Give a quantity's values in ascending order, or None if any is undefined."""
        values = self.scored.ranked(name)[0] if name in self.scored else np.array([np.nan])
        return values.tolist() if np.isfinite(values).all() else None


def compare(plans: Any, measurer: Measurer, most: int | None) -> list[Compared]:
    """Read and score up to `most` plans, and check them against the ensemble's rules.

    A plan is a file, a node column or a mapping from id to district. `plans` is one plan, a list, or a mapping by name.
    """
    sources, target = _by_name(plans, measurer.graph), measurer.ensemble.target
    if most is not None and len(sources) > most:
        raise InputError(f"A report compares at most {most} plans, not {len(sources):,}. Make several reports.")
    compared: list[Compared] = []
    for name, source in sources:
        plan = measurer.read_plan(source)
        name = stem = name or plan.name
        taken = [one.name for one in compared]
        while name in taken:
            name = f"{stem} ({len(taken) + 1})" if name == stem else f"{name}'"
        column = plan.name if isinstance(source, str) and plan.path is None else None
        drawn_faults, rounded_faults = map(tuple, faults(measurer.ensemble.graph, target, plan))
        plan = replace(plan, notes=(*plan.notes, *_cautions(plan, measurer)))
        comparable = len(plan.labels) == target.districts
        compared.append(Compared(name, plan, column, measurer.of_plan(plan), drawn_faults, rounded_faults, comparable))
    labels = measurer.additions.label
    names = titles.distinct({one.name: labels.get(one.name, one.name) for one in compared})
    return [replace(one, name=names[one.name]) for one in compared]


def is_rounded(plan: Plan) -> bool:
    """Whether the plan splits units, or may, so that its whole units are not the plan as drawn."""
    return plan.as_drawn is not None and bool(plan.as_drawn.split.any() or plan.as_drawn.people is None)


def _cautions(plan: Plan, measurer: Measurer) -> Iterator[Caution]:
    if members := several_members(measurer.graph, plan):
        yield Caution(f"{members} Its seats are counted here as one for each district.")
    if plan.as_drawn and is_rounded(plan):
        people = "are its own" if plan.as_drawn.people is not None else "are not known, and so are not compared"
        yield Caution(
            f"The votes, group shares and compactness of {plan.name} are those of the plan rounded to whole units, and "
            f"so are approximate. Its populations {people}. Its splits are {_SPLITS_WORDING[plan.as_drawn.source]}."
        )


def rounding(plan: Compared, measurer: Measurer) -> records.Rounding | None:
    """Describe a plan of blocks or shapes as rounded to whole units. Return None for a plan given by unit."""
    graph, as_drawn = measurer.ensemble.graph, plan.plan.as_drawn
    if as_drawn is None:
        return None
    rounded_scores = measurer.of_plan(replace(plan.plan, as_drawn=None))
    names = [DEVIATION, *(name for one in measurer.regions for name in (one.splits, one.pieces))]
    return records.Rounding(
        source=as_drawn.source,
        split_units=tuple(graph.ids[unit] for unit in np.flatnonzero(as_drawn.split).tolist()),
        populations=tuple(plan.plan.rounded_people(graph).tolist()),
        values={name: float(rounded_scores[name][0]) for name in names},
        violations=plan.rounded_violations,
    )


def _is_one_plan(given: Mapping[Any, Any], graph: Graph) -> bool:
    """Whether `given` maps units to districts, and not names to plans. With text values, most units must be keys."""
    if any(isinstance(value, Real) for value in given.values()):
        return True
    names = set(map(text_of, given))
    return all(isinstance(value, str) for value in given.values()) and 2 * len(names & set(graph.ids)) > graph.nodes


def _by_name(plans: Any, graph: Graph) -> list[tuple[str | None, Any]]:
    if isinstance(plans, Mapping) and not _is_one_plan(plans, graph):
        return [(text_of(name), source) for name, source in plans.items()]
    if plans is None:
        return []
    return [(None, source) for source in as_list(plans)]


# One side is plainly looser if NEARLY_ALL sampled plans lie on the same side of the plan's value, and their median
# differs from that value by a factor of WIDE (or WIDE_IN_POPULATION, for the population deviation).
NEARLY_ALL, WIDE, WIDE_IN_POPULATION = 0.95, 1.25, 2.0
_COMPACTNESS = ("cut_edges", "polsby_popper.mean", "polsby_popper.least", "reock.mean", "convex_hull.mean")


def criteria(plan: str, quantities: Mapping[str, QuantityReport], measurer: Measurer) -> Iterator[Criterion]:
    """Judge whether the plan or the ensemble is looser, on each score of population, splits and compactness."""
    # Ratios are taken above each score's floor. Even with no splits, there is one piece for each region.
    floors: dict[str, int] = {DEVIATION: 0}
    for regions in measurer.regions:
        floors |= {regions.splits: 0, regions.pieces: int(regions.codes.max()) + 1}
    for name in (*floors, *_COMPACTNESS):
        marginal = quantities[name].marginals[0] if name in quantities else None
        if marginal is None or (standing := marginal.standing_of(plan)) is None:
            continue
        value, typical = standing.value - floors.get(name, 0), marginal.median - floors.get(name, 0)
        looser, stricter = standing.above, standing.below
        if quantities[name].sign == "more_compact":  # swap, since the tests below take higher to be looser
            value, typical, looser, stricter = typical, value, stricter, looser
        factor = WIDE_IN_POPULATION if name == DEVIATION else WIDE
        verdict: Literal["comparable", "ensemble_looser", "plan_looser"] = "comparable"
        if name == DEVIATION and max(standing.value, marginal.most) <= LEAST_DEVIATION * (1 + 1e-9):
            verdict = "comparable"  # both are within the tightest tolerance that --like sets
        elif looser >= NEARLY_ALL * marginal.size and typical >= factor * value:
            verdict = "ensemble_looser"
        elif stricter >= NEARLY_ALL * marginal.size and value >= factor * typical:
            verdict = "plan_looser"
        yield Criterion(
            quantity=name,
            value=standing.value,
            median=marginal.median,
            looser=looser,
            stricter=stricter,
            verdict=verdict,
        )


def verdict_words(criterion: Criterion, size: int) -> str:
    """Put a verdict in words. A narrow gap is still mentioned if nearly all `size` plans lie on one side."""
    if criterion.verdict != "comparable":
        return "Plan is looser" if criterion.verdict == "plan_looser" else "Plan is stricter"
    if max(criterion.looser, criterion.stricter) < NEARLY_ALL * size:
        return "Comparable"
    return f"Plan is {'looser' if criterion.stricter > criterion.looser else 'stricter'}, by a narrow margin"


def unfairness(
    found: Sequence[Criterion],
    plan: Compared,
    argument: str | None,
    quantities: Mapping[str, QuantityReport],
    measurer: Measurer,
) -> Unfair | None:
    """Say how the ensemble is looser than a plan, if it is, and what to do. `argument` is the plan's file or column."""
    loose = {one.quantity: one for one in found if one.verdict == "ensemble_looser"}
    # A run limits either the splits or the pieces, and may fairly be looser in the other. So require both to be looser.
    split = [one for one in measurer.regions if {one.splits, one.pieces} <= loose.keys()]
    cited, file = [one.splits for one in split], shlex.quote(argument or "PLAN")
    if DEVIATION in loose:
        cited.append(DEVIATION)
    remedies = [_remedy(plan, file, DEVIATION in loose, [one.column for one in split], measurer)] if cited else []
    if compactness := [name for name in ("polsby_popper.mean", "cut_edges") if name in loose]:
        cited.append(compactness[0])
        tune = f"add the weight from cyclewalk tune --target-plan {file}"
        remedies.append(f"if that is not enough, {tune}" if remedies else tune)
    if not cited:
        return None
    origin = measurer.ensemble.origin
    return Unfair(
        gap=f"This comparison is not like for like. {plan.name} keeps stricter standards than is typical of the "
        f"{origin.noun}: {_gaps([loose[name] for name in cited], quantities, 'more', 'less')}. Its other differences "
        "may come from that.",
        remedy=f"For a fair comparison, {'; '.join(remedies)}." if origin.progress else "",
    )


def looser_standards(plan: PlanReport, quantities: Mapping[str, QuantityReport], noun: str) -> str:
    """Return a caution if the plan is the looser side, or else "". No remedy is given: that may be a study's point."""
    gaps = _gaps([one for one in plan.fairness if one.verdict == "plan_looser"], quantities, "less", "more")
    return gaps and (
        f"{plan.name} keeps looser standards than is typical of the {noun}: {gaps}. Its other differences may come "
        "from that."
    )


def _gaps(
    found: Sequence[Criterion], quantities: Mapping[str, QuantityReport], more_or_less: str, opposite: str
) -> str:
    """List how a plan differs, with figures. The words are "more", "less" for a stricter plan, or else the reverse."""
    ways: dict[str, list[str]] = {}
    for one in found:
        way = f"it is {more_or_less} compact" if one.quantity in _COMPACTNESS else f"it splits places {opposite}"
        way = f"its populations are {more_or_less} equal" if one.quantity == DEVIATION else way
        ways.setdefault(way, []).append(_gap(one, quantities[one.quantity]))
    return ", and ".join(f"{way} ({'; '.join(gaps)})" for way, gaps in ways.items())


def _gap(criterion: Criterion, quantity: QuantityReport) -> str:
    of_plan, typical = (records.amount_text(value, quantity) for value in (criterion.value, criterion.median))
    return f"{quantity.title[0].lower()}{quantity.title[1:]}, {of_plan} against {typical}"


def _remedy(plan: Compared, file: str, is_unequal: bool, split: Sequence[str], measurer: Measurer) -> str:
    """Advise a run with --like or, if this run already has the rules that --like would set, tighter rules.

    The ensemble is looser in population if `is_unequal`, and in the splits of the region columns in `split`.
    """
    columns = [one.column for one in measurer.regions]
    settings: dict[str, Any] = {"county_col": columns[0]} if columns else {}
    if set(split) - set(columns[:1]):  # by itself, --like limits only the splits of counties
        settings["whole"] = list(dict.fromkeys([columns[0], *split]))[:MAX_WHOLE]
    # What the user must type. --like finds the usual county column unaided.
    to_type = {key: value for key, value in settings.items() if value != county_column(measurer.graph)}
    if plan.plan.as_drawn:
        tables = {key: getattr(measurer.additions.reading, key) for key in plan.plan.other_files}
        to_type |= {key: PurePath(path).name for key, path in tables.items()}
    advice = " ".join(["run again with --like", file, *map(shlex.quote, as_flags(to_type))])
    try:
        rules, _ = rules_like(plan.plan, measurer.graph, settings | {"districts": measurer.districts})
    except InputError:
        return advice
    target = measurer.ensemble.target
    has_bounds = target.pop_min is None and target.pop_max is None and target.pop_dev <= rules["pop_dev"]
    has_limits = all(
        column in target.whole and target.max_extra_pieces.get(column, target.districts - 1) <= most
        for column, most in rules.get("max_extra_pieces", {}).items()
    ) and ("max_splits" not in rules or (target.max_splits is not None and target.max_splits <= rules["max_splits"]))
    if (is_unequal and not has_bounds) or (split and not has_limits):
        return f"{advice} (which sets {shlex.join(as_flags(rules))})"
    changes = [f"a --pop-dev below {target.pop_dev:g}, which may need smaller units"] if is_unequal else []
    changes += ["a lower limit on splits (--max-splits)"] if split else []
    return f"run again with {', and '.join(changes)}"
