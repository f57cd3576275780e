"""`cyclewalk tune`"""

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclewalk.core.settings import flag_of
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.flags import Quiet, with_options
from cyclewalk.orchestrator.cli.output import say
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import TuneOptions

if TYPE_CHECKING:
    from cyclewalk.orchestrator.tune.weights import Tuned

_NOT_MATCHED = 3
_QUANTITIES = {"isoperimetric": "a district's perimeter² / area", "county_splits": "the number of split counties"}


@with_options(TuneOptions, ChainSpec, ReadOptions)
def command(
    source: Annotated[str, typer.Argument(metavar="GRAPH|CONFIG.toml", help="A graph, or a run's settings.")],
    options: dict[str, Any],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    quiet: Quiet = False,
) -> int:
    """Find the weight that gives a mean compactness, by default gamma 0's, or a mean number of split counties."""
    from cyclewalk.orchestrator.tune.weights import tune

    found = tune(source, options, lambda line: None if quiet else say(line, err=True))
    if as_json:
        result = dataclasses.asdict(found)
        for trial in result["trials"]:
            trial |= {key: None for key, value in trial.items() if not math.isfinite(value)}
        typer.echo(json.dumps(result, indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(_lines(found)))
    return 0 if found.matched else _NOT_MATCHED


def _lines(found: "Tuned") -> list[str]:
    flag = f"{flag_of(found.weight)} {found.value:g}"
    target = f"{found.target:.5g}" + (f" ± {found.target_mcse:.2g}" if found.target_mcse else "")
    mean = f"The mean of {_QUANTITIES[found.quantity]} is {found.mean:.5g} ± {found.mcse:.2g}; the target is {target}."
    if found.matched:
        error = f"The weight is good to ± {found.value_error:.2g}. " if found.value_error else ""
        return [flag, mean, f"{error}Errors are one standard error. Seed {found.seed}."]
    near = abs(found.mean - found.target) <= 2 * math.hypot(found.mcse, found.target_mcse)
    advice = (
        "The chains did not settle, so the match is not to be relied on. Give more --max-steps, or --rungs auto."
        if near
        else "The target may be out of reach. If the means were still closing in, give more --max-trials."
    )
    return [f"No weight was shown to meet the target. The closest is {flag}.", mean, f"{advice} Seed {found.seed}."]
