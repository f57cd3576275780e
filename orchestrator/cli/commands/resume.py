"""`cyclewalk resume`."""

from typing import Any

from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.flags import ExitZero, Quiet, Run, with_options
from cyclewalk.orchestrator.settings.run import MetricsOptions, RunOptions, StopRule


# The measure's flags are accepted so that a changed one can be refused by name.
@with_options(RunOptions, StopRule, MetricsOptions, hidden=[ChainSpec], without=["out", "overwrite", "resume"])
def command(
    run: Run,
    options: dict[str, Any],
    quiet: Quiet = False,
    exit_zero: ExitZero = False,
) -> int:
    """Continue a run, or extend it to --steps a chain in all, with the draws of an unbroken run.

    The length, chains, stop rule and checkpoint settings are the run's own unless given again.
    """
    from cyclewalk.orchestrator.coordinator.launch import resume_run

    outcome = resume_run(run, options, quiet=quiet, summary=True)
    return 0 if exit_zero and outcome.progress.state == "finished" else outcome.exit_code
