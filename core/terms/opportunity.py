"""Districts in which a group reaches a target share of the population."""

from typing import Literal

from pydantic import Field

from core.graph import Graph
from core.options import name_from
from core.terms.base import DistrictPart, Energy, Numbers, check_best


def shortfall(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    share = sums[0] / sums[1] if sums[1] > 0 else 0.0
    return max(parameters[0] - share, 0.0)


class Opportunity(Energy):
    kind: Literal["opportunity"] = "opportunity"
    group: str
    total: str | None = None  # the population, if not given
    target: float = Field(gt=0, le=1)
    districts: int = Field(ge=1)

    def count_columns(self) -> list[str]:
        return [self.group, *([self.total] if self.total else [])]

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        tallies = [graph.counts(self.group), graph.counts(self.total) if self.total else graph.population]
        return [DistrictPart(shortfall, tallies, [self.target], best=check_best(self.districts, districts, self))]

    def default_name(self) -> str:
        return name_from(self.group, "shortfall")

    def describe(self) -> str:
        whole = repr(self.total) if self.total else "population"
        return (
            f"the sum, over the {self.districts} districts where {self.group!r} / {whole} is highest, "
            f"of how far it falls short of {self.target:g}"
        )
