"""From arrays of statistics to the records that are shown and stored."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cyclewalk.core.diagnostics.mixing import nested_scale_reduction
from cyclewalk.core.diagnostics.ranks import Floats
from cyclewalk.core.diagnostics.statistics import Statistics
from cyclewalk.core.records import Observable
from cyclewalk.orchestrator.progress.record import Diagnostics, Marginal

# Chains that each hold a value of their own have an infinite R-hat, which JSON cannot hold.
RHAT_CEILING = 1_000.0


def tabulate(
    found: Statistics,
    layout: Sequence[Observable],
    *,
    first_draw: int,
    draws: int,
    stride: int,
    steps: int,
    frozen: tuple[int, ...],
    superchains: int | None = None,
) -> Diagnostics:
    """`steps`: how many steps, of all chains together, the draws stand for."""
    rhat, gelman_rubin = np.minimum(found.rhat, RHAT_CEILING), np.minimum(found.gelman_rubin, RHAT_CEILING)
    nested = np.full(len(rhat), np.nan)
    if superchains is not None and found.chain_means.shape[1] >= 2 * superchains:
        nested = nested_scale_reduction(found.chain_means, found.chain_variances, superchains)
        nested = np.where(found.constant, np.nan, np.minimum(nested, RHAT_CEILING))
    marginals = tuple(
        Marginal(
            observable=observable.name,
            rank=column - observable.start + 1 if observable.ranked else None,
            constant=bool(found.constant[column]),
            mean=found.mean[column],
            sd=found.sd[column],
            quantiles=found.quantiles[column].tolist(),
            mcse=_defined(found.mcse[column]),
            margin=_defined(found.margin[column]),
            rhat=_defined(rhat[column]),
            gelman_rubin=_defined(gelman_rubin[column]),
            nested_rhat=_defined(nested[column]),
            ess_bulk=_defined(found.ess_bulk[column]),
            ess_tail=_defined(found.ess_tail[column]),
            tv_max=_defined(found.tv_max[column]),
            tv_mean=_defined(found.tv_mean[column]),
            tv_floor=_defined(found.tv_floor[column]),
            tv_pooled=_defined(found.tv_pooled[column]),
            tv_pooled_floor=_defined(found.tv_pooled_floor[column]),
            tv_apart=_defined(found.tv_apart[column]),
            steps_per_effective_sample=_defined(steps / found.ess_mean[column]),
            outlying_chain=int(found.outlying_chain[column]) if found.outlying_chain[column] >= 0 else None,
        )
        for observable in layout
        for column in range(observable.start, observable.stop)
    )
    return Diagnostics(
        first_draw=first_draw,
        draws=draws,
        stride=stride,
        rhat_max=_over_columns(np.max, rhat),
        gelman_rubin_max=_over_columns(np.max, gelman_rubin),
        nested_rhat_max=_over_columns(np.max, nested),
        tv_max=_over_columns(np.max, found.tv_max),
        tv_mean=_over_columns(np.mean, found.tv_max),
        tv_floor=_over_columns(np.max, found.tv_floor),
        tv_pooled=_over_columns(np.max, found.tv_pooled),
        tv_pooled_floor=_over_columns(np.max, found.tv_pooled_floor),
        tv_apart=_over_columns(np.max, found.tv_apart),
        ess_min=_over_columns(np.min, found.ess),
        marginals=marginals,
        frozen_chains=frozen,
    )


def _defined(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _over_columns(reduce: Callable[[Floats], np.floating], values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(reduce(known)) if len(known) else None
