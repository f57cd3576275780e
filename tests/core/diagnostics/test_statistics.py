"""The statistics equal ArviZ's, or a plain version of their definition."""

import itertools

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.special import ndtr

from cyclewalk.core.diagnostics import distance
from cyclewalk.core.diagnostics.marginals import LEVELS, Statistics, diagnose, transient_length
from cyclewalk.core.diagnostics.streamed import Cells, Stream, batch_length
from tests.core.diagnostics.series import autoregressive


def assorted(chains, draws, seed=1):
    """Columns that take every branch: sticky, antithetic, tied, skewed, shifted, rescaled and drifting."""
    shape, index = (chains, draws), np.arange(chains)[:, None]
    return np.stack(
        [
            autoregressive(seed, shape),
            autoregressive(seed + 1, shape, 0.9),
            autoregressive(seed + 2, shape, -0.6),
            np.round(autoregressive(seed + 3, shape, 0.5) * 2),
            np.round(autoregressive(seed + 4, shape, 0.5) * 30) + 700,
            np.exp(2 * autoregressive(seed + 5, shape, 0.7)),
            autoregressive(seed + 6, shape, 0.3) + index,
            autoregressive(seed + 7, shape) * (1 + index),
            autoregressive(seed + 8, shape, 0.999) + np.linspace(0, 3, draws),
        ]
    )


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (4, 1001), (2, 37), (7, 12), (3, 8), (40, 100)])
def test_statistics_equal_arviz(chains, draws):
    values = assorted(chains, draws)
    ours = diagnose(values)
    for found, expected in [
        (ours.rhat, array_stats.rhat(values, method="rank")),
        (ours.gelman_rubin, array_stats.rhat(values, method="identity")),
        (ours.ess_bulk, array_stats.ess(values, method="bulk")),
        (ours.ess_tail, array_stats.ess(values, method="tail", prob=(0.05, 0.95))),
        (ours.ess_mean, array_stats.ess(values, method="mean")),
        (ours.mcse, array_stats.mcse(values, method="mean")),
        (ours.mean, values.mean(axis=(1, 2))),
        (ours.sd, values.std(axis=(1, 2), ddof=1)),
        (ours.quantiles, np.quantile(values, LEVELS, axis=(1, 2)).T),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_one_chain_has_an_ess_and_nothing_to_be_compared_with():
    values = assorted(1, 500)
    ours = diagnose(values)
    np.testing.assert_allclose(ours.ess_bulk, array_stats.ess(values, method="bulk"), rtol=1e-9)
    assert np.isnan([ours.rhat, ours.gelman_rubin, ours.tv_max]).all()


def test_a_constant_column_has_no_ess_even_with_rounding_in_it():
    values = np.full((2, 4, 100), 0.3)
    values[1, :, ::3] = 0.1 + 0.2
    ours = diagnose(values)
    assert ours.constant.all()
    assert np.isnan([ours.rhat, ours.ess_bulk, ours.ess_tail, ours.tv_max]).all()
    assert ours.sd.tolist() == [0, 0]


def test_chains_that_each_hold_a_value_of_their_own_are_as_far_apart_as_can_be():
    ours = diagnose(np.broadcast_to(np.array([1.0, 1.0, 2.0, 2.0])[:, None], (1, 4, 100)))
    assert ours.rhat[0] > 1e6
    assert ours.tv_max[0] == 1
    assert ours.ess_bulk[0] < 10


@pytest.mark.parametrize(("rho", "draws"), [(0, 100), (0.9, 100), (0.9, 400), (0.5, 400)])
def test_the_margin_is_a_95_percent_interval_even_at_a_low_ess(rho, draws):
    ours = diagnose(autoregressive(7, (2_000, 4, draws), rho))
    lags = np.arange(1, draws)
    error = np.sqrt((1 + 2 * ((1 - lags / draws) * rho**lags).sum()) / (4 * draws))
    # Given its margin, the chance that a mean of known error falls within it: far less noisy than a count.
    chance, normal = (2 * ndtr(width / error) - 1 for width in (ours.margin, 1.96 * ours.mcse))
    assert 0.95 - 3 * chance.std() / np.sqrt(2_000) <= chance.mean() <= 0.975
    assert (np.abs(ours.mean) <= ours.margin).mean() >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 2_000)
    assert normal.mean() < 0.95 - 3 * normal.std() / np.sqrt(2_000) or rho < 0.9


@pytest.mark.parametrize("few", [0, 5])
@pytest.mark.parametrize("discrete", [False, True])
def test_tv_is_the_distance_between_histograms(discrete, few, monkeypatch):
    monkeypatch.setattr(distance, "_FEW", few)
    monkeypatch.setattr(distance, "_BLOCK", 2)
    chains = autoregressive(3, (5, 400), 0.5) + np.array([0, 0, 0.2, 0, 1.5])[:, None]
    if discrete:
        chains = np.round(chains)
        edges = np.arange(chains.min() - 0.5, chains.max() + 1)
    else:
        edges = np.quantile(chains, np.linspace(0, 1, 21))
    shares = [np.histogram(chain, edges)[0] / 400 for chain in chains]
    distances = [np.abs(a - b).sum() / 2 for a, b in itertools.combinations(shares, 2)]
    ours = diagnose(chains[None])
    assert ours.tv_max[0] == pytest.approx(max(distances))
    assert ours.tv_mean[0] == pytest.approx(np.mean(distances))
    assert ours.outlying_chain[0] == 4


def test_tv_sees_past_one_value_that_holds_nearly_all_the_mass():
    values = np.full((1, 2, 1000), 100.0)
    values[0, 0, :40] = np.arange(40)
    assert diagnose(values).tv_max[0] == pytest.approx(0.04)


@pytest.mark.parametrize("chains", [2, 4, 64])
def test_the_noise_floor_is_the_tv_of_independent_draws(chains):
    ours = diagnose(autoregressive(4, (100, chains, 500)))
    # The floor is a normal approximation; the mean of 100 maxima is good to 2%.
    assert ours.tv_floor.mean() == pytest.approx(ours.tv_max.mean(), rel=0.08)
    assert (ours.outlying_chain == -1).mean() > 0.9


def test_the_noise_floor_does_not_excuse_chains_that_disagree():
    ours = diagnose(autoregressive(5, (1, 4, 1000)) + np.array([0, 0, 3, 3])[:, None])
    assert ours.tv_max[0] > 5 * ours.tv_floor[0]


def streamed(values, piece):
    _, chains, draws = values.shape
    parts = []
    for column in values:
        stream = Stream(Cells.of(column[:, ::8]), chains, draws, batch_length(chains, draws))
        for chain, first in itertools.product(range(chains), range(0, draws, piece)):
            stream.add(chain, first, column[chain, first : first + piece])
        parts.append(stream.statistics())
    return Statistics.joined(parts)


def test_streaming_agrees_with_holding_every_draw():
    values = assorted(4, 100_001)
    exact, ours = diagnose(values), streamed(values, 7_777)
    for name in ("mean", "sd", "gelman_rubin"):
        np.testing.assert_allclose(getattr(ours, name), getattr(exact, name), rtol=1e-9)
    np.testing.assert_allclose(ours.rhat - 1, exact.rhat - 1, rtol=0.02, atol=2e-5)
    np.testing.assert_allclose(ours.tv_max, exact.tv_max, atol=0.004)
    # Both are estimates, each good to a few percent. Geyer's sum is itself coarse on the antithetic column.
    for name in ("ess_bulk", "ess_tail", "mcse", "margin"):
        np.testing.assert_allclose(getattr(ours, name), getattr(exact, name), rtol=0.1)
    assert (np.abs(ours.quantiles - exact.quantiles) <= 0.02 * exact.sd[:, None]).all()


def test_streaming_sees_a_value_that_its_sample_missed():
    values = np.ones((1, 2, 1000))
    assert streamed(values, 300).constant[0]
    values[0, 1, 501] = 0
    ours = streamed(values, 300)
    assert not ours.constant[0]
    assert ours.mean[0] == pytest.approx(values.mean())


def test_streaming_refuses_to_answer_for_draws_that_it_was_not_given():
    stream = Stream(Cells.of(np.arange(10.0)), 2, 100, 1)
    stream.add(0, 0, np.arange(100.0))
    with pytest.raises(ValueError, match="100 draws were added, not 200"):
        stream.statistics()


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
def test_stationary_chains_keep_their_early_draws(rho):
    dropped = 0
    for seed in range(40):
        normal = autoregressive(seed, (10, 4, 2048), rho)
        dropped += transient_length(np.concatenate([normal, np.round(normal)])) > 0
    assert dropped == 0


@pytest.mark.parametrize("late_chains", [[2], [0, 1, 2, 3]])
def test_a_transient_is_left_out(late_chains):
    values = autoregressive(6, (10, 4, 2048), 0.5)
    values[7, late_chains, :200] += 3
    assert 200 <= transient_length(values) <= 512
