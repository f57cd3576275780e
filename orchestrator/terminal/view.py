"""Progress on standard error: a panel redrawn in place on a terminal, and plain lines elsewhere."""

import time
from contextlib import suppress
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from cyclewalk.orchestrator.progress import tempering, wording
from cyclewalk.orchestrator.progress.record import Progress
from cyclewalk.orchestrator.terminal.tables import chains_table, convergence_table

_REDRAW_SECONDS = 0.9  # about once a second; drawing is the dearest thing that a coordinator does often
_CHAIN_TABLE_WIDTH = 62
_RESTARTS_WIDTH = 10
_TRIPS_WIDTH = 7


class LiveView:
    def __init__(self, quiet: bool = False, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True, highlight=False)
        self._quiet = quiet
        self._live: Live | None = None
        self._began = time.monotonic()
        self._next = 0.0
        self._shown: tuple[str, str, str] | None = None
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
        now, phase = time.monotonic(), (progress.state, progress.note, progress.next_step)
        if self._quiet or (now < self._next and phase == self._shown):
            return
        if self._live is not None:
            self._next = now + _REDRAW_SECONDS
            with suppress(OSError):
                self._live.update(panel(progress, *self._console.size), refresh=True)
        else:
            # Lines grow rarer as a run grows long, so that a log of days stays readable.
            self._next = now + min(max(5, (now - self._began) / 10), 300)
            self.say(wording.status_line(progress))
            if progress.live and self._shown and self._shown[2] != progress.next_step:
                for sentence in progress.advice:
                    self.say(sentence)
            if progress.live and progress.warnings and not self._warned:
                self._warned = True
                self.say("\n".join(progress.warnings))
        self._shown = phase

    def say(self, text: str) -> None:
        """Print a line that stays."""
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
    """The live view, fitted to a terminal of this size."""
    parts: list[RenderableType] = [_heading(progress), _extent(progress, width, bar)]
    if progress.tempering is not None:
        parts.append(Text(tempering.overview(progress), no_wrap=True, overflow="ellipsis"))
    parts.append(Text())
    notes = [Text(wording.printable(sentence), "yellow") for sentence in (*progress.warnings, *progress.advice)]
    if progress.store_errors:
        notes.append(Text(f"{wording.plural(progress.store_errors, 'store operation')} failed.", "yellow"))
    if progress.state in ("warming_up", "sampling") and any(chain.state == "waiting" for chain in progress.chains):
        notes.insert(0, Text("Chains that are waiting have no CPU just now; they take turns.", "dim"))
    room = height - len(parts) - 2 - sum(len(note) // max(1, width - 10) + 1 for note in notes)
    if (found := progress.diagnostics) is not None:
        table = convergence_table(found, progress.thresholds, rows=max(2, room // 3))
        basis = f"from draws {found.first_draw:,} to {found.draws - 1:,}"
        basis += f", 1 in {found.stride:,}" if found.stride > 1 else ""
        basis += "; earlier ones were still warming up" if found.first_draw else ""
        parts += [table, Text(basis, "dim"), Text()]
        room -= table.row_count + 3
    each = _CHAIN_TABLE_WIDTH + _RESTARTS_WIDTH * any(chain.restarts for chain in progress.chains)
    each += _TRIPS_WIDTH * (progress.tempering is not None)
    parts.append(chains_table(progress, max(2, min(room - 1, 24)), abreast=max(1, width // (each + 4))))
    return Group(*parts, *notes)


def _heading(progress: Progress) -> Text:
    settings = progress.settings
    about = progress.note or f"{settings['districts']} districts, gamma {settings['gamma']:g}"
    name = progress.name if len(progress.name) <= 30 else f"...{progress.name[-27:]}"
    heading = Text(no_wrap=True, overflow="ellipsis")
    heading.append(wording.printable(name), "bold")
    heading.append(f"  {wording.headline(progress)}", "bold cyan")
    return heading.append(f"  {wording.printable(about)}")


def _extent(progress: Progress, width: int, bar: bool) -> RenderableType:
    share: float | None = None
    text = f"{wording.plural(progress.draws, 'draw')} a chain" if progress.draws else ""
    if progress.state == "warming_up":
        share = wording.warmed(progress)
        text = f"{share:.0%} of warm-up"
    elif progress.expected_draws and progress.draws:
        share = min(1, progress.draws / progress.expected_draws)
        about = "about " if progress.steps is None else ""
        text = f"{progress.draws:,} of {about}{progress.expected_draws:,} draws"
    parts = [text, wording.duration(progress.elapsed_seconds), wording.time_left(progress)]
    words = Text(", ".join(filter(None, parts)), no_wrap=True)
    if not bar:
        return words
    row = Table.grid(padding=(0, 2))
    row.add_row(ProgressBar(None if share is None else 1, share or 0, width=min(60, max(10, width - 60))), words)
    return row
