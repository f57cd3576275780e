"""Print the result of a run or a search, when it ends and for `cyclewalk status`: tables, remarks and the verdict."""

import shlex
import statistics
import sys
import time
from collections.abc import Iterator

from rich.console import Console
from rich.text import Text

from cyclewalk.core.errors import plural, some
from cyclewalk.orchestrator.monitoring import searches, wording
from cyclewalk.orchestrator.monitoring.progress import Diagnostics, Progress, SearchProgress
from cyclewalk.orchestrator.monitoring.terminal import (
    chosen_marginals,
    ladder_table,
    marginals_table,
    panel,
    plain_table,
)
from cyclewalk.orchestrator.settings.run import StopRule


def print_summary(progress: Progress, console: Console | None = None, all_rows: bool = False) -> None:
    """Print to standard output, with the verdict last. Unless `all_rows`, the tables are cut to fit the screen."""
    console = console or Console(highlight=False)
    if progress.search is not None:
        return _print_search(progress, progress.search, console)
    diagnostics = progress.final_diagnostics
    # The text below the tables, as (sentence, style). It is made first, since the tables get the lines that it leaves.
    ending = [(_verdict(progress), "bold green" if progress.converged else "bold red")]
    if diagnostics is not None and diagnostics.ess_min is not None:
        ending.append((_worst_figures(diagnostics, progress.thresholds), ""))
    ending += [(sentence, "yellow") for sentence in progress.warnings]
    ending += [(sentence, "") for sentence in progress.advice]
    if diagnostics is not None:
        blank_line = ("", "")
        ending = [*((sentence, "") for sentence in _remarks(progress, diagnostics)), blank_line, *ending]
        text_lines = sum(len(Text(sentence).wrap(console, console.width)) for sentence, _ in ending)
        _print_tables(progress, diagnostics, console, sys.maxsize if all_rows else console.height - text_lines - 1)
    for sentence, style in ending:
        say(console, sentence, style)


def _print_search(progress: Progress, search: SearchProgress, console: Console) -> None:
    if progress.state != "finished":
        say(console, _verdict(progress), "bold red")
    else:
        headings, *rows = searches.kept_rows(search)
        table = plain_table(*headings, left=0)
        for row in rows:
            table.add_row(*row)
        console.print(table, crop=False)
        console.print()
        for sentence in (*searches.how_it_ended(progress, search), searches.NOT_A_SAMPLE):
            say(console, sentence)
        kept, took = plural(len(rows), "plan"), wording.duration(progress.elapsed_seconds)
        say(console, f"Kept {kept} in {progress.name}, in {took}.", "bold red" if progress.advice else "bold green")
        say(console, f"To see their maps and scores: cyclewalk report {shlex.quote(progress.name)}")
    for sentence in progress.advice:
        say(console, sentence)


def print_status(progress: Progress, console: Console | None = None, all_rows: bool = False) -> None:
    """Print the summary of a finished run. For any other run, print the live view's panel as it last stood."""
    console = console or Console(highlight=False)
    if progress.state != "finished":
        height = console.height if console.is_terminal else 60
        console.print(
            panel(progress.model_copy(update={"advice": (), "warnings": ()}), console.width, height, bar=False)
        )
        console.print()
        say(console, f"As of {wording.duration(time.time() - progress.updated)} ago.")
    if progress.live:
        for sentence in (*progress.warnings, *progress.advice):
            say(console, sentence)
    else:
        print_summary(progress, console, all_rows)


def say(console: Console, sentence: str, style: str = "") -> None:
    """Print a sentence. Only prose on a terminal is wrapped, so that commands can be copied and logs searched."""
    unbroken = not console.is_terminal or "cyclewalk " in sentence
    console.print(Text(wording.printable(sentence), style), soft_wrap=unbroken)


def _print_tables(progress: Progress, diagnostics: Diagnostics, console: Console, lines: int) -> None:
    """Print the marginals and any ladder in about `lines` lines. If space is short, a long ladder is left out."""
    ladder = progress.tempering
    lines -= 2 if ladder is None else 3  # the header row, a blank line and any line on tempering
    ladder_lines = 0 if ladder is None else len(ladder.gamma) + 1
    is_cut = len(diagnostics.marginals) + ladder_lines > lines
    if is_cut and ladder_lines > lines // 3:
        ladder_lines = 0
    rows = lines - ladder_lines - (1 if is_cut else 0)  # one line says that the table is cut
    chosen = chosen_marginals(diagnostics.marginals, progress.thresholds, rows)
    # A number that is cut short is a wrong number, so a narrow terminal wraps the rows instead.
    console.print(marginals_table(chosen, progress.thresholds, console.width), crop=False)
    if is_cut:
        command = f"cyclewalk status {shlex.quote(progress.name)} --all"
        say(console, f"{len(chosen):,} of {len(diagnostics.marginals):,} rows. For all: {command}", "dim")
    console.print()
    if ladder is not None:
        say(console, wording.tempering_summary(progress), "bold")
        if ladder_lines:
            console.print(ladder_table(ladder, wording.has_other_energy(progress)))


def _remarks(progress: Progress, diagnostics: Diagnostics) -> Iterator[str]:
    """Yield the sentences between the tables and the verdict: the tables' legend, and notes on how the run went."""
    legend = "Rank 1 is each plan's lowest value. +/- is the mean's 95% Monte Carlo error."
    yield legend if progress.converged else f"{legend} * misses the stop rule."
    constant = []
    for name, marginals in wording.by_observable(diagnostics.marginals).items():
        labels = [marginal.label for marginal in marginals if marginal.constant]
        constant += [name] if len(labels) == len(marginals) else labels
    if constant:
        yield f"Constant, and so left out of the stop rule: {some(constant, 10)}."
    if steps := progress.total("steps"):
        yield f"{wording.percent(progress.total('accepted') / steps)} of steps changed the plan."
    if blocks := progress.total("blocks"):
        yield f"{wording.percent(progress.total('blocks_kept') / blocks)} of blocks were kept."
    if ratio := wording.normalising_ratio(progress):
        yield ratio
    if costs := [cost for m in diagnostics.marginals if (cost := m.steps_per_effective_sample) is not None]:
        # Chains that have not mixed have not shown their longest correlations.
        took = "took" if progress.converged else "took at least"
        typical = f"{statistics.median(costs):,.0f} steps{' on every rung' if progress.tempering else ''}"
        yield f"An effective sample {took} {typical} for the median marginal, and {max(costs):,.0f} for the slowest."
    if diagnostics.nested_rhat_max is not None:
        groups = progress.settings["superchains"]
        yield f"The worst nested R-hat, between {groups:,} superchains, is {wording.rhat(diagnostics.nested_rhat_max)}."
    if diagnostics.first_draw:
        warmup = progress.settings["warmup"] + diagnostics.first_draw * progress.settings["thin"]
        yield (
            f"Warm-up was too short. The verdict and these figures leave out each chain's first "
            f"{plural(diagnostics.first_draw, 'draw')}. The store keeps them: skip them in your own "
            f"analysis, and next time use --warmup {warmup} or more."
        )


def _verdict(progress: Progress) -> str:
    chains, diagnostics = plural(len(progress.chains), "chain"), progress.diagnostics
    extent = f"{chains} of {plural(progress.draws, wording.draws_noun(progress))}"
    if progress.state != "finished":
        cause = f" {progress.note}" if progress.note else ""
        ending = "Killed or out of touch" if progress.state == "lost" else progress.state.capitalize()
        has_later_draws = any(chain.saved_draws > progress.draws for chain in progress.chains)
        later = ", and later draws that a resume goes on from" if has_later_draws else ""
        return f"{ending}, with no verdict: {progress.name} holds {extent}{later}.{cause}"
    if diagnostics is not None and diagnostics.first_draw:
        extent = f"draws {diagnostics.first_draw:,} to {diagnostics.draws - 1:,} of {chains}"
    took = f"{extent}, in {wording.duration(progress.elapsed_seconds)}."
    if progress.converged:
        return f"Converged: {took}"
    return f"{wording.headline(progress).upper()}: {took} Do not rely on these figures or their errors."


def _worst_figures(diagnostics: Diagnostics, rule: StopRule) -> str:
    needs = wording.thresholds(rule)
    ess = f"ESS {wording.ess(diagnostics.ess_min)}"
    if diagnostics.rhat_max is None:
        return f"Worst {ess} (needed: {needs[-1]})."
    agreement = f"R-hat {wording.rhat(diagnostics.rhat_max)}, TV {wording.tv(diagnostics.tv_tested)}"
    return f"Worst {agreement}, {ess} (needed: {', '.join(needs)})."
