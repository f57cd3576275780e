"""What is known about each column, whichever way its draws were read."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.diagnostics.distance import chain_apart, noise_floor, outlying_chain, pairwise_tv, pooled
from cyclewalk.core.diagnostics.mixing import scale_reduction
from cyclewalk.core.diagnostics.ranks import Floats, Ints

# The first and last are also where the tail ESS is measured.
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
LEAST_DRAWS = 4
# A relative spread this small is rounding, not variation.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Statistics:
    """One entry a column. NaN marks what is undefined: most of a constant column, or of a lone chain."""

    constant: NDArray[np.bool_]
    mean: Floats
    sd: Floats
    quantiles: Floats  # (column, level)
    chain_means: Floats  # (column, chain)
    chain_variances: Floats
    mcse: Floats
    margin: Floats  # half the width of the mean's 95% interval
    ess_mean: Floats
    ess_bulk: Floats
    ess_tail: Floats
    rhat: Floats
    gelman_rubin: Floats
    tv_max: Floats
    tv_mean: Floats
    tv_floor: Floats
    tv_pooled: Floats  # between the two pools that differ most
    tv_pooled_floor: Floats
    tv_apart: Floats  # of a chain from the rest, if that is more than noise; else 0
    outlying_chain: Ints  # -1 for none

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)})

    def select(self, columns: Ints) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[columns] for f in fields(self)})

    @property
    def ess(self) -> Floats:
        return np.minimum(self.ess_bulk, self.ess_tail)

    @property
    def tv_tested(self) -> Floats:
        return np.maximum(self.tv_pooled, self.tv_apart)


def is_constant(least: Floats, most: Floats) -> NDArray[np.bool_]:
    return most - least <= _ROUNDING * np.maximum(np.abs(least), np.abs(most))


def assemble(
    *,
    constant: NDArray[np.bool_],
    quantiles: Floats,
    means: Floats,
    variances: Floats,
    draws: int,
    rhat: Floats,
    ess: Floats,
    ess_within: Floats,
    errors: Floats,
    counts: Ints,
) -> Statistics:
    """`means` and `variances` are (column, chain); the rows of `ess` are mean, bulk, low and high tail.

    `errors` is the number of standard errors in the margin.
    """
    columns, chains = means.shape
    squares = variances.sum(axis=1) * (draws - 1) + means.var(axis=1) * chains * draws
    sd = np.where(constant, 0, np.sqrt(squares / (chains * draws - 1)))
    unknown = np.full(columns, np.nan)

    def varying(values: Floats) -> Floats:
        return np.where(constant, np.nan, values)

    alone = Statistics(
        constant=constant,
        mean=np.where(constant, quantiles[:, 0], means.mean(axis=1)),
        sd=sd,
        quantiles=quantiles,
        chain_means=means,
        chain_variances=variances,
        mcse=varying(sd / np.sqrt(ess[0])),
        margin=varying(errors * sd / np.sqrt(ess[0])),
        ess_mean=varying(ess[0]),
        ess_bulk=varying(ess[1]),
        ess_tail=varying(np.minimum(ess[2], ess[3])),
        rhat=unknown,
        gelman_rubin=unknown,
        tv_max=unknown,
        tv_mean=unknown,
        tv_floor=unknown,
        tv_pooled=unknown,
        tv_pooled_floor=unknown,
        tv_apart=unknown,
        outlying_chain=np.full(columns, -1),
    )
    if chains == 1:
        return alone
    tv_max, tv_mean = pairwise_tv(counts)
    pools, (apart, tv_apart) = pooled(counts), chain_apart(counts, ess_within)
    return replace(
        alone,
        rhat=varying(rhat),
        gelman_rubin=varying(scale_reduction(means, variances, draws)),
        tv_max=varying(tv_max),
        tv_mean=varying(tv_mean),
        tv_floor=varying(noise_floor(counts, ess_within)),
        tv_pooled=varying(pairwise_tv(pools)[0]),
        tv_pooled_floor=varying(noise_floor(pools, ess_within)),
        tv_apart=varying(tv_apart),
        outlying_chain=np.select([constant, apart >= 0], [-1, apart], outlying_chain(counts)),
    )
