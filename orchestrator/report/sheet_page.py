"""A score sheet as a page, with a map of each plan."""

from collections.abc import Mapping, Sequence
from functools import partial

from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS, SPLITS
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.comparison import is_rounded
from cyclewalk.orchestrator.report.figures.canvas import ReportFigure
from cyclewalk.orchestrator.report.figures.maps import MapDrawer, TitledPlan
from cyclewalk.orchestrator.report.output import OutputFiles
from cyclewalk.orchestrator.report.page import environment
from cyclewalk.orchestrator.report.plain import PlainWords
from cyclewalk.orchestrator.report.printing import Images
from cyclewalk.orchestrator.report.sheet import ScoreSheet, people_text, score_text

_MOST_COLUMNS = 6  # of scores or of plans, in one table


def write_sheet(
    files: OutputFiles,
    sheet: ScoreSheet,
    measurer: Measurer,
    plans: Mapping[str, Plan],
    choices: Choices,
    introduction: Sequence[str] = (),
) -> None:
    """Write the page and its maps. `introduction` says where the plans came from."""
    figures, of_districts = plan_maps(measurer, plans, choices.options.shade), sheet.district_scores
    shown = [one for one in sheet.quantities if not one.ranked or one in of_districts]
    topics = sorted(sheet.headings, key=lambda topic: (topic != SPLITS, topic != COMPACTNESS))
    shown.sort(key=lambda one: topics.index(one.topic))

    def page(images: Images) -> str:
        template = environment(images, sheet.stamp, choices).get_template("sheet.html")
        return template.render(
            sheet=sheet,
            introduction=introduction,
            maps=figures,
            shown=shown,
            defined={(one.title, one.meaning, one.columns): one for one in shown}.values(),
            topics=topics,
            people=of_districts[0],
            of_districts=of_districts[1:],
            most_columns=_MOST_COLUMNS,
            in_full=measurer.in_full,
            plain=PlainWords(measurer),
            score_text=score_text,
            people_text=people_text,
            works=sorted({one.citation.full for one in shown if one.citation}),
        )

    files.write(sheet, figures, page)


def plan_maps(
    measurer: Measurer, plans: Mapping[str, Plan], shade: str | None, references: Sequence[Plan] = ()
) -> list[ReportFigure]:
    """List a map of each plan, or [] if none can be drawn. Colours follow the first of `references`, or of `plans`."""
    if not (drawer := MapDrawer.of(measurer, [plan.assignment for plan in references or plans.values()], shade)):
        return []
    figures = []
    for number, (name, plan) in enumerate(plans.items(), 1):
        titled, rounded = [TitledPlan(name, plan.assignment, plan.labels)], ", rounded to whole units"
        caption = f"{name}{rounded if is_rounded(plan) else ''}. {drawer.key(titled)} {drawer.pixels.note}"
        figures.append(ReportFigure(f"map.plan{number}", name, caption, partial(drawer.plans, plans=titled)))
    return figures
