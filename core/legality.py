"""Why a plan is not one of those that a run samples."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import some
from cyclewalk.core.graph import Graph, connected_components
from cyclewalk.core.population import Balance, balance
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import Constraint, Energy
from cyclewalk.core.terms.evaluation import Evaluator
from cyclewalk.core.zones import Zones, zones


def plan_faults(graph: Graph, spec: ChainSpec, plan: NDArray[np.integer], labels: Sequence[str] = ()) -> list[str]:
    """A sentence for each rule that one plan breaks. For many plans, keep a `PlanRules`."""
    return PlanRules(graph, spec).faults(plan, labels)


class PlanRules:
    """A run's rules. Each is set up when a plan first gets as far as being tested by it."""

    def __init__(self, graph: Graph, spec: ChainSpec) -> None:
        self._graph, self._spec = graph, spec

    def faults(self, plan: NDArray[np.integer], labels: Sequence[str] = ()) -> list[str]:
        """A sentence for each rule that a plan breaks. With no `labels`, each district is named by a unit."""
        graph, spec = self._graph, self._spec
        plan = np.asarray(plan, np.int64)
        if (plan < 0).any():
            return [f"{(plan < 0).sum():,} units have no district: {graph.name_nodes(plan < 0)}."]
        numbers, first, plan = np.unique(plan, return_index=True, return_inverse=True)
        names = [
            f"district {labels[n]}" if labels else f"that of unit {graph.ids[u]}"
            for n, u in zip(numbers, first, strict=True)
        ]
        faults = []
        piece = connected_components(graph.nodes, graph.edges[np.equal(*plan[graph.edges.T])])
        pieces = np.bincount(plan[np.unique(piece, return_index=True)[1]])
        if broken := [f"{names[d]} is in {pieces[d]:,} pieces" for d in np.flatnonzero(pieces > 1)]:
            faults.append(f"Not every district is connected: {some(broken)}.")
        if len(numbers) != spec.districts:
            return [f"It has {len(numbers):,} district{'s' * (len(numbers) > 1)}, not {spec.districts:,}.", *faults]
        faults += self._broken_rules(plan, names)
        if spec.within is not None and not faults:
            found = self._zones
            if (wrong := np.bincount(found.zone[first]) != found.districts).any():
                units = graph.name_nodes(wrong[found.zone])
                faults.append(f"It does not give each cluster its share of the districts, as with that of {units}.")
        return faults

    def _broken_rules(self, plan: NDArray[np.int64], names: list[str]) -> Iterator[str]:
        spec, bounds = self._spec, self._bounds
        totals = bounds.by_district(plan, spec.districts)
        excess = bounds.excess(totals)
        if outside := [
            f"{names[d]} has {bounds.people(totals[d])}" for d in np.argsort(-excess, kind="stable") if excess[d]
        ]:
            yield (
                f"Not every district's population is from {bounds.people(bounds.lowest)} to "
                f"{bounds.people(bounds.highest)}: {some(outside, 3)}."
            )
        for constraint, evaluate in self._constraints:
            if miss := evaluate(plan):
                yield f"It breaks the rule that {constraint.describe()}, by {miss:.4g}."
        for energy, evaluate in self._energies:
            if not np.isfinite(evaluate(plan)):
                yield f"Its energy {energy.recorded_as} is infinite or undefined, so it is never sampled."

    @cached_property
    def _bounds(self) -> Balance:
        return balance(self._graph, self._spec)

    @cached_property
    def _zones(self) -> Zones:
        return zones(self._graph, self._spec)

    @cached_property
    def _constraints(self) -> list[tuple[Constraint, Evaluator]]:
        return [(one, Evaluator(one, self._graph, self._spec.districts)) for one in self._spec.constraints]

    @cached_property
    def _energies(self) -> list[tuple[Energy, Evaluator]]:
        return [(one, Evaluator(one, self._graph, self._spec.districts)) for one in self._spec.energies if one.weight]
