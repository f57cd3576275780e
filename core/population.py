"""Scale populations to whole numbers, so that a district is compared with its population bounds exactly."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph

_EXCESS_UNITS = 4  # how many average inhabited units make up `Balance.max_excess`


class Bounds(Protocol):
    """The fields of `Target` that bound a district's population."""

    @property
    def districts(self) -> int: ...
    @property
    def pop_dev(self) -> float: ...
    @property
    def pop_min(self) -> float | None: ...
    @property
    def pop_max(self) -> float | None: ...


@dataclass(frozen=True, eq=False)
class Balance:
    """Node populations and a district's bounds as integers: people times `scale`, which is a power of ten."""

    populations: NDArray[np.int64]  # each node's scaled population
    scale: int
    lowest: int  # the least scaled population that a district may have
    highest: int  # and the greatest

    @property
    def shift(self) -> int:
        """The number of low bits in a mass, which is enough to count all the nodes."""
        return len(self.populations).bit_length()

    @property
    def masses(self) -> NDArray[np.int64]:
        """Each node's population in the high bits and 1 in the low bits, so one sum counts both people and nodes."""
        return (self.populations << self.shift) + 1

    @property
    def max_excess(self) -> int:
        """How far past the bounds an excursion may take a district: the people of a few inhabited units."""
        return _EXCESS_UNITS * int(self.populations.sum()) // int(np.count_nonzero(self.populations))

    def widened(self, people: int) -> tuple[int, int]:
        """Return the bounds, each moved outward by this scaled population."""
        return max(self.lowest - people, 1), min(self.highest + people, int(self.populations.sum()))

    def format(self, population: float) -> str:
        """Format a scaled population as a number of people, with as many decimals as the scale has."""
        return f"{population / self.scale:,.{len(str(self.scale)) - 1}f}"

    def by_district(self, plan: NDArray[np.integer], districts: int) -> NDArray[np.int64]:
        totals = np.zeros(districts, np.int64)
        np.add.at(totals, plan, self.populations)
        return totals

    def excess(self, totals: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return how far each population lies outside the bounds."""
        return np.maximum(0, np.maximum(self.lowest - totals, totals - self.highest))


def balance(graph: Graph, target: Bounds) -> Balance:
    populations, scale = whole_units(graph)
    ideal = Fraction(int(populations.sum()), target.districts)
    # `repr` gives the decimal that the user wrote, not the nearest binary fraction.
    deviation = Fraction(repr(target.pop_dev))
    lowest = (1 - deviation) * ideal if target.pop_min is None else Fraction(repr(target.pop_min)) * scale
    highest = (1 + deviation) * ideal if target.pop_max is None else Fraction(repr(target.pop_max)) * scale
    return Balance(populations, scale, math.ceil(lowest), math.floor(min(highest, ideal * target.districts)))


def whole_units(graph: Graph) -> tuple[NDArray[np.int64], int]:
    """Return integer populations and their scale: the least power of ten that is exact, or the greatest that fits."""
    # A mass must fit in 63 bits with room to spare: sums of masses reach twice the total, and bounds twice the ideal.
    total, room = graph.population.sum(), 2.0 ** (60 - graph.nodes.bit_length())
    if not 0 < total <= room:
        raise InputError(
            f"The population sums to {total:,.0f}, and must be above 0 and at most {room:,.0f}. "
            "Choose the population column with --pop-col."
        )
    scale = 1
    while True:
        populations = np.rint(graph.population * scale)
        if (populations / scale == graph.population).all() or total * scale * 10 > min(room, 2.0**52):
            return populations.astype(np.int64), scale
        scale *= 10
