"""`cyclewalk run`."""

from typing import Annotated, Any

import typer

from orchestrator.cli.flags import with_options
from orchestrator.config import GROUPS, load_config


@with_options(*GROUPS.values())
def command(
    source: Annotated[str, typer.Argument(metavar="GRAPH|CONFIG.toml", help="A graph, or settings that name one.")],
    options: dict[str, Any],
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
) -> int:
    """Sample plans until the chains have converged, or for --steps steps."""
    config = load_config(source, options)
    graph = config.load_graph()

    from orchestrator.coordinator.entry import start_run

    return start_run(graph, config, quiet=quiet, summary=True).exit_code
