"""The records that hold a report's numbers, and the functions that format those numbers as text.

`analysis.analyse` builds one `Findings`, which `--json` prints and the page is filled from. None means undefined.
`Findings` has a `QuantityReport` for each score, which has a `MarginalReport` for each rank, which has a `Standing`
for each compared plan. A compared plan is one that the user gave, to be placed among the ensemble's sampled plans.

Districts are compared in two ways: by rank, and by match. A district's match in a sampled plan is the district paired
with it when the two plans' districts are paired so that the most people stay in their district.

The records' docstrings, and the comments that end their fields' lines, are published in `docs/json.md`.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import computed_field

from cyclewalk.orchestrator.analysis.criteria import DEVIATION
from cyclewalk.orchestrator.analysis.description import Description, InputFile
from cyclewalk.orchestrator.analysis.ensemble import Verdict
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.monitoring.progress import (
    EdgeTest,
    Ladder,
    Marginal,
    ProposalHistogram,
    ReachTest,
    Record,
    RunState,
    Unmoved,
    WorstFigures,
)
from cyclewalk.orchestrator.settings.run import StopRule

Side = Literal["low", "high"]
FindingKind = Literal["chosen", "seats", "change", "stands_out", "nothing_stands_out", "ensemble"]
_NOISE = 1e-12  # a number this small is taken to be floating-point error
MINUS = "\u2212"


class Standing(Record):
    """Where one compared plan lies among the ensemble's values of one marginal."""

    plan: str
    value: float
    below: int  # sampled plans with a lower value
    equal: int
    above: int
    percentile: float  # 0 to 100; a tie counts half
    mcse: float | None  # its Monte Carlo standard error; None if all sampled plans lie on one side, or all tie
    error: float | None = None  # the standard error that `interval` rests on, and the page shows: `mcse` or more
    interval: tuple[float, float] | None  # 95%, for the percentile under the distribution itself

    @computed_field  # type: ignore[prop-decorator]
    @property
    def side(self) -> Side:
        """The nearer end of the ensemble."""
        return "low" if self.below < self.above else "high"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def as_extreme(self) -> int:
        """Sampled plans with this value, or one further toward that end."""
        return min(self.below, self.above) + self.equal


class Histogram(Record):
    edges: tuple[float, ...]
    counts: tuple[int, ...]


# The ensemble's distribution of one number. `Marginal` supplies the mean, the quantiles and the diagnostics.
class MarginalReport(Marginal):
    size: int  # the sampled plans that have a value
    least: float
    most: float
    # Whether the marginal's R-hat, ESS and TV are within the limits of the stop rule.
    meets_rule: bool | None  # None if constant
    histogram: Histogram | None  # of a quantity of the whole plan
    standings: tuple[Standing, ...]

    @property
    def median(self) -> float:
        return self.quantiles[2]

    def standing_of(self, plan: str) -> Standing | None:
        return next((standing for standing in self.standings if standing.plan == plan), None)


class QuantityReport(Quantity):
    marginals: tuple[MarginalReport, ...]  # one, or one a rank

    @property
    def misses_rule(self) -> bool:
        return any(marginal.meets_rule is False for marginal in self.marginals)


class DistrictReport(Record):
    """One district of a compared plan, and the sampled districts that are matched to it."""

    district: str
    population: float | None  # as drawn; None if the plan splits units whose people its files do not place
    overlap: float | None  # the mean share of its people who are in its match
    values: dict[str, float]
    marginals: dict[str, MarginalReport]  # by quantity; none if the plan has another number of districts

    @property
    def missing_rule(self) -> list[str]:
        """The names of the quantities whose marginal for this district fails the stop rule."""
        return [name for name, marginal in self.marginals.items() if marginal.meets_rule is False]


class Criterion(Record):
    """A plan against the ensemble on equal population, splits or compactness."""

    quantity: str
    value: float
    median: float
    looser: int  # sampled plans that do worse than this plan
    stricter: int  # and those that do better
    verdict: Literal["comparable", "ensemble_looser", "plan_looser"]  # comparable: neither is looser by a wide margin


# `gap` is the text that says on which criteria the sampled plans do worse than the plan, and by how much.
class Unfair(Record):
    """The warning that the ensemble is plainly looser than a plan."""

    gap: str
    remedy: str  # with the flags for a fair run; empty if cyclewalk did not sample the plans

    @property
    def caution(self) -> str:
        return f"{self.gap} {self.remedy}".strip()


class Rounding(Record):
    """A plan of blocks or shapes as rounded to whole units, on which its votes, groups and compactness are scored."""

    source: Literal["blocks", "shapes", "points"]  # points: shapes, on a map with none of its own
    split_units: tuple[str, ...]  # their ids
    populations: tuple[float, ...]  # in the order of `by_district`
    values: dict[str, float]  # its largest deviation, splits and pieces, by quantity
    violations: tuple[str, ...]


# One compared plan. "Where", here and below, means the conditions of --where, which select some of the sampled plans.
class PlanReport(Record):
    name: str
    file: InputFile | None
    districts: int
    allowed: bool  # the plan as drawn is not known to break any rule that the ensemble keeps
    connected: bool  # every district is, as far as the map's units show
    violations: tuple[str, ...]
    notes: tuple[str, ...]
    largest_deviation: float | None  # of a district's population from the mean, as a fraction; None if not known
    rounding: Rounding | None  # None if the plan is made of whole units
    values: dict[str, tuple[float, ...]]  # by quantity, ascending; one that the plan does not determine is left out
    by_district: tuple[DistrictReport, ...]
    fairness: tuple[Criterion, ...]
    unfair: Unfair | None
    meets_where: bool | None  # None with no condition, another number of districts, or unknown populations

    def in_order(self, quantity: str) -> list[str]:
        """List the district labels from the lowest value of a quantity to the highest, or [] if any lacks a value."""
        values = {one.district: one.values[quantity] for one in self.by_district if quantity in one.values}
        return sorted(values, key=values.__getitem__) if len(values) == self.districts else []

    def across_districts(self, quantity: QuantityReport) -> QuantityReport | None:
        """Return a copy of `quantity` with a marginal for each of this plan's districts, in place of each rank."""
        marginals = tuple(one.marginals[quantity.name] for one in self.by_district if quantity.name in one.marginals)
        return quantity.model_copy(update={"marginals": marginals}) if marginals else None


class Finding(Record):
    """A statement in the summary, and the numbers in it."""

    kind: FindingKind  # chosen: the author's headline; change: from an earlier plan; ensemble: of no compared plan
    text: str
    subject: str | None = None  # what is compared, in words that can head a row of a table
    plan: str | None = None
    quantity: str | None = None
    rank: int | None = None  # if each plan's districts are compared in order, from the lowest value
    district: str | None = None  # if this district is compared with the sampled districts that are matched to it
    value: float | None = None
    median: float | None = None
    side: Side | None = None
    as_extreme: int | None = None
    out_of: int | None = None
    percentile: float | None = None
    stands_out: bool | None = None


# The search looks at many values of a plan. One stands out if few sampled plans are as extreme (`chance.is_rare`).
class Search(Record):
    """How one plan's findings were chosen."""

    plan: str
    looked_at: int
    stand_out: int
    shown: int
    tried: int  # of the ensemble's own plans, which were searched in the same way
    by_chance: float  # the mean number of their values that stand out
    as_many: int  # those of them in which at least `stand_out` values stand out
    text: str


# Every tuple of seats has an entry for each share in `votes`. Uniform swing moves all districts' shares equally.
class SeatsVotes(Record):
    """The first party's seats at each statewide share of the vote, under uniform swing."""

    votes: tuple[float, ...]
    low: tuple[int, ...]  # the ensemble's 5%, 50% and 95% quantiles
    median: tuple[int, ...]
    high: tuple[int, ...]
    plans: dict[str, tuple[int, ...]]


class ElectionReport(Record):
    name: str
    title: str
    parties: tuple[str, str]
    statewide: float
    seats_votes: SeatsVotes | None  # None if nearly every sampled plan has a district with no votes


class Where(Record):
    conditions: tuple[str, ...]  # in words
    size: int  # plans that meet them
    out_of: int
    ess: float | None  # the least, among those plans, of any recorded quantity
    share: MarginalReport  # of the series that is 1 at a draw that meets them, and else 0


class Convergence(Record):
    rule: StopRule
    thresholds: StopRule  # the rule, with the larger ESS that more than ten chains need
    rhat_max: float | None  # these five are the verdict's own, and None without one
    tv_max: float | None
    tv_pooled: float | None
    tv_tested: float | None
    ess_min: float | None
    advice: tuple[str, ...]
    history: tuple[WorstFigures, ...]
    steps: dict[str, int]  # how many ended in each way, over all chains, warm-up included
    proposals: dict[str, ProposalHistogram]
    tempering: Ladder | None
    round_trips: tuple[int, ...]  # of each chain
    edge_test: EdgeTest | None
    unmoved: tuple[Unmoved, ...]
    reach_test: ReachTest | None


# The whole report. Its field `findings` holds only the statements of the summary.
class Findings(Record):
    format: int = 1
    state: RunState
    verdict: Verdict
    converged: bool
    synthetic: bool
    cautions: tuple[str, ...]  # all that qualifies the verdict
    plain_cautions: tuple[str, ...]  # each of those as the summary words it, with plain names and no flags
    noun: str  # what the plans are called, such as "sampled plans"
    chains: int
    first_draw: int  # the figures cover draws first_draw:draws of every chain
    draws: int
    size: int  # the plans that are compared with: all of those, or the ones that meet `where`
    where: Where | None
    findings: tuple[Finding, ...]
    searches: tuple[Search, ...]
    quantile_levels: tuple[float, ...]  # of each marginal's `quantiles`
    plans: tuple[PlanReport, ...]
    quantities: tuple[QuantityReport, ...]
    headings: dict[str, str]  # by topic
    elections: tuple[ElectionReport, ...]  # the main one first
    methods: str  # a paragraph for a declaration
    references: tuple[str, ...]  # the works that it cites
    convergence: Convergence | None  # None unless cyclewalk's own sampler drew the plans
    run: Description
    added_files: tuple[InputFile, ...]  # joined for this report
    added_notes: tuple[str, ...]
    own_scores: tuple[dict[str, Any], ...]  # the author's, as the tables of a file for --score
    commands: tuple[str, ...]  # that repeat the run, from `run.settings` saved as TOML, and then the report
    report_version: str

    @property
    def by_name(self) -> dict[str, QuantityReport]:
        return {one.name: one for one in self.quantities}

    @property
    def files(self) -> list[InputFile]:
        """Every file that the run or the report read."""
        return [*self.run.files, *self.added_files, *(plan.file for plan in self.plans if plan.file)]

    def comparison(self, finding: Finding) -> tuple[QuantityReport, MarginalReport, Standing | None] | None:
        """Look up the numbers that a finding is about, or return None. The finding may come from another ensemble."""
        quantity = self.by_name.get(finding.quantity or "")
        if quantity is None or (finding.rank or 1) > len(quantity.marginals):
            return None
        marginal: MarginalReport | None = quantity.marginals[(finding.rank or 1) - 1]
        if finding.district is not None:
            districts = (one for plan in self.plans if plan.name == finding.plan for one in plan.by_district)
            by_quantity = next((one.marginals for one in districts if one.district == finding.district), {})
            marginal = by_quantity.get(quantity.name)
        return None if marginal is None else (quantity, marginal, marginal.standing_of(finding.plan or ""))


@dataclass(frozen=True)
class Stamp:
    """The source and warnings that are printed on every figure and page, in case one is copied out of its report."""

    source: str  # names the run or the map
    alarm: str | None = None  # in capitals, if the figures are not to be relied on
    synthetic: bool = False

    @property
    def warnings(self) -> list[str]:
        return [*filter(None, [self.alarm]), *(["Synthetic data"] if self.synthetic else [])]


def amount_text(value: float | None, quantity: QuantityReport) -> str:
    """Format a value. Unless it is a count, its decimals show two significant figures of the quantity's least sd."""
    if value is None:
        return "-"
    if quantity.discrete:
        decimals = 0 if value == round(value) else 2
    else:
        scales = [one.sd for one in quantity.marginals if one.sd and one.sd > _NOISE]
        if not scales:  # the quantity is constant, so a hundredth of its size stands in for the sd
            magnitude = abs(quantity.marginals[-1].mean)
            scales = [magnitude / 100 if magnitude > _NOISE else 0.01]
        if quantity.name == DEVIATION and value > _NOISE:  # a plan within a few people of equal is not shown as equal
            scales.append(value)
        decimals = max(_decimals_for_two_figures(min(scales), quantity), 2 if quantity.is_share else 0)
    return _formatted(value, quantity, decimals)


def _decimals_for_two_figures(size: float, quantity: Quantity) -> int:
    """Count the decimals, from 0 to 10, that show two significant figures of `size`. A share counts in percent."""
    return min(max(1 - math.floor(math.log10(100 * size if quantity.is_share else size)), 0), 10)


def _formatted(value: float, quantity: Quantity, decimals: int) -> str:
    text = f"{100 * value:z,.{decimals}f}%" if quantity.is_share else f"{value:z,.{decimals}f}"
    return text.replace("-", MINUS)


def middle_text(marginal: MarginalReport, quantity: QuantityReport) -> tuple[str, str]:
    """Format the 5% and 95% quantiles. For a count, they are rounded outward to whole numbers."""
    low, high = marginal.quantiles[0], marginal.quantiles[-1]
    if quantity.discrete:
        low, high = math.floor(round(low, 6)), math.ceil(round(high, 6))
    return amount_text(low, quantity), amount_text(high, quantity)


def mean(marginal: MarginalReport, quantity: QuantityReport) -> tuple[str, str]:
    """Format a mean and its standard error, with the decimals that show two figures of the quantity's least error."""
    if not marginal.mcse:
        return amount_text(marginal.mean, quantity), "-"
    decimals = _decimals_for_two_figures(min(one.mcse for one in quantity.marginals if one.mcse), quantity)
    return _formatted(marginal.mean, quantity, decimals), _formatted(marginal.mcse, quantity, decimals)


def percentile(standing: Standing) -> tuple[str, str]:
    """Format a percentile and its standard error. Only an exact 0 or 100 is shown as such, and errors round up."""
    value, error = standing.percentile, standing.error
    if value in (0, 100):
        return f"{value:.0f}", "-"
    decimals = max(_percentile_decimals(value), _percentile_decimals(error or 0))
    return f"{value:.{decimals}f}", f"{math.ceil(error * 10**decimals) / 10**decimals:.{decimals}f}" if error else "-"


def interval(standing: Standing) -> str:
    """Format a percentile's 95% interval, rounded outward."""
    if standing.interval is None:
        return "-"
    ends = []
    for end, outward in zip(standing.interval, (math.floor, math.ceil), strict=True):
        decimals = min(_percentile_decimals(end), 3)
        rounded = outward(end * 10**decimals) / 10**decimals
        ends.append(f"{rounded:.0f}" if rounded in (0, 100) else f"{rounded:.{decimals}f}")
    return " to ".join(ends)


def is_lopsided(standing: Standing) -> bool:
    """Say whether a percentile's interval reaches well beyond two standard errors. The page then adds a footnote."""
    if standing.interval is None or standing.error is None:
        return False
    return max(abs(end - standing.percentile) for end in standing.interval) > 2.5 * standing.error


def tail_text(standing: Standing) -> str:
    """Count in words the sampled plans that are at least as extreme, as in "12 this low or lower"."""
    if not standing.below + standing.above:
        return "all equal"
    return f"{standing.as_extreme:,}\u00a0this\u00a0{standing.side} or\u00a0{standing.side}er"


def _percentile_decimals(percent: float) -> int:
    """Count the decimals (at least 1) that show the first digit of the distance from the nearer of 0 and 100."""
    distance = min(percent, 100 - percent)
    return 1 if distance <= 0 else max(1, -math.floor(math.log10(distance)))
