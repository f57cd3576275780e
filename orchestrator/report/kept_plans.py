"""The report on plans that were chosen and not sampled, such as those of a search: their scores, and no percentiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.settings import flag_of
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.output import Location, OutputFiles, prepare
from cyclewalk.orchestrator.report.plain import PlainWords
from cyclewalk.orchestrator.report.sheet import ScoreSheet, score_sheet
from cyclewalk.orchestrator.settings.commands import SHEET_KEYS


def report_on_kept_plans(
    ensemble: Ensemble,
    out: Location | None = None,
    *,
    plans: Any = None,
    figures: Location | None = None,
    figure_format: str | Sequence[str] | None = None,
    overwrite: bool = False,
    additions: Mapping[str, Any] | None = None,
) -> ScoreSheet:
    """Score the given plans and every stored one on a sheet. The arguments are those of `output.report`."""
    origin, (choices, scoring) = ensemble.origin, Choices.parsed(additions or {})
    if unused := [flag_of(key) for key in (*choices.settings, *({"where"} & set(scoring))) if key not in SHEET_KEYS]:
        raise InputError(
            f"{origin.name} is not a sample, so its report is a score sheet. That takes no {some(unused)}."
        )
    measurer, compared = prepare(ensemble, plans, scoring, most_plans=None)
    plans_by_name = {one.name: one.plan for one in compared}
    files = OutputFiles(out, figures, figure_format, overwrite, measurer.sources(plans_by_name.values()))
    labels = tuple(str(district + 1) for district in range(measurer.districts))
    spans = ensemble.narrowed().spans()  # this keeps every plan, but raises if there are none yet
    stored = (row for chain, span in spans for row in ensemble.source.plans(chain, span))
    for number, row in enumerate(stored, 1):
        name = f"{titles.capitalised(origin.noun).removesuffix('s')} {number}"
        while name in plans_by_name:
            name += "'"
        plans_by_name[name] = Plan(name, row.astype(np.int64), labels)
    sheet = score_sheet(measurer, plans_by_name)
    sheet = sheet.model_copy(update={"cautions": (*filter(None, [origin.why_unreliable]), *sheet.cautions)})
    if files.wanted:
        from cyclewalk.orchestrator.report.sheet_page import write_sheet

        method = [one for one in origin.method(ensemble) if one != origin.why_unreliable]
        introduction = list(map(PlainWords(measurer).for_a_reader, method))
        write_sheet(files, sheet, measurer, plans_by_name, choices, introduction)
    return sheet
