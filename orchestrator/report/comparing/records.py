"""The comparison's numbers: the records that `report --json` prints. `findings` explains the table of `Row`s."""

from cyclewalk.orchestrator.analysis.ensemble import Verdict
from cyclewalk.orchestrator.monitoring.progress import Record
from cyclewalk.orchestrator.report.records import Finding, Findings, Side


class ComparedEnsemble(Record):
    name: str
    size: int  # the number of its plans that are used
    verdict: Verdict
    findings: tuple[Finding, ...]  # the findings that a report on this ensemble alone would give
    rules: tuple[str, ...]  # the rules that its plans follow, in plain words
    changes: tuple[str, ...]  # how its rules and map differ from the first ensemble's; empty for the first
    report: Findings | None  # its own full report; null if its plans were chosen, as by a search, and not sampled


class Cell(Record):
    """One finding in one ensemble."""

    out_of: int  # the number of the ensemble's plans that have a value
    span: tuple[float, float]  # the 5% and 95% quantiles of those values; for plans not sampled, the lowest and highest
    median: float | None = None  # their median; null, like the other figures below, if the plans were not sampled
    value: float | None = None  # the compared plan's value
    as_extreme: int | None = None  # the number of plans with that value, or one further toward the row's `side`
    stands_out: bool | None = None  # whether the compared plan stands out in this ensemble, on the row's `side`
    is_close: bool = False  # whether it is so near the cutoff for standing out that sampling noise could decide
    meets_rule: bool | None = None  # whether this score's R-hat, ESS and TV meet the stop rule; null if constant


class Row(Record):
    """A finding of any of the ensembles, looked up in all of them."""

    kind: str  # the `kind` of the finding that the row comes from
    subject: str  # what is compared, in words
    plan: str | None  # the compared plan's name; null if the row is about the ensembles alone
    quantity: str  # the name of the score
    rank: int | None  # the district's rank, from 1 for the lowest, if districts are compared by rank
    district: str | None  # the district's label, if it is compared with the sampled districts matched to it
    holder: str | None  # the label of the compared plan's district that is at `rank`
    side: Side | None  # the end, low or high, on which the plan is tested in every ensemble
    cells: tuple[Cell | None, ...]  # one for each ensemble, in order; null if that ensemble lacks the score
    holds: int  # in how many ensembles the plan stands out on `side`; with no plan, how many share the first's median
    holds_throughout: bool  # whether `holds` counts every sampled ensemble, and there are at least two


class Difference(Record):
    """A test that one marginal has the same distribution in two ensembles."""

    ensemble: str  # the name of the ensemble that is tested
    against: str  # the name of the first sampled ensemble, which it is tested against
    quantity: str  # the name of the score
    rank: int | None  # the district's rank, from 1 for the lowest; null for a score of the whole plan
    means: tuple[float, float]  # the mean in `against`, and then the mean in `ensemble`
    shift: float | None  # the second mean minus the first, in standard deviations of `against`
    p_value: float  # adjusted for the number of tests that were made, by Holm's method


class Comparison(Record):
    format: int = 1  # the version of this JSON layout
    ensembles: tuple[ComparedEnsemble, ...]  # in the order given
    summary: tuple[str, ...]  # sentences that say which findings hold in every sampled ensemble
    rows: tuple[Row, ...]  # the first page's table, which looks up each finding in every ensemble
    cautions: tuple[str, ...]
    tests: int  # the number of tests for a difference between ensembles that were made
    differences: tuple[Difference, ...]  # the tests that found a difference, with a `p_value` of at most 0.05
    methods: str  # how the ensembles were compared
    commands: tuple[str, ...]  # commands that make the ensembles and the report again
