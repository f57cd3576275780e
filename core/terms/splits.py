"""Terms on how districts divide counties or any other regions. `RegionPart` defines the formulas' arguments."""

import math
from fractions import Fraction
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from cyclewalk.core.graph import Graph
from cyclewalk.core.population import whole_units
from cyclewalk.core.settings import name_from
from cyclewalk.core.terms.base import Constraint, Energy, RegionPart, Term


def is_split(touching: float, inside: float, stray: float, parameter: float) -> float:
    return 1.0 if touching > 1 else 0.0


def pieces(touching: float, inside: float, stray: float, parameter: float) -> float:
    return touching


class OfRegions(Term):
    discrete: ClassVar[bool] = True
    column: str

    def label_columns(self) -> list[str]:
        return [self.column]


class Splits(OfRegions, Energy):
    """The number of regions that touch more than one district. Recorded as `COLUMN_splits`."""

    kind: Literal["splits"] = "splits"

    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        return [RegionPart(is_split, graph.regions(self.column), by_touching=True)]

    def default_name(self) -> str:
        return name_from(self.column, "splits")

    def describe(self) -> str:
        return f"the number of regions of {self.column!r} that touch more than one district"


class Pieces(OfRegions, Energy):
    """The sum over regions of the number of districts that touch each. Recorded as `COLUMN_pieces`.

    A district counts once, however many parts it has in the region.
    """

    kind: Literal["pieces"] = "pieces"

    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        return [RegionPart(pieces, graph.regions(self.column), by_touching=True)]

    def default_name(self) -> str:
        return name_from(self.column, "pieces")

    def describe(self) -> str:
        return f"the sum over regions of {self.column!r} of the number of districts that each touches"


class MaxSplits(OfRegions, Constraint):
    """At most `most` regions touch more than one district."""

    kind: Literal["max_splits"] = "max_splits"
    most: int = Field(ge=0)

    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        return [RegionPart(is_split, graph.regions(self.column), allowance=self.most, by_touching=True)]

    def describe(self) -> str:
        return f"at most {self.most} regions of {self.column!r} touch more than one district"


# Pack and Cap are CycleWalk.jl's rules on how many districts a region holds, and how many it touches.
def too_few_inside(touching: float, inside: float, stray: float, least: float) -> float:
    return max(least - inside, 0.0)


def too_many_touching(touching: float, inside: float, stray: float, most: float) -> float:
    return max(touching - most, 0.0)


def _sizes_in_districts(graph: Graph, column: str, districts: int) -> list[Fraction]:
    """Return each region's population divided by a district's ideal population, exactly."""
    unit_people, region = whole_units(graph)[0], graph.regions(column)
    people = np.zeros(region.max() + 2, np.int64)  # the last entry takes the units in no region, which have -1
    np.add.at(people, region, unit_people)
    return [Fraction(count * districts, int(unit_people.sum())) for count in people[:-1].tolist()]


class Pack(OfRegions, Constraint):
    """Each region wholly contains at least floor(its population / ideal) - `slack` districts."""

    kind: Literal["pack"] = "pack"
    slack: int = Field(default=0, ge=0)

    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        least = [math.floor(size) - self.slack for size in _sizes_in_districts(graph, self.column, districts)]
        return [RegionPart(too_few_inside, graph.regions(self.column), np.array(least, float))]

    def describe(self) -> str:
        least = f"floor(population / ideal) - {self.slack}"
        return f"each region of {self.column!r} wholly contains at least {least} districts"


class Cap(OfRegions, Constraint):
    """Each region touches at most ceil(its population / ideal) + `slack` districts; an empty one, 1 + `slack`."""

    kind: Literal["cap"] = "cap"
    slack: int = Field(default=0, ge=0)

    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        # A region with no people still lies in some district.
        most = [max(math.ceil(size), 1) + self.slack for size in _sizes_in_districts(graph, self.column, districts)]
        return [RegionPart(too_many_touching, graph.regions(self.column), np.array(most, float), by_touching=True)]

    def describe(self) -> str:
        most = f"max(1, ceil(population / ideal)) + {self.slack}"
        return f"each region of {self.column!r} touches at most {most} districts"


def people_moved(touching: float, inside: float, stray: float, parameter: float) -> float:
    return stray


class Reference(OfRegions, Energy):
    """The number of people moved from an older plan, which is `column` or else the setting `reference_plan`.

    Districts have no lasting labels, so people stay put if they are in their old district's largest piece. The value
    is in people, so its weight should be small. Recorded as `population_moved`.
    """

    discrete: ClassVar[bool] = False
    kind: Literal["reference"] = "reference"

    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        return [RegionPart(people_moved, graph.regions(self.column), needs_stray=True)]

    def default_name(self) -> str:
        return "population_moved"

    def describe(self) -> str:
        return f"the number of people outside the largest piece of their district in {self.column!r}"
