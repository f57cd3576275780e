"""The command `search`."""

from typing import Annotated, Any

import typer

from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.flags import ORDER, ExitZero, Quiet, with_options
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.run import MetricsOptions, RunOptions
from cyclewalk.orchestrator.settings.search import (
    SAMPLING_KEYS,
    VERBS,
    GoalFlags,
    LengthFlags,
    SearchOptions,
    load_search,
)

_MAIN = "minimize maximize districts out keep pop_dev whole like election tally pop_col max_steps seed"


@with_options(
    *(GoalFlags, SearchOptions, LengthFlags, ChainSpec, RunOptions, ReadOptions, MetricsOptions),
    without=["goal"],
    unlisted=SAMPLING_KEYS,
    main=_MAIN.split(),
)
def search_command(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="GRAPH|CONFIG.toml", help="A graph, or settings that name one.")],
    options: dict[str, Any],
    quiet: Quiet = False,
    exit_zero: ExitZero = False,
) -> int:
    """Find the best legal plans by a score of the report, or by several in order of priority. For example:

      cyclewalk search al.json --districts 7 --pop-dev 0.005 --whole county \\
          --tally black=bvap/vap --maximize black.above_50 \\
          --minimize cut_edges --out al.zarr

    It stops when its searches have stopped improving, or at --max-steps. The plans keep all of run's hard rules. They
    are not a random sample, so gamma and the weights of energies have no effect.
    """
    # Goals rank in the order typed, so interleave the values of --minimize and --maximize as the command line did.
    scores = {verb: iter(options.pop(verb, ())) for verb in VERBS}
    goals = [f"{name} {next(scores[name])}" for name in context.meta[ORDER] if name in VERBS]
    config, search = load_search(source, options | {"goal": goals})
    graph = config.load_graph()

    from cyclewalk.orchestrator.coordinator.launch import start_search

    outcome = start_search(graph, config, search, quiet=quiet, summary=True)
    return outcome.exit_status(exit_zero)
