"""Scoring, drawing and exporting plans from Python."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cyclewalk.chain_actor.store.files import Location
from cyclewalk.orchestrator.api.runs import path_of
from cyclewalk.orchestrator.exports import export as exporting
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.report import sheet_output
from cyclewalk.orchestrator.report.sheet import as_table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


def score(
    graph: Any, plan: Any, out: Location | None = None, *, overwrite: bool = False, **options: Any
) -> "pandas.DataFrame":
    """Do what `cyclewalk score` does, and return a table with a row for each district of each plan.

    `graph` is any map that `run` takes, or a run. `plan` is one plan or several, as for `report`. `options` are the
    command's other flags, with underscores.

    A score of a whole plan is in all of its rows. The table's `attrs["sheet"]` holds what `--json` prints, such as the
    split counties. Each caution on a plan, as that it was rounded to whole units, is given as a `RuntimeWarning`.
    """
    sheet, measurer = sheet_output.score(path_of(graph), plan, out, overwrite, options)
    for caution in (caution for one in sheet.plans for caution in one.cautions):
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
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
    return sheet_output.draw(path_of(graph), plan, out, options=options, **choices)


def export(
    run: Any,
    out: Location,
    format: str,
    *,
    chain: int | Sequence[int] | None = None,
    every: int = 1,
    draw: int | None = None,
    match: Any = None,
    plan: Any = None,
    shapes: Any = None,
    overwrite: bool = False,
    **scoring: Any,
) -> int:
    """Do what `cyclewalk export` does, and return how many plans were written. `scoring` is as for `report`.

    With `plan`, `run` may be any map, as for `score`. `shapes` is a file or a GeoDataFrame. Each caution on what was
    written is given as a `RuntimeWarning`.
    """
    choice: dict[str, Any] = {"chain": chain, "every": every, "draw": draw, "match": match, "plan": plan}
    result = exporting.export(
        path_of(run), out, format, shapes=shapes, overwrite=overwrite, additions=scoring, **choice
    )
    cautions = [note for note in result.notes if isinstance(note, Caution)]
    for caution in filter(None, [*cautions, result.warning]):
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return result.written
