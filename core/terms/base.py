"""The base classes of energies and constraints, and their values for a whole plan, computed without Numba.

A term is an energy or a constraint. Given a graph, it lists its parts: formulas over districts, over regions such as
counties, or over the whole plan, whose values add up to the term's. A part's `function` is plain Python that Numba can
compile. The kernel calls it compiled, for only the districts or regions that a move changes; `Evaluator` runs it as is.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.population import whole_units
from cyclewalk.core.settings import Name, Options

Numbers = Sequence[float]


@dataclass(frozen=True, eq=False)
class DistrictPart:
    """`factor` times the sum over districts of `function(sums, area, perimeter, parameters)`."""

    function: Callable[[Numbers, float, float, Numbers], float]
    tallies: Sequence[Floats] = ()  # each has a value for every node; `sums[i]` is a district's total of `tallies[i]`
    parameters: Numbers = ()
    best: int = 0  # if not 0, only this many of the smallest values are summed
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class RegionPart:
    """The sum over regions of `function(touching, inside, stray, parameter)`, minus `allowance`, but at least 0.

    `touching` counts the districts with a unit in the region, and `inside` those with no unit elsewhere.
    `stray` counts the region's people outside the district that has most of them. It is 0 unless `needs_stray`.
    """

    function: Callable[[float, float, float, float], float]
    region: NDArray[np.int64]  # of each node; -1 for none
    parameters: Floats | None = None  # one for each region
    needs_stray: bool = False
    allowance: int = 0
    # True if the function reads only `touching` and its parameter, and never falls as `touching` grows.
    by_touching: bool = False


@dataclass(frozen=True, eq=False)
class BuiltInPart:
    """A function of the whole plan that the kernel does not call.

    Either no move can change its value, or the kernel has its own code for it.
    """

    function: Callable[[NDArray[np.int64]], float]


Part = DistrictPart | RegionPart | BuiltInPart


class Term(Options):
    discrete: ClassVar[bool] = False  # its value is always a whole number

    @abstractmethod
    def parts(self, graph: Graph, districts: int) -> Sequence[Part]:
        """Return the parts whose sum is the term. Raise InputError if it does not suit the graph."""

    @abstractmethod
    def describe(self) -> str:
        """Describe the term: for an energy, a phrase that names its value; for a constraint, a clause with the rule."""

    def count_columns(self) -> Sequence[str]:
        """List the node columns that the term reads as numbers, such as votes or people."""
        return ()

    def label_columns(self) -> Sequence[str]:
        """List the node columns that the term reads as labels, such as counties."""
        return ()

    @property
    def needs_geometry(self) -> bool:
        return False


class Energy(Term):
    """A term that adds `weight` times its value to a plan's total energy, J. A plan with more energy is less likely.

    Its value is recorded with each draw, even at weight 0.
    """

    weight: float = 0.0
    name: Name | None = Field(default=None, description="What it is recorded as.")

    @abstractmethod
    def default_name(self) -> str: ...

    @property
    def recorded_as(self) -> str:
        return self.name or self.default_name()


class Constraint(Term):
    """A hard rule. Its value says how far a plan is from keeping it, and only plans where that is 0 are allowed."""


def check_best(best: int, districts: int, term: Energy) -> int:
    """Return `best`, the number of districts that an energy sums over, or raise InputError if a plan has fewer."""
    if best > districts:
        raise InputError(f"The energy {term.recorded_as} looks at the best {best} districts, of only {districts}.")
    return best


class Evaluator:
    """Computes a term's value for a whole plan, with NumPy."""

    def __init__(self, term: Term, graph: Graph, districts: int) -> None:
        self._parts: Sequence[Part] = term.parts(graph, districts)
        self._graph, self._districts, self._needs_geometry = graph, districts, term.needs_geometry
        self._scaled_people, self._scale = whole_units(graph)  # integers, so that sums are exact

    def __call__(self, plan: NDArray[Any]) -> float:
        """Return the term's value for a plan whose districts count from 0; inf if any district's is not finite."""
        plan = plan.astype(np.int64)
        districts = max(self._districts, int(plan.max()) + 1)  # a user's plan may have too many
        return sum(self._value(part, plan, districts) for part in self._parts)

    def _value(self, part: Part, plan: NDArray[np.int64], districts: int) -> float:
        if isinstance(part, DistrictPart):
            return self._over_districts(part, plan, districts)
        return self._over_regions(part, plan, districts) if isinstance(part, RegionPart) else part.function(plan)

    def _over_districts(self, part: DistrictPart, plan: NDArray[np.int64], districts: int) -> float:
        area: NDArray[Any] = np.zeros(districts)
        perimeter = area
        if self._needs_geometry and (geometry := self._graph.geometry) is not None:
            area = np.bincount(plan, geometry.area, districts)
            perimeter = np.bincount(plan, geometry.boundary, districts) + cut_lengths(self._graph, plan, districts)
        sums: Any = np.array([np.bincount(plan, tally, districts) for tally in part.tallies]).reshape(-1, districts).T
        with np.errstate(all="ignore"):
            arguments = zip(sums, area, perimeter, strict=True)
            values = np.array([part.function(*district, part.parameters) for district in arguments], np.float64)
        if not np.isfinite(values).all():
            return np.inf
        return part.factor * float(np.sort(values)[: part.best or None].sum())

    def _over_regions(self, part: RegionPart, plan: NDArray[np.int64], districts: int) -> float:
        regions, labelled = int(part.region.max()) + 1, part.region >= 0
        cell = (part.region * districts + plan)[labelled]  # each node's index in a flat (region, district) table
        nodes = np.bincount(cell, minlength=regions * districts).reshape(regions, districts)
        touching = np.count_nonzero(nodes, axis=1)
        district_nodes = np.bincount(plan, minlength=districts)
        inside = ((nodes == district_nodes) & (nodes > 0)).sum(axis=1)
        stray = parameters = np.zeros(regions)
        if part.needs_stray:
            people = np.bincount(cell, self._scaled_people[labelled], regions * districts).reshape(regions, districts)
            stray = (people.sum(axis=1) - people.max(axis=1)) / self._scale
        if part.parameters is not None:
            parameters = part.parameters
        total = sum(map(part.function, touching.tolist(), inside.tolist(), stray.tolist(), parameters.tolist()))
        return max(float(total - part.allowance), 0.0)


def cut_lengths(graph: Graph, plan: NDArray[Any], districts: int) -> Floats:
    """Return the length of each district's border with the other districts."""
    assert graph.geometry is not None
    sides = plan.take(graph.edges).T  # (2, edge): the district at each end
    cut = np.flatnonzero(sides[0] != sides[1])
    # Adding zeros gives floats even if no edge is cut, when `bincount` gives integers.
    return sum(np.bincount(side[cut], graph.geometry.length[cut], districts) for side in sides) + np.zeros(districts)
