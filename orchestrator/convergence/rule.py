"""The stop rule: when it is tested, which columns (recorded numbers) fail it, and the record of their statistics.

The draw counts at which it is tested are fixed in advance, so no clock decides a verdict.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.diagnostics.marginals import Statistics, is_constant
from cyclewalk.core.diagnostics.mixing import Floats, nested_scale_reduction
from cyclewalk.core.recording import Observable
from cyclewalk.orchestrator.monitoring.progress import Diagnostics, Marginal
from cyclewalk.orchestrator.settings.run import StopRule

FIRST_CHECK = 32  # draws per chain
_LONG_RUN = 8_192  # from this many draws per chain, checks come more often
_MOST_NARROW_CHAINS = 64
_VERY_MANY_CHAINS = 256
# Chains that each stay at a different value have an infinite R-hat, which JSON cannot hold.
RHAT_CEILING = 1_000.0


def is_wide(chains: int) -> bool:
    """Whether a run is "wide": it has so many chains that it is judged from their summaries, and less often."""
    return chains > _MOST_NARROW_CHAINS


def next_check(draws: int, chains: int = 1) -> int:
    """Return the next draw count above `draws` at which to check the run.

    Each doubling of the draws has 8 checks, or 32 in a long run, to keep its figures fresh. A wide run has 4. Checking
    very many chains is costly, so such a run has 1 at first, then 2, then 4.
    """
    if draws < FIRST_CHECK:
        return FIRST_CHECK
    checks = 8 if draws < _LONG_RUN else 32
    if is_wide(chains):
        checks = 4 if chains <= _VERY_MANY_CHAINS or draws >= 4_096 else 2 if draws >= 1_024 else 1
    spacing = _power_of_two_floor(draws) // checks
    return (draws // spacing + 1) * spacing


def may_stop(draws: int) -> bool:
    """Whether the stop rule is tested at this count, one of 8 in each doubling. Other checks only refresh figures."""
    return draws >= FIRST_CHECK and draws % (_power_of_two_floor(draws) // 8) == 0


def _power_of_two_floor(draws: int) -> int:
    return 1 << (draws.bit_length() - 1)


def failing(stats: Statistics, rule: StopRule) -> NDArray[np.bool_]:
    """Mark the varying columns that miss a threshold. An undefined statistic counts as a miss."""
    met = (stats.rhat <= rule.max_rhat) & (stats.tv_tested <= rule.max_tv)
    met &= stats.ess >= rule.least_ess(chains=stats.chain_means.shape[1])
    return ~met & ~stats.constant


def failing_when_thinned(stats: Statistics, rule: StopRule, chains: int, rows: int) -> NDArray[np.bool_]:
    """Mark the columns that a thinned sample is enough to fail.

    If the sample's draws are nearly independent, its figures reflect its own small size and not the run. A column then
    fails only if it misses by more than the sample's noise. Closer cases are left to the test on every draw.
    """
    independent = stats.ess >= chains * rows / 2
    rhat_noise = 5 / (rows * np.sqrt(chains))
    rhat_ok = (stats.rhat <= rule.max_rhat) | (independent & (stats.rhat <= 1 + rhat_noise))
    tv_ok = (stats.tv_tested <= rule.max_tv) | (independent & (stats.tv_tested <= 2 * stats.tv_pooled_floor))
    return ~(rhat_ok & tv_ok & (independent | (stats.ess >= rule.min_ess))) & ~stats.constant


def shortfall(stats: Statistics, rule: StopRule) -> Floats:
    """Estimate the factor by which each column's draws must grow to pass, if only noise holds it back."""
    factors = [
        (stats.rhat - 1) / (rule.max_rhat - 1),
        (stats.tv_tested / rule.max_tv) ** 2,
        rule.least_ess(chains=stats.chain_means.shape[1]) / stats.ess,
    ]
    return np.nan_to_num(np.fmax.reduce(factors), nan=0, posinf=1e9)


def frozen_chains(values: Floats) -> tuple[int, ...]:
    """Find the chains in which no column of (column, chain, draw) changes over the later half of the draws."""
    if values.shape[2] < FIRST_CHECK:
        return ()
    late = values[:, :, values.shape[2] // 2 :]
    frozen = np.arange(values.shape[1])
    for column in late:  # the first column usually rules out every chain
        frozen = frozen[is_constant(column[frozen].min(axis=1), column[frozen].max(axis=1))]
        if not len(frozen):
            break
    return tuple(frozen.tolist())


def is_long(draws: int, thin: int) -> bool:
    """Whether a run has gone on for so long that anything that has not yet changed is unlikely ever to."""
    return (draws >= 1_024 and draws * thin >= 10**5) or (draws >= 128 and draws * thin >= 10**7)


def is_stuck(values: Floats, frozen: tuple[int, ...], draws: int, thin: int) -> bool:
    """Whether the `frozen` chains of (column, chain, draw) have stood still so long that going on is pointless."""
    if not frozen or not is_long(draws, thin):
        return False
    if len(frozen) == values.shape[1]:
        return True
    # Where the other chains seldom change either, a quiet spell is only chance.
    others = np.delete(values[:, :, values.shape[2] // 2 :], frozen, axis=1)
    changes = (others[:, :, 1:] != others[:, :, :-1]).any(axis=0).sum(axis=1)  # by chain
    return bool(np.median(changes) >= min(100, others.shape[2] // 2))


def tabulate(
    stats: Statistics,
    layout: Sequence[Observable],
    *,
    first_draw: int,
    draws: int,
    stride: int,
    steps: int,
    frozen: tuple[int, ...],
    superchains: int | None = None,
) -> Diagnostics:
    """Turn arrays of statistics into the record that is shown and stored. `steps` counts all chains' steps."""
    rhat, gelman_rubin = np.minimum(stats.rhat, RHAT_CEILING), np.minimum(stats.gelman_rubin, RHAT_CEILING)
    nested = np.full(len(rhat), np.nan)
    if superchains is not None and stats.chain_means.shape[1] >= 2 * superchains:
        nested = nested_scale_reduction(stats.chain_means, stats.chain_variances, superchains)
        nested = np.where(stats.constant, np.nan, np.minimum(nested, RHAT_CEILING))
    marginals = tuple(
        Marginal(
            observable=observable.name,
            rank=column - observable.start + 1 if observable.ranked else None,
            constant=bool(stats.constant[column]),
            mean=stats.mean[column],
            sd=stats.sd[column],
            quantiles=stats.quantiles[column].tolist(),
            mcse=_finite_or_none(stats.mcse[column]),
            margin=_finite_or_none(stats.margin[column]),
            rhat=_finite_or_none(rhat[column]),
            gelman_rubin=_finite_or_none(gelman_rubin[column]),
            nested_rhat=_finite_or_none(nested[column]),
            ess_bulk=_finite_or_none(stats.ess_bulk[column]),
            ess_tail=_finite_or_none(stats.ess_tail[column]),
            tv_max=_finite_or_none(stats.tv_max[column]),
            tv_mean=_finite_or_none(stats.tv_mean[column]),
            tv_floor=_finite_or_none(stats.tv_floor[column]),
            tv_pooled=_finite_or_none(stats.tv_pooled[column]),
            tv_pooled_floor=_finite_or_none(stats.tv_pooled_floor[column]),
            tv_apart=_finite_or_none(stats.tv_apart[column]),
            steps_per_effective_sample=_finite_or_none(steps / stats.ess_mean[column]),
            outlying_chain=int(stats.outlying_chain[column]) if stats.outlying_chain[column] >= 0 else None,
        )
        for observable in layout
        for column in range(observable.start, observable.stop)
    )
    return Diagnostics(
        first_draw=first_draw,
        draws=draws,
        stride=stride,
        rhat_max=_reduce_finite(np.max, rhat),
        gelman_rubin_max=_reduce_finite(np.max, gelman_rubin),
        nested_rhat_max=_reduce_finite(np.max, nested),
        tv_max=_reduce_finite(np.max, stats.tv_max),
        tv_mean=_reduce_finite(np.mean, stats.tv_max),  # a mean over columns, but a marginal's is over pairs of chains
        tv_floor=_reduce_finite(np.max, stats.tv_floor),
        tv_pooled=_reduce_finite(np.max, stats.tv_pooled),
        tv_pooled_floor=_reduce_finite(np.max, stats.tv_pooled_floor),
        tv_apart=_reduce_finite(np.max, stats.tv_apart),
        ess_min=_reduce_finite(np.min, stats.ess),
        marginals=marginals,
        frozen_chains=frozen,
    )


def _finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _reduce_finite(reduce: Callable[[Floats], np.floating], values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(reduce(known)) if len(known) else None
