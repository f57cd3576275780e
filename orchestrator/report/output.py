"""Makes one report, from its options to its files. Drawing code is imported only when it is needed."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from cyclewalk.core.errors import InputError, did_you_mean
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.report.analysis import Analysis, analyse
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.comparison import MAX_PLANS, Compared, compare
from cyclewalk.orchestrator.report.printing import Images, page_destination, write_page
from cyclewalk.orchestrator.settings.commands import FigureFormat, ReportOptions

if TYPE_CHECKING:
    from cyclewalk.orchestrator.report.figures.canvas import ReportFigure, Stamped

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
    """Analyse the ensemble. Write the page to `out` and each figure into the folder `figures`, if they are given.

    `additions` holds the options that say what to score, and the author's choices. `tick(done, total)` shows progress.
    """
    choices, scoring = Choices.parsed(additions or {})
    measurer, compared = prepare(ensemble, plans, scoring)
    files = OutputFiles(out, figures, figure_format, overwrite, measurer.sources(one.plan for one in compared))
    check_figure_choices(choices.options, measurer, len(compared))
    # Every report has this figure, so checking it refuses a folder of earlier figures before the slow work starts.
    files.check_figure("histograms.compactness")
    analysis = analyse(measurer, compared, tick, choices)
    if files.wanted:
        from cyclewalk.orchestrator.report.figures.listing import list_figures
        from cyclewalk.orchestrator.report.page import page

        listed = list_figures(analysis)
        files.write(analysis, listed, lambda images: page(analysis, listed, images))
    return analysis


def prepare(
    ensemble: Ensemble, plans: Any, scoring: Mapping[str, Any], most_plans: int | None = MAX_PLANS
) -> tuple[Measurer, list[Compared]]:
    """Build the measurer and read the compared plans. This is quick, so mistakes show before the ensemble is scored."""
    measurer = Measurer(ensemble, scoring)
    compared = compare(plans, measurer, most_plans)
    _check_labels(measurer, compared)
    return measurer, compared


def check_figure_choices(options: ReportOptions, measurer: Measurer, plans: int, is_comparison: bool = False) -> None:
    """Refuse a shading or a first figure that the report cannot have, before any plan is sampled or scored."""
    if options.shade is not None:
        from cyclewalk.orchestrator.report.figures.shading import Shading

        Shading.parsed(options.shade, measurer)
    if options.first_figure is not None:
        from cyclewalk.orchestrator.report.figures import listing

        possible = listing.possible_in_a_comparison if is_comparison else listing.possible_figures
        listing.check_first_figure(options.first_figure, possible(measurer, plans))


class OutputFiles:
    """Where to write a page and a folder of figures. Either may be None. The page's path is checked at once."""

    def __init__(
        self,
        out: Location | None,
        figures: Location | None,
        figure_format: str | Sequence[str] | None,
        overwrite: bool,
        sources: Sequence[str],
    ) -> None:
        """`sources` are the files and folders that are being read, which no output may replace."""
        self._formats, self._folder = _formats(figure_format, figures), figures or ""
        self._overwrite, self._sources = overwrite, sources
        self._page = None if out is None else page_destination(out, overwrite, sources)
        self.wanted = bool(self._page or self._formats)

    def check_figure(self, name: str) -> dict[str, Destination]:
        """Check that a figure can be written, and give its file in each format."""
        paths = {format: os.path.join(self._folder, f"{name}.{format}") for format in self._formats}  # noqa: PTH118
        return {format: Destination.checked(path, self._overwrite, self._sources) for format, path in paths.items()}

    def write(self, source: "Stamped", figures: Sequence["ReportFigure"], page: Callable[[Images], str]) -> None:
        """Write every figure into the folder, and the HTML that `page` returns. `page` asks for each image it shows."""
        from cyclewalk.orchestrator.report.figures.canvas import render

        named, images = {item.name: item for item in figures}, dict[str, bytes | None]()
        files = {name: self.check_figure(name) for name in named if self._formats}
        formats = list(dict.fromkeys([*self._formats, "svg"])) if self._page else self._formats

        def image(name: str) -> bytes:
            return images.get(name) or render(named[name], source, ["svg"])["svg"]

        # Files are written under temporary names, and renamed only when everything has been drawn.
        with ExitStack() as stack:
            for name, destinations in files.items():
                rendered = render(named[name], source, formats)
                images[name] = rendered.get("svg")
                for format, destination in destinations.items():
                    stack.enter_context(destination.staged()).write_bytes(rendered[format])
            if self._page:
                write_page(page(image), stack.enter_context(self._page.staged()))


def _check_labels(measurer: Measurer, compared: Sequence[Compared]) -> None:
    """Refuse a --label that names nothing, and warn of one that renames nothing. Plans have their labels by now."""
    known = [*measurer.graph.columns, *(one.name for one in measurer.elections)]
    known += [one.name for one in measurer.tallies]
    titles = {one.name: one.title for one in measurer.quantities}
    for name, label in measurer.additions.label.items():
        if name in known or any(plan.name in (label, f"{label} ({name})") for plan in compared):
            continue
        if name not in titles:
            hint = did_you_mean(name, [*known, *titles, *(plan.name for plan in compared)])
            raise InputError(f"--label names {name!r}, which is no plan, election, tally or column.{hint}")
        if titles[name] != label:
            message = f"--label cannot rename the score {name!r}, so it is still called {titles[name]!r}."
            warnings.warn(message, RuntimeWarning, stacklevel=1)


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
