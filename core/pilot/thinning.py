"""Choose the thinning and warm-up of a run that goes on until it converges, and make the trial chains for that.

The thinning is the number of steps between draws. `usual_thinning` guesses it from the numbers of units and districts.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.graph import Graph
from cyclewalk.core.rounding import rounded_down
from cyclewalk.core.spec import ChainSpec, usual_thinning

if TYPE_CHECKING:
    from cyclewalk.core.chain import Chain

TRIAL_CHAIN = 2**32  # no run has a chain of this number or above
_WARM_UP, _DRAWS, _LONGEST_LAG = 100, 250, 100  # in draws at the usual thinning
# The multiples are small, since the stop rule needs thousands of draws, and even correlated draws help.
_MULTIPLES = (1, 2, 5)  # of the usual thinning
_LEAST_DIFFERENCE = 0.75  # successive draws should differ this much, relative to draws `_LONGEST_LAG` apart
_PLAIN_WARM_UP = 50  # in draws; on real states a random start has no visible effect after 5
_SLOW_GAMMA = 0.3
_LARGE_DISTRICT = 1_000  # units


def may_be_slow(spec: ChainSpec) -> bool:
    """Whether the walk may mix slowly, and so needs a trial: it has excursions, region rules or a high gamma."""
    return bool(spec.excursions or spec.levels or spec.favoured_columns) or abs(spec.gamma) >= _SLOW_GAMMA


def with_short_warm_up(spec: ChainSpec) -> ChainSpec:
    """Shorten warm-up if the only rule is the population bounds: random first plans are then near the target."""
    assert spec.thin is not None
    is_plain = spec.is_tree_measure and not (spec.constraints or spec.alpha_col or spec.county_weight != 1)
    if not is_plain or spec.start_col or spec.superchains:
        return spec
    return spec.model_copy(update={"warmup": _PLAIN_WARM_UP * spec.thin})


def with_less_thinning(graph: Graph, spec: ChainSpec) -> ChainSpec:
    """Thin less if there are a few large districts. They mix in about 50 costly steps for each adjacent pair."""
    assert spec.thin is not None
    if graph.nodes < _LARGE_DISTRICT * spec.districts:
        return spec
    # A planar map of d districts has at most 3d - 6 adjacent pairs.
    return spec.model_copy(update={"thin": min(spec.thin, rounded_down(50 * max(1, 3 * spec.districts - 6)))})


def trial_settings(graph: Graph, spec: ChainSpec) -> ChainSpec:
    """Return settings for an untempered chain at the usual thinning, with a short warm-up."""
    thin = usual_thinning(graph.nodes, spec.districts)
    bare: dict[str, Any] = {"election": {}, "tally": {}, "record": (), "rungs": None, "ladder": ()}
    return spec.model_copy(update={"thin": thin, "warmup": _WARM_UP * thin, **bare})


def warmed_trial(graph: Graph, spec: ChainSpec) -> "Chain":
    """Return a trial chain that has just ended its warm-up."""
    from cyclewalk.core.chain import Chain

    trial = Chain(graph, trial_settings(graph, spec), TRIAL_CHAIN)
    # Compiled code cannot be interrupted, so it runs in short slices.
    for _ in range(_WARM_UP):
        trial.advance(usual_thinning(graph.nodes, spec.districts), max_draws=0)  # stops at the end of warm-up
    return trial


def with_tried_thinning(trial: "Chain", spec: ChainSpec, keep_warmup: bool) -> ChainSpec:
    """Multiply the thinning by the first of `_MULTIPLES` at which the trial's draws differ enough, or else the last."""
    assert spec.thin is not None
    assert spec.warmup is not None
    graph, plans = trial.model.graph, np.concatenate([trial.advance(spec.thin).plans for _ in range(_DRAWS)])
    enough = _LEAST_DIFFERENCE * _chance_separated(graph, plans, _LONGEST_LAG)
    multiple = next((lag for lag in _MULTIPLES if _chance_separated(graph, plans, lag) >= enough), _MULTIPLES[-1])
    warmup = spec.warmup * (1 if keep_warmup else max(1, multiple // 2))
    return spec.model_copy(update={"thin": spec.thin * multiple, "warmup": warmup})


def _chance_separated(graph: Graph, plans: NDArray[Any], lag: int) -> float:
    """Estimate the chance that two people of one district are in different ones `lag` draws later."""
    shares = []
    for first in range(0, len(plans) - lag, 5):
        before, after = plans[first].astype(np.int64), plans[first + lag]
        together = np.bincount(before * (int(after.max()) + 1) + after, graph.population)
        shares.append(1 - (together**2).sum() / (np.bincount(before, graph.population) ** 2).sum())
    return float(np.mean(shares))
