"""The scores of a report as a search's goals: their costs, and the energies that guide the walk towards them.

The report's own formulas judge every plan. A score that has no guide here can still be sought, by short bursts.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cyclewalk.core import feasibility
from cyclewalk.core.errors import InputError, did_you_mean, plural, some
from cyclewalk.core.graph import Floats, Graph, amounts
from cyclewalk.core.population import balance
from cyclewalk.core.recording import Recording, observables
from cyclewalk.core.rounding import ceil_div
from cyclewalk.core.scoring import score
from cyclewalk.core.search import objective
from cyclewalk.core.search.objective import Goal, Guide, Objective, Plans
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import BuiltInPart, DistrictPart, Energy, Evaluator
from cyclewalk.core.terms.districts import Population
from cyclewalk.core.terms.splits import Pieces, Reference, Splits
from cyclewalk.orchestrator.analysis import criteria
from cyclewalk.orchestrator.analysis.elections import COMPETITIVE
from cyclewalk.orchestrator.analysis.given import without_plans
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.scores import Batch, Quantity
from cyclewalk.orchestrator.analysis.tallies import USUAL_SHARES
from cyclewalk.orchestrator.inputs.settings import CORE_PLAN_COLUMN
from cyclewalk.orchestrator.settings.search import SearchOptions, WrittenGoal

_COUNT = re.compile(r"(?P<tally>[^.]+)\.above_(?P<percent>[0-9]{1,2}(?:\.[0-9]{1,6})?)(?:\.(?P<election>.+))?")
_DECIMALS = 12  # costs that differ only by rounding are equal
_ROUNDING = 1e-9  # a share that equals its bound meets it


@dataclass(frozen=True)
class _Test:
    """A district passes if its total of `above`, over its total of `below`, is on this `side` of `threshold`."""

    above: Floats
    below: Floats
    threshold: float
    side: int = 1


@dataclass(frozen=True)
class _Sought:
    written: WrittenGoal
    quantity: Quantity
    rank: int | None  # from 1

    def values(self, batch: Batch) -> Floats:
        values = batch.ranked(self.quantity.name)[:, (self.rank or 1) - 1]
        return np.abs(values) if self.written.absolute else values

    @property
    def title(self) -> str:
        title = self.quantity.title + (f" at rank {self.rank}" if self.rank else "")
        return f"{title}, without its sign" if self.written.absolute else title


class Goals:
    """A search's goals on one map. Making them raises InputError if a score is unknown, or plainly out of reach."""

    def __init__(self, graph: Graph, spec: ChainSpec, options: SearchOptions) -> None:
        self.graph, self._spec, self.written = graph, spec, options.goals
        self._measurer = Measurer(without_plans(graph, spec.target, spec.recording), _counts_named(spec, self.written))
        self._sought = [_find(goal, self._measurer, graph) for goal in self.written]
        self.titles = [one.title for one in self._sought]
        self.quantities = [one.quantity for one in self._sought]
        self._recorded = {one.name: way for one in self.quantities if (way := self._recording(one.name))}
        goals = tuple(map(self._goal, self._sought))
        self.objective = Objective(goals, self.costs, options.keep, options.min_difference)

    def values(self, plans: Plans) -> Floats:
        """Score plans, as (plan, goal). NaN is undefined."""
        with np.errstate(all="ignore"):
            recorded = {name: value_of(plans) for name, value_of in self._recorded.items()}
            batch = self._measurer.of_plans(plans, recorded)
            return np.column_stack([one.values(batch) for one in self._sought])

    def costs(self, plans: Plans) -> Floats:
        costs = np.round(self.values(plans) * [goal.sign for goal in self.written], _DECIMALS)
        return np.where(np.isnan(costs), np.inf, np.maximum(costs, [goal.enough_cost for goal in self.written]))

    def _recording(self, name: str) -> Callable[[Plans], Floats] | None:
        """Return the way to work out, as (plan, rank), a score that a report would only read from the store."""
        graph, spec = self.graph, self._spec
        if name == "cut_edges":
            one, other = graph.edges.T
            return lambda plans: ((units := plans.T.copy())[one] != units[other]).sum(axis=0, dtype=float)[:, None]
        if name == "log_trees":
            only = Recording(record=("log_trees",))
            (trees,) = (one for one in observables(graph, spec.target, only) if one.name == name)
            return lambda plans: score(graph, spec.target, only, plans)[:, trees.start : trees.stop]
        for energy in spec.energies_with(spec.record):
            if energy.recorded_as == name:
                value_of = Evaluator(energy, graph, spec.districts)
                return lambda plans: np.array([[value_of(plan)] for plan in plans])
        return None

    def _goal(self, sought: _Sought) -> Goal:
        written, districts = sought.written, self._spec.districts
        least = 0.0 if written.absolute and written.sign > 0 else -math.inf
        if tests := self._tests(sought.quantity.name):
            parameters = [written.sign > 0, len(tests), *(x for test in tests for x in (test.threshold, test.side))]
            tallies = [column for test in tests for column in (test.above, test.below)]
            part = DistrictPart(objective.distance_from_counting, tallies, parameters, best=1)
            guide: Guide | None = Guide((part,), counted_from=districts if written.sign > 0 else 0)
            least = 0 if written.sign > 0 else -self._most_districts(sought, tests)
        else:
            guide = None if written.absolute else self._guide(sought)
            guide = guide and _signed(guide, written.sign)
            self._check_share(sought)
            if not written.absolute:
                least = min(written.sign * limit for limit in self._limits(sought.quantity.name))
        if written.enough is not None and written.enough_cost < least:
            side = "below" if written.sign > 0 else "above"
            raise InputError(f"No plan meets the goal '{written}': the score cannot be {side} {abs(least):g}.")
        is_discrete = sought.quantity.discrete or written.enough is not None
        return Goal(guide, is_discrete, max(least, written.enough_cost))

    def _limits(self, name: str) -> tuple[float, float]:
        """Return values that a score cannot be below or above, where counting alone shows them."""
        graph, districts = self.graph, self._spec.districts
        if name == "cut_edges":
            return districts - 1, len(graph.edges)
        if name.partition(".")[0] in ("polsby_popper", "reock", "convex_hull", "core_retention"):
            return 0, 1
        for regions in self._measurer.regions:
            if name in (regions.splits, regions.pieces):
                bounds, inside = balance(graph, self._spec), regions.codes >= 0
                pieces = np.maximum(
                    1, ceil_div(np.bincount(regions.codes[inside], bounds.units[inside]), bounds.highest)
                )
                return float((pieces > 1).sum() if name == regions.splits else pieces.sum()), math.inf
        return -math.inf, math.inf

    def _tests(self, name: str) -> list[_Test]:
        """Return what a district must pass to count, if the score is a count of districts."""
        votes = {election: [*map(self.graph.counts, pair)] for election, pair in self._spec.election.items()}
        wins = {election: _Test(first, first + second, 0.5) for election, (first, second) in votes.items()}
        for election, test in wins.items():
            if name == f"{election}.seats":
                return [test]
            if name == f"{election}.competitive":
                return [replace(test, threshold=0.5 - side * COMPETITIVE, side=side) for side in (1, -1)]
        count = _COUNT.fullmatch(name)
        if count is None or (count["election"] and count["election"] not in wins):
            return []
        above, below = self._share_columns()[count["tally"]]
        return [_Test(above, below, float(count["percent"]) / 100), *([wins[e]] if (e := count["election"]) else [])]

    def _most_districts(self, sought: _Sought, tests: Sequence[_Test]) -> int:
        """Bound a count by the units with the highest shares, wherever they lie. Refuse a goal that needs more."""
        enough = sought.written.enough
        for count in range(1, self._spec.districts + 1):
            for test in tests:
                if reason := self._why_impossible(test, count):
                    if count <= (1 if enough is None else math.ceil(enough)):
                        raise InputError(f"No plan meets the goal '{sought.written}'. {reason}")
                    return count - 1
        return self._spec.districts

    def _check_share(self, sought: _Sought) -> None:
        """Refuse a goal such as black.rank6>=0.6, if too few districts can have that share."""
        written, columns = sought.written, self._share_columns().get(sought.quantity.name)
        if columns and sought.rank and written.sign < 0 and written.enough and not written.absolute:
            test = _Test(*columns, threshold=written.enough - _ROUNDING)
            if reason := self._why_impossible(test, self._spec.districts + 1 - sought.rank):
                hint = f" For a percentage, write {written.enough:g}%." if written.enough > 1 else ""
                raise InputError(f"No plan meets the goal '{written}'. {reason}{hint}")

    def _why_impossible(self, test: _Test, count: int) -> str:
        """Say why so many districts cannot pass the test, or return "" if they might."""
        bounds = balance(self.graph, self._spec)
        share = feasibility.highest_share(test.above, test.below, test.threshold, bounds, count)
        if test.side < 0 or share is None:
            return ""
        return (
            f"A share of {test.threshold:g} in {plural(count, 'district')} takes at least "
            f"{bounds.people(count * bounds.lowest)} people. Even the units with the highest shares, wherever they "
            f"lie, give that many people a share of only {share:.3f}."
        )

    def _share_columns(self) -> dict[str, tuple[Floats, Floats]]:
        """Return each unit's numerator and denominator, for every score that is a ratio of two totals."""
        sides = {f"{name}_share": (pair[:1], pair) for name, pair in self._spec.election.items()} | self._spec.tally
        return {
            name: (amounts(self.graph, above), amounts(self.graph, below))
            for name, (above, below) in sides.items()
            if below
        }

    def _guide(self, sought: _Sought) -> Guide | None:
        """Return an energy that rises with the score, if the kernel can price one."""
        name, districts = sought.quantity.name, self._spec.districts
        if name == "cut_edges":
            return Guide(cut_edges=1.0)
        if name == criteria.DEVIATION:
            (every,) = Population().parts(self.graph, districts)
            return Guide((every, *_at_rank(every, districts)))
        if name == criteria.RETENTION:
            return _signed(Guide(tuple(Reference(column=CORE_PLAN_COLUMN).parts(self.graph, districts))), -1)
        if (energy := self._energies().get(name)) is not None:
            parts = energy.parts(self.graph, districts)
            priced = tuple(part for part in parts if not isinstance(part, BuiltInPart))
            regions = energy.column if isinstance(energy, Splits | Pieces) and sought.written.sign > 0 else None
            return Guide(priced, needs_geometry=energy.needs_geometry, regions=regions) if priced else None
        of_district, _, summary = name.partition(".")
        part = self._district_values().get(of_district)
        rank = 1 if summary == "least" else sought.rank
        if part is None or not (rank or summary == "mean"):
            return None
        return Guide(_at_rank(part, rank) if rank else (part,), needs_geometry=not part.tallies)

    def _energies(self) -> dict[str, Energy]:
        energies: dict[str, Energy] = {one.recorded_as: one for one in self._spec.energies_with(self._spec.record)}
        for one in self._measurer.regions:
            energies |= {one.splits: Splits(column=one.column), one.pieces: Pieces(column=one.column)}
        return energies

    def _district_values(self) -> dict[str, DistrictPart]:
        graph = self.graph
        parts = {
            "population": DistrictPart(objective.total, [graph.population]),
            "polsby_popper": DistrictPart(objective.polsby_popper),
            "isoperimetric": DistrictPart(objective.isoperimetric),
        }
        totals = {name: (amounts(graph, above),) for name, (above, below) in self._spec.tally.items() if not below}
        for name, tallies in (totals | self._share_columns()).items():
            if all(tally.min() >= 0 for tally in tallies):  # the kernel's sums cannot be negative
                parts[name] = DistrictPart(objective.total if name in totals else objective.ratio, tallies)
        return parts


def _at_rank(part: DistrictPart, rank: int) -> tuple[DistrictPart, ...]:
    """Write the districts' value at a rank as the sum of the `rank` smallest, less that of one fewer."""
    smallest = replace(part, best=rank)
    return (smallest,) if rank == 1 else (smallest, replace(part, best=rank - 1, factor=-1.0))


def _signed(guide: Guide, sign: int) -> Guide:
    return replace(guide, factor=sign * guide.factor)


def _counts_named(spec: ChainSpec, goals: Sequence[WrittenGoal]) -> dict[str, list[str]]:
    """Return the `above` and `perform` of a report that scores the counts of districts that the goals name."""
    counts = [count for goal in goals if (count := _COUNT.fullmatch(goal.score))]
    counts = [count for count in counts if count["tally"] in spec.tally and spec.tally[count["tally"]][1]]
    shares = [f"{count['tally']}={count['percent']}%" for count in counts]
    elections = [count["election"] for count in counts if count["election"] in spec.election]
    return {"above": [*shares, *map(str, USUAL_SHARES)], "perform": elections} if counts else {}


def _find(goal: WrittenGoal, measurer: Measurer, graph: Graph) -> _Sought:
    quantities, districts = {one.name: one for one in measurer.quantities}, measurer.districts
    name, rank = goal.score, None
    if name not in quantities and (ranked := re.fullmatch(r"(.+)\.rank([0-9]{1,9})", name)):
        name, rank = ranked[1], int(ranked[2])
    if name not in quantities:
        raise InputError(f"There is no score {name!r} to {goal.verb}.{_hint(name, measurer, graph)}")
    if quantities[name].ranked and not 1 <= (rank or 0) <= districts:
        others = "".join(f", or {other}" for other in quantities if other.startswith(f"{name}."))
        raise InputError(
            f"Each district has a value of {name}, and a goal needs one number for the plan. Choose a rank, from "
            f"{name}.rank1 (the least) to {name}.rank{districts}{others}."
        )
    if rank is not None and not quantities[name].ranked:
        raise InputError(f"{name} is a score of the whole plan, and has no ranks.")
    return _Sought(goal, quantities[name], rank)


def _hint(name: str, measurer: Measurer, graph: Graph) -> str:
    known, stem = [one.name for one in measurer.quantities], name.partition(".")[0]
    hint = did_you_mean(name, known)
    if stem in ("polsby_popper", "isoperimetric", "reock", "convex_hull") and stem not in known:
        hint = " It needs the units' shapes, which this map lacks. cut_edges measures compactness without them."
    elif name in ("county_splits", "county_pieces"):
        hint = " It needs each unit's county: give --county-col."
    elif name == stem and all(column in graph.columns for column in re.split("[/+]", stem)):
        example = "group.rank1" if "/" not in stem else "group.above_50"
        hint = f" A column is not a score until it is tallied. Give --tally group={stem}, and a goal such as {example}."
    elif ".above_" in name and not any(one.startswith(f"{stem}.above_") for one in known):
        hint = f" It needs a group's share, such as --tally {stem}=bvap/vap."
    elif "." in name and stem not in known and not hint and not measurer.elections:
        hint = f" A partisan score needs an election, such as --election {stem}=dem,rep."
    return f"{hint} The scores with these settings are: {some(known, 60)}."
