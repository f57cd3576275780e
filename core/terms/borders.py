"""Hard rules on regions: those kept whole or merged, and borders that no district crosses.

The kernel's trees span each piece of a whole or merged region without leaving it, and it is never given the edges that
cross a fixed border. So several of these rules are `BuiltInPart`s, which the kernel need not price.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Graph, Ints, broken_pieces, connected_regions
from cyclewalk.core.terms.base import BuiltInPart, Constraint, RegionPart
from cyclewalk.core.terms.splits import OfRegions

REFERENCE_PLAN_COLUMN = "reference_plan"  # the node column that `--reference-plan` adds
CORE_COLUMN = "core"  # the node column that `--cores` adds


def times_divided(touching: float, inside: float, stray: float, parameter: float) -> float:
    return max(touching - 1, 0.0)


class OfWholeRegions(Constraint):
    columns: tuple[str, ...]  # outermost first; the rule is on the last column's regions, cut by the others' borders

    def label_columns(self) -> tuple[str, ...]:
        return self.columns

    @property
    def regions(self) -> str:
        """The regions' name for a message, such as `'town' within 'county'`."""
        return f"{self.columns[-1]!r}" + "".join(f" within {column!r}" for column in self.columns[-2::-1])


class ConnectedPieces(OfWholeRegions):
    def parts(self, graph: Graph, districts: int) -> list[BuiltInPart]:
        region = connected_regions(graph, self.columns)
        return [BuiltInPart(lambda plan: float(len(broken_pieces(graph, region, plan))))]

    def describe(self) -> str:
        return f"no district enters a region of {self.regions} twice: its part there is in one piece"


class ExtraPieces(OfWholeRegions):
    most: int

    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        return [
            RegionPart(times_divided, connected_regions(graph, self.columns), allowance=self.most, by_touching=True)
        ]

    def describe(self) -> str:
        return (
            f"the regions of {self.regions} are divided at most {self.most} times in all, where one that "
            "three districts share is divided twice"
        )


class Merged(OfRegions, Constraint):
    def parts(self, graph: Graph, districts: int) -> list[RegionPart]:
        return [RegionPart(times_divided, graph.regions(self.column), by_touching=True)]

    def describe(self) -> str:
        return f"units that share a value of {self.column!r} are in the same district"


class Within(OfRegions, Constraint):
    def parts(self, graph: Graph, districts: int) -> list[BuiltInPart]:
        cluster = graph.regions(self.column) + 1  # units with no cluster have -1, and together become cluster 0

        def crossing(plan: NDArray[Any]) -> float:
            """Count the districts that have a piece in more than one cluster."""
            district_of_piece = np.unique(plan * (cluster.max() + 1) + cluster) // (cluster.max() + 1)
            return float((np.bincount(district_of_piece) > 1).sum())

        return [BuiltInPart(crossing)]

    def describe(self) -> str:
        return (
            f"no district crosses a border between the clusters of {self.column!r}, and the districts are shared "
            "among the clusters' connected parts by population, by largest remainder as far as the population bounds "
            "allow"
        )


class Frozen(Constraint):
    labels: tuple[str, ...]

    def label_columns(self) -> list[str]:
        return [REFERENCE_PLAN_COLUMN]

    def parts(self, graph: Graph, districts: int) -> list[BuiltInPart]:
        frozen = frozen_districts(graph, self.labels)
        members = [frozen == number for number in range(len(self.labels))]
        # Count the frozen districts that differ from the plan's district around their first unit.
        return [BuiltInPart(lambda plan: float(sum((mask != (plan == plan[mask.argmax()])).any() for mask in members)))]

    def describe(self) -> str:
        noun, verb = ("districts", "are") if len(self.labels) > 1 else ("district", "is")
        return f"the reference plan's {noun} {', '.join(self.labels)} {verb} kept unchanged"


def frozen_districts(graph: Graph, labels: Sequence[str]) -> Ints:
    """Return, for each unit, the index in `labels` of its district in the reference plan, or -1 if it is not there."""
    if not labels:
        return np.full(graph.nodes, -1)
    district = graph.regions(REFERENCE_PLAN_COLUMN)
    values = graph.columns[REFERENCE_PLAN_COLUMN][np.unique(district, return_index=True)[1]]
    by_label = {plain_label(value): number for number, value in zip(np.unique(district), values, strict=True)}
    if unknown := [repr(label) for label in labels if plain_label(label) not in by_label]:
        listed = sorted(by_label, key=lambda label: (len(label), label))
        raise InputError(f"--freeze names {some(unknown)}, but the reference plan's districts are {some(listed, 30)}.")
    index_in_labels = np.full(district.max() + 2, -1)  # the extra, last entry is read by units whose district is -1
    index_in_labels[[by_label[plain_label(label)] for label in labels]] = np.arange(len(labels))
    return index_in_labels[district]


def plain_label(label: object) -> str:
    """Normalise a district's label, so that 1, 01 and 1.0 are the same."""
    whole = re.fullmatch(r"(\d+)(\.0+)?", text := str(label).strip())
    return (whole[1].lstrip("0") or "0") if whole else text
