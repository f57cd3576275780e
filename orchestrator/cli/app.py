"""The `cyclewalk` program, and its table of commands.

A command returns its exit code, or None for 0. To keep `--help` quick, slow imports are made inside the commands.
"""

import sys
from typing import Annotated

import typer

from cyclewalk.orchestrator.cli import (
    balance_command,
    import_commands,
    map_commands,
    plan_commands,
    result_commands,
    run_commands,
    search_command,
    study_commands,
)
from cyclewalk.orchestrator.cli.flags import Command, CommandFunction
from cyclewalk.orchestrator.cli.output import INTERRUPTED, safe_streams, with_exit_codes

# `--help` lists the commands in this order, which is the order in which a user needs them.
_COMMANDS: dict[str, CommandFunction] = {
    "generate": map_commands.generate_command,
    "inspect": map_commands.inspect_command,
    "tune": run_commands.tune_command,
    "run": run_commands.run_command,
    "search": search_command.search_command,
    "status": run_commands.status_command,
    "resume": run_commands.resume_command,
    "verify": run_commands.verify_command,
    "study": study_commands.study_command,
    "import": import_commands.import_command,
    "report": result_commands.report_command,
    "score": plan_commands.score_command,
    "balance": balance_command.balance_command,
    "export": plan_commands.export_command,
}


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
    for name, command in _COMMANDS.items():
        app.command(name, cls=Command)(with_exit_codes(command))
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
