"""`cyclewalk export`."""

from typing import Annotated, Any

import typer

from cyclewalk.orchestrator.cli.flags import Overwrite, Run, with_options
from cyclewalk.orchestrator.cli.output import now_and_then, say, warn_unless_converged
from cyclewalk.orchestrator.settings.commands import Format, ScoringOptions

_FORMATS = (
    "Plans as csv, jsonl, ben, bendl or atlas; their scores as observables, a CSV row a plan, or districts, a row a "
    "district; equivalency, one plan by unit; or graph, as GerryChain reads it."
)


@with_options(ScoringOptions, without=["label"])
def command(
    run: Run,
    options: dict[str, Any],
    format: Annotated[Format, typer.Option(metavar="WORD", case_sensitive=False, help=_FORMATS)],
    out: Annotated[str, typer.Option(metavar="FILE", help="Text is compressed if this ends in .gz.")],
    chain: Annotated[list[int] | None, typer.Option(metavar="N", help="Only this chain, from 0. Repeatable.")] = None,
    every: Annotated[int, typer.Option(metavar="N", help="Only one draw in N.")] = 1,
    draw: Annotated[int | None, typer.Option(metavar="N", help="Only this draw, from 0.")] = None,
    match: Annotated[
        str | None, typer.Option(metavar="FILE|COLUMN", help="Number the districts as this plan does, by overlap.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the plans that the verdict covers, or their scores, in another tool's format."""
    from cyclewalk.orchestrator.analysis.runs import open_ensemble
    from cyclewalk.orchestrator.exports.export import export

    source = export(
        open_ensemble(run),
        out,
        format,
        chain=chain,
        every=every,
        draw=draw,
        match=match,
        overwrite=overwrite,
        tick=now_and_then("{:,} of {:,} plans written"),
        additions=options,
    )
    for note in source.notes:
        say(f"Note: {note}", err=True)
    if format is Format.graph:
        say(f"Wrote {out}: {source.graph.nodes:,} units, with their ids in {source.id_title!r}.")
        return
    left = f"the {source.written:,} that meet --where among " if "where" in options else ""
    say(f"Wrote {out}, {left}{source.ensemble.extent}.")
    warn_unless_converged(source.ensemble)
