"""Turn the scores that a user asks a search to minimise or maximise into the search's `Objective`.

A goal's *cost* is its score, signed so that lower is better, and always comes from the report's own formula. Its
*guide* is an energy that the kernel can price, and only steers the walk. A goal with no guide is sought by short
bursts: brief walks, each of which starts from the best plan of the one before.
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

# The name of a score that counts districts, such as black.above_50 or black.above_50.pres.
COUNT_NAME = re.compile(r"(?P<tally>[^.]+)\.above_(?P<percent>[0-9]{1,2}(?:\.[0-9]{1,6})?)(?:\.(?P<election>.+))?")
_DECIMALS = 12  # costs that differ only by rounding are equal
_ROUNDING = 1e-9  # a share that equals its bound meets it


@dataclass(frozen=True)
class _ShareTest:
    """A district passes if its total of `numerator`, over its total of `denominator`, is beyond `threshold`."""

    numerator: Floats  # by unit
    denominator: Floats
    threshold: float
    side: int = 1  # 1 for over the threshold, -1 for under it


@dataclass(frozen=True)
class _ScoredGoal:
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
        self._measurer = Measurer(without_plans(graph, spec.target, spec.recording), _count_options(spec, self.written))
        self._sought = [_find_score(goal, self._measurer, graph) for goal in self.written]
        self.titles = [one.title for one in self._sought]
        self.quantities = [one.quantity for one in self._sought]
        self._recomputers = {one.name: compute for one in self.quantities if (compute := self._recomputer(one.name))}
        goals = tuple(map(self._goal, self._sought))
        self.objective = Objective(goals, self.costs, options.keep, options.min_difference)

    def values(self, plans: Plans) -> Floats:
        """Score plans, as (plan, goal). NaN is undefined."""
        with np.errstate(all="ignore"):
            recorded = {name: value_of(plans) for name, value_of in self._recomputers.items()}
            batch = self._measurer.of_plans(plans, recorded)
            return np.column_stack([one.values(batch) for one in self._sought])

    def costs(self, plans: Plans) -> Floats:
        """Return the (plan, goal) costs. An undefined score costs infinity, and passing `enough` gains nothing."""
        costs = np.round(self.values(plans) * [goal.sign for goal in self.written], _DECIMALS)
        return np.where(np.isnan(costs), np.inf, np.maximum(costs, [goal.enough_cost for goal in self.written]))

    def _recomputer(self, name: str) -> Callable[[Plans], Floats] | None:
        """Return a function that computes a score as (plan, rank), if a report would read that score from the store."""
        graph, spec = self.graph, self._spec
        if name == "cut_edges":
            one, other = graph.edges.T
            return lambda plans: ((by_unit := plans.T.copy())[one] != by_unit[other]).sum(axis=0, dtype=float)[:, None]
        if name == "log_trees":
            recording = Recording(record=("log_trees",))
            (trees,) = (one for one in observables(graph, spec.target, recording) if one.name == name)
            return lambda plans: score(graph, spec.target, recording, plans)[:, trees.start : trees.stop]
        for energy in spec.energies_with(spec.record):
            if energy.recorded_as == name:
                value_of = Evaluator(energy, graph, spec.districts)
                return lambda plans: np.array([[value_of(plan)] for plan in plans])
        return None

    def _goal(self, sought: _ScoredGoal) -> Goal:
        """Choose a goal's guide, and find a lower bound on its cost. Refuse a goal that asks for a lower cost."""
        written, districts = sought.written, self._spec.districts
        least_cost = 0.0 if written.absolute and written.sign > 0 else -math.inf
        if tests := self._tests(sought.quantity.name):
            # The score counts districts. `distance_from_counting` explains the layout of these two lists.
            parameters = [written.sign > 0, len(tests), *(x for test in tests for x in (test.threshold, test.side))]
            tallies = [column for test in tests for column in (test.numerator, test.denominator)]
            part = DistrictPart(objective.distance_from_counting, tallies, parameters, best=1)
            guide: Guide | None = Guide((part,), counted_from=districts if written.sign > 0 else 0)
            least_cost = 0 if written.sign > 0 else -self._most_districts(sought, tests)
        else:
            guide = None if written.absolute else self._guide(sought)
            guide = guide and _signed(guide, written.sign)
            self._check_share(sought)
            if not written.absolute:
                least_cost = min(written.sign * limit for limit in self._limits(sought.quantity.name))
        if written.enough is not None and written.enough_cost < least_cost:
            side = "below" if written.sign > 0 else "above"
            raise InputError(f"No plan meets the goal '{written}': the score cannot be {side} {abs(least_cost):g}.")
        is_discrete = sought.quantity.discrete or written.enough is not None
        return Goal(guide, is_discrete, max(least_cost, written.enough_cost))

    def _limits(self, name: str) -> tuple[float, float]:
        """Return a lower and an upper bound on a score. Each is infinite where no simple bound is known."""
        graph, districts = self.graph, self._spec.districts
        if name == "cut_edges":
            return districts - 1, len(graph.edges)
        if name.partition(".")[0] in ("polsby_popper", "reock", "convex_hull", "core_retention"):
            return 0, 1
        for regions in self._measurer.regions:
            if name in (regions.splits, regions.pieces):
                bounds, inside = balance(graph, self._spec), regions.codes >= 0
                people = np.bincount(regions.codes[inside], bounds.populations[inside])
                pieces = np.maximum(1, ceil_div(people, bounds.highest))  # the fewest that each region can have
                return float((pieces > 1).sum() if name == regions.splits else pieces.sum()), math.inf
        return -math.inf, math.inf

    def _tests(self, name: str) -> list[_ShareTest]:
        """Return the tests that a district must pass to be counted, or none if the score does not count districts."""
        votes = {election: [*map(self.graph.counts, pair)] for election, pair in self._spec.election.items()}
        wins = {election: _ShareTest(first, first + second, 0.5) for election, (first, second) in votes.items()}
        for election, test in wins.items():
            if name == f"{election}.seats":
                return [test]
            if name == f"{election}.competitive":
                return [replace(test, threshold=0.5 - side * COMPETITIVE, side=side) for side in (1, -1)]
        match = COUNT_NAME.fullmatch(name)
        if match is None or (match["election"] and match["election"] not in wins):
            return []
        numerator, denominator = self._share_columns()[match["tally"]]
        is_above = _ShareTest(numerator, denominator, float(match["percent"]) / 100)
        return [is_above, wins[match["election"]]] if match["election"] else [is_above]

    def _most_districts(self, sought: _ScoredGoal, tests: Sequence[_ShareTest]) -> int:
        """Return an upper bound on how many districts can pass `tests`. Refuse the goal if it needs more."""
        enough = sought.written.enough
        for count in range(1, self._spec.districts + 1):
            for test in tests:
                if reason := self._why_impossible(test, count):
                    if count <= (1 if enough is None else math.ceil(enough)):
                        raise InputError(f"No plan meets the goal '{sought.written}'. {reason}")
                    return count - 1
        return self._spec.districts

    def _check_share(self, sought: _ScoredGoal) -> None:
        """Refuse a goal such as black.rank6>=0.6, if too few districts can have that share."""
        written, columns = sought.written, self._share_columns().get(sought.quantity.name)
        if columns and sought.rank and written.sign < 0 and written.enough and not written.absolute:
            test = _ShareTest(*columns, threshold=written.enough - _ROUNDING)
            at_rank_or_above = self._spec.districts + 1 - sought.rank
            if reason := self._why_impossible(test, at_rank_or_above):
                hint = f" For a percentage, write {written.enough:g}%." if written.enough > 1 else ""
                raise InputError(f"No plan meets the goal '{written}'. {reason}{hint}")

    def _why_impossible(self, test: _ShareTest, count: int) -> str:
        """Say why `count` districts cannot all pass the test, or return "" if they might."""
        bounds = balance(self.graph, self._spec)
        share = feasibility.highest_share(test.numerator, test.denominator, test.threshold, bounds, count)
        if test.side < 0 or share is None:  # only a test for being over is checked; None means that it might pass
            return ""
        return (
            f"A share of {test.threshold:g} in {plural(count, 'district')} takes at least "
            f"{bounds.format(count * bounds.lowest)} people. Even the units with the highest shares, wherever they "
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

    def _guide(self, sought: _ScoredGoal) -> Guide | None:
        """Return an energy that rises with the score, if the kernel can price one."""
        name, districts = sought.quantity.name, self._spec.districts
        if name == "cut_edges":
            return Guide(cut_edges=1.0)
        if name == criteria.DEVIATION:
            (all_districts,) = Population().parts(self.graph, districts)
            return Guide((all_districts, *_at_rank(all_districts, districts)))  # the sum, plus the worst district again
        if name == criteria.RETENTION:
            return _signed(Guide(tuple(Reference(column=CORE_PLAN_COLUMN).parts(self.graph, districts))), -1)
        if (energy := self._energies().get(name)) is not None:
            parts = energy.parts(self.graph, districts)
            priced = tuple(part for part in parts if not isinstance(part, BuiltInPart))  # the kernel never calls those
            regions = energy.column if isinstance(energy, Splits | Pieces) and sought.written.sign > 0 else None
            return Guide(priced, needs_geometry=energy.needs_geometry, regions=regions) if priced else None
        # What is left is a district's score at one rank, or its summary, such as polsby_popper.least.
        district_score, _, summary = name.partition(".")
        part = self._district_parts().get(district_score)
        rank = 1 if summary == "least" else sought.rank
        if part is None or not (rank or summary == "mean"):
            return None
        return Guide(_at_rank(part, rank) if rank else (part,), needs_geometry=not part.tallies)

    def _energies(self) -> dict[str, Energy]:
        """Return, by the name of its score, each energy that is the same quantity as a score."""
        energies: dict[str, Energy] = {one.recorded_as: one for one in self._spec.energies_with(self._spec.record)}
        for one in self._measurer.regions:
            energies |= {one.splits: Splits(column=one.column), one.pieces: Pieces(column=one.column)}
        return energies

    def _district_parts(self) -> dict[str, DistrictPart]:
        """Return, by name, the scores of a district that the kernel can compute."""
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
    """Express the value at `rank` as the sum of the `rank` smallest values, minus that of the `rank - 1` smallest."""
    smallest = replace(part, best=rank)
    return (smallest,) if rank == 1 else (smallest, replace(part, best=rank - 1, factor=-1.0))


def _signed(guide: Guide, sign: int) -> Guide:
    return replace(guide, factor=sign * guide.factor)


def _count_options(spec: ChainSpec, goals: Sequence[WrittenGoal]) -> dict[str, list[str]]:
    """Return the options `above` and `perform` that make a `Measurer` score the counts that the goals name."""
    counts = [count for goal in goals if (count := COUNT_NAME.fullmatch(goal.score))]
    counts = [count for count in counts if count["tally"] in spec.tally and spec.tally[count["tally"]][1]]  # ratios
    shares = [f"{count['tally']}={count['percent']}%" for count in counts]
    elections = [count["election"] for count in counts if count["election"] in spec.election]
    return {"above": [*shares, *map(str, USUAL_SHARES)], "perform": elections} if counts else {}


def _find_score(goal: WrittenGoal, measurer: Measurer, graph: Graph) -> _ScoredGoal:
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
    return _ScoredGoal(goal, quantities[name], rank)


def _hint(name: str, measurer: Measurer, graph: Graph) -> str:
    """Suggest what an unknown score needs or was meant to be, and list the known scores."""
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
