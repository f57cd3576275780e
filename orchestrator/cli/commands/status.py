"""`cyclewalk status`."""

from typing import Annotated

import typer

from cyclewalk.orchestrator.cli.flags import Run


def command(
    run: Run,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole progress record as JSON.")] = False,
    whole: Annotated[bool, typer.Option("--all", help="List every rank and rung.")] = False,
) -> None:
    """Show a run's progress and convergence, while it goes on or after it has ended."""
    from cyclewalk.chain_actor.store.reader import RunStore
    from cyclewalk.orchestrator.monitoring.status import stored_progress

    progress = stored_progress(RunStore(run), name=run)
    if as_json:
        typer.echo(progress.to_json())
        return

    from cyclewalk.orchestrator.monitoring.summary import print_status

    print_status(progress, whole=whole)
