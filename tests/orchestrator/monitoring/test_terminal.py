"""The terminal: what fits, what is said, and that users' text stays text."""

import io
import re

import numpy as np
import pytest
from rich.console import Console

from cyclewalk.core.recording import Observable
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.coordinator.monitor import Monitor
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.summary import print_summary
from cyclewalk.orchestrator.monitoring.terminal import LiveView, panel
from cyclewalk.orchestrator.settings.run import StopRule
from tests.core.diagnostics.series import autoregressive
from tests.orchestrator.convergence.stand_in_coordinator import advance, monitor_of, verdict_on

VALUES = autoregressive(1, (4, 4, 4_000))


def printed(show, width=80, **options):
    console = Console(file=io.StringIO(), width=width, height=24, **options)
    show(console)
    return console.file.getvalue()


@pytest.fixture(scope="module", params=[4, 64, 120])
def troubled(request):
    """A live run with all that takes room: large counts, restarts, store errors and advice."""
    chains = request.param
    values = autoregressive(2, (2, chains, 2_048))
    values[1, 3] += 50 * chains
    values[1, chains // 2 :] += 3
    monitor = monitor_of(values, name="runs/" * 20 + "nc.zarr", steps=10**12)
    advance(monitor, values)
    for chain in range(chains):
        for steps in (10**9, 10**10 + chain):
            monitor.report(chain, counters={"steps": steps, "accepted": steps // 7}, checkpoint_time=1e9)
    monitor.report(chains - 1, state="restarting", restarts=12)
    monitor.store_error()
    return monitor.progress()


@pytest.mark.parametrize(("width", "height"), [(80, 24), (200, 50)])
def test_the_live_view_fits_and_shows_what_is_wrong(troubled, width, height):
    text = printed(lambda console: console.print(panel(troubled, width, height)), width)
    assert len(text.splitlines()) < height
    assert "…" not in text
    assert re.search(rf"\b{len(troubled.chains) - 1} +restarting .* 12\b", text)
    assert re.search(rf"x_share +\*{wording.rhat(troubled.rhat_max)}", text)
    assert "not falling fast enough" in text


def test_with_too_many_observables_the_worst_are_listed():
    values = autoregressive(3, (12, 4, 256))
    values[10, 0] += 1
    layout = [Observable(f"energy_{i}", i, i + 1, False, False) for i in range(12)]
    spec = ChainSpec(districts=2, warmup=0, thin=1)
    monitor = Monitor("run", spec, layout, 4, StopRule(), lambda chain, a, b, columns: values[columns, chain, a:b].T)
    advance(monitor, values)
    text = printed(lambda console: console.print(panel(monitor.progress(), 80, 24)))
    assert re.search(r"ESS\nenergy_10 +\*", text)


def test_chains_that_have_not_begun_are_counted_and_not_listed():
    monitor = monitor_of(np.empty((2, 64, 0)))
    assert printed(lambda console: console.print(panel(monitor.progress(), 80, 24))).endswith("64 not begun\n")
    monitor.report(40, state="running", counters={"steps": 10})
    tally, _, row, note = printed(lambda console: console.print(panel(monitor.progress(), 80, 24))).splitlines()[-4:]
    assert tally.startswith("64 chains: 63 not begun, 1 warming up") and row.startswith("40 ")
    assert "take turns" in note


def test_without_a_terminal_there_are_few_plain_lines():
    monitor = monitor_of(VALUES)

    def watch(console):
        with LiveView(console=console) as view:
            view.update(monitor.progress("compiling"))
            advance(monitor, VALUES, 64)
            for _ in range(100):
                view.update(monitor.progress())

    first, second = printed(watch).splitlines()
    assert first.endswith("] starting, compiling")
    assert re.search(r"\] sampling, 64 draws a chain, R-hat 1\.\d+, TV 0\.\d+, ESS \d+$", second)


def test_a_closed_pipe_does_not_end_the_run():
    class Closed(io.StringIO):
        attempts = 0

        def write(self, text):
            self.attempts += 1
            raise BrokenPipeError

    with LiveView(console=Console(file=(closed := Closed()))) as view:
        view.update(monitor_of(VALUES).progress())
    assert closed.attempts == 1


@pytest.mark.parametrize("width", [30, 80])
def test_the_summary_gives_each_mean_with_its_error(width):
    ended = verdict_on(VALUES + 1_000)
    text = printed(lambda console: print_summary(ended, console, all_rows=True), width)
    assert len(ended.diagnostics.marginals) > 1
    for marginal in ended.diagnostics.marginals[1:]:
        mean, error = re.search(rf"^\w* +{marginal.rank} +(\S+) +(\S+) ", text, re.MULTILINE).groups()
        assert float(mean) == pytest.approx(marginal.mean, abs=marginal.mcse / 10)
        assert float(error) == pytest.approx(marginal.margin, rel=0.05)
    assert f"Converged: 4 chains of {ended.draws:,} draws" in text


@pytest.mark.parametrize("shift", [0, 3])
def test_the_summary_of_120_districts_fits_a_screen_and_shows_the_worst_rank(shift):
    values = autoregressive(4, (121, 4, 256))
    values[37, 0] += shift
    ended = verdict_on(values, rule=StopRule(max_rhat=1.1, max_tv=1, min_ess=10))
    text = printed(lambda console: print_summary(ended, console), force_terminal=True, color_system=None)
    ranks = re.findall(r"(?m)^\w* +(\d+) +-?\d", text)
    assert len(text.splitlines()) < 24 and max(map(len, text.splitlines())) <= 80
    assert {"1", "120"} <= set(ranks) and ("37" in ranks) == bool(shift) != ended.converged
    assert "cyclewalk status test.zarr --all" in text
    whole = printed(lambda console: print_summary(ended, console, all_rows=True))
    assert len(re.findall(r"(?m)^\w* +(\d+) +-?\d", whole)) == 120


def test_the_summary_says_which_draws_and_columns_it_leaves_out():
    values = VALUES.copy()
    values[0] = 7
    values[2, :, :150] += 9
    ended = verdict_on(values)
    text, first = printed(lambda console: print_summary(ended, console)), ended.diagnostics.first_draw
    assert f"Converged: draws {first} to {ended.draws - 1:,} of 4 chains" in text
    assert f"--warmup {1_000 + 1_000 * first} or more." in text
    assert "left out of the stop rule: cut_edges." in text


def test_an_interrupted_run_says_that_unpublished_draws_are_kept():
    monitor = monitor_of(VALUES)
    advance(monitor, VALUES, 64)
    for chain, says in ((None, False), (2, True)):
        if chain:
            monitor.report(chain, saved_draws=90)
        text = printed(lambda console: print_summary(monitor.abort("interrupted"), console))
        assert "4 chains of 64 draws" in text and ("later draws" in text) == says


def test_markup_and_control_characters_in_a_name_stay_text():
    monitor = monitor_of(VALUES, name="[/red]\x1b[2J:smile:")
    draws = advance(monitor, VALUES, 64)
    live = printed(lambda console: console.print(panel(monitor.progress(), 80, 24)))
    ended = printed(lambda console: print_summary(monitor.finish(draws), console))
    assert "NOT CONVERGED" in ended
    assert "[/red]?[2J:smile:" in live
    assert "[/red]?[2J:smile:" in ended


def test_rounding_never_flatters():
    assert (wording.rhat(1.01001), wording.tv(0.10001), wording.ess(999.9)) == ("1.011", "0.101", "999")
    assert (wording.rhat(1.01), wording.tv(0.1)) == ("1.010", "0.100")
