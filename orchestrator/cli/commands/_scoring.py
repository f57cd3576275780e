"""What `report` and `export` share: the flags that score new columns on a stored run."""

from typing import Annotated

import typer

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
