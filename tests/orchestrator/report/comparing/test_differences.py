"""The test of differences seldom finds one in noise, however correlated, and finds those that are planted."""

import io
from dataclasses import replace

import numpy as np
import pytest

from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.report.comparing.differences import LEVEL, SampledMarginal, holm, p_value
from cyclewalk.orchestrator.report.gathering import Spool
from cyclewalk.orchestrator.report.marginals import report_marginal
from cyclewalk.orchestrator.settings.run import StopRule
from tests.core.diagnostics.series import autoregressive

SCORE = Quantity(name="x", source="derived", topic="", title="", meaning="")
SHAPES = {"normal": lambda x: x, "skewed": np.exp, "a rare count": lambda x: (x > 2.0) + 1.0}


def marginal(values):
    spool = Spool(io.BytesIO(), len(values), values.size)
    spool.append("x", values.ravel())
    report = report_marginal(spool["x"], SCORE, None, {}, StopRule(), values.size)
    return SampledMarginal(spool["x"], report, report.ess or values.size)


def false_alarms(shape, pairs=150):
    """The share of independent pairs of samples, worth about 100 plans each, that seem to differ."""
    samples = (marginal(shape(one)) for one in autoregressive(1, (2 * pairs, 2, 1_000), rho=0.9))
    return np.mean([p_value(one, next(samples)) <= LEVEL for one in samples])


@pytest.mark.parametrize("shape", SHAPES)
def test_two_correlated_samples_of_one_distribution_seldom_differ(shape):
    assert false_alarms(SHAPES[shape]) <= LEVEL + 2 * np.sqrt(LEVEL * (1 - LEVEL) / 150)


def test_they_would_if_the_correlation_were_ignored():
    samples = (replace(marginal(one), ess=one.size) for one in autoregressive(1, (60, 2, 1_000), rho=0.99))
    assert np.mean([p_value(one, next(samples)) <= LEVEL for one in samples]) > 0.3


def test_a_small_sample_does_not_differ_for_lacking_a_rare_value():
    large = marginal(autoregressive(3, (4, 4_000)).round())
    found = [p_value(large, marginal(one.round())) <= LEVEL for one in autoregressive(4, (60, 1, 40), rho=0.5)]
    assert np.mean(found) <= LEVEL


@pytest.mark.parametrize("change", [lambda x: x + 0.25, lambda x: 1.3 * x], ids=["shifted", "wider"])
def test_a_planted_difference_is_found_even_among_a_thousand_tests(change):
    one, other = autoregressive(2, (2, 4, 2_000), rho=0.5)
    assert 1_000 * p_value(marginal(one), marginal(change(other))) < LEVEL


def test_constants_differ_only_if_they_are_more_than_rounding_apart():
    third = np.full((2, 50), 1 / 3)
    assert p_value(marginal(third), marginal(third * (1 + 1e-15))) == 1
    assert p_value(marginal(third), marginal(third + 0.01)) < 1e-9


def test_holm_gives_the_values_of_a_worked_example():
    assert holm(np.array([0.01, 0.04, 0.03, 0.005, 0.9])) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.9])
