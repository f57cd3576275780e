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

    tv_max: float | None = None  # the largest total variation (TV) between the histograms of any two chains
    tv_floor: float | None = None  # the tv_max to expect from sampling noise alone
    tv_pooled: float | None = None  # the largest TV between two of four pools of chains; chain i is in pool i mod 4
    tv_pooled_floor: float | None = None  # the tv_pooled to expect from sampling noise alone
    tv_apart: float | None = None  # the largest TV of one chain from the rest; 0 if only noise, or with 2 to 4 chains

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

    observable: str  # the name of the quantity
    rank: int | None  # 1 for each plan's lowest district, and so on; null if districts are not ranked
    constant: bool  # whether it is the same in every draw of every chain, and so is left out of the stop rule
    mean: float
    sd: float  # the standard deviation
    quantiles: tuple[float, ...]  # the 5%, 25%, 50%, 75% and 95% quantiles
    mcse: float | None = None  # the Monte Carlo standard error of the mean
    margin: float | None = None  # half the width of the mean's 95% interval
    rhat: float | None = None  # R-hat, which nears 1 as the chains agree; the rank-normalised, split version
    gelman_rubin: float | None = None  # the classic R-hat, from the raw values of whole chains
    nested_rhat: float | None = None  # R-hat between groups of chains that share a start; needs --superchains
    ess_bulk: float | None = None  # the effective sample size (ESS) for the middle of the distribution
    ess_tail: float | None = None  # the ESS of the 5% quantile or of the 95% quantile, whichever is less
    tv_mean: float | None = None  # the mean TV over all pairs of chains
    steps_per_effective_sample: float | None = None  # all chains' steps, divided by the ESS of the mean
    outlying_chain: int | None = None  # the chain, from 0, whose histogram is clearly unlike the others', if any

    @property
    def label(self) -> str:
        return self.observable if self.rank is None else f"{self.observable} rank {self.rank}"

    @property
    def ess(self) -> float | None:
        return None if self.ess_bulk is None or self.ess_tail is None else min(self.ess_bulk, self.ess_tail)


class WorstFigures(Distances):
    """The worst figures of any marginal, over draws `first_draw:draws:stride` of every chain."""

    first_draw: int  # the number of each chain's early draws that were left out because warm-up was too short
    draws: int  # the number of draws in each chain at this check, counting any that were left out
    stride: int  # one draw in this many was used
    rhat_max: float | None  # the largest `rhat` of any marginal
    gelman_rubin_max: float | None  # the largest `gelman_rubin` of any marginal
    nested_rhat_max: float | None = None  # the largest `nested_rhat` of any marginal
    tv_mean: float | None  # the mean of the marginals' `tv_max`
    ess_min: float | None  # the smallest `ess_bulk` or `ess_tail` of any marginal


class Diagnostics(WorstFigures):
    marginals: tuple[Marginal, ...]
    frozen_chains: tuple[int, ...]  # the chains in which no recorded quantity changed in the later half of the draws


class EdgeGap(Record):
    """The chain that cuts an edge most often, and the one that cuts it least."""

    units: tuple[str, ...]  # the ids of the two units that the edge joins
    chains: tuple[int, ...]  # the chain that cuts it most often, and then the one that cuts it least
    shares: tuple[float, ...]  # for each of those two chains, the share of its plans that cut the edge
    noise: float  # the largest gap between the two shares that is put down to chance


class EdgeTest(Record):
    """Whether the chains cut each edge equally often."""

    plans: int  # how many plans of each chain were looked at
    apart: int  # the number of edges whose cut rates in two chains differ by more than both noise and `max_tv`
    settled: int  # how many of those edges some chains always cut and the rest never cut
    worst: EdgeGap  # one of the `settled` edges or, if there are none, the edge that comes out worst in the test


class MissedPlans(Record):
    """Legal plans that the chains drew far less often than their weight calls for."""

    plans: int  # the number of such plans
    probability: float  # the share of the draws that they should have had, by estimate
    drawn: float  # the share of the draws that they did have
    districts: tuple[tuple[str, ...], ...]  # the likeliest of these plans, as the ids of the units in each district


class ReachTest(Record):
    """Whether short chains from many more random plans found weight that the run missed."""

    scouts: int  # the number of short chains
    missed: MissedPlans | None  # likely plans that the short chains found and the run seldom or never drew
    dominant_plan: bool = False  # whether one plan has at least 99% of the draws, and of the weight of all plans found


class Unmoved(Record):
    """A district that is in every draw of `chains`, though no rule of the user's fixes it."""

    label: str | None  # the district's label in the starting plan; null if it is not a district of such a plan
    size: int  # the number of its units
    units: tuple[str, ...]  # the ids of its first ten units
    population: float
    chains: tuple[int, ...]  # the chains, numbered from 0, in which it never changed

    @property
    def name(self) -> str:
        shown = some(self.units[:3]) + (f" and {self.size - 3:,} more" if self.size > 3 else "")
        units = f"{'units' if self.size > 1 else 'unit'} {shown}"
        return units if self.label is None else f"district {self.label} ({units})"


class Ladder(Record):
    """Tempering, from the easiest rung to the target. The counts start afresh when warm-up ends."""

    gamma: tuple[float, ...]  # each rung's gamma
    iso_weight: tuple[float, ...]  # each rung's weight on the isoperimetric ratio
    energy_scale: tuple[float, ...]  # the factor by which each rung multiplies the other energies; 1 at the target
    swaps_proposed: tuple[int, ...]  # the number of swaps of plans that were tried between each rung and the next
    swaps_accepted: tuple[int, ...]  # how many of those swaps were made
    round_trips: int  # how many times a plan went from the target to the easiest rung and back
    log_ratio: float | None = None  # the estimated log of (the target's normalising constant / the easiest rung's)
    log_ratio_error: float | None = None  # its standard error, from the spread between chains; null for one chain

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
    searched: float = 0.0  # how much of the search for a starting plan is done, from 0 to 1
    draws: int = 0  # the number of draws taken so far, saved or not
    saved_draws: int = 0  # how many of them are saved in the store
    counters: dict[str, int] = {}  # counts of steps, warm-up included: in all, by outcome and by kind of move
    steps_per_second: float | None = None
    restarts: int = 0  # how many times the chain was lost and started again from its checkpoint
    checkpoint_time: float | None = None  # when the chain was last saved, in Unix seconds
    ladder: Ladder | None = None  # this chain's tempering; null without tempering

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

    lower_edges: tuple[float, ...]  # the size at which each bin starts
    proposed: tuple[int, ...]  # the number of proposals in each bin
    accepted: tuple[int, ...]  # how many of those were accepted


class GoalProgress(Record):
    goal: str  # the goal as it was written, such as "minimize cut_edges"
    score: str  # the name of the score that the goal is about
    title: str  # that score's name in words
    is_share: bool  # whether the score is shown as a percentage


class KeptPlan(Record):
    chain: int  # the search that found it, counted from 0
    round: int  # the round in which it was found, counted from 0
    values: tuple[float | None, ...]  # its score on each goal, in the order of `goals`
    difference: float  # the share of people who must change district to make it the best plan (a lower bound)


class SearchProgress(Record):
    """What a search has found. Each of its chains is an independent search, and each of their draws is a round."""

    goals: tuple[GoalProgress, ...]  # in order of priority
    rounds: int = 0  # how many rounds of each search these results cover
    kept: tuple[KeptPlan, ...] = ()  # the plans that are kept, best first
    keep: int = 0  # the most plans that may be kept
    last_gain: int = 0  # the round, counted from 1, in which any search first reached the best scores
    agreeing: int = 0  # the number of searches that have reached the best scores
    unmet: tuple[str, ...] = ()  # the goals that ask for a value which the best plan does not reach
    settled: bool = False  # whether the search has ended, and had stopped improving by then


class Progress(Record):
    name: str
    state: RunState  # `lost` means that the run was killed, or has saved no progress for 2 minutes
    verdict: Verdict  # `pending` until the run finishes; `unknown` if convergence is not judged, as in a search
    note: str = ""  # what is being waited for, or why the run failed
    next_step: NextStep = "wait"  # what to do next, as a code for programs to read
    advice: tuple[str, ...] = ()  # what to do next, in sentences
    warnings: tuple[str, ...] = ()  # problems to know of, even if the run has converged
    updated: float  # when this record was written, in Unix seconds
    elapsed_seconds: float  # the running time, added up over the run and all its resumes
    remaining_seconds: float | None = None  # a rough estimate
    settings: dict[str, Any]  # every setting that affects the draws, with the seed, warm-up and thinning filled in
    rule: StopRule  # the limits that the run must meet to count as converged
    steps: int | None = None  # the steps that each chain is to take after warm-up, in a run of fixed length
    max_steps: int | None = None  # each chain's limit, from --max-steps or by default; null if the length is fixed
    draws: int  # the number of draws that every chain has reached
    expected_draws: int | None = None  # the draws that each chain is expected to have at the end
    tested_draws: int = 0  # the stop rule will next be tested only when each chain has more draws than this
    store_errors: int = 0  # the number of operations on the store that failed
    trend: Trend = "unknown"  # whether the worst R-hat is still falling as the draws grow
    chains: tuple[ChainProgress, ...]
    diagnostics: Diagnostics | None = None  # the latest figures on whether the chains agree
    edge_test: EdgeTest | None = None  # a test that is made when the marginals meet the stop rule, and at the end
    unmoved: tuple[Unmoved, ...] = ()  # districts that never changed; looked for at the same times as `edge_test`
    reach_test: ReachTest | None = None  # made at those times too, but only on a coarse map where plans recur
    history: tuple[WorstFigures, ...] = ()  # the worst figures at each full check so far, oldest first
    proposals: dict[str, ProposalHistogram] = {}  # by `population_moved`, `nodes_moved` and `cycle_length`
    tempering: Ladder | None = None  # all chains' ladders as one: each rung's median settings, and total counts
    search: SearchProgress | None = None  # null unless the run is a `cyclewalk search`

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
