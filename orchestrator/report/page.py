"""The one HTML page. It has no script and loads nothing, and all text is escaped as it goes in."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from core.records import OUTCOMES
from orchestrator.monitor import tempering, wording
from orchestrator.report import numbers
from orchestrator.report.analysis import SETTINGS_FILE, Analysis
from orchestrator.report.figures import plates
from orchestrator.report.figures.canvas import Plate
from orchestrator.report.records import QuantityReport, Spread, Standing

_ENDINGS = {
    "accepted": "Changed the plan",
    "short_boundary": "The two districts shared under two edges",
    "no_balanced_cut": "The cycle had no other balanced cut",
    "constraint": "Broke a hard constraint",
    "metropolis": "Lost the Metropolis draw",
    "block_rejected": "Accepted, then undone with its block",
}


def page(analysis: Analysis, figures: Sequence[Plate], images: Mapping[str, bytes]) -> str:
    """`images` are SVG, by the name of their figure."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("orchestrator.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    findings, progress = analysis.findings, analysis.ensemble.progress
    shared: dict[str, Any] = {
        "findings": findings,
        "figures": {plate.name: (number, plate) for number, plate in enumerate(figures, 1)},
        "images": {name: _data("image/svg+xml", image) for name, image in images.items()},
        "numbers": numbers,
        "wording": wording,
        "standing_of": _standing_of,
        "worst": _worst,
    }
    environment.globals.update(shared)
    environment.filters["count"] = lambda value: f"{value:,.15g}"
    steps = findings.convergence.steps
    return environment.get_template("page.html").render(
        run=findings.run,
        label=analysis.ensemble.label,
        extent=analysis.ensemble.extent,
        topics=plates.topics(findings),
        sections=plates,
        endings=[(_ENDINGS.get(name, name), steps[name]) for name in OUTCOMES if steps.get(name)],
        tempering_overview=tempering.overview(progress),
        has_other_energy=tempering.has_other_energy(progress),
        settings_file=SETTINGS_FILE,
        settings_link=_data("application/toml", findings.run.toml.encode()),
        numbers_link=_data("application/json", findings.model_dump_json().encode()),
    )


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _standing_of(marginal: Spread, plan: str) -> Standing | None:
    return next((standing for standing in marginal.standings if standing.plan == plan), None)


def _worst(quantity: QuantityReport, field: str) -> float | None:
    values = [value for marginal in quantity.marginals if (value := getattr(marginal, field)) is not None]
    return (min if field == "ess" else max)(values, default=None)
