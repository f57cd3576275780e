"""What a search looks for, the energies that guide its walk there, and which of its plans are worth keeping."""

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
    """An energy that the kernel can price, and that falls as a goal's cost does. It never judges a plan."""

    parts: tuple[DistrictPart | RegionPart, ...] = ()
    cut_edges: float = 0.0  # the factor on their number
    factor: float = 1.0  # on the whole
    needs_geometry: bool = False
    # Only for a goal that counts districts. Its part is each district's distance from being counted, and the number
    # of districts that are counted is `counted_from` minus the goal's cost.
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
    keep: int
    min_difference: float

    @property
    def last_sought(self) -> int:
        """The place of the last goal that rounds work on. After one that is not discrete, goals only break ties."""
        return [*(goal.discrete for goal in self.goals[:-1]), False].index(False)


def best_first(costs: Floats) -> Ints:
    """Order plans by their first cost, then by their second, and so on. Ties stay in their order."""
    return np.lexsort(costs.T[::-1])


def best_of(costs: Floats) -> Floats:
    """Return the best plan's costs, from a table whose last axis is the goals."""
    every = costs.reshape(-1, costs.shape[-1])
    return every[best_first(every)[0]]


def differences(graph: Graph, plan: NDArray[Any], others: Plans) -> Floats:
    """Return the share of the people who change district between `plan` and each of `others`.

    People stay put if they are in the largest piece of their district, so no numbering of the districts moves fewer.
    """
    districts, rows = int(plan.max()) + 1, plan.astype(np.int64)
    shared = [np.bincount(rows * districts + other, graph.population, districts**2) for other in others]
    table = np.reshape(shared, (len(others), districts, districts))
    return 1 - np.minimum(table.max(axis=1).sum(axis=1), table.max(axis=2).sum(axis=1)) / graph.population.sum()


def is_apart(graph: Graph, objective: Objective, plan: NDArray[Any], others: Plans) -> bool:
    return bool((differences(graph, plan, others) >= objective.min_difference).all())


def worth_keeping(graph: Graph, objective: Objective, plans: Plans, costs: Floats) -> Ints:
    """Choose the best plan, then the best that differs materially from it, and so on. Return their indices."""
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
