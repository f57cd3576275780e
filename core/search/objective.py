"""What a search looks for, and which of its plans are worth keeping. `analysis/goals` builds the `Objective`.

Each goal gives a plan a cost, and plans are ranked by their costs alone. A goal may also have a guide: an energy that
steers the walk towards low costs. The formulas at the end of this file are the `DistrictPart` functions of guides.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.graph import Floats, Graph, Ints
from cyclewalk.core.terms.base import DistrictPart, Numbers, RegionPart

Plans = NDArray[Any]  # (plan, unit), with districts from 0


@dataclass(frozen=True, eq=False)
class Guide:
    """An energy that the kernel can price, and that falls as a goal's cost does. It is never used to rank plans."""

    parts: tuple[DistrictPart | RegionPart, ...] = ()
    cut_edges: float = 0.0  # the energy also includes this times the number of cut edges
    factor: float = 1.0  # multiplies the whole energy; negative for a score that is maximised
    needs_geometry: bool = False
    # Set only if the goal is a count of districts, such as seats won. The guide's part is then each district's distance
    # from being as the goal wants it, and `counted_from` minus the goal's cost is how many districts already are.
    counted_from: int | None = None
    regions: str | None = None  # a column whose regions the trees should follow


@dataclass(frozen=True, eq=False)
class Goal:
    guide: Guide | None = None  # without one, the goal is sought by short bursts
    discrete: bool = False  # ties are common, so the next goal is worth seeking too
    least: float = -math.inf  # no plan costs less


@dataclass(frozen=True, eq=False)
class Objective:
    """Goals in order of priority. `costs` gives a (plan, goal) table, in which lower is better and none is NaN."""

    goals: tuple[Goal, ...]
    costs: Callable[[Plans], Floats]
    keep: int  # the most plans to keep
    min_difference: float  # the least share of the people by which two kept plans differ; see `differences`

    @property
    def last_active_goal(self) -> int:
        """The index of the last goal that is worked on. Any goals after the first non-discrete one only break ties."""
        return [*(goal.discrete for goal in self.goals[:-1]), False].index(False)


def best_first(costs: Floats) -> Ints:
    """Order plans by their first cost, then by their second, and so on. Ties stay in their order."""
    return np.lexsort(costs.T[::-1])


def best_of(costs: Floats) -> Floats:
    """Return the best plan's costs, from a table whose last axis is the goals."""
    rows = costs.reshape(-1, costs.shape[-1])
    return rows[best_first(rows)[0]]


def differences(graph: Graph, plan: NDArray[Any], others: Plans) -> Floats:
    """Return the share of the people who change district between `plan` and each of `others`.

    People count as staying if they are in their district's largest overlap with a district of the other plan. This is
    counted from each plan's side, and the smaller count is used. No matching of the districts moves fewer people.
    """
    districts, rows = int(plan.max()) + 1, plan.astype(np.int64)
    shared = [np.bincount(rows * districts + other, graph.population, districts**2) for other in others]
    overlap = np.reshape(shared, (len(others), districts, districts))  # (other plan, district in `plan`, in the other)
    return 1 - np.minimum(overlap.max(axis=1).sum(axis=1), overlap.max(axis=2).sum(axis=1)) / graph.population.sum()


def is_apart(graph: Graph, objective: Objective, plan: NDArray[Any], others: Plans) -> bool:
    return bool((differences(graph, plan, others) >= objective.min_difference).all())


def worth_keeping(graph: Graph, objective: Objective, plans: Plans, costs: Floats) -> Ints:
    """Return the indices of the best plan, the best that differs from it by `min_difference`, and so on."""
    kept: list[int] = []
    for index in best_first(costs).tolist():
        if len(kept) < objective.keep and is_apart(graph, objective, plans[index], plans[kept]):
            kept.append(index)
    return np.array(kept, np.int64)


def ratio(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    return sums[0] / sums[1] if sums[1] > 0 else 0.0


def total(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    return sums[0]


def polsby_popper(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    return 4 * math.pi * area / (perimeter * perimeter)


def isoperimetric(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    return perimeter * perimeter / area


def distance_from_counting(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    """Return how far a district is from passing every test of a share or, if `parameters[0]`, from failing one.

    `parameters[1]` is the number of tests. Each has two sums, for its share, and two more parameters: a threshold, and
    1 if the share must be above it or -1 if below.
    """
    short, spare = 0.0, math.inf
    for test in range(int(parameters[1])):
        share = sums[2 * test] / sums[2 * test + 1] if sums[2 * test + 1] > 0 else 0.0
        miss = (parameters[2 * test + 2] - share) * parameters[2 * test + 3]
        short, spare = short + max(miss, 0.0), min(spare, max(-miss, 0.0))
    return spare if parameters[0] else short
