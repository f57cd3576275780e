"""The commands that score plans and hand them over: `score` and `export`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclewalk.orchestrator.cli.flags import Overwrite, with_options
from cyclewalk.orchestrator.cli.output import now_and_then, say, say_cautions, say_notes, say_warning
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import (
    OF_A_SHEET,
    ONLY_FOR_SAMPLING,
    Format,
    ReportOptions,
    ScoringOptions,
)

if TYPE_CHECKING:
    from cyclewalk.orchestrator.report.sheet import PlanScores, ScoreSheet

_NOT_OF_A_SHEET = ("where", *ONLY_FOR_SAMPLING, *(key for key in ReportOptions.model_fields if key not in OF_A_SHEET))
_FORMATS = (
    "Plans as csv, jsonl, ben, bendl or atlas; their scores as observables, a CSV row a plan, or districts, a row a "
    "district; one plan as equivalency, a row a unit, as blocks, a row a census block, or as the shapes of its "
    "districts in geojson or gpkg; or graph, as GerryChain reads it."
)


@with_options(ScoringOptions, ReportOptions, ReadOptions, without=_NOT_OF_A_SHEET)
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
        say("\n\n".join("\n".join(_lines(one, sheet)) for one in sheet.plans))
    say_notes(dict.fromkeys([*sheet.notes, *(note for one in sheet.plans for note in one.notes)]))
    say_cautions(dict.fromkeys([*sheet.cautions, *(caution for one in sheet.plans for caution in one.cautions)]))
    if out is not None:
        say(f"Wrote {out}.", err=True)


def _lines(plan: "PlanScores", sheet: "ScoreSheet") -> Iterator[str]:
    from cyclewalk.orchestrator.report.sheet import people_text, score_text

    apart = [f"district {one.district} is in {one.parts:,} parts" for one in plan.by_district if one.parts > 1]
    yield f"{plan.name}: {plan.districts:,} districts; {'; '.join(apart) or 'every one is connected'}."
    people, *scores = sheet.district_scores
    rows = [["district", people.name, "deviation", *(one.name for one in scores)]]
    for one in plan.by_district:
        counts = people_text(one.values.get(people.name)), people_text(one.deviation, signed=True)
        rows.append([one.district, *counts, *(score_text(one.values.get(q.name), q) for q in scores)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)
    for topic, heading in sheet.headings.items():
        whole = [one for one in sheet.quantities if one.topic == topic and not one.ranked]
        if whole:
            yield heading
        yield from (f"  {one.title}: {score_text(plan.values.get(one.name), one)}" for one in whole)
    for column, noun in sheet.regions.items():
        if splits := [one for one in plan.splits if one.column == column]:
            yield f"The {noun} that it splits"
        yield from (f"  {one.name}: districts {', '.join(one.people)}" for one in splits)


@with_options(ScoringOptions, ReadOptions, without=["label", *ONLY_FOR_SAMPLING])
def export_command(
    source: Annotated[str, typer.Argument(metavar="RUN", help="The --out of a run or, with --plan, any map.")],
    options: dict[str, Any],
    format: Annotated[Format, typer.Option(metavar="WORD", case_sensitive=False, help=_FORMATS)],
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
    done = export(source, out, format, shapes=shapes, overwrite=overwrite, tick=tick, additions=options, **choice)
    for note in done.notes:
        say(f"Note: {note}", err=True, fg="yellow" if isinstance(note, Caution) else None)
    say(f"Wrote {out}: {done.contents}.")
    say_warning(done.warning)
