"""The command `study`.

`with_options` gives it a run's flags as `options`, but not those that name or replace a store.
"""

import shlex
from typing import Annotated, Any

import typer

from cyclewalk.orchestrator.cli.flags import ExitZero, Quiet, with_options
from cyclewalk.orchestrator.cli.output import now_and_then, say, say_comparison
from cyclewalk.orchestrator.settings.run import NEW_RUN_KEYS, MetricsOptions, RunOptions, StopRule


@with_options(RunOptions, StopRule, MetricsOptions, without=NEW_RUN_KEYS)
def study_command(
    source: Annotated[str, typer.Argument(metavar="STUDY.toml", help="A run's settings, with [[variant]] tables.")],
    options: dict[str, Any],
    out: Annotated[str | None, typer.Option(metavar="FOLDER", help="Where to keep the runs and the report.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the study, and list what it would run.")] = False,
    quiet: Quiet = False,
    exit_zero: ExitZero = False,
) -> int:
    """Sample an ensemble and variants of it, and write one report that compares them.

    Give the same command again to go on after a stop. Only the variants that have changed are sampled again.
    """
    from rich.console import Console

    from cyclewalk.orchestrator.study.board import Board
    from cyclewalk.orchestrator.study.output import check_study, conduct

    study = check_study(source, options | {"out": out})
    board = Board([run.name for run in study.runs], quiet)
    show = say if check else board.say  # --quiet silences the board, but not a check
    for line in study.outline():
        show(line)
    if check:
        return 0
    tick = (lambda done, total: None) if quiet else now_and_then("{:,} of {:,} plans scored")
    outcomes, comparison = conduct(study, board, tick)
    Console(highlight=False).print(board.table())
    say_comparison(comparison, str(study.report_file))
    for run, outcome in zip(study.runs, outcomes, strict=True):
        if not outcome.progress.converged:
            say(f"To see why {run.name} has not converged: cyclewalk status {shlex.quote(str(run.path))}", err=True)
    return 0 if exit_zero else max(outcome.exit_code for outcome in outcomes)
