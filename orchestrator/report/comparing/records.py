"""The comparison's numbers: the records that `report --json` prints. `findings` explains the table of `Row`s."""

from cyclewalk.orchestrator.analysis.ensemble import Verdict
from cyclewalk.orchestrator.monitoring.progress import Record
from cyclewalk.orchestrator.report.records import Finding, Findings, Side


class ComparedEnsemble(Record):
    name: str
    size: int
    verdict: Verdict
    findings: tuple[Finding, ...]  # those of its own report
    rules: tuple[str, ...]  # in plain words
    changes: tuple[str, ...]  # how they differ from the first ensemble's
    report: Findings | None  # all that its own report has; None if its plans are no sample


class Cell(Record):
    """One finding in one ensemble."""

    out_of: int  # the plans that have a value
    span: tuple[float, float]  # their middle 90% or, if they are no sample, their least and most
    median: float | None = None  # this and the rest are given only of a sample
    value: float | None = None  # the compared plan's
    as_extreme: int | None = None  # plans with the plan's value, or one further toward the row's `side`
    stands_out: bool | None = None  # on that side
    is_close: bool = False  # sampling noise could decide whether it stands out
    meets_rule: bool | None = None


class Row(Record):
    """A finding of any of the ensembles, looked up in all of them."""

    kind: str  # as in a finding
    subject: str
    plan: str | None
    quantity: str
    rank: int | None
    district: str | None
    holder: str | None  # the plan's district that has that rank
    side: Side | None
    cells: tuple[Cell | None, ...]  # one for each ensemble; None where it was not scored
    holds: int  # the samples in which the plan stands out or, with no plan, whose median is the first's
    holds_throughout: bool  # in every ensemble that is a sample, of which there are at least two


class Difference(Record):
    """A test that one marginal has the same distribution in two ensembles."""

    ensemble: str
    against: str
    quantity: str
    rank: int | None
    means: tuple[float, float]  # in `against`, and in `ensemble`
    shift: float | None  # of the mean, in standard deviations of `against`
    p_value: float  # adjusted for all the tests that were made


class Comparison(Record):
    format: int = 1
    ensembles: tuple[ComparedEnsemble, ...]  # in the order given
    summary: tuple[str, ...]  # sentences on which findings hold throughout
    rows: tuple[Row, ...]  # the first page's table
    cautions: tuple[str, ...]
    tests: int  # of differences
    differences: tuple[Difference, ...]  # those that are more than noise
    methods: str  # how the ensembles were compared
    commands: tuple[str, ...]  # that make the ensembles and the report again
