"""Judge a real plan by a run's rules, without blaming it for what rounding to whole units does."""

from collections.abc import Iterator

import numpy as np

from cyclewalk.core.errors import plural, some
from cyclewalk.core.graph import Graph
from cyclewalk.core.legality import ACROSS_DROPPED_EDGES, plan_faults
from cyclewalk.core.population import balance
from cyclewalk.core.target import Target
from cyclewalk.core.terms.base import Evaluator
from cyclewalk.core.terms.borders import ConnectedPieces, ExtraPieces, Merged, Within
from cyclewalk.core.terms.splits import Cap, MaxSplits, Pack
from cyclewalk.orchestrator.inputs.plans.parts import AsDrawn, largest_deviation, list_labels
from cyclewalk.orchestrator.inputs.plans.sources import Plan

# These rules ask only which districts are in which regions, so they can be checked on the plan as drawn. Any other
# needs counts or lengths, which are known only for whole units.
_REGION_RULES = (Cap, ConnectedPieces, ExtraPieces, MaxSplits, Merged, Pack, Within)
_SEAT_DEVIATION = 0.1  # the most that the people per member may deviate, in a multi-member plan


def faults(graph: Graph, target: Target, plan: Plan) -> tuple[list[str], list[str]]:
    """Return two lists of sentences: the rules that the plan surely breaks as drawn, and those it breaks rounded."""
    rounded = plan_faults(graph, target, plan.assignment, plan.labels)
    drawn_faults = rounded if plan.as_drawn is None else list(_faults_as_drawn(graph, target, plan, plan.as_drawn))
    return drawn_faults, rounded


def _faults_as_drawn(graph: Graph, target: Target, plan: Plan, as_drawn: AsDrawn) -> Iterator[str]:
    districts, pieces = len(plan.labels), as_drawn.pieces(graph)
    if districts != target.districts:
        yield f"It has {plural(districts, 'district')}, not {target.districts:,}."
    if broken := [f"district {plan.labels[d]} is in {pieces[d]:,} pieces" for d in np.flatnonzero(pieces > 1)]:
        yield f"Not every district is connected by the map's edges: {some(broken)}."
    if crossing := [f"district {plan.labels[d]}" for d in as_drawn.across_dropped_edges(graph)]:
        yield f"{ACROSS_DROPPED_EDGES}: {some(crossing)}."
    if districts != target.districts:
        return
    yield from _population_faults(graph, target, plan, as_drawn)
    columns = {
        column for rule in target.constraints if isinstance(rule, _REGION_RULES) for column in rule.label_columns()
    }
    part_graph = as_drawn.as_graph(graph, columns)
    for rule in target.constraints:
        if isinstance(rule, _REGION_RULES):
            subject, violation = "It", Evaluator(rule, part_graph, districts)(as_drawn.district)
        else:
            subject, violation = "Rounded to whole units, it", Evaluator(rule, graph, districts)(plan.assignment)
        if violation:
            yield f"{subject} breaks the rule that {rule.describe()}, by {violation:.4g}."
    for energy in target.energies:
        if energy.weight and not np.isfinite(Evaluator(energy, graph, districts)(plan.assignment)):
            yield f"Rounded to whole units, its energy {energy.recorded_as} is infinite or undefined."


def _population_faults(graph: Graph, target: Target, plan: Plan, as_drawn: AsDrawn) -> Iterator[str]:
    """Yield a sentence on the districts that are out of bounds even at the most favourable count of their people."""
    bounds, people = balance(graph, target), as_drawn.people
    # `scale` converts people to the integers of the bounds. The blocks' total may differ from the map's, so each
    # district is judged by its share of that total.
    scale = bounds.scale if people is None else bounds.populations.sum() / people.sum()
    over, under = np.rint(as_drawn.fewest * scale) - bounds.highest, bounds.lowest - np.rint(as_drawn.most * scale)
    excess, outside = np.maximum(over, under), []
    for district in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]:
        qualifier, count = ("at least ", as_drawn.fewest) if over[district] > 0 else ("at most ", as_drawn.most)
        amount, scaled = bounds.format(count[district] * bounds.scale), bounds.format(count[district] * scale)
        if scaled != amount:
            amount += f" ({scaled} when scaled to the map's total)"
        outside.append(f"district {plan.labels[district]} has {qualifier if people is None else ''}{amount}")
    if outside:
        yield (
            f"Not every district's population is from {bounds.format(bounds.lowest)} to "
            f"{bounds.format(bounds.highest)}: {some(outside, 3)}."
        )


def several_members(graph: Graph, plan: Plan) -> str | None:
    """Say which districts seem to elect several members, if every population is near a multiple of the smallest."""
    people = plan.own_people(graph)
    # A district with under 1.5 times the people of the smallest is taken to have one member.
    if people is None:
        assert plan.as_drawn is not None
        if plan.as_drawn.fewest.max() < 1.5 * plan.as_drawn.most.min():  # the bounds allow that all have one
            return None
        people = plan.rounded_people(graph)
    singles = people[people < 1.5 * people.min()]
    if len(singles) < 2:  # the others may well be multiples of one small district by chance
        return None
    members = np.rint(people / singles.mean())
    if members.max() < 2 or largest_deviation(people / members) > _SEAT_DEVIATION:
        return None
    several = [f"{plan.labels[d]} ({members[d]:.0f} members)" for d in np.flatnonzero(members > 1)]
    return (
        f"{plan.name} seems to have multi-member districts, to judge by their people: "
        f"{list_labels('district', several, 8)}. "
        f"That makes {members.sum():,.0f} seats in {len(people):,} districts, but every sampled district has one seat."
    )
