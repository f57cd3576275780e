"""Runs of many chains: actors summarise the draws, and the verdict does not depend on which did."""

import itertools
import pickle
from concurrent.futures import Future

import numpy as np
import pytest

import cyclewalk
from cyclewalk.chain_actor.tasks import DrawSource
from cyclewalk.core.diagnostics.marginals import diagnose, transient_length
from cyclewalk.core.diagnostics.mixing import nested_scale_reduction
from cyclewalk.orchestrator.settings.run import StopRule
from tests.core.diagnostics.series import autoregressive
from tests.orchestrator.convergence.stand_in_coordinator import monitor_of
from tests.orchestrator.small_runs import SETTINGS, lattice

VALUES = autoregressive(1, (3, 80, 4_096), 0.2)
RULE = StopRule(max_tv=0.15)


def judged(values, helpers=0, failing=(), rule=RULE, **options):
    """The final record, and how many values the coordinator read itself. Tasks and results go through pickle."""
    read_here, calls = [], itertools.count()

    def read(chain, start, stop, columns):
        return values[columns, chain, start:stop].T

    def counted(*request):
        read_here.append(read(*request).size)
        return read(*request)

    def start(task, chains):
        result = Future()
        if next(calls) in failing:
            result.set_exception(ConnectionError())
        else:
            result.set_result(pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(task))(DrawSource(read), chains))))
        return result

    monitor, draws = monitor_of(values, rule, read=counted, **options), 0
    monitor.splitter.helpers = lambda task: [lambda chains: start(task, chains)] * helpers
    while monitor.stop_at is None and draws < values.shape[2]:
        draws = min(monitor.next_check(draws), values.shape[2])
        monitor.check_committed(draws)
    return monitor.finish(monitor.stop_at or draws), sum(read_here)


def test_the_verdict_is_the_same_whoever_summarises_and_however_the_chains_are_divided(monkeypatch):
    alone, read_alone = judged(VALUES)
    helped, read_helped = judged(VALUES, helpers=5)
    monkeypatch.setattr("cyclewalk.orchestrator.convergence.draws._PART_VALUES", 2**20)
    troubled, read_troubled = judged(VALUES, helpers=2, failing=range(3, 10**4, 7))
    assert alone.converged and alone.diagnostics == helped.diagnostics == troubled.diagnostics
    assert read_helped == 0 < read_troubled < read_alone


def test_summaries_agree_with_holding_every_draw():
    ended, _ = judged(VALUES, helpers=3)
    exact, ours = diagnose(VALUES[:, :, : ended.draws]), ended.diagnostics.marginals
    np.testing.assert_allclose([m.mean for m in ours], exact.mean, atol=1e-12)
    np.testing.assert_allclose([m.rhat for m in ours], exact.rhat, atol=1e-4)
    np.testing.assert_allclose([m.tv_max for m in ours], exact.tv_max, atol=0.01)
    np.testing.assert_allclose([m.ess for m in ours], exact.ess, rtol=0.1)


def test_one_chain_of_many_that_differs_only_between_the_sampled_draws_is_found():
    values = VALUES[:, :, :2_048].copy()
    values[2, 57, 1::2] += 1.5
    ended, _ = judged(values, helpers=3)
    assert judged(VALUES[:, :, :2_048])[0].converged
    assert (ended.verdict, ended.diagnostics.marginals[2].outlying_chain) == ("not_converged", 57)


def test_a_long_tail_among_many_chains_is_not_taken_for_a_short_warm_up():
    values = np.exp(0.4 * np.random.default_rng(1).normal(size=(10, 1_000, 128)))
    assert transient_length(values) == 0
    values[3, 500, :4] += 20
    assert transient_length(values) == 8


def test_nested_r_hat_is_arviz_s():
    from arviz_stats.base import array_stats

    values = VALUES[0, :24, :10]
    ours = nested_scale_reduction(values.mean(axis=1), values.var(axis=1, ddof=1), 4)
    assert ours == pytest.approx(array_stats.rhat_nested(values, np.arange(24) % 4, method="identity"), rel=1e-9)


@pytest.mark.parametrize(("remembered", "passes"), [(0, True), (0.5, False)])
def test_nested_r_hat_passes_short_chains_only_if_they_have_forgotten_their_start(remembered, passes):
    values = autoregressive(2, (1, 1_024, 400), 0.99)[:, :, -32:]
    values += remembered * values.std() * (np.arange(1_024) % 4)[:, None]
    ended, _ = judged(values, rules={"superchains": 4}, steps=32_000)
    assert (ended.diagnostics.nested_rhat_max <= 1.01, ended.rhat_max > 1.5) == (passes, True)


def test_the_chains_of_a_superchain_share_a_start_and_nothing_else():
    chains = [cyclewalk.Chain(lattice(), index=index, superchains=2, **SETTINGS) for index in range(3)]
    assert chains[0].plan() == chains[2].plan() != chains[1].plan()
    assert not chains[0].sample(5).equals(chains[2].sample(5))
    with pytest.raises(cyclewalk.InputError, match="--chains 6 or more"):
        cyclewalk.run(lattice(), superchains=3, **SETTINGS)
