"""Find where two ensembles' distributions differ by more than sampling noise.

Each marginal is compared on several statistics: its mean, and the share of plans at or below each of five cutoffs.
Each comparison is Welch's t test. Its errors come from the means of long batches of consecutive draws, so they allow
for autocorrelation. Holm's method then limits the chance of any false difference in the whole report to `LEVEL`.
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
class SampledMarginal:
    """One marginal of one sample."""

    series: Series
    marginal: MarginalReport
    ess: float


def differences(samples: Sequence[Sample], scores: Sequence[SharedScore]) -> list[Difference]:
    """Test every marginal of each later sample against the first sample's. Return all tests, significant or not."""
    first, tests = samples[0], []
    for sample, score in itertools.product(samples[1:], scores):
        if not {first, sample} <= score.reports.keys():
            continue
        for first_values, later_values in zip(_values(first, score), _values(sample, score), strict=True):
            before, after = first_values.marginal, later_values.marginal
            difference = Difference(
                ensemble=sample.name,
                against=first.name,
                quantity=score.quantity.name,
                rank=before.rank,
                means=(before.mean, after.mean),
                shift=(after.mean - before.mean) / before.sd if before.sd and not before.constant else None,
                p_value=p_value(first_values, later_values),
            )
            tests.append(difference)
    adjusted = holm(np.array([one.p_value for one in tests]))
    return [one.model_copy(update={"p_value": float(p)}) for one, p in zip(tests, adjusted, strict=True)]


def p_value(*pair: SampledMarginal) -> float:
    """Test whether two marginals have one distribution. The p-value is Bonferroni-corrected over the statistics."""
    slack = TIE * max(abs(end) for one in pair for end in (one.marginal.least, one.marginal.most))
    cutoffs = np.unique(np.mean([one.marginal.quantiles for one in pair], axis=0)) + slack
    batches = [_batch_means(one, cutoffs) for one in pair]
    means = np.array([batch.mean(axis=1) for batch in batches])  # (sample, statistic); statistic 0 is the mean
    batch_counts = np.array([[batch.shape[1]] for batch in batches])
    gaps = np.abs(means[0] - means[1])
    gaps[0] = max(gaps[0] - slack, 0)  # means that differ only by rounding are equal
    # A small sample may never show a rare value, and its batches then agree too well. If the distributions are equal,
    # both samples vary equally, so the larger variance of a single plan sets a floor under the errors of both.
    plan_variances = [max(one.marginal.sd for one in pair) ** 2, *(means * (1 - means))[:, 1:].max(axis=0)]
    floor = np.outer([1 / one.ess for one in pair], plan_variances)
    variances = np.maximum(np.array([batch.var(axis=1, ddof=1) for batch in batches]) / batch_counts, floor)
    total = variances.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = 1 / ((variances / total) ** 2 / (batch_counts - 1)).sum(axis=0)  # the Welch-Satterthwaite equation
        # If a statistic never varies, its p-value is 1 if the two samples agree on it, and 0 if not.
        p_values = np.where(total > 0, 2 * stdtr(freedom, -gaps / np.sqrt(total)), gaps == 0)
    return min(1.0, len(p_values) * float(p_values.min()))


def holm(p_values: Floats) -> Floats:
    """Adjust p-values for their number (Holm 1979)."""
    order, adjusted = np.argsort(p_values), np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def method(first: Sample, tests: int) -> str:
    """Write the paragraph on how the ensembles were compared. `tests` counts the tests made against `first`."""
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


def _values(sample: Sample, score: SharedScore) -> Iterator[SampledMarginal]:
    report = score.reports[sample]
    for index, marginal in enumerate(report.marginals):
        ess = marginal.ess or sample.least_ess  # a constant has none of its own
        yield SampledMarginal(sample.series(report, index), marginal, ess)


def _batch_means(sampled: SampledMarginal, cutoffs: Floats) -> Floats:
    """Return each batch's mean, and then its share at or below each cutoff, as (statistic, batch)."""
    series = sampled.series
    batch_count = min(int(np.clip(sampled.ess // BATCH_ESS, FEWEST_BATCHES, MOST_BATCHES)), series.size)
    sums, done = np.zeros((len(cutoffs) + 2, batch_count)), 0  # row 0 counts the draws in each batch
    for _, _, values in series.pieces():
        batch = np.arange(done, done + len(values)) * batch_count // series.size
        done += len(values)
        statistics = (np.ones(len(values)), values, *(values <= cutoff for cutoff in cutoffs))
        sums += [np.bincount(batch, statistic, batch_count) for statistic in statistics]
    return sums[1:] / sums[0]
