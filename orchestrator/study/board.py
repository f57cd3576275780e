"""Show a study's progress in the terminal: a row for each run, above the full panel of the first one still running."""

import threading
from collections.abc import Sequence

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.terminal import LiveView, panel, plain_table


class Board(LiveView):
    def __init__(self, names: Sequence[str], quiet: bool = False, console: Console | None = None) -> None:
        super().__init__(quiet, console)
        self._records: dict[str, Progress | None] = dict.fromkeys(names)  # by run; None until it has reported
        self._lock = threading.RLock()  # each run reports from a thread of its own

    def view_of(self, name: str) -> LiveView:
        return _RunView(self, name, self._quiet)

    def record_progress(self, name: str, progress: Progress) -> None:
        with self._lock:
            self._records[name] = progress
            if self.is_live:
                self._show(self._picture())

    def say(self, text: str) -> None:
        with self._lock:
            super().say(text)

    def table(self) -> Table:
        table = plain_table("Ensemble", "State", "Draws", "R-hat", "TV", "ESS", "Time", left=2)
        table.columns[0].max_width = 28
        for name, run in self._records.items():
            cells = ["waiting"]
            if run is not None:
                cells = [wording.headline(run), f"{run.draws:,}", wording.rhat(run.rhat_max), wording.tv(run.tv_tested)]
                cells += [wording.ess(run.ess_min), wording.duration(run.elapsed_seconds)]
            table.add_row(Text(name), *cells)
        return table

    def _picture(self) -> RenderableType:
        width, height = self._console.size
        running = [run.model_copy(update={"name": name}) for name, run in self._records.items() if run and run.live]
        panel_height = height - len(self._records) - 2  # the table's rows, its heading and a blank line come first
        return Group(self.table(), Text(), *(panel(run, width, panel_height) for run in running[:1]))


class _RunView(LiveView):
    """The view that one run is given. It forwards everything to the board, with the run's name before each line."""

    def __init__(self, board: Board, name: str, quiet: bool) -> None:
        super().__init__(quiet)
        self._board, self._name = board, name

    @property
    def is_live(self) -> bool:
        return self._board.is_live

    def draw(self, progress: Progress) -> None:
        self._board.record_progress(self._name, progress)

    def say(self, text: str) -> None:
        self._board.say(f"{self._name}: {text}")
