"""The page of metrics and alerts, from what the endpoint would serve for a run that has everything."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from prometheus_client import Metric
from pydantic import BaseModel

from cyclewalk.core.draws import move_counter
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.monitoring import progress
from cyclewalk.orchestrator.monitoring.metrics import metrics
from cyclewalk.orchestrator.settings.run import StopRule
from manual.markdown import code, table

_ALERTS = Path(__file__).parents[1] / "dashboards/prometheus/alerts.yml"
_LISTED_LABELS = ("phase", "verdict", "trend", "step", "reason", "state", "percentile")
_HEAD = """# Metrics and alerts

[Monitoring](monitoring.md) says how to turn these on. Every series also has the label `run`. A name that ends in
`_total` is a counter, and carries on across restarts and resumes. A value that is not known is absent. `rank` is 1 for
each plan's least, and 0 for a quantity of the whole plan."""


def page() -> Iterator[str]:
    yield _HEAD
    yield "## Metrics"
    yield table(["Metric", "Labels", "Meaning"], map(_metric, metrics(_full_progress())))
    yield "## Alerts"
    yield "Their conditions are in `dashboards/prometheus/alerts.yml`."
    rules = [rule for group in yaml.safe_load(_ALERTS.read_text())["groups"] for rule in group["rules"]]
    yield table(["Alert", "Means", "Do this"], map(_alert, rules))


def _metric(metric: Metric) -> tuple[str, str, str]:
    labels = []
    for label in metric.samples[0].labels:
        if label in _LISTED_LABELS:
            labels.append(f"`{label}` ({', '.join(sample.labels[label] for sample in metric.samples)})")
        elif label != "run":
            labels.append(f"`{label}`")
    return code([metric.samples[0].name]), ", ".join(labels), metric.documentation


def _alert(rule: dict[str, Any]) -> tuple[str, str, str]:
    summary = re.sub(r"\{\{ \$labels\.(\w+) }}", lambda found: found[1].upper(), rule["annotations"]["summary"])
    return code([rule["alert"]]), summary, rule["annotations"]["action"]


def _full_progress() -> progress.Progress:
    ladder = _ones(progress.Ladder, **dict.fromkeys(progress.Ladder.model_fields.keys() - {"round_trips"}, (1,)))
    counters = {move_counter("two-tree", count): 1 for count in ("steps", "accepted")}
    marginal = _ones(progress.Marginal, quantiles=progress.QUANTILES)
    return _ones(
        progress.Progress,
        name="run",
        settings=dict.fromkeys(ChainSpec.model_fields, 0),
        rule=StopRule(),
        chains=[_ones(progress.ChainProgress, counters=counters, ladder=ladder)],
        diagnostics=_ones(progress.Diagnostics, marginals=[marginal], frozen_chains=()),
        proposals={"size": progress.ProposalHistogram(lower_edges=[0], proposed=[1], accepted=[1])},
        tempering=ladder,
        search=_ones(
            progress.SearchProgress, goals=[_ones(progress.GoalProgress)], kept=[_ones(progress.KeptPlan, values=[1])]
        ),
    )


def _ones(model: type[BaseModel], **given: Any) -> Any:
    fields: dict[str, Any] = dict.fromkeys(model.model_fields, 1)
    return model.model_construct(**fields | given)
