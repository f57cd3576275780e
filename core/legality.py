"""Which plans a target allows: the zones that no district may leave, and the rules that a given plan breaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Graph, Ints, connected_components, first_of_each_part, label_of
from cyclewalk.core.population import Balance, balance
from cyclewalk.core.rounding import ceil_div
from cyclewalk.core.target import Target
from cyclewalk.core.terms.base import Constraint, Energy, Evaluator
from cyclewalk.core.terms.borders import frozen_districts

# The start of the sentence for a district that is connected only through edges that the user's rules removed.
ACROSS_DROPPED_EDGES = "It joins parts of a district only across edges that these rules drop"


@dataclass(frozen=True, eq=False)
class Zones:
    """The parts of the map that no district may leave: the clusters of `within`, and each frozen district.

    A cluster is the units that share a value in the column `within`. Each zone is connected and holds a fixed number of
    districts. With neither rule, the whole map is one zone.
    """

    zone: Ints  # of each unit
    districts: Ints  # of each zone


def zones(graph: Graph, target: Target) -> Zones:
    """Divide the map into zones. Raise InputError if a zone's people make no whole number of districts."""
    if target.within is None and not target.freeze:
        return Zones(np.zeros(graph.nodes, np.int64), np.array([target.districts]))
    frozen = frozen_districts(graph, target.freeze)
    cluster = np.zeros(graph.nodes, np.int64) if target.within is None else graph.regions(target.within)
    within_zone = np.equal(*frozen[graph.edges.T]) & np.equal(*cluster[graph.edges.T])
    zone = connected_components(graph.nodes, graph.edges[within_zone]).astype(np.int64)
    first_unit = np.unique(zone, return_index=True)[1]
    for number, label in enumerate(target.freeze):
        if (parts := np.count_nonzero(frozen[first_unit] == number)) > 1:
            crosses = len(np.unique(cluster[frozen == number])) > 1
            fault = f"crosses a border of {target.within!r} (--within)" if crosses else f"is in {parts} pieces"
            raise InputError(f"District {label!r} of the reference plan cannot be frozen (--freeze): it {fault}.")
    names = [_name_zone(graph, target, int(unit), int(frozen[unit]), np.sum(zone == zone[unit])) for unit in first_unit]
    bounds = balance(graph, target)
    try:
        people = bounds.by_district(zone, len(first_unit))
        return Zones(zone, _apportion(people, frozen[first_unit] >= 0, names, bounds, target))
    except InputError as error:
        raise InputError(" ".join([*_divided_clusters(graph, target.within), str(error)])) from None


def zoning_flags(target: Target) -> str:
    """Name the flags that divide this target's map into zones."""
    rules = {"--within": target.within is not None, "--freeze": bool(target.freeze)}
    return " and ".join(flag for flag, is_given in rules.items() if is_given)


def _divided_clusters(graph: Graph, column: str | None) -> list[str]:
    """Return a list of one sentence that names the clusters that are not connected, or an empty list if all are."""
    if column is None:
        return []
    cluster = graph.regions(column)
    firsts = first_of_each_part(cluster, graph.edges)
    _, first_part, pieces = np.unique(cluster[firsts], return_index=True, return_counts=True)
    divided = [
        f"{label_of(graph, column, firsts[at])} is in {n} pieces"
        for at, n in zip(first_part, pieces, strict=True)
        if n > 1
    ]
    return [f"In {column!r}, cluster {some(divided)}, and no district can join a cluster's pieces."] if divided else []


def fixed_units(graph: Graph, target: Target) -> NDArray[np.bool_]:
    """Mark the units whose district is fixed: it is frozen, or is the only one in its cluster."""
    zoning = zones(graph, target)
    return zoning.districts[zoning.zone] == 1


def _name_zone(graph: Graph, target: Target, unit: int, frozen: int, size: int) -> str:
    """Name the zone of `size` units that holds `unit`. `frozen` is its index in `target.freeze`, or -1."""
    if frozen >= 0:
        return f"the frozen district {target.freeze[frozen]!r}"
    where = f"{plural(size, 'unit')} around {graph.ids[unit]}"
    if target.within is None:
        return f"the {where} that are not frozen"
    return f"cluster {label_of(graph, target.within, unit)} of {target.within!r} ({where})"


def _apportion(people: Ints, frozen: NDArray[np.bool_], names: list[str], bounds: Balance, target: Target) -> Ints:
    """Give each zone the fewest districts that can hold its people, and share the rest by largest remainder."""
    fewest, most = np.maximum(1, ceil_div(people, bounds.highest)), people // max(bounds.lowest, 1)
    most = np.where(frozen, np.minimum(most, 1), most)
    flags = zoning_flags(target)
    sizes = f"districts of {bounds.format(bounds.lowest)} to {bounds.format(bounds.highest)} people"
    ideal = people.sum() / target.districts
    if (unfit := np.flatnonzero(fewest > most)).size:
        misfits = [f"{names[z]} has {bounds.format(people[z])}, or {people[z] / ideal:.3f} districts" for z in unfit]
        raise InputError(
            f"With {flags}, each part of the map must make a whole number of {sizes}, but {some(misfits, 3)}. "
            "Widen the bounds (--pop-dev), or change the parts."
        )
    if not fewest.sum() <= target.districts <= most.sum():
        raise InputError(
            f"With {flags}, the {len(people):,} parts of the map make from {fewest.sum():,} to {most.sum():,} {sizes}, "
            f"not {target.districts:,}."
        )
    count = fewest.copy()
    for _ in range(target.districts - int(count.sum())):
        count[np.argmax(np.where(count < most, people / ideal - count, -np.inf))] += 1
    return count


def plan_faults(graph: Graph, target: Target, plan: NDArray[np.integer], labels: Sequence[str] = ()) -> list[str]:
    """Return a sentence for each rule that one plan breaks. For many plans, reuse a `PlanRules`."""
    return PlanRules(graph, target).faults(plan, labels)


def _count_components(plan: Ints, edges: Ints) -> Ints:
    """Count each district's connected components."""
    return np.bincount(plan[first_of_each_part(plan, edges)])


class PlanRules:
    """Checks plans against a target's rules. Each rule is set up when it is first needed."""

    def __init__(self, graph: Graph, target: Target) -> None:
        self._graph, self._target = graph, target

    def faults(self, plan: NDArray[np.integer], labels: Sequence[str] = ()) -> list[str]:
        """Return a sentence for each rule that a plan breaks. With no `labels`, a district is named by a unit."""
        graph, target = self._graph, self._target
        plan = np.asarray(plan, np.int64)
        if (plan < 0).any():
            return [f"There is no district for {plural((plan < 0).sum(), 'unit')}: {graph.name_nodes(plan < 0)}."]
        numbers, first_unit, plan = np.unique(plan, return_index=True, return_inverse=True)  # renumbers from 0
        names = [
            f"district {labels[n]}" if labels else f"that of unit {graph.ids[u]}"
            for n, u in zip(numbers, first_unit, strict=True)
        ]
        faults = []
        # Count each district's components in the graph, and `on_the_map`, where the dropped edges join units too.
        pieces = on_the_map = _count_components(plan, graph.edges)
        if pieces.max() > 1:
            on_the_map = _count_components(plan, graph.with_dropped_edges().edges)
        if broken := [f"{names[d]} is in {on_the_map[d]:,} pieces" for d in np.flatnonzero(on_the_map > 1)]:
            faults.append(f"Not every district is connected: {some(broken)}.")
        if crossing := [names[d] for d in np.flatnonzero(pieces > on_the_map)]:
            faults.append(f"{ACROSS_DROPPED_EDGES}: {some(crossing)}.")
        if len(numbers) != target.districts:
            return [f"It has {plural(len(numbers), 'district')}, not {target.districts:,}.", *faults]
        faults += self._broken_rules(plan, names)
        if target.within is not None and not faults:  # only then is each district sure to lie in one zone
            zoning = self._zones
            if (wrong := np.bincount(zoning.zone[first_unit]) != zoning.districts).any():
                units = graph.name_nodes(wrong[zoning.zone])
                faults.append(f"It does not give each cluster its share of the districts, as with that of {units}.")
        return faults

    def _broken_rules(self, plan: NDArray[np.int64], names: list[str]) -> Iterator[str]:
        target, bounds = self._target, self._bounds
        totals = bounds.by_district(plan, target.districts)
        excess = bounds.excess(totals)
        if outside := [
            f"{names[d]} has {bounds.format(totals[d])}" for d in np.argsort(-excess, kind="stable") if excess[d]
        ]:
            yield (
                f"Not every district's population is from {bounds.format(bounds.lowest)} to "
                f"{bounds.format(bounds.highest)}: {some(outside, 3)}."
            )
        for constraint, evaluate in self._constraints:
            if violation := evaluate(plan):
                yield f"It breaks the rule that {constraint.describe()}, by {violation:.4g}."
        for energy, evaluate in self._energies:
            if not np.isfinite(evaluate(plan)):
                yield f"Its energy {energy.recorded_as} is infinite or undefined, so it is never sampled."

    @cached_property
    def _bounds(self) -> Balance:
        return balance(self._graph, self._target)

    @cached_property
    def _zones(self) -> Zones:
        return zones(self._graph, self._target)

    @cached_property
    def _constraints(self) -> list[tuple[Constraint, Evaluator]]:
        return [(rule, Evaluator(rule, self._graph, self._target.districts)) for rule in self._target.constraints]

    @cached_property
    def _energies(self) -> list[tuple[Energy, Evaluator]]:
        weighted = [energy for energy in self._target.energies if energy.weight]
        return [(energy, Evaluator(energy, self._graph, self._target.districts)) for energy in weighted]
