"""What `report` and `export` share: their progress, their warning, and the flags that score new columns."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from orchestrator.ensemble.selection import Ensemble

_PANEL = "Scoring new columns"

Run = Annotated[str, typer.Argument(metavar="RUN", help="The run's store: a path, s3:// or gs://.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Election = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=DEM,REP", help="Also score this election. Repeatable.", rich_help_panel=_PANEL),
]
Tally = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=A+B/C",
        help="Also score each district's sum of columns, or ratio of two sums. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
Attributes = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="CSV of more node columns, joined by id. Repeatable.", rich_help_panel=_PANEL),
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="Code page of files that are not Unicode, as cp1250.", rich_help_panel=_PANEL),
]
Decimal = Annotated[
    str | None,
    typer.Option(metavar="point|comma", help="Decimal mark, where 1.234 reads two ways.", rich_help_panel=_PANEL),
]


def ticker(verb: str) -> Callable[[int, int], None]:
    """Says how many plans are done, every ten seconds."""
    said = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal said
        if time.monotonic() - said > 10:
            said = time.monotonic()
            typer.echo(f"{done:,} of {total:,} plans {verb}", err=True)

    return show


def warn_unless_converged(ensemble: "Ensemble") -> None:
    if ensemble.caution:
        typer.secho(f"{ensemble.label}. {ensemble.caution}", err=True, fg="red", bold=True)
