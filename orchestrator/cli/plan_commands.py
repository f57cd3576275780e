"""The commands that score plans and write them in other tools' formats: `score` and `export`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclewalk.orchestrator.cli.flags import Overwrite, with_options
from cyclewalk.orchestrator.cli.output import now_and_then, say, say_cautions, say_notes, say_warning
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import (
    ONLY_FOR_SAMPLING,
    SHEET_KEYS,
    Format,
    ReportOptions,
    ScoringOptions,
)

if TYPE_CHECKING:
    from cyclewalk.orchestrator.report.sheet import PlanScores, ScoreSheet

_NOT_FOR_SCORE = ("where", *ONLY_FOR_SAMPLING, *(key for key in ReportOptions.model_fields if key not in SHEET_KEYS))
_FORMAT_HELP = (
    "Plans as csv, jsonl, ben, bendl or atlas; their scores as observables, a CSV row a plan, or districts, a row a "
    "district; one plan as equivalency, a row a unit, as blocks, a row a census block, or as the shapes of its "
    "districts in geojson or gpkg; or graph, as GerryChain reads it."
)


@with_options(ScoringOptions, ReportOptions, ReadOptions, without=_NOT_FOR_SCORE)
def score_command(
    source: Annotated[str, typer.Argument(metavar="GRAPH", help="A graph, shapes, a run's TOML file, or a run.")],
    options: dict[str, Any],
    plan: Annotated[list[str], typer.Option(metavar="FILE|COLUMN", help="A plan to score. Repeatable.")],
    out: Annotated[str | None, typer.Option(metavar="FILE", help="The .html or .pdf sheet to write.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the sheet's numbers as JSON.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Score plans with no ensemble: their districts, split counties, contiguity, compactness, votes and groups."""
    from cyclewalk.orchestrator.report.sheet_output import score

    sheet, _ = score(source, plan, out, overwrite, options)
    if as_json:
        typer.echo(sheet.model_dump_json())
    else:
        say("\n\n".join("\n".join(_lines(scored, sheet)) for scored in sheet.plans))
    say_notes(dict.fromkeys([*sheet.notes, *(note for scored in sheet.plans for note in scored.notes)]))
    say_cautions(dict.fromkeys([*sheet.cautions, *(caution for scored in sheet.plans for caution in scored.cautions)]))
    if out is not None:
        say(f"Wrote {out}.", err=True)


def _lines(plan: "PlanScores", sheet: "ScoreSheet") -> Iterator[str]:
    """Yield one plan's scores as text: its contiguity, a table of districts, whole-plan scores, and split regions."""
    from cyclewalk.orchestrator.report.sheet import people_text, score_text

    broken = [f"district {row.district} is in {row.parts:,} parts" for row in plan.by_district if row.parts > 1]
    yield f"{plan.name}: {plan.districts:,} districts; {'; '.join(broken) or 'every one is connected'}."
    people, *scores = sheet.district_scores
    rows = [["district", people.name, "deviation", *(score.name for score in scores)]]
    for entry in plan.by_district:
        counts = people_text(entry.values.get(people.name)), people_text(entry.deviation, signed=True)
        rows.append([entry.district, *counts, *(score_text(entry.values.get(score.name), score) for score in scores)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)
    for topic, heading in sheet.headings.items():
        plan_scores = [score for score in sheet.quantities if score.topic == topic and not score.ranked]
        if plan_scores:
            yield heading
        yield from (f"  {score.title}: {score_text(plan.values.get(score.name), score)}" for score in plan_scores)
    for column, noun in sheet.regions.items():
        if splits := [split for split in plan.splits if split.column == column]:
            yield f"The {noun} that it splits"
        # The keys of `split.people` are the districts' labels.
        yield from (f"  {split.name}: districts {', '.join(split.people)}" for split in splits)


@with_options(ScoringOptions, ReadOptions, without=["label", *ONLY_FOR_SAMPLING])
def export_command(
    source: Annotated[str, typer.Argument(metavar="RUN", help="The --out of a run or, with --plan, any map.")],
    options: dict[str, Any],
    format: Annotated[Format, typer.Option(metavar="WORD", case_sensitive=False, help=_FORMAT_HELP)],
    out: Annotated[str, typer.Option(metavar="FILE", help="Text is compressed if this ends in .gz.")],
    chain: Annotated[list[int] | None, typer.Option(metavar="N", help="Only this chain, from 0. Repeatable.")] = None,
    every: Annotated[int, typer.Option(metavar="N", help="Only one draw in N.")] = 1,
    draw: Annotated[int | None, typer.Option(metavar="N", help="Only this draw, from 0.")] = None,
    plan: Annotated[
        str | None, typer.Option(metavar="FILE|COLUMN", help="Write this plan, instead of one of the run's.")
    ] = None,
    match: Annotated[
        str | None, typer.Option(metavar="FILE|COLUMN", help="Number the districts as this plan does, by overlap.")
    ] = None,
    shapes: Annotated[
        str | None, typer.Option(metavar="FILE", help="The units' shapes, for geojson and gpkg, if they are not found.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the plans that the verdict covers, their scores, or one plan to hand over, in another tool's format."""
    from cyclewalk.orchestrator.exports.export import export
    from cyclewalk.orchestrator.inputs.columns import Caution

    choice: dict[str, Any] = {"chain": chain, "every": every, "draw": draw, "match": match, "plan": plan}
    tick = now_and_then("{:,} of {:,} plans written")
    result = export(source, out, format, shapes=shapes, overwrite=overwrite, tick=tick, additions=options, **choice)
    for note in result.notes:
        say(f"Note: {note}", err=True, fg="yellow" if isinstance(note, Caution) else None)
    say(f"Wrote {out}: {result.contents}.")
    say_warning(result.warning)
