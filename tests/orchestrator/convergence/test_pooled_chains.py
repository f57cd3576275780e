"""The stop rule with many chains: it needs shorter ones, and still refuses chains that have not mixed."""

import numpy as np
import pytest
from rich.console import Console

from cyclewalk.core.diagnostics.marginals import diagnose
from cyclewalk.orchestrator.monitoring.progress import Marginal
from cyclewalk.orchestrator.monitoring.summary import print_summary
from cyclewalk.orchestrator.settings.run import StopRule
from tests.core.diagnostics.series import autoregressive
from tests.orchestrator.convergence.stand_in_coordinator import verdict_on
from tests.orchestrator.convergence.test_plan_agreement import star, sticky_cuts

CHAINS = [4, 32, 128]
RHO = 0.6


def mixed(chains, seed=1):
    """Three marginals, for more draws than so many chains need."""
    return autoregressive(seed, (3, chains, 12_288 if chains == 4 else 2_048), RHO)


def in_both_modes_of_every_pool(chains):
    return np.arange(chains) // 4 % 2 == 1 if chains > 4 else np.arange(chains) % 2 == 1


def test_up_to_four_chains_are_each_a_pool():
    for chains in (2, 3, 4):
        found = diagnose(autoregressive(1, (3, chains, 500)) + np.arange(chains)[:, None])
        assert found.tv_tested.tolist() == found.tv_pooled.tolist() == found.tv_max.tolist()
        assert found.tv_pooled_floor.tolist() == found.tv_floor.tolist()


def test_more_chains_need_fewer_draws_each():
    few, more, many = (verdict_on(mixed(chains)) for chains in CHAINS)
    assert few.converged and more.converged and many.converged
    assert max(many.draws, more.draws) <= few.draws / 2
    assert more.tv_max > 0.1 >= more.tv_pooled == more.tv_tested


def test_the_ess_that_is_shown_as_needed_is_the_one_that_many_chains_need():
    found = verdict_on(mixed(32)[:, :, :256])
    assert 1_000 < found.ess_min < 3_200 == found.thresholds.min_ess
    console = Console(width=120)
    with console.capture() as shown:
        print_summary(found, console)
    assert ">= 3,200" in shown.get() and ">= 1,000" not in shown.get()


@pytest.mark.parametrize("chains", CHAINS)
@pytest.mark.parametrize("mode", ["shifted", "narrow", "two peaks"])
def test_one_chain_in_another_mode_is_refused(chains, mode):
    values = mixed(chains)
    own = values[1, 1]
    values[1, 1] = {"shifted": own + 1, "narrow": own / 3, "two peaks": np.sign(own) * 0.7 + own / 4}[mode]
    found = verdict_on(values)
    assert not found.converged
    assert found.diagnostics.marginals[1].outlying_chain == 1
    if chains == 128:
        assert found.rhat_max <= 1.01 and found.tv_pooled <= 0.1, "only the test of single chains can see it"


@pytest.mark.parametrize("chains", CHAINS)
@pytest.mark.parametrize("mode", ["shifted", "two peaks"])
def test_chains_frozen_in_two_modes_are_refused_though_the_pools_agree(chains, mode):
    values, other = mixed(chains), in_both_modes_of_every_pool(chains)
    own = values[1, other]
    values[1, other] = own + 0.5 if mode == "shifted" else np.sign(own) * 0.7 + own / 4
    found = verdict_on(values)
    assert not found.converged
    assert chains == 4 or found.tv_pooled <= 0.1


@pytest.mark.parametrize("chains", [5, 32, 128])
@pytest.mark.parametrize("rho", [0, 0.9])
def test_chance_seldom_sets_a_chain_apart(chains, rho):
    values = autoregressive(chains, (200, chains, int(100 * (1 + rho) / (1 - rho))), rho)
    values[100:] = np.floor(np.exp(values[100:]))  # whole numbers, some of them rare
    assert np.count_nonzero(diagnose(values).tv_apart > StopRule().max_tv) <= 1


@pytest.mark.parametrize("chains", CHAINS)
def test_an_edge_that_half_of_every_pool_never_cuts_is_caught(chains):
    cut = sticky_cuts(1, chains, 512, np.full(50, 0.4), 2)
    cut[in_both_modes_of_every_pool(chains), :, 7] = False
    found = star(cut).compare_edges(0, 512, max_tv=0.1)
    assert (found.apart, found.worst.units) == (1, ("0", "8"))


@pytest.mark.parametrize("chains", CHAINS[1:])
def test_an_edge_that_is_only_slow_holds_no_short_chains_back(chains):
    """Four chains with as many draws in all would pass it too."""
    cut = sticky_cuts(1, chains, 256, np.linspace(0.2, 0.8, 300), 40)
    assert star(cut).compare_edges(0, 256, max_tv=0.1).apart == 0


def test_a_record_from_before_pools_was_judged_by_pairs_of_chains():
    old = Marginal(observable="x", rank=None, constant=False, mean=0, sd=1, quantiles=(), tv_max=0.09, tv_floor=0.08)
    assert (old.tv_tested, old.tv_tested_floor) == (0.09, 0.08)
