"""Terms on districts in which a group reaches a share of the people, or its preferred candidate wins.

In the formulas on shares, `sums` is a district's (group, total), and "target" means the share that is wanted.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.settings import Options, name_from
from cyclewalk.core.terms.base import Constraint, DistrictPart, Energy, Numbers, Term, check_best


def shortfall(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    share = sums[0] / sums[1] if sums[1] > 0 else 0.0
    return max(parameters[0] - share, 0.0)


def points_short(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    """Return the percentage points by which a share misses the target: 0 only if it is above it."""
    # A share that equals the target but for rounding is not above it, however its sums were taken.
    share = sums[0] / sums[1] if sums[1] > 0 else 0.0
    return 0.0 if share > parameters[0] + 1e-12 else max(100 * (parameters[0] - share), 0.001)


class OfGroup(Term):
    group: str
    total: str | None = None  # the population, if not given

    def count_columns(self) -> list[str]:
        return [self.group, *([self.total] if self.total else [])]

    def tallies(self, graph: Graph) -> list[Floats]:
        return [graph.counts(self.group), graph.counts(self.total) if self.total else graph.population]

    @property
    def share_name(self) -> str:
        return f"{self.group!r} / {repr(self.total) if self.total else 'population'}"


class Opportunity(OfGroup, Energy):
    """The sum of max(0, `target` - share), over the `districts` districts with the highest shares.

    The share is the column `group` over the column `total`, which is the population if not given. Recorded as
    `GROUP_shortfall`.
    """

    kind: Literal["opportunity"] = "opportunity"
    target: float = Field(gt=0, le=1)
    districts: int = Field(ge=1)

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        best = check_best(self.districts, districts, self)
        return [DistrictPart(shortfall, self.tallies(graph), [self.target], best=best)]

    def default_name(self) -> str:
        return name_from(self.group, "shortfall")

    def describe(self) -> str:
        return (
            f"the sum, over the {self.districts} districts where {self.share_name} is highest, "
            f"of how far it falls short of {self.target:g}"
        )


class GroupDistricts(OfGroup, Constraint):
    """At least `districts` districts have a share above `target`.

    The share is the column `group` over the column `total`, which is the population if not given.
    """

    kind: Literal["group_districts"] = "group_districts"
    target: float = Field(gt=0, lt=1)
    districts: int = Field(ge=1)

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        if self.districts > districts:
            raise InputError(f"No plan of {districts} districts keeps the rule that {self.describe()}.")
        return [DistrictPart(points_short, self.tallies(graph), [self.target], best=self.districts)]

    def describe(self) -> str:
        which = f"{self.districts} districts have" if self.districts > 1 else "1 district has"
        return f"at least {which} {self.share_name} above {self.target:g}"


def hinge(sums: Numbers, area: float, perimeter: float, parameters: Numbers) -> float:
    """Return the square root of how far the share misses the nearest target. Of two as near, the later counts.

    `parameters` holds the sign (1, or -1 for the inverse), the number of targets, and the targets.
    """
    share = sums[0] / sums[1] if sums[1] > 0 else 0.0
    target = parameters[2]
    for place in range(3, 2 + int(parameters[1])):
        if abs(parameters[place] - share) <= abs(target - share):
            target = parameters[place]
    # The square root would magnify a miss that is only rounding.
    miss = parameters[0] * (target - share)
    return math.sqrt(miss) if miss > 1e-14 else 0.0


class Hinge(OfGroup, Energy):
    """The sum over districts of sqrt(max(0, target - share)), for whichever of `targets` is nearest to the share.

    The share is the column `group` over the column `total`, which is the population if not given. With `inverse` it
    is sqrt(max(0, share - target)). `weight` may be negative. Recorded as `GROUP_hinge_55`, by the first target.

    Without `inverse` this is redist's `add_constr_grp_hinge`, and `weight` is its `strength`. redist documents
    `add_constr_grp_inv_hinge` as our `inverse`, but its samplers compute sqrt(max(0, share - (1 - target))). To
    sample what redist samples with a target of 0.62, give `inverse` and a target of 0.38.
    """

    kind: Literal["hinge"] = "hinge"
    targets: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(default=(0.55,), min_length=1, max_length=20)
    inverse: bool = False

    @field_validator("targets", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, int | float) else given

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        return [DistrictPart(hinge, self.tallies(graph), [-1 if self.inverse else 1, len(self.targets), *self.targets])]

    def default_name(self) -> str:
        percent = f"{100 * self.targets[0]:.4g}".replace(".", "_")
        return name_from(self.group, f"inverse_hinge_{percent}" if self.inverse else f"hinge_{percent}")

    def describe(self) -> str:
        listed = ", ".join(f"{target:g}" for target in self.targets)
        target = f"the nearest of {listed}" if len(self.targets) > 1 else listed
        side = "is above" if self.inverse else "falls short of"
        return f"the sum over districts of the square root of how far {self.share_name} {side} {target}"


def vote_shortfall(sums: Numbers, area: float, perimeter: float, candidates: Numbers) -> float:
    """Sum, over an election's stages, how far the preferred candidate trails, as a share of the leader's votes.

    `candidates` holds the number in each stage, then 0. A stage's preferred candidate comes first in `sums`.
    """
    total, stage, first = 0.0, 0, 0
    while candidates[stage] > 0:
        leader = sums[first]
        for rival in range(first + 1, first + int(candidates[stage])):
            leader = max(leader, sums[rival])
        if leader > sums[first]:
            total += (leader - sums[first]) / leader
        first += int(candidates[stage])
        stage += 1
    return total


class Contest(Options):
    """One election of a `Performance` energy. `stages`, such as a primary and a general, are lists of vote columns.

    In each, the group's preferred candidate comes first.
    """

    stages: tuple[Annotated[tuple[str, ...], Field(min_length=2)], ...] = Field(min_length=1)
    weight: float = 1.0

    @property
    def columns(self) -> list[str]:
        return [column for stage in self.stages for column in stage]


class Performance(Energy):
    """How far a group's preferred candidates are from winning `districts` districts: CycleWalk.jl's VRA score.

    ```toml
    [[energy]]
    kind = "performance"
    weight = 20
    districts = 2
    elections = [
        { stages = [["gov_primary_a", "gov_primary_b"], ["gov_dem", "gov_rep"]] },
        { stages = [["dem", "rep"]], weight = 0.5 },
    ]
    ```

    Each of `elections` is a `Contest`. A district's shortfall is the sum over its stages of (the leader's votes -
    the preferred candidate's) / the leader's votes. An election's value is the sum of its `districts` smallest
    shortfalls. The energy is the sum of those values, each times the election's `weight`. Recorded as
    `performance_shortfall`.
    """

    kind: Literal["performance"] = "performance"
    elections: tuple[Contest, ...] = Field(min_length=1)
    districts: int = Field(ge=1)

    def count_columns(self) -> list[str]:
        return [column for contest in self.elections for column in contest.columns]

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        best = check_best(self.districts, districts, self)
        return [
            DistrictPart(
                vote_shortfall,
                tallies=[graph.counts(column) for column in contest.columns],
                parameters=[*map(len, contest.stages), 0],
                best=best,
                factor=contest.weight,
            )
            for contest in self.elections
        ]

    def default_name(self) -> str:
        return "performance_shortfall"

    def describe(self) -> str:
        contests = "; ".join(
            f"{contest.weight:g} times " + " and ".join(" v ".join(stage) for stage in contest.stages)
            for contest in self.elections
        )
        return (
            f"the sum over elections ({contests}) of the first-named candidates' (leader's votes - own) / leader's "
            f"votes, in the {self.districts} districts where that is least"
        )
