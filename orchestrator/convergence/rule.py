"""The stop rule: when it is tested, which marginals fail it, and the records of what it found."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.diagnostics.marginals import Statistics, is_constant
from cyclewalk.core.diagnostics.mixing import Floats, nested_scale_reduction
from cyclewalk.core.recording import Observable
from cyclewalk.orchestrator.monitoring.progress import Diagnostics, Marginal
from cyclewalk.orchestrator.settings.run import StopRule

# MERGED: The draw counts at which a run is looked at. They are fixed in advance, so no clock decides a verdict.
FIRST_CHECK = 32
_LONG_RUN = 8_192
_MOST_NARROW_CHAINS = 64
_VERY_MANY_CHAINS = 256


def is_wide(chains: int) -> bool:
    """Whether a run has so many chains that it is judged from their summaries, and less often."""
    return chains > _MOST_NARROW_CHAINS


def next_check(draws: int, chains: int = 1) -> int:
    """The first count above `draws`: 8 to each doubling, and 32 in a long run, to keep its figures fresh.

    A wide run has 4. Checks of very many chains are dear, so those have 1, then 2, then 4.
    """
    if draws < FIRST_CHECK:
        return FIRST_CHECK
    checks = 8 if draws < _LONG_RUN else 32
    if is_wide(chains):
        checks = 4 if chains <= _VERY_MANY_CHAINS or draws >= 4_096 else 2 if draws >= 1_024 else 1
    spacing = _octave(draws) // checks
    return (draws // spacing + 1) * spacing


def may_stop(draws: int) -> bool:
    """Whether the stop rule is tested at this check. At others the figures are only refreshed."""
    return draws >= FIRST_CHECK and draws % (_octave(draws) // 8) == 0


def _octave(draws: int) -> int:
    return 1 << (draws.bit_length() - 1)


# MERGED: The stop rule: which columns fail it, and which chains have stopped moving.
def failing(found: Statistics, rule: StopRule) -> NDArray[np.bool_]:
    """The varying columns that miss a threshold. A statistic that is undefined misses it."""
    met = (found.rhat <= rule.max_rhat) & (found.tv_tested <= rule.max_tv)
    met &= found.ess >= rule.least_ess(found.chain_means.shape[1])
    return ~met & ~found.constant


def failing_when_thinned(found: Statistics, rule: StopRule, chains: int, rows: int) -> NDArray[np.bool_]:
    """The columns whose failure a thinned sample can show.

    A sample of nearly independent draws is as good as its size allows, however good the run. It is not
    held to thresholds beyond that size: those are left to the test on every draw.
    """
    independent = found.ess >= chains * rows / 2
    rhat_noise = 5 / (rows * np.sqrt(chains))
    rhat = (found.rhat <= rule.max_rhat) | (independent & (found.rhat <= 1 + rhat_noise))
    tv = (found.tv_tested <= rule.max_tv) | (independent & (found.tv_tested <= 2 * found.tv_pooled_floor))
    return ~(rhat & tv & (independent | (found.ess >= rule.min_ess))) & ~found.constant


def shortfall(found: Statistics, rule: StopRule) -> Floats:
    """By what factor each column's draws must grow to pass, if noise is all that holds it back."""
    factors = [
        (found.rhat - 1) / (rule.max_rhat - 1),
        (found.tv_tested / rule.max_tv) ** 2,
        rule.least_ess(found.chain_means.shape[1]) / found.ess,
    ]
    return np.nan_to_num(np.fmax.reduce(factors), nan=0, posinf=1e9)


def frozen_chains(values: Floats) -> tuple[int, ...]:
    """The chains in which no column of (column, chain, draw) changes over the later half of the draws."""
    if values.shape[2] < FIRST_CHECK:
        return ()
    late = values[:, :, values.shape[2] // 2 :]
    still = np.arange(values.shape[1])
    for column in late:  # the first column usually clears every chain
        still = still[is_constant(column[still].min(axis=1), column[still].max(axis=1))]
        if not len(still):
            break
    return tuple(still.tolist())


def is_long(draws: int, thin: int) -> bool:
    """Whether a run has gone on for so long that what has not changed is unlikely to."""
    return (draws >= 1_024 and draws * thin >= 10**5) or (draws >= 128 and draws * thin >= 10**7)


def is_stuck(values: Floats, frozen: tuple[int, ...], draws: int, thin: int) -> bool:
    """Whether chains have been frozen for so long that going on is pointless."""
    if not frozen or not is_long(draws, thin):
        return False
    if len(frozen) == values.shape[1]:
        return True
    # Where the other chains seldom change either, a quiet spell is only chance.
    others = np.delete(values[:, :, values.shape[2] // 2 :], frozen, axis=1)
    changes = (others[:, :, 1:] != others[:, :, :-1]).any(axis=0).sum(axis=1)
    return bool(np.median(changes) >= min(100, others.shape[2] // 2))


# MERGED: From arrays of statistics to the records that are shown and stored.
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
