"""The commands that sample or look after a run: `run`, `resume`, `status`, `verify` and `tune`."""

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclewalk.core.errors import plural
from cyclewalk.core.settings import flag_of
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.flags import ExitZero, Quiet, Run, with_options
from cyclewalk.orchestrator.cli.output import FAILURE, now_and_then, say
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import TuneOptions
from cyclewalk.orchestrator.settings.config import load_config
from cyclewalk.orchestrator.settings.groups import GROUPS
from cyclewalk.orchestrator.settings.run import NEW_RUN_KEYS, MetricsOptions, RunOptions, StopRule

if TYPE_CHECKING:
    from cyclewalk.orchestrator.tune.weights import Tuned

_MAIN = "districts out pop_dev whole like election tally pop_col gamma chains steps seed"
_MOST_SHOWN = 50  # the most faults, and the most notes, that `verify` prints
_NOT_MATCHED = 3  # the exit code when `tune` misses its target
_QUANTITIES = {"isoperimetric": "a district's perimeter² / area", "county_splits": "the number of split counties"}


@with_options(*GROUPS.values(), main=_MAIN.split())
def run_command(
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
    return outcome.exit_status(exit_zero)


# A resume cannot change the `ChainSpec`. Its flags are accepted, unlisted, so that the error can name a changed one.
@with_options(RunOptions, StopRule, MetricsOptions, ChainSpec, without=NEW_RUN_KEYS, unlisted=ChainSpec.model_fields)
def resume_command(run: Run, options: dict[str, Any], quiet: Quiet = False, exit_zero: ExitZero = False) -> int:
    """Continue a run, or extend it to --steps a chain in all, with the draws of an unbroken run.

    The length, chains, stop rule and checkpoint settings are the run's own unless given again.
    """
    from cyclewalk.orchestrator.coordinator.launch import resume_run

    outcome = resume_run(run, options, quiet=quiet, summary=True)
    return outcome.exit_status(exit_zero)


def status_command(
    run: Run,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole progress record as JSON.")] = False,
    all_rows: Annotated[bool, typer.Option("--all", help="List every rank and rung.")] = False,
) -> None:
    """Show a run's progress and convergence, while it goes on or after it has ended."""
    from cyclewalk.chain_actor.store.reader import RunStore
    from cyclewalk.orchestrator.monitoring.status import print_streamed, stored_progress

    store = RunStore(run)
    if store.manifest.source is None:  # a sampled run; its status is often polled, so skip the slow imports below
        progress = stored_progress(store, run)
    else:
        from cyclewalk.orchestrator.analysis.runs import ensemble_of, origin_of

        origin = origin_of(store)
        progress = origin.status(run)
        if not as_json and progress.search is None:
            print_streamed(progress, origin.summary(ensemble_of(origin)), all_rows)
            return
    if as_json:
        typer.echo(progress.to_json())
    else:
        from cyclewalk.orchestrator.monitoring.summary import print_status

        print_status(progress, all_rows=all_rows)


def verify_command(run: Run) -> int:
    """Check every checksum, that every plan is valid, and that every value is its plan's. Exit 1 if not."""
    from cyclewalk.chain_actor.store.reader import RunStore
    from cyclewalk.chain_actor.store.verification import verify

    store = RunStore(run)
    result = verify(store, now_and_then("{0.plans:,} of {0.plans_in_all:,} plans checked"))
    for fault in result.faults[:_MOST_SHOWN]:
        say(f"Fault: {fault.rstrip('.')}.")
    if result.fault_count > _MOST_SHOWN:
        say(f"... and {result.fault_count - _MOST_SHOWN:,} more.")
    for note in result.notes[:_MOST_SHOWN]:
        say(f"Note: {note}")
    checked = f"{result.plans:,} plans and {result.chunks:,} chunks checked"
    if result.fault_count:
        say(f"{run} is damaged: {plural(result.fault_count, 'fault')}; {checked}.")
        return FAILURE
    published = f"{store.published.chains:,} chains of {store.published.draws:,} draws are published"
    if store.published.chains == 1:
        published = f"1 chain of {store.published.draws:,} draws is published"
    source = store.manifest.source
    if store.manifest.is_search:
        published = f"the search keeps {plural(store.draws, 'plan')}"
    elif result.plans > store.published.chains * store.published.draws:
        published += ", and the rest are " + ("left out" if source else "kept for a resume")
    if source and not source.keeps_rules:
        say(f"Note: These plans need keep no rule, so none was checked. 'cyclewalk status {run}' has their audit.")
    say(f"{run} is sound: {checked}; {published}.")
    return 0


@with_options(TuneOptions, ChainSpec, ReadOptions)
def tune_command(
    source: Annotated[str, typer.Argument(metavar="GRAPH|CONFIG.toml", help="A graph, or a run's settings.")],
    options: dict[str, Any],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    quiet: Quiet = False,
) -> int:
    """Find the weight that gives a mean compactness, by default gamma 0's, or a mean number of split counties."""
    from cyclewalk.orchestrator.tune.weights import tune

    result = tune(source, options, lambda line: None if quiet else say(line, err=True))
    if as_json:
        record = dataclasses.asdict(result)
        for trial in record["trials"]:  # JSON has no NaN
            trial |= {key: None for key, value in trial.items() if not math.isfinite(value)}
        typer.echo(json.dumps(record, indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(_tuning_lines(result)))
    return 0 if result.matched else _NOT_MATCHED


def _tuning_lines(tuned: "Tuned") -> list[str]:
    flag = f"{flag_of(tuned.weight)} {tuned.value:g}"
    target = f"{tuned.target:.5g}" + (f" ± {tuned.target_mcse:.2g}" if tuned.target_mcse else "")
    mean = f"The mean of {_QUANTITIES[tuned.quantity]} is {tuned.mean:.5g} ± {tuned.mcse:.2g}; the target is {target}."
    if tuned.matched:
        error = f"The weight is good to ± {tuned.value_error:.2g}. " if tuned.value_error else ""
        return [flag, mean, f"{error}Errors are one standard error. Seed {tuned.seed}."]
    near = abs(tuned.mean - tuned.target) <= 2 * math.hypot(tuned.mcse, tuned.target_mcse)
    advice = (
        "The chains did not settle, so the match is not to be relied on. Give more --max-steps, or --rungs auto."
        if near
        else "The target may be out of reach. If the means were still closing in, give more --max-trials."
    )
    return [f"No weight was shown to meet the target. The closest is {flag}.", mean, f"{advice} Seed {tuned.seed}."]
