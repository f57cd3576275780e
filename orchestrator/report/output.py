"""One report, from its options to its files."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cyclewalk.core.errors import InputError, did_you_mean
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.report.analysis import Analysis, analyse
from cyclewalk.orchestrator.report.comparison import Compared, compare
from cyclewalk.orchestrator.settings.commands import FigureFormat

Location = str | os.PathLike[str]


def report(
    ensemble: Ensemble,
    out: Location | None = None,
    *,
    plans: Any = None,
    figures: Location | None = None,
    figure_format: str | Sequence[str] | None = None,
    overwrite: bool = False,
    tick: Callable[[int, int], object] = lambda done, total: None,
    additions: Mapping[str, Any] | None = None,
) -> Analysis:
    """Write the page to `out` and each figure into the folder `figures`, if they are given."""
    formats = _formats(figure_format, figures)
    measurer = Measurer(ensemble, additions or {})
    compared = compare(plans, measurer)
    _check_labels(measurer, compared)
    sources = measurer.sources(one.plan for one in compared)
    page_file = None if out is None else Destination.checked(out, overwrite, sources)
    if page_file and page_file.path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so end its name in .html: {page_file.shown} does not.")

    def figure_file(name: str, format: str) -> Destination:
        return Destination.checked(os.path.join(figures or "", f"{name}.{format}"), overwrite, sources)  # noqa: PTH118

    for format in formats:  # every report has this one, so a folder that is taken is refused before the work
        figure_file("histograms.compactness", format)
    analysis = analyse(measurer, compared, tick)
    if page_file is None and not formats:
        return analysis

    from cyclewalk.orchestrator.report.figures.canvas import render
    from cyclewalk.orchestrator.report.figures.listing import list_figures
    from cyclewalk.orchestrator.report.page import page

    wanted, images = list_figures(analysis), {}
    files = {(item.name, format): figure_file(item.name, format) for item in wanted for format in formats}
    # Nothing takes its name until everything has been drawn.
    with ExitStack() as stack:

        def staged(destination: Destination) -> Path:
            return stack.enter_context(destination.staged())

        for item in wanted:
            rendered = render(item, analysis, list(dict.fromkeys([*formats, "svg"])) if page_file else formats)
            for format in formats:
                staged(files[item.name, format]).write_bytes(rendered[format])
            if page_file:
                images[item.name] = rendered["svg"]
        if page_file:
            staged(page_file).write_bytes(page(analysis, wanted, images).encode(errors="replace"))
    return analysis


def _check_labels(measurer: Measurer, compared: Sequence[Compared]) -> None:
    known = [*measurer.graph.columns, *(one.name for one in measurer.elections)]
    known += [one.name for one in measurer.quantities]
    for name, words in measurer.additions.label.items():
        if name not in known and not any(plan.name in (words, f"{words} ({name})") for plan in compared):
            hint = did_you_mean(name, [*known, *(plan.name for plan in compared)])
            raise InputError(f"--label names {name!r}, which is no plan, election, tally or column.{hint}")


def _formats(given: str | Sequence[str] | None, figures: Location | None) -> list[str]:
    if figures is None:
        if given:
            raise InputError("figure_format needs figures, the folder to write them in.")
        return []
    formats = [given] if isinstance(given, str) else list(given or FigureFormat)
    for format in formats:
        if format not in list(FigureFormat):
            raise InputError(f"Figures are written as {', '.join(FigureFormat)}, not as {format!r}.")
    return list(dict.fromkeys(map(str, formats)))
