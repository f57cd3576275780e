"""The stop rule on recorded draws: its verdicts, their independence of timing, and its use of memory."""

import json
import threading
import time
import tracemalloc

import numpy as np
import pytest

from cyclewalk.chain_actor.store.files import NotCommitted
from cyclewalk.core.diagnostics.marginals import LEVELS, diagnose
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.orchestrator.convergence.rule import may_stop, next_check
from cyclewalk.orchestrator.monitoring.progress import QUANTILES, Progress
from cyclewalk.orchestrator.settings.run import StopRule
from tests.core.diagnostics.series import autoregressive
from tests.orchestrator.convergence.stand_in_coordinator import advance, monitor_of, verdict_on

MIXING = autoregressive(1, (6, 4, 12_000), 0.6)


@pytest.fixture
def small_sample(monkeypatch):
    """Thin the live sample from 256 draws on, as in a run of very many chains."""
    monkeypatch.setattr("cyclewalk.orchestrator.convergence.draws._MOST_ROWS", 256)


@pytest.fixture(params=["whole", "thinned"])
def either_sample(request):
    if request.param == "thinned":
        request.getfixturevalue("small_sample")


def meets(values, rule):
    found = diagnose(values)
    return found.rhat.max() <= rule.max_rhat and found.tv_max.max() <= rule.max_tv and found.ess.min() >= rule.min_ess


@pytest.mark.parametrize(
    "rule", [StopRule(), StopRule(max_tv=1, min_ess=3_000), StopRule(max_tv=1, min_ess=10, max_rhat=1.003)]
)
def test_a_run_stops_at_the_first_test_that_every_draw_passes(rule):
    first = next_check(0)
    while not (may_stop(first) and meets(MIXING[:, :, :first], rule)):
        first = next_check(first)
    ended = verdict_on(MIXING, rule=rule)
    assert (ended.verdict, ended.draws, ended.advice) == ("converged", first, ())


def test_a_thinned_sample_never_gives_the_verdict(small_sample):
    ended = verdict_on(MIXING)
    assert ended.converged
    assert max(point.stride for point in ended.history) > 4
    assert ended.diagnostics.stride == 1
    assert meets(MIXING[:, :, : ended.draws], StopRule())
    assert ended.ess_min == pytest.approx(diagnose(MIXING[:, :, : ended.draws]).ess.min())


def test_a_fault_that_thinning_hides_is_found(small_sample):
    values = MIXING.copy()
    values[5, 0, 1::2] += 2
    assert verdict_on(values[:, :, :6_000]).verdict == "not_converged"


@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_does_not_depend_on_how_draws_arrive(either_sample, seed):
    expected, rng = verdict_on(MIXING), np.random.default_rng(seed)
    monitor = monitor_of(MIXING)
    # The count falls when a chain goes back to an older checkpoint.
    for shared in np.cumsum(rng.integers(-100, 700 * 4**seed, 200)).clip(0, 12_000).tolist():
        monitor.check_committed(shared)
    ended = monitor.finish(monitor.stop_at)
    assert (ended.draws, ended.diagnostics) == (expected.draws, expected.diagnostics)


@pytest.mark.parametrize("break_at", [40, 1_000, None])
def test_a_resumed_run_ends_as_an_unbroken_one(either_sample, break_at):
    expected, first = verdict_on(MIXING), monitor_of(MIXING)
    advance(first, MIXING, break_at)
    second = monitor_of(MIXING, previous=Progress.from_json(first.progress().to_json()))
    ended = second.finish(advance(second, MIXING))
    assert (ended.draws, ended.diagnostics) == (expected.draws, expected.diagnostics)
    assert [point.draws for point in ended.history] == sorted({point.draws for point in ended.history})
    assert ended.history[0].draws == 32


def test_a_resume_may_end_before_draws_that_were_seen_and_lost(small_sample):
    first = monitor_of(MIXING, steps=10**7)
    advance(first, MIXING, 4_000)
    second = monitor_of(MIXING, steps=300_000, previous=first.progress())
    ended = second.finish(advance(second, MIXING, 300))
    assert ended.rhat_max == pytest.approx(diagnose(MIXING[:, :, :300]).rhat.max())
    assert ended.history[-1].draws == 300


def test_a_read_that_fails_half_way_leaves_no_gap_in_the_sample(either_sample):
    failures = [NotCommitted()]

    def read(chain, start, stop, columns):
        if chain == 2 and start >= 512 and failures:
            raise failures.pop()
        return MIXING[columns, chain, start:stop].T

    monitor = monitor_of(MIXING, read=read)
    with pytest.raises(NotCommitted):
        advance(monitor, MIXING)
    assert monitor.finish(advance(monitor, MIXING)).history == verdict_on(MIXING).history


def test_a_run_of_fixed_length_is_judged_only_at_its_end():
    monitor = monitor_of(MIXING, steps=12_000_000)
    assert advance(monitor, MIXING) == 12_000
    assert monitor.progress().verdict == "pending"
    ended = monitor.finish(12_000)
    assert (ended.verdict, ended.diagnostics.draws, ended.diagnostics.stride) == ("converged", 12_000, 1)
    cost = ended.diagnostics.marginals[0].steps_per_effective_sample
    assert cost == pytest.approx(1_000 * (1 + 0.6) / (1 - 0.6), rel=0.1)


def test_chains_in_different_modes_are_never_converged(either_sample):
    values = MIXING.copy()
    values[3, 2] += 1
    ended = verdict_on(values, max_steps=12_000_000)
    assert (ended.verdict, ended.trend, ended.next_step) == ("not_converged", "flat", "ease_measure")
    advice = " ".join(ended.advice)
    assert "x_share rank 3" in advice
    assert "Chain 2 stands apart" in advice
    assert "is not falling fast enough" in advice


@pytest.mark.parametrize(
    ("rules", "ways"),
    [
        (
            {"whole": ["county", "town"], "max_extra_pieces": "town=2"},
            "county=5 (now 4); --max-extra-pieces town=4 (now 2)",
        ),
        ({"county_col": "my county", "max_splits": 4}, "--max-splits 5 (now 4); --whole 'my county' in place"),
    ],
)
def test_a_slow_run_is_told_how_to_ease_its_own_rules(rules, ways):
    values = MIXING[:, :, :2_048].copy()
    values[3, 2] += 1
    assert ways in verdict_on(values, rules=rules).advice[-2]


def test_a_run_that_is_only_short_is_told_a_length_that_is_enough():
    ended = verdict_on(MIXING[:, :, :1_100], name="my run.zarr")
    assert (ended.verdict, ended.trend) == ("not_converged", "falling")
    command, steps = ended.advice[-1].rsplit(" ", 1)
    assert command.endswith("cyclewalk resume 'my run.zarr' --max-steps")
    assert 1 <= int(steps) / 1_000 / verdict_on(MIXING).draws <= 4


@pytest.mark.parametrize("frozen", [[1], [0, 1, 2, 3]])
@pytest.mark.parametrize(("since", "rule"), [(0, StopRule(max_rhat=100, max_tv=1, min_ess=1)), (100, StopRule())])
def test_frozen_chains_end_as_stuck(frozen, since, rule):
    values = MIXING.copy()
    values[:, frozen, since:] = 0
    ended = verdict_on(values, rule=rule)
    assert (ended.verdict, ended.draws) == ("stuck", 1_024)
    assert list(ended.diagnostics.frozen_chains) == frozen


def test_a_quiet_spell_in_a_rare_quantity_is_not_stuck():
    values = (np.random.default_rng(2).random((1, 4, 20_000)) < 0.002).astype(float)
    values[0, 0, :1_500] = 0
    assert verdict_on(values).converged


def test_a_constant_column_is_left_out_by_name():
    values = MIXING.copy()
    values[0] = 12
    ended = verdict_on(values)
    assert ended.converged
    assert [marginal.label for marginal in ended.diagnostics.marginals if marginal.constant] == ["cut_edges"]


@pytest.mark.parametrize(
    ("accepted", "steps", "verdict", "step"),
    [
        (0, None, "stuck", "loosen"),
        (0, 2_000_000, "stuck", "loosen"),
        (0, 20_000, "stuck", "loosen"),
        (9, None, "stuck", "record_more"),
        (9, 2_000_000, "not_converged", "record_more"),
    ],
)
def test_all_columns_constant_is_never_converged(accepted, steps, verdict, step):
    values = np.ones((3, 4, 2_000 if steps is None else steps // 1_000))
    monitor = monitor_of(values, steps=steps)
    for chain in range(4):
        monitor.report(chain, counters={"steps": 10**6, "accepted": accepted})
    ended = monitor.finish(advance(monitor, values))
    assert (ended.verdict, ended.next_step) == (verdict, step)


def test_a_short_warm_up_is_dropped_and_the_run_converges(either_sample):
    values = MIXING.copy()
    values[2] += 8 * np.exp(-np.arange(12_000) / 150) * np.array([1, -1, 1, 0.5])[:, None]
    ended = verdict_on(values)
    first = ended.diagnostics.first_draw
    assert ended.converged
    assert 400 <= first <= ended.draws / 2
    assert not meets(values[:, :, : ended.draws], StopRule())
    assert ended.diagnostics.marginals[2].mean == pytest.approx(values[2, :, first : ended.draws].mean())


@pytest.mark.parametrize("draws", [0, 3, 4, 5, 31])
@pytest.mark.parametrize("chains", [1, 2])
def test_very_short_runs_end_without_a_claim(chains, draws):
    values = MIXING[:, :chains, :draws]
    ended = verdict_on(values, steps=max(1, draws * 1_000))
    assert (ended.verdict, ended.draws) == ("not_converged", draws)
    assert Progress.from_json(ended.to_json()) == ended


def test_one_chain_is_never_converged():
    ended = verdict_on(MIXING[:, :1], steps=12_000_000)
    assert (ended.verdict, ended.next_step, ended.rhat_max) == ("not_converged", "add_chains", None)
    assert ended.ess_min > 1_000


def test_memory_stays_flat_however_long_the_run(small_sample, monkeypatch):
    monkeypatch.setattr("cyclewalk.orchestrator.convergence.draws.EXACT_DRAWS", 2**12)
    block = autoregressive(3, (2**15, 2))

    def read(chain, start, stop, columns):
        return block[(np.arange(start, stop) + 999 * chain) % len(block), columns]

    def peak(draws):
        tracemalloc.start()
        monitor = monitor_of(np.empty((2, 4, 0)), steps=draws * 1_000, read=read)
        for first in range(0, draws, len(block)):
            monitor.check_committed(first + len(block))
        assert monitor.finish(draws).diagnostics.marginals[1].mean == pytest.approx(block[:, 1].mean())
        return tracemalloc.get_traced_memory()[1]

    try:
        short = peak(2**16)
        tracemalloc.stop()
        assert peak(2**18) < 1.1 * short
    finally:
        tracemalloc.stop()


def test_an_abort_ends_a_pass_over_the_store(small_sample):
    reading, reads = threading.Event(), []
    reading.set()

    def read(chain, start, stop, columns):
        reads.append(chain)
        reading.wait()
        return MIXING[columns, chain, start:stop].T

    def interrupt():
        monitor.abort("interrupted")
        reading.set()

    monitor = monitor_of(MIXING, steps=10**6, read=read)
    advance(monitor, MIXING, 1_000)
    reading.clear()
    reads.clear()
    ended = monitor.finish(1_000, tick=interrupt)
    assert (ended.state, ended.verdict) == ("interrupted", "pending")
    assert len(reads) <= 1


def test_counters_never_fall_and_carry_over_a_resume():
    monitor = monitor_of(MIXING)
    monitor.report(0, counters={"steps": 900, "accepted": 90}, restarts=2, checkpoint_time=5.0)
    monitor.report(0, counters={"steps": 500, "accepted": 50})
    monitor.store_error()
    resumed = monitor_of(MIXING, previous=monitor.abort("interrupted")).progress()
    assert resumed.chains[0].counters == {"steps": 900, "accepted": 90}
    assert (resumed.chains[0].restarts, resumed.store_errors, resumed.state) == (2, 1, "starting")


def test_time_left_allows_for_chains_that_take_turns(monkeypatch):
    clock = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monitor = monitor_of(MIXING, steps=99_000)
    for chain in range(4):
        monitor.report(chain, state="running", counters={"steps": 0})
        clock[0] += 10
        monitor.report(chain, state="waiting", counters={"steps": 20_000})
    assert monitor.progress().remaining_seconds == pytest.approx(4 * 80_000 / 2_000)


def test_the_record_is_strict_json_even_when_r_hat_is_infinite():
    ended = verdict_on(np.broadcast_to(np.arange(4.0)[:, None], (2, 4, 64)))
    fields = json.loads(ended.to_json(), parse_constant=pytest.fail)
    assert {"state", "converged", "draws", "rhat_max", "tv_max", "ess_min"} <= fields.keys()
    assert fields["rhat_max"] == 1_000
    assert Progress.from_json(ended.to_json()) == ended
    assert QUANTILES == LEVELS
    with pytest.raises(CyclewalkError, match="damaged"):
        Progress.from_json(ended.to_json()[:-9])
