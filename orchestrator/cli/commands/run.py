"""`cyclewalk run`."""

from typing import Annotated, Any

import typer

from cyclewalk.orchestrator.cli.flags import ExitZero, Quiet, with_options
from cyclewalk.orchestrator.settings.config import load_config
from cyclewalk.orchestrator.settings.groups import GROUPS

_MAIN = "districts out pop_dev whole like election tally pop_col gamma chains steps seed"


@with_options(*GROUPS.values(), main=_MAIN.split())
def command(
    source: Annotated[str, typer.Argument(metavar="GRAPH|CONFIG.toml", help="A graph, or settings that name one.")],
    options: dict[str, Any],
    quiet: Quiet = False,
    exit_zero: ExitZero = False,
) -> int:
    """Sample plans until the chains have converged, or for --steps steps. For example:

      cyclewalk run nc.json --districts 14 --pop-dev 0.005 --whole county \\
          --election pres=dem,rep --out nc.zarr

    'cyclewalk inspect GRAPH' lists a graph's columns, and suggests a command.
    """
    config = load_config(source, options)
    graph = config.load_graph()

    from cyclewalk.orchestrator.coordinator.launch import start_run

    outcome = start_run(graph, config, quiet=quiet, summary=True)
    return 0 if exit_zero and outcome.progress.state == "finished" else outcome.exit_code
