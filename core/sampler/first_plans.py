"""Random initial plans.

The graph is halved again and again along random spanning trees. Where that leaves a district outside the
population bounds, it is merged with a few neighbours and they are divided afresh, until all are balanced
or the budget is spent. `start.walk_to_legal_plan` then repairs the rest. Trees span each region that is to
stay whole, so each cut divides at most one.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.graph import Floats, Graph, Ints, broken_pieces, connected_regions
from cyclewalk.core.kernel.forest.random_trees import Spanning, grow, mark_subtree
from cyclewalk.core.kernel.forest.trees import DEEPER
from cyclewalk.core.sampler.model import Model
from cyclewalk.core.weights import edge_weights

Progress = Callable[[float], None]

_TREES_PER_CUT = 100
_FAVOURED_WEIGHT = 1e4  # of an edge within a region of `Target.favoured_columns`, if there is any constraint
# The budget is counted in nodes of trees grown, not in seconds, so that its end is reproducible.
_TREE_OVERHEAD = 400
_BUDGET, _BUDGET_PER_NODE = 60_000_000, 300
_BUDGET_BEFORE_EXCURSIONS = 20_000


def spanning_space(ends: NDArray[np.integer], masses: Ints) -> Spanning:
    scratch = ("parent", "parent_edge", "subtree", "upward", "side", "leader", "degree")
    return Spanning(ends=ends, mass=masses, **{name: np.zeros(len(masses), np.int32) for name in scratch})


def grow_random(space: Spanning, weights: Floats, rng: np.random.Generator) -> None:
    """Grow a forest in which heavier edges are likelier."""
    space.edge_order = np.argsort(rng.exponential(size=len(weights)) / weights)
    grow(space)


class PlanSearch:
    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        spec, kept, regions, bounds = model.spec, ~model.between_zones, model.regions, model.bounds
        self._graph = graph = Graph(model.graph.ids, model.graph.edges[kept], model.graph.population)
        self._districts, self._bounds, self._zones, self._rng = spec.districts, bounds, model.zones, rng
        favoured = (regions.favoured >= 0).sum(axis=0) if spec.constraints else 0
        self._alpha = (edge_weights(model.graph, spec)[0] * _FAVOURED_WEIGHT**favoured * DEEPER**regions.depth)[kept]
        self._whole = [connected_regions(model.graph, spec.whole[: d + 1]) for d in range(len(spec.whole))]
        self._is_merged = np.sum(regions.strict[len(spec.whole) :, kept] >= 0, axis=0) > 0
        self._masses = bounds.masses
        self._local = np.zeros(graph.nodes, np.int64)  # scratch: each node's number within the part being divided
        self._model, self._budget = model, _BUDGET + _BUDGET_PER_NODE * graph.nodes
        # Once the budget falls below this, the search goes on only to mend broken pieces, and leaves the balancing to
        # `start.walk_to_legal_plan`. That is early if the run has excursions, which balance much sooner than trees.
        self._budget_for_pieces = self._budget - _BUDGET_BEFORE_EXCURSIONS if spec.excursions else 0

    def find(self, progress: Progress) -> Ints:
        """Return a plan of connected districts and pieces, within the bounds or as near to them as was found."""
        graph, districts = self._graph, self._districts
        plan = np.zeros(graph.nodes, np.int64)
        zone, counts = self._zones.zone, self._zones.districts
        for number, labels in enumerate(np.split(np.arange(districts), np.cumsum(counts)[:-1])):
            nodes, edges = np.flatnonzero(zone == number), np.flatnonzero(zone[graph.edges[:, 0]] == number)
            self._divide(plan, nodes, edges, labels, progress if len(counts) == 1 else lambda _: None)
        excess, failures = self._excess(plan), 0
        while excess.any():
            if self._budget < self._budget_for_pieces and not len(self._broken_units(plan)):
                return plan
            if self._budget < 0:
                raise InputError(self._failure(plan))
            progress(float(np.mean(excess == 0)))
            # The longer nothing has helped, the more districts are redrawn together.
            size = 2 + int(self._rng.integers(min(districts - 1, 3 + failures // 10)))
            group = self._neighbourhood(plan, self._rng.choice(np.flatnonzero(excess)), size)
            redrawn, inside = plan.copy(), np.isin(plan, group)
            edges = np.flatnonzero(inside[graph.edges[:, 0]] & inside[graph.edges[:, 1]])
            self._divide(redrawn, np.flatnonzero(inside), edges, group, lambda _: None)
            self._budget -= graph.nodes // 4
            new_excess = self._excess(redrawn)
            failures = 0 if new_excess.sum() < excess.sum() else failures + 1
            if new_excess.sum() <= excess.sum():
                plan, excess = redrawn, new_excess
        progress(1.0)
        return plan

    def _excess(self, plan: Ints) -> Ints:
        """Count the people by which each district misses the bounds, plus a tenth of a district per broken piece."""
        excess = self._bounds.excess(self._bounds.by_district(plan, self._districts))
        broken = np.bincount(plan[self._broken_units(plan)], minlength=self._districts)
        return excess + broken * (self._bounds.highest // 10 + 1)

    def _broken_units(self, plan: Ints) -> Ints:
        """Return units at which a district enters a whole region twice, or splits a merged group."""
        merged = self._graph.edges[self._is_merged]
        self._budget -= self._graph.nodes * len(self._whole)
        units = [broken_pieces(self._graph, region, plan) for region in self._whole]
        return np.concatenate([*units, merged[np.not_equal(*plan[merged.T]), 0]])

    def _neighbourhood(self, plan: Ints, district: int, size: int) -> Ints:
        """Draw a connected group of up to `size` districts around one."""
        sides = plan[self._graph.edges.T]
        sides = sides[:, sides[0] != sides[1]]
        chosen = np.arange(self._districts) == district
        for _ in range(size - 1):
            leaving = np.flatnonzero(chosen[sides[0]] != chosen[sides[1]])
            if len(leaving):  # otherwise the group already fills its zone
                chosen[sides[:, self._rng.choice(leaving)]] = True
        return np.flatnonzero(chosen)

    def _divide(self, plan: Ints, nodes: Ints, edges: Ints, labels: Ints, progress: Progress) -> None:
        """Divide connected `nodes` into connected, nearly balanced districts. Write their `labels` into `plan`."""
        pending, done = [(nodes, edges, labels)], 0
        while pending:
            nodes, edges, part_labels = pending.pop()
            if len(part_labels) == 1:
                plan[nodes] = part_labels[0]
                done += 1
                progress(0.9 * done / len(labels))
                continue
            self._local[nodes] = np.arange(len(nodes))
            ends = self._local[self._graph.edges[edges]]
            side, count = self._halve(spanning_space(ends, self._masses[nodes]), edges, len(part_labels))
            for part, names in ((side, part_labels[:count]), (~side, part_labels[count:])):
                pending.append((nodes[part], edges[part[ends[:, 0]] & part[ends[:, 1]]], names))

    def _halve(self, space: Spanning, edges: Ints, districts: int) -> tuple[NDArray[np.bool_], int]:
        """Cut a random spanning tree in two. Return one side, and how many of the districts it gets."""
        bounds, nodes = self._bounds, len(space.mass)
        total = max(int(space.mass.sum()) >> bounds.shift, 1)
        middle, tolerance = (bounds.lowest + bounds.highest) / 2, (bounds.highest - bounds.lowest + 1) / 2
        best = (np.inf, np.zeros(nodes, bool), 0)
        for _ in range(_TREES_PER_CUT):
            grow_random(space, self._alpha[edges], self._rng)
            self._budget -= nodes + _TREE_OVERHEAD
            people, size = space.subtree >> bounds.shift, space.subtree & ((1 << bounds.shift) - 1)
            # `share` is the number of districts for each node's subtree. Each side needs one, and a node for each.
            fewest, most = np.maximum(1, districts - (nodes - size)), np.minimum(districts - 1, size)
            share = np.clip(np.rint(people * (districts / total)), fewest, most)
            # A side of several districts may use only part of their tolerance, since its own cuts need the rest.
            # `deviation` is below 1 where cutting above a node leaves both sides within what they may use.
            deviation = np.zeros(nodes)
            for count, held in ((share, people), (districts - share, total - people)):
                allowed = tolerance * np.maximum(1, np.sqrt(count) / 2)
                deviation = np.maximum(deviation, np.abs(held - count * middle) / allowed)
            deviation[self._is_merged[edges[space.parent_edge]]] += 1e18  # split a merged group only as a last resort
            deviation[size == nodes] = np.inf  # the root has no edge above it
            good = deviation < 1
            # Take the most even of the good cuts, or else the least bad cut.
            top = np.argmax(good * np.minimum(share, districts - share)) if good.any() else np.argmin(deviation)
            if deviation[top] < best[0]:
                mark_subtree(space, int(top))
                best = (deviation[top], space.side == 1, int(share[top]))
            if good.any():
                break
        return best[1:]

    def _failure(self, plan: Ints) -> str:
        units = self._graph.name_nodes(np.isin(np.arange(self._graph.nodes), self._broken_units(plan)))
        fault = f"a district enters a region of --whole twice, or parts a group of --merge, at {units}"
        return search_failure(self._model, plan, [fault])


def search_failure(model: Model, closest: Ints, broken_rules: list[str]) -> str:
    """Return the message for a failed search. `broken_rules` are clauses on the closest plan's other faults."""
    bounds, districts = model.bounds, model.spec.districts
    excess = bounds.excess(bounds.by_district(closest, districts))
    worst, faults, advice = int(excess.argmax()), [], []
    if excess.any():
        faults.append(
            f"the bounds are missed by {plural(np.count_nonzero(excess), 'district')}, the worst by "
            f"{bounds.format(excess[worst])} people; it holds {model.graph.name_nodes(closest == worst)}"
        )
        advice.append("try a larger --pop-dev or smaller units")
    if broken_rules:
        advice.append("loosen the rule or state it as an energy")
    return (
        f"The search for a first plan failed. It looked for {districts:,} districts of {bounds.format(bounds.lowest)} "
        f"to {bounds.format(bounds.highest)} people. In the closest plan, {'; and '.join(faults + broken_rules)}. "
        f"If you know a legal plan, give it with --start-plan. Otherwise {', or '.join(advice)}."
    )
