"""The command that makes a plan's districts equal in population: `balance`."""

from typing import Annotated, Any

import typer

from cyclewalk.orchestrator.cli.flags import Overwrite, with_options
from cyclewalk.orchestrator.cli.output import now_and_then, say, say_cautions, say_notes, say_warning
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import ONLY_FOR_SAMPLING, ScoringOptions

_NOT_REACHED = 3  # the exit code when the districts could not be made equal enough
_PLAN_HELP = "The plan, on blocks or on larger units: a file, a column of the map, or a run."


@with_options(ScoringOptions, ReadOptions, without=("where", "block_pop", *ONLY_FOR_SAMPLING))
def balance_command(
    source: Annotated[str, typer.Argument(metavar="BLOCK_GRAPH", help="A graph or shapes of census blocks.")],
    options: dict[str, Any],
    plan: Annotated[str, typer.Option(metavar="FILE|COLUMN|RUN", help=_PLAN_HELP)],
    out: Annotated[str, typer.Option(metavar="FILE", help="The block equivalency file to write, as CSV.")],
    people: Annotated[
        int, typer.Option(metavar="N", help="Largest population difference allowed between two districts.")
    ] = 1,
    unit_col: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of each block's precinct; found if not given.")
    ] = None,
    chain: Annotated[int | None, typer.Option(metavar="N", help="Of a run, this chain; by default the first.")] = None,
    draw: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of a run, this draw, from 0; by default the last, or a search's best."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print what moved, and the scores, as JSON.")] = False,
    overwrite: Overwrite = False,
) -> int:
    """Move a few census blocks along a plan's borders, until its districts are equal in population.

    Districts stay connected, and new splits of counties and precincts are avoided where possible. If a group's share
    of a district is above a threshold set by --above, it is kept above it. If such a share is lost, or the goal is not
    reached, the closest plan is written and the exit code is 3.
    """
    from cyclewalk.orchestrator.balance.balancing import balance

    choices: dict[str, Any] = {"people": people, "unit_col": unit_col, "chain": chain, "draw": draw}
    tick = now_and_then("The districts now differ by {:,}")
    record = balance(source, plan, out, overwrite=overwrite, options=options, tick=tick, **choices).record
    if as_json:
        typer.echo(record.model_dump_json())
    else:
        say("\n".join(record.lines()))
    say_notes(record.notes)
    say_cautions(record.cautions)
    say(f"Wrote {out}: {record.sheet.units:,} blocks.", err=True)
    if record.shortcoming:
        say_warning(f"NOT BALANCED. {record.shortcoming}")
    return 0 if record.balanced else _NOT_REACHED
