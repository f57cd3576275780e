"""How often a run that goes on until it converges takes a draw."""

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
# No wider: the stop rule's histograms need thousands of draws, and gain from closer ones than the means do.
_MULTIPLES = (1, 2, 5)
_APART = 0.75  # draws should differ by this share of what far-apart ones do
_PLAIN_WARM_UP = 50  # in draws. On real states such a start cannot be seen after 5.
_SLOW_GAMMA = 0.3
_LARGE_DISTRICT = 1_000  # units


def is_slow(spec: ChainSpec) -> bool:
    """Coarse maps, rules on regions and a high gamma slow a walk, by a factor that only a trial shows."""
    return bool(spec.excursions or spec.levels or spec.favoured_columns) or abs(spec.gamma) >= _SLOW_GAMMA


def with_short_warm_up(spec: ChainSpec) -> ChainSpec:
    """Shorten warm-up where random first plans are already close to the target: it has no rule but the bounds."""
    assert spec.thin is not None
    is_plain = spec.is_tree_measure and not (spec.constraints or spec.alpha_col or spec.county_weight != 1)
    if not is_plain or spec.start_col or spec.superchains:
        return spec
    return spec.model_copy(update={"warmup": _PLAIN_WARM_UP * spec.thin})


def with_close_draws(graph: Graph, spec: ChainSpec) -> ChainSpec:
    """A few large districts mix in few steps, each of them dear: about 50 for each pair that can be neighbours."""
    assert spec.thin is not None
    if graph.nodes < _LARGE_DISTRICT * spec.districts:
        return spec
    return spec.model_copy(update={"thin": min(spec.thin, rounded_down(50 * max(1, 3 * spec.districts - 6)))})


def trial_settings(graph: Graph, spec: ChainSpec) -> ChainSpec:
    """Settings for an untempered chain at the usual thinning, with a short warm-up."""
    thin = usual_thinning(graph.nodes, spec.districts)
    bare: dict[str, Any] = {"election": {}, "tally": {}, "record": (), "rungs": None, "ladder": ()}
    return spec.model_copy(update={"thin": thin, "warmup": _WARM_UP * thin, **bare})


def warmed_trial(graph: Graph, spec: ChainSpec) -> "Chain":
    """A trial chain that has just ended its warm-up."""
    from cyclewalk.core.chain import Chain

    trial = Chain(graph, trial_settings(graph, spec), TRIAL_CHAIN)
    # Compiled code cannot be interrupted, so it runs in short slices.
    for _ in range(_WARM_UP):
        trial.advance(usual_thinning(graph.nodes, spec.districts), max_draws=0)
    return trial


def with_tried_thinning(trial: "Chain", spec: ChainSpec, keep_warmup: bool) -> ChainSpec:
    assert spec.thin is not None
    assert spec.warmup is not None
    graph, plans = trial.model.graph, np.concatenate([trial.advance(spec.thin).plans for _ in range(_DRAWS)])
    far = _parted(graph, plans, _LONGEST_LAG)
    multiple = next((lag for lag in _MULTIPLES if _parted(graph, plans, lag) >= _APART * far), _MULTIPLES[-1])
    warmup = spec.warmup * (1 if keep_warmup else max(1, multiple // 2))
    return spec.model_copy(update={"thin": spec.thin * multiple, "warmup": warmup})


def _parted(graph: Graph, plans: NDArray[Any], lag: int) -> float:
    """The chance that two people of one district are in different ones `lag` draws later."""
    shares = []
    for first in range(0, len(plans) - lag, 5):
        before, after = plans[first].astype(np.int64), plans[first + lag]
        together = np.bincount(before * (int(after.max()) + 1) + after, graph.population)
        shares.append(1 - (together**2).sum() / (np.bincount(before, graph.population) ** 2).sum())
    return float(np.mean(shares))
