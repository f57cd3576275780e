"""The `cyclewalk` program, with a command for each module of `commands`."""

import importlib
import sys
from typing import Annotated

import typer

from cyclewalk.orchestrator.cli.flags import Command
from cyclewalk.orchestrator.cli.output import INTERRUPTED, safe_streams, with_exit_codes

# In the order of use.
_COMMANDS = ("generate", "inspect", "tune", "run", "status", "resume", "verify", "report", "export")


def main() -> None:
    try:
        with safe_streams():
            build_app()(prog_name="cyclewalk")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_top_level)
    for name in _COMMANDS:
        module = importlib.import_module(f"cyclewalk.orchestrator.cli.commands.{name}")
        app.command(name, cls=Command)(with_exit_codes(module.command))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"cyclewalk {version('cyclewalk')}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Converged ensembles of districting plans by the Metropolized Cycle Walk."""
