"""Terms on districts' shapes, populations, incumbents and links. `DistrictPart` defines the formulas' arguments."""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.terms.base import BuiltInPart, Constraint, DistrictPart, Energy, Numbers, Term


def isoperimetric_excess(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    # A ratio that equals the cap but for rounding keeps the rule, however its sums were taken.
    over = perimeter * perimeter / area - parameters[0]
    return over if over > 1e-12 * parameters[0] else 0.0


class MaxIsoperimetric(Constraint):
    """No district's perimeter² / area is above `most`. A Polsby-Popper score of at least s is `most` = 4π / s."""

    kind: Literal["max_isoperimetric"] = "max_isoperimetric"
    most: float = Field(gt=0)

    @property
    def needs_geometry(self) -> bool:
        return True

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        return [DistrictPart(isoperimetric_excess, parameters=[self.most])]

    def describe(self) -> str:
        return f"no district's perimeter² / area is above {self.most:g}"


def deviation(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    return abs(sums[0] / parameters[0] - 1)


def squared_deviation(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    return (sums[0] / parameters[0] - 1) ** 2


class Population(Energy):
    """The sum over districts of abs(population / ideal - 1), or with `squared` the sum of its squares.

    Recorded as `pop_deviation` or `pop_deviation_squared`.
    """

    kind: Literal["population"] = "population"
    squared: bool = False

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        ideal = graph.population.sum() / districts
        return [DistrictPart(squared_deviation if self.squared else deviation, [graph.population], [ideal])]

    def default_name(self) -> str:
        return "pop_deviation_squared" if self.squared else "pop_deviation"

    def describe(self) -> str:
        summand = "(population / ideal - 1)²" if self.squared else "|population / ideal - 1|"
        return f"the sum over districts of {summand}"


def incumbent_pairs(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    return sums[0] * (sums[0] - 1) / 2


class OfIncumbents(Term):
    discrete: ClassVar[bool] = True
    column: str  # how many live in each unit

    def count_columns(self) -> list[str]:
        return [self.column]

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        incumbents = graph.counts(self.column)
        if (fractional := incumbents % 1 != 0).any():
            raise InputError(
                f"Column {self.column!r} must count incumbents, but is not whole for {graph.name_nodes(fractional)}."
            )
        return [DistrictPart(incumbent_pairs, [incumbents])]


class Incumbents(OfIncumbents, Energy):
    """The number of pairs of incumbents who share a district. `column` counts those who live in each unit.

    `--incumbents` makes such a column, called `incumbents`. Recorded as `incumbent_pairs`.
    """

    kind: Literal["incumbents"] = "incumbents"

    def default_name(self) -> str:
        return "incumbent_pairs"

    def describe(self) -> str:
        return f"the number of pairs of incumbents ({self.column!r}) that share a district"


class Unpaired(OfIncumbents, Constraint):
    """No two incumbents share a district. `column` counts those who live in each unit. `--incumbents` adds this."""

    kind: Literal["unpaired"] = "unpaired"

    def describe(self) -> str:
        return f"no two incumbents ({self.column!r}) share a district"


class Linking(Energy):
    """Minus the log of the number of spanning trees of the multigraph of districts and cut edges.

    A plan's probability is thus multiplied by that number to the power `weight`, and 1 gives the measure of the
    Balanced Tree Walk. It cannot be used with `--within` or `--freeze`. Recorded as `linking`.
    """

    kind: Literal["linking"] = "linking"

    def parts(self, graph: Graph, districts: int) -> list[BuiltInPart]:
        def value(plan: NDArray[Any]) -> float:
            size, (one, other) = int(plan.max()) + 1, plan[graph.edges.T]
            cut_edges = np.bincount(one * size + other, one != other, size * size).reshape(size, size)
            cut_edges += cut_edges.T  # now the count between each two districts
            laplacian = np.diag(cut_edges.sum(axis=1)) - cut_edges
            return -float(np.linalg.slogdet(laplacian[1:, 1:])[1])  # Kirchhoff's matrix-tree theorem

        return [BuiltInPart(value)]

    def default_name(self) -> str:
        return "linking"

    def describe(self) -> str:
        return "minus the log of the number of ways to link all the districts by the fewest cut edges"
