"""Scoring and drawing given plans from Python."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from cyclewalk.orchestrator.api.runs import Run
from cyclewalk.orchestrator.report import sheet_output
from cyclewalk.orchestrator.report.sheet import as_table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

Location = str | os.PathLike[str]


def score(
    graph: Any, plan: Any, out: Location | None = None, *, overwrite: bool = False, **options: Any
) -> "pandas.DataFrame":
    """Do what `cyclewalk score` does, and return a table with a row for each district of each plan.

    `graph` is any map that `run` takes, or a run. `plan` is one plan or several, as for `report`. `options` are the
    command's other flags, with underscores.

    A score of a whole plan is in all of its rows. The table's `attrs["sheet"]` holds what `--json` prints, such as the
    split counties. Each caution on a plan, as that it was rounded to whole units, is given as a `RuntimeWarning`.
    """
    sheet, measurer = sheet_output.score(_source(graph), plan, out, overwrite, options)
    for caution in (caution for one in sheet.plans for caution in one.cautions):
        warnings.warn(caution, RuntimeWarning, 2)
    return as_table(sheet, measurer)


def draw_plan(
    graph: Any,
    plan: Any,
    out: Location | None = None,
    *,
    shade: str | None = None,
    match: Any = None,
    title: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> "Figure":
    """Draw one plan, and return the Matplotlib figure. With `out`, also save it as .png, .svg or .pdf.

    `graph`, `plan` and `options` are as for `score`. `shade` is a column, a ratio such as `"bvap/vap"`, or a score
    that each district has. With `match`, another plan, each district has the colour of the one there that it overlaps.
    """
    choices: dict[str, Any] = {"shade": shade, "match": match, "title": title, "overwrite": overwrite}
    return sheet_output.draw(_source(graph), plan, out, options=options, **choices)


def _source(graph: Any) -> Any:
    return graph.path if isinstance(graph, Run) else graph
