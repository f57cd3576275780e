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

    plan: str  # the compared plan's name
    value: float  # the compared plan's value
    below: int  # the number of sampled plans with a lower value
    equal: int  # the number with the same value
    above: int  # the number with a higher value
    percentile: float  # the percentage of sampled plans with a lower value, from 0 to 100; a tie counts half
    mcse: float | None  # the percentile's Monte Carlo standard error; null if all plans lie on one side, or all tie
    error: float | None = None  # the standard error that the report shows: `mcse`, adjusted to match `interval`
    interval: tuple[float, float] | None  # a 95% confidence interval for the percentile, from 0 to 100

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
    edges: tuple[float, ...]  # the boundaries of the bins, so one more than there are `counts`
    counts: tuple[int, ...]  # the number of sampled plans in each bin


# The ensemble's distribution of one number. `Marginal` supplies the mean, the quantiles and the diagnostics.
class MarginalReport(Marginal):
    size: int  # the number of sampled plans that have a value
    least: float  # the lowest value in any sampled plan
    most: float  # the highest value in any sampled plan
    meets_rule: bool | None  # whether its R-hat, ESS and TV are within the stop rule's limits; null if it is constant
    histogram: Histogram | None  # null for a quantity that has a value for each district
    standings: tuple[Standing, ...]  # where each compared plan lies among these values

    @property
    def median(self) -> float:
        return self.quantiles[2]

    def standing_of(self, plan: str) -> Standing | None:
        return next((standing for standing in self.standings if standing.plan == plan), None)


class QuantityReport(Quantity):
    marginals: tuple[MarginalReport, ...]  # one for each rank, lowest first; just one for a score of the whole plan

    @property
    def misses_rule(self) -> bool:
        return any(marginal.meets_rule is False for marginal in self.marginals)


class DistrictReport(Record):
    """One district of a compared plan, and the sampled districts that are matched to it."""

    district: str  # the district's label
    population: float | None  # its people as drawn; null if the plan's files do not say how split units' people divide
    overlap: float | None  # the share of its people who are in the matched district, averaged over the sampled plans
    values: dict[str, float]  # the district's own scores, by quantity
    marginals: dict[str, MarginalReport]  # the matched districts' scores, by quantity; empty if district counts differ

    @property
    def missing_rule(self) -> list[str]:
        """The names of the quantities whose marginal for this district fails the stop rule."""
        return [name for name, marginal in self.marginals.items() if marginal.meets_rule is False]


class Criterion(Record):
    """A plan against the ensemble on equal population, splits or compactness."""

    quantity: str  # the name of the score
    value: float  # the compared plan's value
    median: float  # the median of the sampled plans
    looser: int  # the number of sampled plans that do worse than this plan
    stricter: int  # the number of sampled plans that do better
    verdict: Literal["comparable", "ensemble_looser", "plan_looser"]  # which side, if either, does plainly worse


class Unfair(Record):
    """The warning that the ensemble is plainly looser than a plan."""

    gap: str  # sentences that say on which criteria the sampled plans do worse than the plan, and by how much
    remedy: str  # advice on how to make a fair run; empty if cyclewalk did not sample the plans

    @property
    def caution(self) -> str:
        return f"{self.gap} {self.remedy}".strip()


class Rounding(Record):
    """A plan of blocks or shapes as rounded to whole units, on which its votes, groups and compactness are scored."""

    source: Literal["blocks", "shapes", "points"]  # how it was given; `points` is shapes, on a map without shapes
    split_units: tuple[str, ...]  # the ids of the units that the plan as drawn divides between districts
    populations: tuple[float, ...]  # each district's people after rounding, in the order of `by_district`
    values: dict[str, float]  # the rounded plan's largest deviation, splits and pieces, by quantity
    violations: tuple[str, ...]  # the ensemble's rules that the rounded plan breaks


# One compared plan. "Where", here and below, means the conditions of --where, which select some of the sampled plans.
class PlanReport(Record):
    name: str
    file: InputFile | None  # the file that the plan was read from, if any
    districts: int
    allowed: bool  # true unless the plan as drawn is known to break one of the ensemble's rules
    connected: bool  # whether every district is in one piece, as far as the map's units show
    violations: tuple[str, ...]  # the ensemble's rules that the plan as drawn breaks
    notes: tuple[str, ...]  # what was assumed, repaired or warned of in reading the plan
    largest_deviation: float | None  # the furthest that a district's population is from the mean, as a share of it
    rounding: Rounding | None  # how the plan was rounded to the map's units; null if it is made of whole units
    values: dict[str, tuple[float, ...]]  # its scores by quantity, each from the lowest; undefined ones are left out
    by_district: tuple[DistrictReport, ...]
    fairness: tuple[Criterion, ...]  # how it compares with the ensemble on population, splits and compactness
    unfair: Unfair | None  # a warning, if the sampled plans keep plainly looser standards than this plan
    meets_where: bool | None  # whether it meets --where; null if there is no condition, or it cannot be tested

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

    kind: FindingKind  # `chosen`: by --headline; `change`: from an earlier plan; `ensemble`: about no compared plan
    text: str  # the statement, as the summary words it
    subject: str | None = None  # what is compared, in words that can head a row of a table
    plan: str | None = None  # the name of the compared plan that it is about
    quantity: str | None = None  # the name of the score that it is about
    rank: int | None = None  # the district's rank, from 1 for the lowest, if districts are compared by rank
    district: str | None = None  # the district's label, if it is compared with the sampled districts matched to it
    value: float | None = None  # the compared plan's value
    median: float | None = None  # the median of the sampled plans
    side: Side | None = None  # the end of the sampled plans' values that the plan is nearer to
    as_extreme: int | None = None  # the number of sampled plans with the plan's value, or one further toward `side`
    out_of: int | None = None  # the number of sampled plans that have a value
    percentile: float | None = None  # the percentage of sampled plans with a lower value; a tie counts half
    stands_out: bool | None = None  # whether at most 2.5% are as extreme; false for a low gerrymandering index


# The search looks at many values of a plan. One stands out if few sampled plans are as extreme (`chance.is_rare`).
class Search(Record):
    """How one plan's findings were chosen."""

    plan: str  # the compared plan's name
    looked_at: int  # the number of the plan's values that were compared with the ensemble
    stand_out: int  # how many of those stand out, by lying in the ensemble's highest or lowest 2.5%
    shown: int  # how many of the values that stand out are listed in `findings`
    tried: int  # the number of sampled plans that were examined in the same way, to show what chance alone gives
    by_chance: float  # the mean number of values that stand out in one of those sampled plans
    as_many: int  # how many of those sampled plans have at least as many values that stand out as this plan has
    text: str  # these figures, in sentences


# Every tuple of seats has an entry for each share in `votes`. Uniform swing moves all districts' shares equally.
class SeatsVotes(Record):
    """The first party's seats at each statewide share of the vote, under uniform swing."""

    votes: tuple[float, ...]  # the first party's statewide shares, from 0.3 to 0.7; the other lists follow this one
    low: tuple[int, ...]  # at each share, the 5% quantile of the sampled plans' seats
    median: tuple[int, ...]  # at each share, the median of the sampled plans' seats
    high: tuple[int, ...]  # at each share, the 95% quantile of the sampled plans' seats
    plans: dict[str, tuple[int, ...]]  # each compared plan's seats at each share


class ElectionReport(Record):
    name: str
    title: str
    parties: tuple[str, str]  # the two parties; shares and seats are those of the first
    statewide: float  # the first party's share of the two-party vote over the whole map
    seats_votes: SeatsVotes | None  # null if nearly every sampled plan has a district with no votes


class Where(Record):
    conditions: tuple[str, ...]  # the conditions of --where, in words
    size: int  # the number of sampled plans that meet all the conditions
    out_of: int  # the number of sampled plans before the conditions were applied
    ess: float | None  # the smallest effective sample size of any recorded quantity, among the plans that meet them
    share: MarginalReport  # its `mean` is the share of plans that meet them; the rest says how well that is measured


class Convergence(Record):
    rule: StopRule  # the stop rule, as the run was given it
    thresholds: StopRule  # the limits that were applied: `rule`, with `min_ess` raised for more than ten chains
    rhat_max: float | None  # the largest R-hat; this and the next four are null unless the run has finished
    tv_max: float | None  # the largest TV between two chains, of any marginal
    tv_pooled: float | None  # the largest TV between two pools of chains, of any marginal
    tv_tested: float | None  # the TV that the stop rule compares with `max_tv`, for the worst marginal
    ess_min: float | None  # the smallest effective sample size of any marginal
    advice: tuple[str, ...]  # what to do next; empty if the run has converged
    history: tuple[WorstFigures, ...]  # the worst figures at each full check of the run, oldest first
    steps: dict[str, int]  # counts of all chains' steps, warm-up included: in all, by outcome and by kind of move
    proposals: dict[str, ProposalHistogram]  # by `population_moved`, `nodes_moved` and `cycle_length`
    tempering: Ladder | None  # all chains' ladders as one; null without tempering
    round_trips: tuple[int, ...]  # each chain's trips from the target to the easiest rung and back, if it is tempered
    edge_test: EdgeTest | None
    unmoved: tuple[Unmoved, ...]
    reach_test: ReachTest | None


# The whole report. Its field `findings` holds only the statements of the summary.
class Findings(Record):
    format: int = 1  # the version of this JSON layout
    state: RunState
    verdict: Verdict
    converged: bool
    synthetic: bool  # whether the map is marked as made-up data
    cautions: tuple[str, ...]  # warnings about the run, the data and the fairness of the comparisons
    plain_cautions: tuple[str, ...]  # the same warnings as the summary words them, with plain names and no flags
    noun: str  # what the plans are called, such as "sampled plans"
    chains: int
    first_draw: int  # the number of each chain's early draws that the report leaves out
    draws: int  # the number of draws in each chain, counting any that are left out
    size: int  # the number of sampled plans that the report uses; with --where, only those that meet it
    where: Where | None  # the conditions that select some of the sampled plans; null without --where
    findings: tuple[Finding, ...]  # the statements of the summary
    searches: tuple[Search, ...]  # for each compared plan, how many values stand out, and how many would by chance
    quantile_levels: tuple[float, ...]  # the levels at which each marginal's `quantiles` are taken
    plans: tuple[PlanReport, ...]  # the plans that the user gave, to be compared with the sampled ones
    quantities: tuple[QuantityReport, ...]  # each score, and its distribution over the sampled plans
    headings: dict[str, str]  # the report's heading for each `topic` of the quantities
    elections: tuple[ElectionReport, ...]  # the main one first
    methods: str  # a paragraph on the methods, written for an expert's report or declaration
    references: tuple[str, ...]  # the works that `methods` cites
    convergence: Convergence | None  # null unless cyclewalk's own sampler drew the plans
    run: Description  # the map, files and settings that the ensemble was made from
    added_files: tuple[InputFile, ...]  # tables that were read for this report, such as added columns or a crosswalk
    added_notes: tuple[str, ...]  # what was assumed or repaired in adding columns to the map for this report
    own_scores: tuple[dict[str, Any], ...]  # the scores that the author defined, as the tables of a file for --score
    commands: tuple[str, ...]  # commands that repeat the run (from `run.settings`, saved as TOML) and the report
    report_version: str  # the version of cyclewalk that made the report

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
