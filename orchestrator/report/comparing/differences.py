"""Where two ensembles' distributions differ by more than sampling noise.

Each marginal is compared on its mean, and on the share of plans at or below five values. Errors come from the means
of long batches of consecutive draws, so they allow for autocorrelation, and each comparison is Welch's t test. Holm's
method then holds the chance of any false difference, in the whole report, to `LEVEL`.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from cyclewalk.core.graph import Floats
from cyclewalk.orchestrator.analysis.scores import Citation
from cyclewalk.orchestrator.report.comparing.members import Sample, SharedScore
from cyclewalk.orchestrator.report.comparing.records import Difference
from cyclewalk.orchestrator.report.gathering import Series
from cyclewalk.orchestrator.report.records import MarginalReport

HOLM = Citation(
    short="Holm 1979",
    full="Sture Holm (1979). A Simple Sequentially Rejective Multiple Test Procedure. Scandinavian Journal of "
    "Statistics 6(2), 65-70.",
)
LEVEL = 0.05
BATCH_ESS = 25  # a batch is worth this many independent plans, so that its mean is nearly independent of the next
_FEWEST_BATCHES, _MOST_BATCHES = 4, 100
_TIE = 1e-9  # a chain and the scorer add up the same numbers in different orders


def differences(samples: Sequence[Sample], scores: Sequence[SharedScore]) -> list[Difference]:
    """Test every marginal of each later sample against the first sample's."""
    found = []
    for member, score in ((member, score) for member in samples[1:] for score in scores):
        pair = samples[0], member
        if not all(one in score.reports for one in pair):
            continue
        for place, (base, own) in enumerate(zip(*(score.reports[one].marginals for one in pair), strict=True)):
            base_series, own_series = (one.series(score.reports[one], place) for one in pair)
            difference = Difference(
                ensemble=member.name,
                against=pair[0].name,
                quantity=score.reports[pair[0]].name,
                rank=base.rank,
                means=(base.mean, own.mean),
                shift=(own.mean - base.mean) / base.sd if base.sd and not base.constant else None,
                p_value=p_value((base_series, base), (own_series, own)),
            )
            found.append(difference)
    adjusted = holm(np.array([one.p_value for one in found]))
    return [one.model_copy(update={"p_value": float(p)}) for one, p in zip(found, adjusted, strict=True)]


def p_value(*pair: tuple[Series, MarginalReport]) -> float:
    """Test that two marginals have one distribution. The result allows for the several ways they are compared."""
    slack = _TIE * max(abs(end) for _, marginal in pair for end in (marginal.least, marginal.most))
    cuts = np.unique(np.mean([marginal.quantiles for _, marginal in pair], axis=0)) + slack
    batches = [_batch_means(series, marginal, cuts) for series, marginal in pair]
    gaps = np.abs(batches[0].mean(axis=1) - batches[1].mean(axis=1))
    gaps[0] = max(gaps[0] - slack, 0)
    counts = np.array([[one.shape[1]] for one in batches])
    variances = np.array([one.var(axis=1, ddof=1) for one in batches]) / counts
    total = variances.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = 1 / ((variances / total) ** 2 / (counts - 1)).sum(axis=0)
        chances = np.where(total > 0, 2 * stdtr(freedom, -gaps / np.sqrt(total)), gaps == 0)
    return min(1.0, len(chances) * float(chances.min()))


def holm(p_values: Floats) -> Floats:
    """Adjust p-values for their number (Holm 1979)."""
    order, adjusted = np.argsort(p_values), np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _batch_means(series: Series, marginal: MarginalReport, cuts: Floats) -> Floats:
    """Give each batch's mean, and then its share at or below each cut, as (measure, batch)."""
    count = int(np.clip((marginal.ess or 0) // BATCH_ESS, _FEWEST_BATCHES, _MOST_BATCHES))
    sums, done = np.zeros((len(cuts) + 2, count)), 0
    for _, _, values in series.pieces():
        batch = np.arange(done, done := done + len(values)) * count // series.size
        measures = (np.ones(len(values)), values, *(values <= cut for cut in cuts))
        sums += [np.bincount(batch, measure, count) for measure in measures]
    return sums[1:] / sums[0]
