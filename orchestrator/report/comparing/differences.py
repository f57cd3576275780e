"""Where two ensembles' distributions differ by more than sampling noise.

Each marginal is compared on its mean, and on the share of plans at or below five values. Errors come from the means
of long batches of consecutive draws, so they allow for autocorrelation, and each comparison is Welch's t test. Holm's
method then holds the chance of any false difference, in the whole report, to `LEVEL`.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from cyclewalk.core.graph import Floats
from cyclewalk.orchestrator.analysis.scores import Citation
from cyclewalk.orchestrator.report.comparing.members import Sample, SharedScore
from cyclewalk.orchestrator.report.comparing.records import Difference
from cyclewalk.orchestrator.report.gathering import Series
from cyclewalk.orchestrator.report.marginals import TIE
from cyclewalk.orchestrator.report.records import MarginalReport

HOLM = Citation(
    short="Holm 1979",
    full="Sture Holm (1979). A Simple Sequentially Rejective Multiple Test Procedure. Scandinavian Journal of "
    "Statistics 6(2), 65-70.",
)
LEVEL = 0.05
BATCH_ESS = 10  # a batch is worth this many independent plans, so that its mean is nearly independent of the next
FEWEST_BATCHES, MOST_BATCHES = 8, 100


@dataclass(frozen=True)
class Values:
    """One marginal of one sample."""

    series: Series
    marginal: MarginalReport
    ess: float


def differences(samples: Sequence[Sample], scores: Sequence[SharedScore]) -> list[Difference]:
    """Test every marginal of each later sample against the first sample's."""
    first, found = samples[0], []
    for sample, score in itertools.product(samples[1:], scores):
        if not {first, sample} <= score.reports.keys():
            continue
        for base, own in zip(_values(first, score), _values(sample, score), strict=True):
            before, after = base.marginal, own.marginal
            difference = Difference(
                ensemble=sample.name,
                against=first.name,
                quantity=score.quantity.name,
                rank=before.rank,
                means=(before.mean, after.mean),
                shift=(after.mean - before.mean) / before.sd if before.sd and not before.constant else None,
                p_value=p_value(base, own),
            )
            found.append(difference)
    adjusted = holm(np.array([one.p_value for one in found]))
    return [one.model_copy(update={"p_value": float(p)}) for one, p in zip(found, adjusted, strict=True)]


def p_value(*pair: Values) -> float:
    """Test that two marginals have one distribution. The result allows for the several ways they are compared."""
    slack = TIE * max(abs(end) for one in pair for end in (one.marginal.least, one.marginal.most))
    cuts = np.unique(np.mean([one.marginal.quantiles for one in pair], axis=0)) + slack
    batches = [_batch_means(one, cuts) for one in pair]
    means, counts = np.array([one.mean(axis=1) for one in batches]), np.array([[one.shape[1]] for one in batches])
    gaps = np.abs(means[0] - means[1])
    gaps[0] = max(gaps[0] - slack, 0)
    # A small sample may never show a rare value, and its batches then agree too well. If the distributions are one,
    # its plans vary as much as the other's do.
    spread = [max(one.marginal.sd for one in pair) ** 2, *(means * (1 - means))[:, 1:].max(axis=0)]
    least = np.outer([1 / one.ess for one in pair], spread)
    variances = np.maximum(np.array([one.var(axis=1, ddof=1) for one in batches]) / counts, least)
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


def method(first: Sample, tests: int) -> str:
    """Write the paragraph on how the ensembles were compared, with `first` and in so many `tests`."""
    text = (
        "Each sample was analysed by itself, on the elections and groups that any of them recorded. Every finding that "
        "any of them gave was then looked up in all the others. A finding holds in an ensemble if the plan stands out "
        "there in the same direction."
    )
    if not tests:
        return text
    return (
        f"{text} Each later sample's distribution was compared with that of {first.quoted} on every shared score, "
        f"rank by rank for a score of districts, in {tests:,} tests. A test compared the means, and the shares of "
        "plans at or below five values (the two ensembles' 5th, 25th, 50th, 75th and 95th percentiles, averaged), by "
        "Welch's t test with Bonferroni's correction. To allow for the likeness of successive plans, errors were taken "
        f"from the means of {FEWEST_BATCHES} to {MOST_BATCHES} batches of consecutive plans, each worth at least "
        f"{BATCH_ESS} independent ones where the sample allowed. No error was taken to be less than the sample's "
        "effective size implies for the more varied of the two. The tests were corrected for their number "
        f"({HOLM.short}), so that the chance of reporting any difference that is only noise is about {LEVEL:.0%} at "
        "most."
    )


def _values(sample: Sample, score: SharedScore) -> Iterator[Values]:
    report = score.reports[sample]
    for place, marginal in enumerate(report.marginals):
        yield Values(sample.series(report, place), marginal, marginal.ess or sample.least_ess)  # a constant has none


def _batch_means(one: Values, cuts: Floats) -> Floats:
    """Give each batch's mean, and then its share at or below each cut, as (measure, batch)."""
    series = one.series
    count = min(int(np.clip(one.ess // BATCH_ESS, FEWEST_BATCHES, MOST_BATCHES)), series.size)
    sums, done = np.zeros((len(cuts) + 2, count)), 0
    for _, _, values in series.pieces():
        batch = np.arange(done, done := done + len(values)) * count // series.size
        measures = (np.ones(len(values)), values, *(values <= cut for cut in cuts))
        sums += [np.bincount(batch, measure, count) for measure in measures]
    return sums[1:] / sums[0]
