"""`cyclewalk.study`: sample several variants of a run, and write the report that compares them."""

import os
import signal
import warnings
from dataclasses import dataclass
from typing import Any

from cyclewalk.orchestrator.api.runs import Run


@dataclass(frozen=True)
class Study:
    """What `study` returns.

    `runs` has each `Run` by its name, the base first. `report` is the path of the report, and `numbers` is what
    `cyclewalk report --json` prints for these runs.
    """

    runs: dict[str, Run]
    report: str
    numbers: dict[str, Any]

    def __repr__(self) -> str:
        return f"<cyclewalk.Study {self.report!r}: {', '.join(self.runs)}>"


def study(
    design: str | os.PathLike[str] | dict[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    quiet: bool = False,
    **settings: Any,
) -> Study:
    """Do what `cyclewalk study` does, and return a `Study`.

    `design` is the path of a study's TOML file, or a dictionary of the same shape, whose `graph` may be anything that
    `run` takes. `settings` are those of `run`, and replace the base's. It gives a `RuntimeWarning` for each run that
    has not converged. Ctrl-C saves the chains and raises `KeyboardInterrupt`.
    """
    from cyclewalk.orchestrator.study.board import Board
    from cyclewalk.orchestrator.study.output import check_study, conduct
    from cyclewalk.orchestrator.study.sampling import Interrupted

    checked = check_study(design, settings | {"out": out})
    board = Board([run.name for run in checked.runs], quiet)
    board.say("\n".join(checked.outline()))
    try:
        _, comparison = conduct(checked, board)
    except Interrupted as stop:
        if stop.ending_signal is not None:
            signal.raise_signal(stop.ending_signal)  # it was held back while the chains were saved
        raise
    runs = {run.name: Run(run.path) for run in checked.runs}
    for name in (name for name, run in runs.items() if not run.converged):
        warnings.warn(f"{name!r} has not converged, so do not rely on its figures.", RuntimeWarning, stacklevel=2)
    return Study(runs, str(checked.report_file), comparison.model_dump(mode="json"))
