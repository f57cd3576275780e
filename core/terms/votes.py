"""Terms on the two parties' votes."""

from typing import Literal

from pydantic import Field

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.terms.base import DistrictPart, Energy, Numbers


def distance_from_even(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    # Rounding can leave a district with no votes a tiny total. `parameters[1]` is below any total of real votes.
    votes = sums[0] + sums[1]
    distance = abs(sums[0] / votes - 0.5) if votes > parameters[1] else 0.5
    return float(distance ** parameters[0])


class Competitiveness(Energy):
    """The sum over districts of abs(share - 1/2) to the power `power`, where the share is `dem` over `dem` + `rep`.

    A positive weight favours close districts. One with no votes is not close, and counts as won outright. This is
    redist's `add_constr_compet`, whose `pow` is half of `power`. Recorded as `vote_margins`.
    """

    kind: Literal["competitiveness"] = "competitiveness"
    dem: str
    rep: str
    power: float = Field(default=1.0, ge=1, le=10)

    def count_columns(self) -> list[str]:
        return [self.dem, self.rep]

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        dem, rep = graph.counts(self.dem), graph.counts(self.rep)
        if self.dem == self.rep or not (votes := dem + rep).any():
            raise InputError(
                f"Competitiveness needs two parties' votes, but has columns {self.dem!r} and {self.rep!r}."
            )
        below_any_real_total = votes[votes > 0].min() / 2
        return [DistrictPart(distance_from_even, [dem, rep], [self.power, below_any_real_total])]

    def default_name(self) -> str:
        return "vote_margins"

    def describe(self) -> str:
        power = "" if self.power == 1 else f", to the power {self.power:g}"
        return (
            f"the sum over districts of the distance from a half of {self.dem!r} / ({self.dem!r} + {self.rep!r}), "
            f"which is a half where there are no votes{power}"
        )
