"""The report's numbers, as `--json` prints them. What is undefined is None."""

from orchestrator.ensemble.description import Description, InputFile
from orchestrator.ensemble.quantities import Source
from orchestrator.monitor.options import StopRule
from orchestrator.monitor.progress import Ladder, Marginal, ProposalHistogram, Record, RunState, Survey, Verdict


class Standing(Record):
    """Where one compared plan lies among the ensemble's values of one marginal."""

    plan: str
    value: float
    below: int  # sampled plans with a lower value
    equal: int
    above: int
    percentile: float  # 0 to 100; a tie counts half
    mcse: float | None  # its Monte Carlo standard error; None if all sampled plans lie on one side, or all tie
    interval: tuple[float, float] | None  # 95%, for the percentile under the distribution itself


class Histogram(Record):
    edges: tuple[float, ...]
    counts: tuple[int, ...]


class Spread(Marginal):
    least: float
    most: float
    meets_rule: bool | None  # None if constant
    histogram: Histogram | None  # of a quantity of the whole plan
    standings: tuple[Standing, ...]


class QuantityReport(Record):
    name: str
    source: Source
    topic: str
    title: str
    meaning: str
    ranked: bool
    discrete: bool
    is_share: bool
    marginals: tuple[Spread, ...]  # one, or one a rank

    @property
    def misses_rule(self) -> bool:
        return any(marginal.meets_rule is False for marginal in self.marginals)


class PlanReport(Record):
    name: str
    file: InputFile | None
    districts: int
    allowed: bool  # by the rules that the ensemble keeps
    violations: tuple[str, ...]
    notes: tuple[str, ...]
    largest_deviation: float  # of a district's population from the plan's own mean, as a fraction
    values: dict[str, tuple[float, ...]]  # by quantity, ascending; one that the plan does not determine is left out


class Convergence(Record):
    rule: StopRule
    rhat_max: float | None  # these three are the verdict's own, and None without one
    tv_max: float | None
    ess_min: float | None
    advice: tuple[str, ...]
    history: tuple[Survey, ...]
    steps: dict[str, int]  # how many ended in each way, over all chains, warm-up included
    proposals: dict[str, ProposalHistogram]
    tempering: Ladder | None
    round_trips: tuple[int, ...]  # of each chain


class Findings(Record):
    format: int = 1
    state: RunState
    verdict: Verdict
    converged: bool
    synthetic: bool
    cautions: tuple[str, ...]
    chains: int
    first_draw: int  # the figures cover draws first_draw:draws of every chain
    draws: int
    size: int
    quantile_levels: tuple[float, ...]
    plans: tuple[PlanReport, ...]
    quantities: tuple[QuantityReport, ...]
    convergence: Convergence
    run: Description
    added_files: tuple[InputFile, ...]  # joined for this report
    added_notes: tuple[str, ...]
    commands: tuple[str, ...]  # that repeat the run, from `run.settings` saved as TOML, and then the report
    report_version: str
