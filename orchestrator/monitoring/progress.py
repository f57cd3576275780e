"""The one record of a run's progress, `Progress`, and the records inside it.

The coordinator writes it, and the terminal, `status` and Prometheus show it. It is stored as JSON, so a number that is
undefined is None, never NaN. The comment that ends a field's line is copied into the manual.
"""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError, computed_field

from cyclewalk.core.errors import CyclewalkError, some
from cyclewalk.orchestrator.settings.run import StopRule

RunState = Literal["starting", "warming_up", "sampling", "finishing", "finished", "interrupted", "failed", "lost"]
ChainState = Literal["waiting", "starting", "warming_up", "sampling", "restarting", "done", "stopped", "failed"]
Verdict = Literal["pending", "converged", "not_converged", "stuck", "unknown"]
Trend = Literal["unknown", "falling", "flat"]
# `advice.NEXT_STEPS` says what each of these means.
NextStep = Literal[
    "none",
    "wait",
    "resume",
    "add_chains",
    "record_more",
    "loosen",
    "temper",
    "add_rungs",
    "lower_ladder",
    "ease_measure",
    "start_apart",
]

LIVE_STATES = ("starting", "warming_up", "sampling", "finishing")
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# A live run gets no advice before this many draws, since until then R-hat is often flat even in runs that converge.
TREND_DRAWS = 1_024


class Record(BaseModel):
    # Unknown fields are ignored, so that a record from a later version still reads.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Distances(Record):
    """Total variations (TV) between histograms. Chain i is in pool i mod 4, so up to four chains are each a pool."""

    tv_max: float | None = None  # the largest between two chains
    tv_floor: float | None = None  # the tv_max to expect from sampling noise alone
    tv_pooled: float | None = None  # the largest between two pools of chains; chain i is in pool i mod 4
    tv_pooled_floor: float | None = None  # the tv_pooled to expect from sampling noise alone
    tv_apart: float | None = None  # one chain's TV from the rest, with five or more; 0 if within noise

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tv_tested(self) -> float | None:
        """What the stop rule tests: the larger of tv_pooled and tv_apart, or tv_max in a record that has neither."""
        return self.tv_max if self.tv_pooled is None else max(self.tv_pooled, self.tv_apart or 0)

    @property
    def tv_tested_floor(self) -> float | None:
        return self.tv_floor if self.tv_pooled is None else self.tv_pooled_floor


class Marginal(Distances):
    """One recorded column: a quantity of the whole plan, or one rank of a quantity of districts."""

    observable: str
    rank: int | None  # rank 1 is each plan's lowest value
    constant: bool  # the same in every draw of every chain, and so left out of the stop rule
    mean: float
    sd: float
    quantiles: tuple[float, ...]  # at 5, 25, 50, 75 and 95%
    mcse: float | None = None  # standard error of the mean
    margin: float | None = None  # half the width of the mean's 95% interval
    rhat: float | None = None  # rank-normalised and split: the larger of the bulk and folded ones
    gelman_rubin: float | None = None  # the paper's statistic: R-hat of the raw values, unsplit
    nested_rhat: float | None = None  # only with superchains
    ess_bulk: float | None = None
    ess_tail: float | None = None
    tv_mean: float | None = None
    steps_per_effective_sample: float | None = None  # all chains' steps over the ESS of the mean
    outlying_chain: int | None = None  # apart beyond noise, or twice as far from the median histogram as any other

    @property
    def label(self) -> str:
        return self.observable if self.rank is None else f"{self.observable} rank {self.rank}"

    @property
    def ess(self) -> float | None:
        return None if self.ess_bulk is None or self.ess_tail is None else min(self.ess_bulk, self.ess_tail)


class WorstFigures(Distances):
    """The worst figures of any marginal, over draws `first_draw:draws:stride` of every chain."""

    first_draw: int  # above 0 when warm-up was too short
    draws: int
    stride: int  # 1 when every draw was used
    rhat_max: float | None
    gelman_rubin_max: float | None
    nested_rhat_max: float | None = None
    tv_mean: float | None  # over marginals, of each one's largest pairwise TV
    ess_min: float | None


class Diagnostics(WorstFigures):
    marginals: tuple[Marginal, ...]
    frozen_chains: tuple[int, ...]  # no recorded quantity changed in the later half of their draws


class EdgeGap(Record):
    """The chain that cuts an edge most often, and the one that cuts it least."""

    units: tuple[str, ...]  # the edge's two ends
    chains: tuple[int, ...]
    shares: tuple[float, ...]  # the share of each chain's plans that cut it
    noise: float  # the gap between the shares that chance could give


class EdgeTest(Record):
    """Whether the chains cut each edge equally often."""

    plans: int  # how many plans of each chain were looked at
    apart: int  # edges on which two chains differ by more than both noise and max_tv
    settled: int  # those of them that every chain cut either always or never
    worst: EdgeGap


class MissedPlans(Record):
    """Legal plans that the chains drew far less often than their weight calls for."""

    plans: int
    probability: float  # their total probability, estimated from their weight
    drawn: float  # their share of the draws
    districts: tuple[tuple[str, ...], ...]  # the likeliest of them, as the units of each district


class ReachTest(Record):
    """Whether short chains from many more random plans found weight that the run missed."""

    scouts: int  # the number of short chains
    missed: MissedPlans | None
    dominant_plan: bool = False  # one of several legal plans has 99% of the draws, and of the weight that was found


class Unmoved(Record):
    """A district that is in every draw of `chains`, though no rule of the user's fixes it."""

    label: str | None  # in the starting plan, if it is one of that plan's districts
    size: int  # the number of its units
    units: tuple[str, ...]  # the ids of the first ten
    population: float
    chains: tuple[int, ...]

    @property
    def name(self) -> str:
        shown = some(self.units[:3]) + (f" and {self.size - 3:,} more" if self.size > 3 else "")
        units = f"{'units' if self.size > 1 else 'unit'} {shown}"
        return units if self.label is None else f"district {self.label} ({units})"


class Ladder(Record):
    """Tempering, from the easiest rung to the target. The counts start afresh when warm-up ends."""

    gamma: tuple[float, ...]
    iso_weight: tuple[float, ...]
    energy_scale: tuple[float, ...]
    swaps_proposed: tuple[int, ...]  # between each rung and the next
    swaps_accepted: tuple[int, ...]
    round_trips: int  # from the target to the easiest rung and back
    log_ratio: float | None = None  # of the target's normalising constant to the easiest rung's
    log_ratio_error: float | None = None  # its standard error, from the spread between chains

    @computed_field  # type: ignore[prop-decorator]
    @property
    def swap_rates(self) -> tuple[float | None, ...]:
        counts = zip(self.swaps_accepted, self.swaps_proposed, strict=True)
        return tuple(accepted / proposed if proposed else None for accepted, proposed in counts)

    @property
    def least_swap_rate(self) -> float | None:
        return min((rate for rate in self.swap_rates if rate is not None), default=None)


class ChainProgress(Record):
    state: ChainState = "waiting"
    searched: float = 0.0  # share of the search for an initial plan that is done
    draws: int = 0
    saved_draws: int = 0
    counters: dict[str, int] = {}  # steps, by how they ended and by move, over the chain's whole life
    steps_per_second: float | None = None
    restarts: int = 0
    checkpoint_time: float | None = None  # Unix seconds
    ladder: Ladder | None = None

    @property
    def steps(self) -> int:
        return self.counters.get("steps", 0)

    @property
    def acceptance(self) -> float | None:
        return self.counters.get("accepted", 0) / self.steps if self.steps else None

    def as_ended(self, finished: bool) -> Self:
        """Return this record as it should read once the run has ended."""
        ending = "done" if finished else "stopped"
        state = self.state if self.state in ("failed", "done") else ending
        return self.model_copy(update={"state": state, "steps_per_second": None})


class ProposalHistogram(Record):
    """Proposals after warm-up by their size, over all chains. The last bin is open."""

    lower_edges: tuple[float, ...]
    proposed: tuple[int, ...]
    accepted: tuple[int, ...]


class GoalProgress(Record):
    goal: str  # as it was written, such as "minimize cut_edges"
    score: str
    title: str
    is_share: bool


class KeptPlan(Record):
    chain: int  # the search that found it
    round: int  # from 0
    values: tuple[float | None, ...]  # of the goals' scores
    difference: float  # the share of the people who change district between it and the best plan


class SearchProgress(Record):
    """What a search has found. Each of its chains is an independent search, and each of their draws is a round."""

    goals: tuple[GoalProgress, ...]  # in order of priority
    rounds: int = 0  # of every search, that have been looked at
    kept: tuple[KeptPlan, ...] = ()  # best first
    keep: int = 0  # the most plans that may be kept
    last_gain: int = 0  # the round, from 1, that first reached the best scores
    agreeing: int = 0  # the searches that have reached them
    unmet: tuple[str, ...] = ()  # the goals that ask for a value which the best plan does not reach
    settled: bool = False  # it has ended, and had stopped improving


class Progress(Record):
    name: str
    state: RunState  # `lost`: the coordinator was killed, or has been silent for 2 minutes
    verdict: Verdict  # `pending` until the run has finished; then `unknown` for a search, which samples nothing
    note: str = ""  # what is being waited for, or why the run failed
    next_step: NextStep = "wait"  # what to do, as a code
    advice: tuple[str, ...] = ()  # the same, in sentences
    warnings: tuple[str, ...] = ()  # these hold whatever the verdict
    updated: float  # Unix seconds
    elapsed_seconds: float  # over all resumes
    remaining_seconds: float | None = None  # a rough estimate
    settings: dict[str, Any]  # every setting that affects the draws, with the seed, warm-up and thinning filled in
    rule: StopRule
    steps: int | None = None  # a chain's steps after warm-up, in a run of fixed length
    max_steps: int | None = None
    draws: int  # the number of draws that every chain has
    expected_draws: int | None = None  # the draws that each chain is expected to have at the end
    tested_draws: int = 0  # the stop rule is not tested again at or below this count
    store_errors: int = 0  # operations on the store that failed
    trend: Trend = "unknown"  # of the worst R-hat
    chains: tuple[ChainProgress, ...]
    diagnostics: Diagnostics | None = None
    edge_test: EdgeTest | None = None  # made when the marginals meet the rule, and at the end
    unmoved: tuple[Unmoved, ...] = ()  # found at the same times
    reach_test: ReachTest | None = None  # made at the same times, on a coarse map whose plans recur among the draws
    history: tuple[WorstFigures, ...] = ()  # the worst figures at earlier draw counts
    proposals: dict[str, ProposalHistogram] = {}  # by `population_moved`, `nodes_moved` and `cycle_length`
    tempering: Ladder | None = None  # over all chains: the median rungs, and total counts
    search: SearchProgress | None = None  # only of `cyclewalk search`

    @computed_field  # type: ignore[prop-decorator]
    @property
    def converged(self) -> bool:
        return self.verdict == "converged"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def rhat_max(self) -> float | None:
        """The largest R-hat of any marginal."""
        return self.diagnostics.rhat_max if self.diagnostics else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tv_max(self) -> float | None:
        """The largest TV between two chains, of any marginal."""
        return self.diagnostics.tv_max if self.diagnostics else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tv_pooled(self) -> float | None:
        """The largest TV between two pools of chains, of any marginal."""
        return self.diagnostics.tv_pooled if self.diagnostics else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tv_tested(self) -> float | None:
        """The largest tested TV of any marginal, which the stop rule holds to max_tv."""
        return self.diagnostics.tv_tested if self.diagnostics else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ess_min(self) -> float | None:
        """The smallest effective sample size of any marginal."""
        return self.diagnostics.ess_min if self.diagnostics else None

    @property
    def thresholds(self) -> StopRule:
        """The rule as these chains must meet it. Many chains need a larger ESS, unless the record predates pools."""
        # A record with no tv_pooled is from a version whose ESS threshold did not grow with the number of chains.
        predates_pools = self.tv_max is not None and self.tv_pooled is None
        least_ess = self.rule.least_ess(1 if predates_pools else len(self.chains))
        return self.rule.model_copy(update={"min_ess": least_ess})

    @property
    def final_diagnostics(self) -> Diagnostics | None:
        """The diagnostics that the verdict rests on, or None if the run has not finished."""
        return self.diagnostics if self.state == "finished" else None

    @property
    def missed(self) -> MissedPlans | None:
        return self.reach_test.missed if self.reach_test else None

    @property
    def predates_reach_test(self) -> bool:
        """Whether the record was written by a version that did not look for missed plans."""
        return "reach_test" not in self.model_fields_set

    @property
    def live(self) -> bool:
        return self.state in LIVE_STATES

    def total(self, counter: str) -> int:
        """Add up one of the chains' counters."""
        return sum(chain.counters.get(counter, 0) for chain in self.chains)

    def to_json(self) -> str:
        return self.model_dump_json()

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            raise CyclewalkError(
                f"The run's progress record is damaged ({error.errors()[0]['msg']}). "
                "The draws do not depend on it: `cyclewalk resume` writes a new one."
            ) from None
