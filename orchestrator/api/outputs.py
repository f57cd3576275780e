"""Reports and tuning from Python."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from cyclewalk.chain_actor.store.files import Location
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.api.runs import Run, path_of
from cyclewalk.orchestrator.api.views import warn_unless_converged
from cyclewalk.orchestrator.monitoring.progress import Record
from cyclewalk.orchestrator.monitoring.wording import printable
from cyclewalk.orchestrator.report import output as reporting
from cyclewalk.orchestrator.report.comparing.output import ComparisonReport, by_name
from cyclewalk.orchestrator.report.kept_plans import report_on_kept_plans
from cyclewalk.orchestrator.tune import weights
from cyclewalk.orchestrator.tune.weights import Tuned

__all__ = ["Tuned", "report", "tune"]


def report(
    run: Run | Location | Sequence[Run | Location] | Mapping[str, Run | Location],
    out: Location | None = None,
    *,
    plan: Any = None,
    figures: Location | None = None,
    figure_format: str | Sequence[str] | None = None,
    overwrite: bool = False,
    **scoring: Any,
) -> dict[str, Any]:
    """Do what `cyclewalk report` does, and return what its `--json` prints.

    `plan` is a path, a node column's name or a dictionary from unit id to district. A pandas Series, indexed by id, and
    a GerryChain partition are plans too. Give several as a list, or as a dictionary by the names to show. `scoring` is
    the command's other flags, with underscores, such as `title` and `headline`. Its `score` may be a `CustomScore`.

    With neither `out` nor `figures` it writes nothing. It gives a `RuntimeWarning` if the run has not converged.

    To compare several runs, give a list of them, or a dictionary of them by the names to show.
    """
    if isinstance(run, Mapping):
        ensembles = {str(name): open_ensemble(path_of(one)) for name, one in run.items()}
    else:
        runs = [run] if isinstance(run, str) or not isinstance(run, Sequence) else run
        ensembles = by_name([open_ensemble(path_of(one)) for one in runs])
    options: dict[str, Any] = {"out": out, "figures": figures, "figure_format": figure_format, "overwrite": overwrite}
    options |= {"plans": plan, "additions": scoring}
    findings: Record
    if len(ensembles) != 1:  # `ComparisonReport` refuses an empty list
        findings = ComparisonReport(ensembles, **options).write()
    elif (sole_ensemble := next(iter(ensembles.values()))).origin.is_sample:
        findings = reporting.report(sole_ensemble, **options).findings
    else:
        findings = report_on_kept_plans(sole_ensemble, **options)
    for ensemble in ensembles.values():
        warn_unless_converged(ensemble)
    return findings.model_dump(mode="json")


def tune(graph: Any, *, quiet: bool = False, **settings: Any) -> Tuned:
    """Find the weight that meets a target. The keywords are the flags of `cyclewalk tune`, with underscores.

    It returns a `Tuned`, with a `RuntimeWarning` unless that has `matched`.
    """
    tuned = weights.tune(graph, settings, lambda line: None if quiet else print(printable(line), file=sys.stderr))
    if not tuned.matched:
        message = f"No {tuned.weight} was shown to meet the target. The closest is {tuned.value:g}."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return tuned
