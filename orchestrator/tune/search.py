"""Find the weight at which an ensemble's mean of some quantity meets a target value. `weights.tune` uses this.

A trial runs chains at one weight. The mean falls as the weight grows, at a rate that follows from the quantity's
variance, so each next weight is a Newton step. The means are noisy, so they are compared in standard errors.
"""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from cyclewalk.core.chain import Chain
from cyclewalk.core.diagnostics.marginals import diagnose
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.pilot import tuned
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.settings.commands import TuneOptions

_AGREEMENT = 2  # a mean matches the target if it is within this many standard errors
_STUCK_RHAT = 1.5  # chains with a higher R-hat count as stuck
_STALLED = 0.05  # a trial that gains less than this share of the remaining gap has stalled
_FIRST_DRAWS, _MOST_DRAWS = 250, 16_000  # for each chain of a trial
_SETTLED_RHAT = 1.05  # the highest R-hat of a settled trial
_CLEAR_MISS = 6  # standard errors from the target, past which more draws would tell nothing new
_SLICE_STEPS = 20_000  # steps in one call of the kernel. Ctrl-C works only between calls


@dataclass(frozen=True)
class Estimate:
    mean: float  # the mean of the quantity that is being matched
    mcse: float  # the Monte Carlo standard error of the mean

    def errors_above(self, other: "Estimate") -> float:
        """Return how many standard errors this mean is above the other. It is negative if it is below."""
        gap, noise = self.mean - other.mean, math.hypot(self.mcse, other.mcse)
        if noise:
            return gap / noise
        return math.copysign(math.inf, gap) if gap else 0.0


@dataclass(frozen=True)
class Trial(Estimate):
    """The mean, and its diagnostics, from chains run at one weight."""

    weight: float  # the value of the weight that was tried
    sd: float  # the quantity's standard deviation
    ess: float  # the effective sample size of the mean; null if the quantity did not vary
    rhat: float  # R-hat, which nears 1 as the chains agree; null if the quantity did not vary
    steps: int  # the number of steps that each chain took after warm-up
    settled: bool  # whether every chain moved, R-hat is at most 1.05, and the ESS is as large as was asked for

    def matches(self, target: Estimate) -> bool:
        return self.settled and abs(self.errors_above(target)) <= _AGREEMENT


@dataclass(frozen=True)
class WeightScale:
    """The scale on which a weight is searched, linear or logarithmic, and how strongly the mean responds."""

    # The mean falls by `pull` times its variance for each unit of weight. For an energy's weight this is exact, and
    # `pull` is the ratio of the energy to the quantity that is averaged. For the county weight it is a guess.
    pull: float
    logarithmic: bool = False  # if True, a unit of weight means a factor of e
    limits: tuple[float, float] = (-math.inf, math.inf)

    def place(self, weight: float) -> float:
        """Return the weight's position on the scale."""
        return math.log(weight) if self.logarithmic else weight

    def weight(self, place: float) -> float:
        """Return the weight at `place` on the scale, within its limits and rounded to four figures."""
        lowest, highest = map(self.place, self.limits)
        place = min(max(place, lowest), highest)
        return float(f"{math.exp(place) if self.logarithmic else place:.4g}")


def search(
    measure: Callable[[float], Trial], scale: WeightScale, first: float, target: Estimate, most: int
) -> list[Trial]:
    """Try up to `most` weights and return the trials in order. The last one matches the target if any does."""
    trials = [measure(first)]
    while len(trials) < most and not trials[-1].matches(target):
        weight = _next_weight(trials, scale, target)
        # Give up if the mean is on target but the chains did not settle, or if the weight is held at its limit.
        is_close = abs(trials[-1].errors_above(target)) <= _AGREEMENT
        if is_close or (weight == trials[-1].weight and weight in scale.limits):
            break
        is_stronger = abs(scale.place(weight)) > abs(scale.place(trials[-1].weight))  # at place 0 a weight does nothing
        if is_stronger and _has_stalled(trials, scale, target):
            break
        trials.append(measure(weight))
    return trials


def _has_stalled(trials: list[Trial], scale: WeightScale, target: Estimate) -> bool:
    """Whether no trial has crossed the target, and a stronger weight has barely helped or the chains stay stuck."""
    if len(trials) < 2 or len({trial.mean > target.mean for trial in trials}) > 1:
        return False
    before, last = trials[-2:]
    gap, stronger = abs(last.mean - target.mean), abs(scale.place(last.weight)) > abs(scale.place(before.weight))
    gained = abs(before.mean - target.mean) - gap
    mixing = before.rhat <= _STUCK_RHAT or last.rhat <= _STUCK_RHAT
    same_sign = before.weight * last.weight >= 0
    return stronger and same_sign and (gained < _STALLED * gap or not mixing)


def _next_weight(trials: list[Trial], scale: WeightScale, target: Estimate) -> float:
    """Take a Newton step from the last trial, staying between the weights known to be too small and too large."""
    last = trials[-1]
    here = scale.place(last.weight)
    # A weight is too small if its mean is clearly above the target, and too large if it is clearly below.
    low = max((scale.place(t.weight) for t in trials if t.errors_above(target) > 2 * _AGREEMENT), default=-math.inf)
    high = min((scale.place(t.weight) for t in trials if t.errors_above(target) < -2 * _AGREEMENT), default=math.inf)
    # Limit the step: chains that barely move show too little variance, and would send the weight far off.
    max_step = 2.0 if scale.logarithmic else max(3 * abs(here), 8 / (scale.pull * max(last.sd, 1.0)))
    gap, rate = last.mean - target.mean, fall_rate(trials, scale)
    place = here + (min(max(gap / rate, -max_step), max_step) if rate else math.copysign(max_step, gap))
    if not low < place < high and -math.inf < low < high < math.inf:
        place = (low + high) / 2
    return scale.weight(place)


def fall_rate(trials: list[Trial], scale: WeightScale) -> float:
    """Estimate the mean's fall per unit of the scale, at the last trial.

    On the logarithmic scale `pull` is only a guess, so use the slope from a clearly different trial if there is one.
    """
    last = trials[-1]
    # The earlier trials that, with the last one, show the mean falling as the weight grows.
    downhill = [t for t in trials[:-1] if (last.weight - t.weight) * t.errors_above(last) > 0 and t.sd]
    if scale.logarithmic and (apart := [t for t in downhill if abs(t.errors_above(last)) > 2 * _AGREEMENT]):
        other = min(apart, key=lambda t: abs(t.mean - last.mean))
        secant = (other.mean - last.mean) / (scale.place(last.weight) - scale.place(other.weight))
        # The secant is the slope midway between the two trials. The slope goes as the variance, so rescale it.
        return secant * 2 * last.sd**2 / (last.sd**2 + other.sd**2)
    return scale.pull * last.sd**2


def quantity(graph: Graph, spec: ChainSpec, name: str, values: Floats) -> Floats:
    """Return each plan's value of the observable `name`, averaged over districts if it has one for each."""
    observable = next(entry for entry in spec.observables(graph) if entry.name == name)
    return values[..., observable.start : observable.stop].mean(axis=-1)


class TrialRunner:
    """Runs trials on threads, since the kernel releases the GIL. Each chain of each trial has its own random stream."""

    def __init__(
        self, graph: Graph, name: str, options: TuneOptions, pool: Executor, say: Callable[[str], None]
    ) -> None:
        self._graph, self._name, self._options, self._pool, self._say = graph, name, options, pool, say
        self._streams = itertools.count()

    def measure(self, spec: ChainSpec, target: Estimate | None) -> tuple[Trial, Floats]:
        """Run new chains, doubling their length until the mean settles or clearly misses, or the limit is reached.

        Return the trial, and the recorded values by (chain, draw, column).
        """
        options, weight = self._options, getattr(spec, self._options.weight)
        spec = tuned(self._graph, spec, self._say, thinning=False)
        assert spec.thin is not None
        most_draws = _MOST_DRAWS if options.max_steps is None else options.max_steps // spec.thin
        chains = [Chain(self._graph, spec, next(self._streams)) for _ in range(options.chains)]
        parts: list[list[Floats]] = [[] for _ in chains]
        draws = min(_FIRST_DRAWS, most_draws)
        while True:
            while any(chain.draws < draws for chain in chains):
                slices = self._pool.map(Chain.advance, chains, [_SLICE_STEPS] * len(chains), [draws] * len(chains))
                for chain_parts, taken in zip(parts, slices, strict=True):
                    chain_parts.append(taken.values)
            values = np.array([np.concatenate(chain_parts) for chain_parts in parts])
            # Drop the early draws, up to a quarter as the chains lengthen, in case warm-up was too short.
            values = values[:, (draws - _FIRST_DRAWS) // 4 if draws > _FIRST_DRAWS else 0 :]
            moving = bool(np.ptp(values, axis=1).any(axis=1).all())  # in every chain, some value has changed
            trial = self._summarise(quantity(self._graph, spec, self._name, values), moving, weight, draws * spec.thin)
            clear_miss = target is not None and abs(trial.errors_above(target)) > _CLEAR_MISS
            if trial.settled or clear_miss or draws == most_draws:
                break
            draws = min(2 * draws, most_draws)
        mixing = f"ESS {trial.ess:,.0f}, R-hat {trial.rhat:.3f}" if trial.sd else "constant"
        self._say(
            f"gamma {spec.gamma:g}, {options.weight} {weight:g}: {trial.mean:.5g} ± {trial.mcse:.2g} "
            f"({mixing if moving else 'a chain is frozen'}, {trial.steps:,} steps a chain)"
        )
        return trial, values

    def _summarise(self, series: Floats, moving: bool, weight: float, steps: int) -> Trial:
        stats = diagnose(series[None])  # one column, by (chain, draw)
        mean, sd = float(stats.mean[0]), float(stats.sd[0])
        if stats.constant[0]:
            settled = moving and series.size >= self._options.min_ess
            return Trial(mean, mcse=0.0, weight=weight, sd=0.0, ess=np.nan, rhat=np.nan, steps=steps, settled=settled)
        ess, rhat = float(stats.ess_mean[0]), float(stats.rhat[0])
        settled = moving and ess >= self._options.min_ess and rhat <= _SETTLED_RHAT
        return Trial(mean, float(stats.mcse[0]), weight, sd, ess, rhat, steps, settled)
