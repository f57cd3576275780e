"""The stop rule: which columns fail it, and which chains have stopped moving."""

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.diagnostics.ranks import Floats
from cyclewalk.core.diagnostics.statistics import Statistics, is_constant
from cyclewalk.orchestrator.convergence.schedule import FIRST_CHECK
from cyclewalk.orchestrator.options import StopRule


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
