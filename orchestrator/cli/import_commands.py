"""The command that makes a store from an ensemble that another program drew: `import`."""

from typing import Annotated, Any

import typer

from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.flags import MAIN, Quiet, with_options
from cyclewalk.orchestrator.cli.output import now_and_then, say, say_notes
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import NOT_FOR_IMPORT, ImportOptions, ImportRules

_MAIN = "out election tally pop_col pop_dev whole like skip one_chain"


@with_options(ImportOptions, ImportRules, ChainSpec, ReadOptions, without=NOT_FOR_IMPORT, main=_MAIN.split())
def import_command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="CSV, JSONL, Atlas, BEN, XBEN or BENDL. Each is a chain.")
    ],
    graph: Annotated[
        str, typer.Option(metavar="GRAPH", help="The plans' map, or a TOML file that names it.", rich_help_panel=MAIN)
    ],
    options: dict[str, Any],
    quiet: Quiet = False,
) -> None:
    """Make a store from an ensemble that another program drew, and audit its plans. For example:

      cyclewalk import theirs1.csv theirs2.csv --graph nc.json \\
          --election pres=dem,rep --pop-dev 0.005 --out theirs.zarr

    Rules such as --pop-dev are checked only if you give them. A plan that breaks one is counted, and is kept.
    """
    from cyclewalk.orchestrator.analysis.runs import open_ensemble
    from cyclewalk.orchestrator.importing.importer import import_ensemble

    import_ensemble(files, graph, options, (lambda _: None) if quiet else now_and_then("{0}"))
    ensemble = open_ensemble(options["out"])
    if not quiet:
        say_notes(ensemble.graph.provenance.get("notes", ()))
    say("\n".join(ensemble.origin.summary(ensemble)))
