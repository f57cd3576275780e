"""Fills in the templates of a report's HTML page. The page has no script, loads nothing, and escapes all its text."""

import base64
import itertools
import string
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import tomli_w

from cyclewalk.core.draws import OUTCOMES, move_counter
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.orchestrator.analysis.additions import SCORES_FILE
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS, OTHER, OWN, SPLITS
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.report import comparison, records
from cyclewalk.orchestrator.report.analysis import Analysis
from cyclewalk.orchestrator.report.cautions import later_misses
from cyclewalk.orchestrator.report.chance import TAIL
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.figures import listing
from cyclewalk.orchestrator.report.figures.canvas import ReportFigure
from cyclewalk.orchestrator.report.findings import MOST_SHOWN, stands_out
from cyclewalk.orchestrator.report.methods import SETTINGS_FILE, plain_rules
from cyclewalk.orchestrator.report.plain import PlainWords
from cyclewalk.orchestrator.report.printing import Images
from cyclewalk.orchestrator.report.records import Convergence, MarginalReport, PlanReport, QuantityReport, Stamp
from cyclewalk.orchestrator.settings.commands import DEFAULT_SECTIONS, SECTIONS

_TITLES = {
    "fairness": "Is the comparison fair?",
    "maps": "Maps",
    "methods": "Methods",
    "terms": "Terms",
    "convergence": "Convergence",
    "repeating": "Notes for repeating the work",
    "sampler": "The sampler",
    "chains": "Each quantity's chains",
    "further": "Further figures and tables",
}
_MAIN_FIGURES = ("marginals", "centred", "districts", "seats_votes")  # the other kinds are in the last appendix
_MOST_ROWS = 20  # with more districts, the full tables of them are only in the last appendix
_ENDINGS = {  # the ways in which a step can end, by the name of their counter
    "accepted": "Changed the plan",
    "short_boundary": "The districts lacked the border that the move needs",
    "no_balanced_cut": "The move found no other balanced plan",
    "constraint": "Broke a hard constraint",
    "metropolis": "Lost the Metropolis draw",
    "block_rejected": "Accepted, then undone with its block or excursion",
}


def environment(images: Images, stamp: Stamp, choices: Choices) -> jinja2.Environment:
    """Make the Jinja environment for any template that extends `base.html`."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("cyclewalk.orchestrator.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    figure_numbers, table_numbers = itertools.count(1), itertools.count(1)
    shared: dict[str, Any] = {
        "stamp": stamp,
        "chosen": choices.options,
        "sections": choices.sections,
        "image": lambda name: _data_url("image/svg+xml", images(name)),
        "next_figure": lambda: next(figure_numbers),
        "next_table": lambda: next(table_numbers),
        "numbers": records,
        "wording": wording,
        "scores_file": SCORES_FILE,
    }
    templates.globals.update(shared)
    templates.filters["count"] = lambda value: f"{value:,.15g}"
    templates.filters["as_toml"] = lambda scores: tomli_w.dumps({"score": scores}, multiline_strings=True)
    return templates


@dataclass(frozen=True)
class _Chapter:
    section: str  # as --section names it
    id: str
    topic: str | None  # of its quantities, if it is about one
    reference: str  # how other text refers to it, such as "section 2" or "Appendix A"
    heading: str


def page(analysis: Analysis, figures: list[ReportFigure], images: Images) -> str:
    """Write the page of one ensemble. It shows only the figures of the chosen sections, and each of them once."""
    templates = environment(images, analysis.stamp, analysis.choices)
    findings, measurer, sections = analysis.findings, analysis.measurer, analysis.choices.sections
    ensemble, origin, plain = measurer.ensemble, measurer.ensemble.origin, PlainWords(measurer)
    opening = listing.opening(analysis, figures)
    unshown = {item.name: item for item in figures if item.name not in [one.name for one in opening]}

    def take_figures(section: str, kinds: Collection[str] | None) -> list[ReportFigure]:
        """Hand out a section's figures that are not yet shown. A figure's kind is its name up to the first dot."""
        names = [name for name, item in unshown.items() if item.section == section]
        return [unshown.pop(name) for name in names if kinds is None or name.partition(".")[0] in kinds]

    shared: dict[str, Any] = {
        "findings": findings,
        "noun": findings.noun,
        "quantities": findings.by_name,
        "topics": listing.topics(findings),
        "other_elections": [one.topic for one in measurer.elections[1:]],
        "own": OWN,
        "seats": measurer.seats,
        "is_main": lambda one: one.name in measurer.main_quantities or (one.ranked and one.topic == OWN),
        "is_long": measurer.districts > _MOST_ROWS,
        "rows": _rows,
        "main_figures": _MAIN_FIGURES,
        "take_figures": take_figures,
        "marks": set(),  # the templates collect here the footnotes that their tables need
        "in_full": measurer.in_full,
        "plain": plain,
        "stands_out": stands_out,
        "limits": findings.convergence.thresholds if findings.convergence else origin.stop_rule,
    }
    templates.globals.update(shared)
    available = list(_possible_chapters(analysis))
    return templates.get_template("page.html").render(
        run=findings.run,
        origin=origin,
        extent=ensemble.extent,
        how_made=" ".join(origin.method(ensemble)),
        chapters=_chapters([one for one in available if one[0] in sections]),
        omitted=[title for section, title, _ in available if section in DEFAULT_SECTIONS and section not in sections],
        opening=opening,
        has_maps=any(item.section == listing.MAPS for item in figures),
        main_quantities=measurer.main_quantities,
        searched_kinds=("stands_out", "nothing_stands_out"),
        splits=SPLITS,
        compactness=COMPACTNESS,
        rules=plain_rules(measurer, plain),
        tail=TAIL,
        most_shown=MOST_SHOWN,
        fairness=comparison,
        listing=listing,
        worst=_worst,
        recorded=[marginal for one in findings.quantities if one.source == "recorded" for marginal in one.marginals],
        misses=list(later_misses(findings.by_name, findings.plans, measurer)),
        unsaved=[one.name for one in analysis.compared if not (one.plan.path or one.column)],
        districts=measurer.districts,
        settings_file=SETTINGS_FILE,
        uses_settings=SETTINGS_FILE in findings.commands[0],
        settings_link=_data_url("application/toml", findings.run.toml.encode()),
        numbers_link=_data_url("application/json", findings.model_dump_json().encode()),
        **_about_the_sampler(findings.convergence, origin.progress),
    )


def _possible_chapters(analysis: Analysis) -> Iterator[tuple[str, str, str | None]]:
    """Yield the section, title and topic of each chapter that this report could have."""
    findings, measurer = analysis.findings, analysis.measurer
    topics = {
        "election": [one.topic for one in measurer.elections[:1]],
        "groups": [one.topic for one in measurer.tallies if one.is_group],
        "scores": [OWN, OTHER],
        "compactness": [COMPACTNESS],
    }
    titles = _TITLES | {"rules": f"The {findings.noun}"}
    titles |= {} if findings.plans else {"fairness": "Population, splits and compactness"}
    titles |= {} if findings.convergence else {"convergence": "Checks of precision"}
    for section in SECTIONS:
        if section in topics:
            lead = "Votes and seats: " if section == "election" else ""
            present = (topic for topic in topics[section] if topic in findings.headings)
            yield from ((section, lead + findings.headings[topic], topic) for topic in present)
        else:
            yield section, titles[section], None


def _chapters(wanted: Sequence[tuple[str, str, str | None]]) -> list[_Chapter]:
    chapters, letters = [], iter(string.ascii_uppercase)
    for number, (section, title, topic) in enumerate(wanted, 1):
        is_appendix = SECTIONS.index(section) > SECTIONS.index("methods")
        label = f"Appendix {next(letters)}" if is_appendix else str(number)
        reference = label if is_appendix else f"section {label}"
        anchor = f"section-{number if topic else section}"
        chapters.append(_Chapter(section, anchor, topic, reference, f"{label}. {title}"))
    return chapters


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


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _rows(quantity: QuantityReport, plan: PlanReport | None, brief: bool) -> list[MarginalReport]:
    """List the marginals that a table shows: all of them or, if it is `brief`, those in which the plan stands out."""
    placed = ((one, one.standing_of(plan.name) if plan else None) for one in quantity.marginals)
    return [one for one, standing in placed if not brief or (standing and stands_out(quantity, standing))]


def _worst(marginals: Sequence[MarginalReport], field: str) -> float | None:
    values = [value for marginal in marginals if (value := getattr(marginal, field)) is not None]
    return (min if field == "ess" else max)(values, default=None)
