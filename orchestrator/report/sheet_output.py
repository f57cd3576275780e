"""Makes a score sheet, or a map of one plan, from the user's options to the files. No ensemble is sampled."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.analysis.given import files_read, open_map
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.comparison import is_rounded
from cyclewalk.orchestrator.report.output import Location, OutputFiles, prepare
from cyclewalk.orchestrator.report.sheet import ScoreSheet, score_sheet
from cyclewalk.orchestrator.settings.commands import SHEET_KEYS, FigureFormat

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def score(
    source: Any, plans: Any, out: Location | None, overwrite: bool, options: Mapping[str, Any]
) -> tuple[ScoreSheet, Measurer]:
    """Score plans on a map, and write their sheet to `out` if that is given."""
    choices, _ = Choices.parsed({key: options.get(key) for key in SHEET_KEYS})
    ensemble, scoring = open_map(source, {key: value for key, value in options.items() if key not in SHEET_KEYS})
    measurer, compared = prepare(ensemble, plans, scoring, most_plans=None)
    if not (named := {one.name: one.plan for one in compared}):
        raise InputError("Give a plan to score, with --plan.")
    sources = [*measurer.sources(named.values()), *files_read(measurer)]
    files = OutputFiles(out, figures=None, figure_format=None, overwrite=overwrite, sources=sources)
    if choices.options.shade is not None and not files.wanted:
        raise InputError("--shade colours the sheet's maps, so it needs --out.")
    sheet = score_sheet(measurer, named)
    if files.wanted:
        from cyclewalk.orchestrator.report.sheet_page import write_sheet

        write_sheet(files, sheet, measurer, named, choices)
    return sheet, measurer


def draw(
    source: Any,
    plan: Any,
    out: Location | None,
    *,
    shade: str | None,
    match: Any,
    title: str | None,
    overwrite: bool,
    options: Mapping[str, Any],
) -> "Figure":
    """Draw one plan and return the figure. Districts take the colours of the plan `match`. Save to `out`, if given."""
    from cyclewalk.orchestrator.report.figures.canvas import drawn, render
    from cyclewalk.orchestrator.report.sheet_page import plan_maps

    measurer = Measurer(*open_map(source, options))
    plans = [measurer.read_plan(one) for one in ([plan] if match is None else [match, plan])]
    if len({len(one.labels) for one in plans}) > 1:
        raise InputError(f"{plans[0].name} has another number of districts, so its colours cannot be kept.")
    sources = [*measurer.sources(plans), *files_read(measurer)]
    destination = None if out is None else Destination.checked(out, overwrite, sources)
    if destination and (format := destination.path.suffix.lower()[1:]) not in list(FigureFormat):
        raise InputError(f"End a map's name in .png, .svg or .pdf: {destination.shown} does not.")
    if title is None:
        title = plans[-1].name + (", rounded to whole units" if is_rounded(plans[-1]) else "")
    if not (figures := plan_maps(measurer, {title: plans[-1]}, shade, references=plans)):
        raise InputError("The map has neither outlines nor coordinates, so no plan can be drawn on it.")
    sheet = score_sheet(measurer, {})  # only for the figure's stamp
    if destination:
        with destination.staged() as partial:
            partial.write_bytes(render(figures[0], sheet, [format])[format])
    return drawn(figures[0], sheet)
