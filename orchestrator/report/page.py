"""The one HTML page. It has no script and loads nothing, and all text is escaped as it goes in."""

import base64
import itertools
from typing import Any

import jinja2

from cyclewalk.core.draws import OUTCOMES, move_counter
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.orchestrator.analysis.scores import SPLITS
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.report import comparison, methods, records
from cyclewalk.orchestrator.report import findings as choice
from cyclewalk.orchestrator.report.analysis import Analysis
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.figures import listing
from cyclewalk.orchestrator.report.figures.canvas import ReportFigure
from cyclewalk.orchestrator.report.methods import SETTINGS_FILE
from cyclewalk.orchestrator.report.printing import Images
from cyclewalk.orchestrator.report.records import Convergence, QuantityReport, Stamp
from cyclewalk.orchestrator.settings.commands import DEFAULT_SECTIONS, ReportOptions

_ENDINGS = {
    "accepted": "Changed the plan",
    "short_boundary": "The districts lacked the border that the move needs",
    "no_balanced_cut": "The move found no other balanced plan",
    "constraint": "Broke a hard constraint",
    "metropolis": "Lost the Metropolis draw",
    "block_rejected": "Accepted, then undone with its block or excursion",
}


def environment(images: Images, stamp: Stamp, choices: Choices | None = None) -> jinja2.Environment:
    """Prepare to fill in a template that extends `base.html`."""
    found = jinja2.Environment(
        loader=jinja2.PackageLoader("cyclewalk.orchestrator.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    figure_numbers, table_numbers = itertools.count(1), itertools.count(1)
    shared: dict[str, Any] = {
        "stamp": stamp,
        "chosen": choices.options if choices else ReportOptions(),
        "sections": choices.sections if choices else DEFAULT_SECTIONS,
        "image": lambda name: _data("image/svg+xml", images(name)),
        "next_figure": lambda: next(figure_numbers),
        "next_table": lambda: next(table_numbers),
        "numbers": records,
        "wording": wording,
    }
    found.globals.update(shared)
    found.filters["count"] = lambda value: f"{value:,.15g}"
    return found


def page(analysis: Analysis, figures: list[ReportFigure], images: Images) -> str:
    """Write the page."""
    templates = environment(images, analysis.stamp, analysis.choices)
    findings, ensemble = analysis.findings, analysis.measurer.ensemble
    topics, measurer = listing.topics(findings), analysis.measurer
    lead, other_elections = listing.leading(findings, figures), [one.topic for one in measurer.elections[1:]]
    shared: dict[str, Any] = {
        "findings": findings,
        "quantities": {one.name: one for one in findings.quantities},
        "figures": [item for item in figures if item is not lead],
        "in_full": measurer.in_full,
        "choice": choice,
        "worst": _worst,
        "limits": findings.convergence.thresholds if findings.convergence else ensemble.origin.rule,
    }
    templates.globals.update(shared)
    return templates.get_template("page.html").render(
        run=findings.run,
        label=ensemble.origin.label,
        how_made=ensemble.origin.how_made,
        extent=ensemble.extent,
        lead=lead,
        topics=topics,
        main_topics=[topic for topic in topics if topic not in (*other_elections, SPLITS)],
        other_elections=other_elections,
        main_quantities=measurer.main_quantities,
        criteria_topic=SPLITS,
        rules=methods.plainly(ensemble.target, measurer),
        fairness=comparison,
        listing=listing,
        settings_file=SETTINGS_FILE,
        settings_link=_data("application/toml", findings.run.toml.encode()),
        numbers_link=_data("application/json", findings.model_dump_json().encode()),
        **_about_the_sampler(findings.convergence, ensemble.origin.progress),
    )


def _about_the_sampler(convergence: Convergence | None, progress: Progress | None) -> dict[str, Any]:
    if convergence is None or progress is None:
        return {}
    steps = convergence.steps
    return {
        "endings": [(_ENDINGS.get(name, name), steps[name]) for name in OUTCOMES if steps.get(name)],
        "moves": [
            (name, move, tried, steps[move_counter(name, "accepted")])
            for name, move in MOVES.items()
            if (tried := steps.get(move_counter(name, "steps")))
        ],
        "tempering_overview": wording.tempering_summary(progress),
        "normalising_ratio": wording.normalising_ratio(progress),
        "has_other_energy": wording.has_other_energy(progress),
    }


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _worst(quantity: QuantityReport, field: str) -> float | None:
    values = [value for marginal in quantity.marginals if (value := getattr(marginal, field)) is not None]
    return (min if field == "ess" else max)(values, default=None)
