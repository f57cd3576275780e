"""Show a run's progress on standard error, and build the tables that the final summary also uses."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from cyclewalk.core.errors import plural
from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.monitoring import searches, wording
from cyclewalk.orchestrator.monitoring.advice import RULE_MET, distance
from cyclewalk.orchestrator.monitoring.progress import ChainProgress, Diagnostics, Ladder, Marginal, Progress
from cyclewalk.orchestrator.settings.run import StopRule

_MOST_LAGGARDS = 8  # rows in each table, when only the chains that are furthest behind are shown
_STATE_STYLES = {"restarting": "yellow", "failed": "bold red", "waiting": "dim"}
_REDRAW_SECONDS = 0.9  # about once a second; drawing is the costliest thing that a coordinator does often
_CHAIN_TABLE_WIDTH = 62  # in characters, without the two optional columns below
_RESTARTS_WIDTH = 10
_TRIPS_WIDTH = 7


class LiveView:
    """Shows progress as a panel that is redrawn in place on a terminal, and as occasional plain lines elsewhere."""

    def __init__(self, quiet: bool = False, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True, highlight=False)
        self._quiet = quiet
        self._live: Live | None = None
        self._began = time.monotonic()
        self._next_update = 0.0
        self._shown_phase: tuple[str, str, str] | None = None  # (state, note, next step) when progress was last shown
        self._warned = False

    def __enter__(self) -> Self:
        if not self._quiet and self._console.is_terminal and not self._console.is_dumb_terminal:
            self._live = Live(console=self._console, auto_refresh=False, transient=True, redirect_stdout=False)
            self._live.start()
        return self

    def __exit__(self, *ending: object) -> None:
        if self._live is not None:
            with suppress(OSError):
                self._live.stop()
            self._live = None

    def update(self, progress: Progress) -> None:
        """Show the progress if an update is due, or at once if the run's phase has changed."""
        now, phase = time.monotonic(), (progress.state, progress.note, progress.next_step)
        if self._quiet or (now < self._next_update and phase == self._shown_phase):
            return
        if self.is_live:
            self._next_update = now + _REDRAW_SECONDS
            self.draw(progress)
        else:
            # Wait a tenth of the time so far, from 5 seconds to 5 minutes, so that a log of days stays readable.
            self._next_update = now + min(max(5, (now - self._began) / 10), 300)
            self.say(wording.status_line(progress))
            if progress.live and self._shown_phase and self._shown_phase[2] != progress.next_step:  # new advice
                for sentence in progress.advice:
                    self.say(sentence)
            if progress.live and progress.warnings and not self._warned:
                self._warned = True
                self.say("\n".join(progress.warnings))
        self._shown_phase = phase

    @property
    def is_live(self) -> bool:
        """Whether progress is redrawn in place, and not printed in lines."""
        return self._live is not None

    def draw(self, progress: Progress) -> None:
        self._show(panel(progress, *self._console.size))

    def _show(self, picture: RenderableType) -> None:
        if (live := self._live) is not None:
            with suppress(OSError):
                live.update(picture, refresh=True)

    def say(self, text: str) -> None:
        """Print a line that the next redraw does not erase."""
        if self._quiet:
            return
        text = "\n".join(wording.printable(line) for line in text.splitlines())
        # A closed terminal or pipe must not end a run.
        with suppress(OSError):
            if self._live is not None:
                self._console.print(Text(text))
            else:
                print(text, file=self._console.file, flush=True)


def panel(progress: Progress, width: int, height: int, bar: bool = True) -> RenderableType:
    """Build the live view for a terminal of this size."""
    parts: list[RenderableType] = [_heading(progress), _progress_row(progress, width, bar)]
    if progress.tempering is not None:
        parts.append(Text(wording.tempering_summary(progress), no_wrap=True, overflow="ellipsis"))
    parts.append(Text())
    notes = [Text(wording.printable(sentence), "yellow") for sentence in (*progress.warnings, *progress.advice)]
    if progress.store_errors:
        notes.append(Text(f"{plural(progress.store_errors, 'store operation')} failed.", "yellow"))
    if progress.state in ("warming_up", "sampling") and any(chain.state == "waiting" for chain in progress.chains):
        notes.insert(0, Text("Chains that are waiting have no CPU just now; they take turns.", "dim"))
    note_lines = sum(len(note) // max(1, width - 10) + 1 for note in notes)  # an estimate, once they are wrapped
    free_lines = height - len(parts) - 2 - note_lines
    if (diagnostics := progress.diagnostics) is not None:
        table = convergence_table(diagnostics, progress.thresholds, rows=max(2, free_lines // 3))
        draws_used = f"from draws {diagnostics.first_draw:,} to {diagnostics.draws - 1:,}"
        draws_used += f", 1 in {diagnostics.stride:,}" if diagnostics.stride > 1 else ""
        draws_used += "; earlier ones were still warming up" if diagnostics.first_draw else ""
        parts += [table, Text(draws_used, "dim"), Text()]
        free_lines -= table.row_count + 3  # with its header, the line on its draws and a blank line
    table_width = _CHAIN_TABLE_WIDTH + (_RESTARTS_WIDTH if any(chain.restarts for chain in progress.chains) else 0)
    table_width += 0 if progress.tempering is None else _TRIPS_WIDTH
    side_by_side = max(1, width // (table_width + 4))
    parts.append(chains_table(progress, rows=max(2, min(free_lines - 1, 24)), side_by_side=side_by_side))
    return Group(*parts, *notes)


def _heading(progress: Progress) -> Text:
    settings = progress.settings
    aim = f"gamma {settings['gamma']:g}" if progress.search is None else searches.best_so_far(progress.search)
    detail = progress.note or f"{settings['districts']} districts, {aim}".removesuffix(", ")
    name = progress.name if len(progress.name) <= 30 else f"...{progress.name[-27:]}"
    heading = Text(no_wrap=True, overflow="ellipsis")
    heading.append(wording.printable(name), "bold")
    heading.append(f"  {wording.headline(progress)}", "bold cyan")
    return heading.append(f"  {wording.printable(detail)}")


def _progress_row(progress: Progress, width: int, bar: bool) -> RenderableType:
    share: float | None = None
    text = f"{plural(progress.draws, wording.draws_noun(progress))} a chain" if progress.draws else ""
    if progress.state == "warming_up" and progress.search is None:
        share = wording.warmup_share(progress)
        text = f"{share:.0%} of warm-up"
    elif progress.expected_draws and progress.draws:
        share = min(1, progress.draws / progress.expected_draws)
        about = "about " if progress.steps is None else ""
        text = f"{progress.draws:,} of {about}{progress.expected_draws:,} {wording.draws_noun(progress)}s"
    parts = [text, wording.duration(progress.elapsed_seconds), wording.time_left(progress)]
    words = Text(", ".join(filter(None, parts)), no_wrap=True)
    if not bar:
        return words
    row = Table.grid(padding=(0, 2))
    total = None if share is None else 1  # a bar with no total pulses
    row.add_row(ProgressBar(total, completed=share or 0, width=min(60, max(10, width - 60))), words)
    return row


def plain_table(*headers: str, left: int = 1) -> Table:
    """Make a table with no borders, whose first `left` columns are text and the rest numbers."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index < left else "right", no_wrap=True)
    return table


def _diagnostic_cells(marginals: Sequence[Marginal], rule: StopRule) -> list[Text]:
    """Format the worst R-hat, TV and ESS of `marginals`. A figure that misses the rule gets a star and a colour."""
    rhat = max((m.rhat for m in marginals if m.rhat is not None), default=None)
    tv = max((m.tv_tested for m in marginals if m.tv_tested is not None), default=None)
    ess = min((m.ess for m in marginals if m.ess is not None), default=None)
    cells = (
        (wording.rhat(rhat), rhat is not None and rhat > rule.max_rhat),
        (wording.tv(tv), tv is not None and tv > rule.max_tv),
        (wording.ess(ess), ess is not None and ess < rule.min_ess),
    )
    return [Text(f"*{text}", "yellow") if missed else Text(text) for text, missed in cells]


def convergence_table(diagnostics: Diagnostics, rule: StopRule, rows: int) -> Table:
    """Tabulate the worst rank of each observable in at most `rows` rows, and then a row of the rule's thresholds."""
    groups = list(wording.by_observable(diagnostics.marginals).items())
    if len(groups) > rows:
        groups.sort(key=lambda group: max(distance(marginal, rule) for marginal in group[1]), reverse=True)
        rest = [marginal for _, marginals in groups[rows - 1 :] for marginal in marginals]
        groups = [*groups[: rows - 1], (f"{len(groups) - rows + 1} more", rest)]
    table = plain_table("Worst rank of", "R-hat", "TV", "TV noise", "ESS")
    table.columns[0].max_width = 32
    for name, marginals in groups:
        rhat, tv, ess = _diagnostic_cells(marginals, rule)
        floor = max((m.tv_tested_floor for m in marginals if m.tv_tested_floor is not None), default=None)
        label = f"{name} (constant)" if all(m.constant for m in marginals) else name
        table.add_row(Text(label), rhat, tv, Text(wording.tv(floor), "dim"), ess)
    most_rhat, most_tv, least_ess = wording.thresholds(rule)
    table.add_row("needed (* not yet)", most_rhat, most_tv, "", least_ess, style="dim")
    return table


def chosen_marginals(marginals: Sequence[Marginal], rule: StopRule, rows: int) -> list[Marginal]:
    """Choose at most max(`rows`, 3) marginals to show, and return them in their original order.

    Each observable offers its ranks in this order: its worst if that misses the rule, its middle, its two ends, and
    then the middle of the widest gap left. The observables take turns, and within a turn the worst marginal goes first.
    """
    turns: dict[str, int] = {}  # the turn in which each marginal is offered, by its label
    for group in wording.by_observable(marginals).values():
        worst = max(range(len(group)), key=lambda index: distance(group[index], rule))
        failing = [worst] if distance(group[worst], rule) > RULE_MET else []
        order = list(dict.fromkeys([*failing, len(group) // 2, 0, len(group) - 1]))
        while len(order) < min(rows, len(group)):
            low, high = max(pairwise(sorted(order)), key=lambda gap: gap[1] - gap[0])
            order.append((low + high) // 2)
        # Compactness is recorded without being asked for, so it takes only every third turn.
        pace = 3 if group[0].observable == "isoperimetric" else 1
        turns |= {group[index].label: pace * turn for turn, index in enumerate(order)}
    worst_first = sorted((m for m in marginals if m.label in turns), key=lambda m: distance(m, rule), reverse=True)
    kept = {m.label for m in sorted(worst_first, key=lambda m: turns[m.label])[: max(rows, 3)]}
    return [marginal for marginal in marginals if marginal.label in kept]


def marginals_table(marginals: Sequence[Marginal], rule: StopRule, width: int) -> Table:
    """Tabulate the marginals. Columns move closer if the table would be wider than `width`, and are never cut."""
    headers = ("", "Rank", "Mean", "+/-", "5%", "Median", "95%", "R-hat", "TV", "ESS")
    table = plain_table(*headers)
    for name, group in wording.by_observable(marginals).items():
        # Enough decimals for two figures of the smallest error.
        least_margin = min(filter(None, (marginal.margin for marginal in group)), default=0.01)
        decimals = min(max(1 - math.floor(math.log10(least_margin)), 0), 8)
        for marginal in group:
            low, _, median, _, high = (f"{value:.{max(decimals - 1, 0)}f}" for value in marginal.quantiles)
            table.add_row(
                Text(name if marginal is group[0] else "", "bold"),
                str(marginal.rank or ""),
                f"{marginal.mean:.{decimals}f}",
                "-" if marginal.margin is None else f"{marginal.margin:.{decimals}f}",
                low,
                median,
                high,
                *_diagnostic_cells([marginal], rule),
            )
    text_width = sum(max(len(str(cell)) for cell in (column.header, *column.cells)) for column in table.columns)
    gap = 2 if text_width + 2 * (len(headers) - 1) <= width else 1
    table.padding, table.width = (0, 0, 0, gap), text_width + gap * (len(headers) - 1)
    return table


def ladder_table(ladder: Ladder, other_energy: bool) -> Table:
    """Tabulate each rung's swap rate with the next, and the settings that differ between rungs."""
    columns = {"Gamma": ladder.gamma, "Iso weight": ladder.iso_weight}
    if other_energy:
        columns["Energy scale"] = ladder.energy_scale
    columns = {title: values for title, values in columns.items() if len(set(values)) > 1}
    table = plain_table("Rung", *columns, "Swaps with next", left=0)
    swaps = [*map(wording.percent, ladder.swap_rates), "target"]
    for rung, (*values, rate) in enumerate(zip(*columns.values(), swaps, strict=True), start=1):
        table.add_row(str(rung), *(f"{value:.3f}" for value in values), rate)
    return table


def chains_table(progress: Progress, rows: int, side_by_side: int = 1) -> RenderableType:
    """Tabulate the chains in up to `side_by_side` tables of `rows` rows. If not all fit, show those furthest behind."""
    chains = list(enumerate(progress.chains))
    if len(chains) <= rows:
        return _chain_rows(chains, progress)
    states = Counter("not begun" if _not_begun(chain) else chain.state.replace("_", " ") for chain in progress.chains)
    rate = sum(chain.steps_per_second or 0 for chain in progress.chains)
    totals = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
    totals = f"{len(chains):,} chains: {totals}" + (f"; {wording.compact(rate)} steps/s" if rate else "")
    rows = max(1, rows - 1)  # the line of totals takes one
    if len(chains) > rows * side_by_side:
        # A chain that has not begun needs no row, since the line of totals counts it.
        chains = [(index, chain) for index, chain in chains if not _not_begun(chain)]
        if not chains:
            return Text(totals)
        # Failed and restarting chains come first, then those with most restarts, then those with fewest steps.
        chains.sort(key=lambda c: (c[1].state not in ("failed", "restarting"), -c[1].restarts, c[1].steps))
        rows = min(rows, _MOST_LAGGARDS)
        chains = chains[: rows * side_by_side]
        totals += ". Furthest behind:"
    tables = ceil_div(len(chains), rows)
    rows = ceil_div(len(chains), tables)  # share the chains evenly among the tables
    grid = Table.grid(padding=(0, 4))
    grid.add_row(*(_chain_rows(chains[i : i + rows], progress) for i in range(0, len(chains), rows)))
    return Group(Text(totals, no_wrap=True, overflow="ellipsis"), grid)


def _not_begun(chain: ChainProgress) -> bool:
    return chain.state == "waiting" and not (chain.steps or chain.draws or chain.restarts)


def _chain_rows(chains: Sequence[tuple[int, ChainProgress]], progress: Progress) -> Table:
    has_restarts = any(chain.restarts for chain in progress.chains)
    headers = ["Chain", "State", f"{wording.draws_noun(progress).title()}s", "Steps/s", "Accepted", "Saved"]
    if has_restarts:
        headers.append("Restarts")
    if progress.tempering is not None:
        headers.append("Trips")
    table = plain_table(*headers, left=2)
    table.columns[1].min_width = len("starting 100%")
    for index, chain in chains:
        state = "searching" if progress.search and chain.state == "sampling" else chain.state.replace("_", " ")
        if chain.state == "starting" and chain.searched:
            state += f" {chain.searched:.0%}"
        saved_at = chain.checkpoint_time
        cells = [
            f"{chain.draws:,}",
            wording.compact(chain.steps_per_second if chain.steps else None),
            wording.percent(chain.acceptance),
            "-" if saved_at is None else f"{wording.duration(progress.updated - saved_at)} ago",
        ]
        if has_restarts:
            cells.append(str(chain.restarts))
        if progress.tempering is not None:
            cells.append(wording.compact(chain.ladder.round_trips if chain.ladder and chain.draws else None))
        table.add_row(str(index), Text(state, _STATE_STYLES.get(chain.state, "")), *cells)
    return table
