"""Forest ReCom, Wilson's redraws and tempering through the harness."""

import numpy as np
import pytest
from scipy.special import logsumexp

from cyclewalk.core.chain import Chain
from cyclewalk.core.sampler import ladder
from cyclewalk.core.spec import ChainSpec
from tests.core.cases import ENERGIES, FIVE, PATHS, THREE, TWO, WEIGHTS, blocks_of
from tests.core.enumeration import log_weights
from tests.core.graphs import papers_grid
from tests.core.harness import SIGNIFICANCE, assert_exact, p_value

MEASURE = {
    **WEIGHTS,
    "gamma": 0.7,
    "iso_weight": 0.03,
    "energy": [ENERGIES["splits"], ENERGIES["population"]],
    "max_iso": 45,
    "inner_steps": 2,
}
MIXTURES = [{"recom_frac": 1}, {"wilson_frac": 1}, {"recom_frac": 0.3, "wilson_frac": 0.4}]


@pytest.mark.parametrize("gamma", [0, 1])
def test_forest_recom_on_the_papers_grid(gamma):
    assert_exact(papers_grid(), districts=4, pop_dev=0, gamma=gamma, recom_frac=1, thin=80, draws=10_000)


@pytest.mark.parametrize("case", [TWO, THREE, FIVE], ids=["two", "three", "five"])
@pytest.mark.parametrize("mixture", MIXTURES, ids=str)
def test_mixtures_at_gamma_0(case, mixture):
    assert_exact(**case, **mixture, inner_steps=2, thin=70, draws=10_000)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("mixture", MIXTURES, ids=str)
def test_mixtures_with_weights_and_energies(mixture, path):
    assert_exact(**FIVE, **MEASURE, **mixture, **PATHS[path], thin=200, draws=6000, unlike={"alpha_col": None})


def swapping_often(chain):
    """Else the target rung would forget a wrong swap before the next draw."""
    chain.swap_interval = 8


TEMPERED = {**THREE, **MEASURE, "gamma": 1.5, "iso_weight": 0.08, "cut_edge_weight": 0.2, "thin": 48, "warmup": 6000}


@pytest.mark.parametrize(
    "settings",
    [
        {"rungs": 3},
        {"rungs": 2, "tree_counts": "every-step", "recom_frac": 0.3},
        {"ladder": [{"gamma": -0.5, "energy_scale": 2}, {"gamma": 1, "iso_weight": 0.1}], "wilson_frac": 0.3},
        {"rungs": 2, "gamma": 0},
    ],
    ids=["blocks", "with recom", "given ladder", "gamma 0"],
)
def test_tempering(settings):
    assert_exact(**{**TEMPERED, **settings}, prepare=swapping_often, draws=5000)


def test_a_ladder_estimates_the_ratio_of_normalising_constants():
    settings = {**TEMPERED, "whole": "county", "max_extra_pieces": 4, "seed": 1}
    graph = settings.pop("graph")
    easiest = settings | {"gamma": 0, "iso_weight": 0, "cut_edge_weight": 0, "energy": []}
    target, foot = (logsumexp(log_weights(graph, ChainSpec(**one))[1]) for one in (settings, easiest))
    estimates = []
    for index in range(16):
        (chain := Chain(graph, ChainSpec(**settings, rungs=4), index)).advance(20_000)
        estimates.append(chain.tempering().log_ratio)
    error = np.std(estimates, ddof=1) / 4
    assert error < abs(target - foot) / 200
    assert np.mean(estimates) == pytest.approx(target - foot, abs=5 * error)


def test_tempering_in_windows():
    def prepare(chain):
        swapping_often(chain)
        blocks_of(4, ball=0.15)(chain)

    assert_exact(**FIVE, **MEASURE, rungs=2, thin=120, prepare=prepare, draws=3000)


@pytest.mark.parametrize("step", [{"gamma": -2}, {"iso_weight": -0.15}, {"energy_scale": -3}], ids=str)
def test_each_potential_is_needed_in_a_swap(step, monkeypatch):
    """The lower rung differs from the target in one way only, and a swap that takes no notice of it is caught."""
    lower = {"gamma": TEMPERED["gamma"], "iso_weight": TEMPERED["iso_weight"], "energy_scale": 1, **step}
    settings = {**TEMPERED, "ladder": [lower], "prepare": swapping_often, "draws": 2500}
    assert_exact(**settings)
    monkeypatch.setattr(ladder, "log_swap_ratio", lambda *_: 0.0)
    assert p_value(**settings) < SIGNIFICANCE
