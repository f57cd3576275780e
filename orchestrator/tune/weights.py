"""The `tune` operation: read the graph and settings, choose the target value, and search for the weight that meets it.

Here `target` is the wanted mean of a quantity, and not a `Target`. `options.weight` names the setting that is tuned.
"""

import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from cyclewalk.core import feasibility
from cyclewalk.core.diagnostics.marginals import LEAST_DRAWS
from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Graph
from cyclewalk.core.kernel import cache
from cyclewalk.core.scoring import score
from cyclewalk.core.settings import only_given
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.sources import Plan, read_plan
from cyclewalk.orchestrator.inputs.settings import is_plan_object
from cyclewalk.orchestrator.settings.commands import TuneOptions
from cyclewalk.orchestrator.settings.config import expanded_settings, parse_groups, session_keys
from cyclewalk.orchestrator.settings.validation import parse_subset
from cyclewalk.orchestrator.tune.search import Estimate, Trial, TrialRunner, WeightScale, fall_rate, quantity, search

_COUNTY_WEIGHTS = (0.01, 10_000.0)  # the range that is searched


@dataclass(frozen=True)
class Tuned:
    """What `tune` found, with the fields that `cyclewalk tune --json` prints."""

    weight: str  # the name of the setting that was tuned, such as `iso_weight`
    value: float  # the weight that matched the target or, if none did, the closest of those that were tried
    value_error: float | None  # the rough error of `value`, from noise and any miss of the target; null if no spread
    matched: bool  # whether the mean is within 2 standard errors of the target, and the trials behind both settled
    quantity: str  # the name of the quantity whose mean was to meet the target
    mean: float  # the mean of `quantity` when the weight is `value`
    mcse: float  # the standard error of that mean
    target: float  # the mean that was sought
    target_mcse: float  # the target's standard error; 0 unless the target was estimated by sampling at gamma 0
    seed: int  # the random seed that was used
    trials: tuple[Trial, ...]  # one for each weight that was tried, in order


def tune(source: Any, settings: Mapping[str, Any], say: Callable[[str], None]) -> Tuned:
    """Find the weight that meets the target. `source` is a graph or a run's TOML file, whose weight is tried first."""
    settings = only_given(settings)
    target_plan = settings.get("target_plan")
    if is_plan_object(target_plan):
        settings["target_plan"] = "the plan"  # a stand-in, since `TuneOptions` takes only text
    options = parse_subset(TuneOptions, settings)
    settings = {key: value for key, value in settings.items() if key not in TuneOptions.model_fields}
    if misplaced := session_keys(settings):
        raise InputError(f"These settings are for a run, not for tuning: {some(misplaced)}.")
    path, values, notes = expanded_settings(source, settings)
    for_counties = options.weight != "iso_weight"
    name = "county_splits" if for_counties else "isoperimetric"
    if for_counties and "county_col" not in values:
        raise InputError(f"Tuning {options.weight} needs --county-col, the column that names each unit's county.")
    # Give the tuned weight an arbitrary active value, so that the reader loads and checks the columns that it needs.
    groups = parse_groups({**values, options.weight: 2.0}, "chain", "read")
    spec = groups["chain"].model_copy(update={"election": {}, "tally": {}, "record": (name,) if for_counties else ()})
    graph = read_graph(path, groups["read"], spec)
    # Fill in the open settings, except `excursions`. Each trial tunes that, since its best value depends on the weight.
    spec = spec.resolved(graph.nodes).model_copy(update={"excursions": spec.excursions})
    feasibility.check(graph, spec)
    _check(spec, options)
    given_spec = parse_subset(ChainSpec, values) if options.weight in values else None
    plan = None if target_plan is None else read_plan(target_plan, graph, groups["read"])
    target = _given_target(graph, spec, name, options, plan)
    for note in (*notes, *graph.provenance.get("notes", ()), *(plan.notes if plan else ())):
        say(note)
    if not cache.is_compiled():
        say("Compiling the kernel, which is done once on a machine.")

    scale = _scale(spec, options)
    with ThreadPoolExecutor(min(options.chains, options.cpus or os.cpu_count() or 1)) as pool:
        runner = TrialRunner(graph, name, options, pool, say)
        first_weight = 1.0 if scale.logarithmic else 0.0
        baseline = None
        if not for_counties:
            baseline, weight_per_gamma = _at_gamma_zero(graph, spec, runner)
            target = target or baseline
            first_weight = scale.weight(spec.gamma * weight_per_gamma)
        assert target is not None
        tried = search(
            lambda weight: runner.measure(spec.model_copy(update={options.weight: weight}), target)[0],
            scale,
            getattr(given_spec, options.weight) if given_spec else first_weight,
            target,
            options.max_trials,
        )
    matched = tried[-1].matches(target)
    best = tried[-1] if matched else min(tried, key=lambda trial: abs(trial.mean - target.mean))
    assert spec.seed is not None
    return Tuned(
        weight=options.weight,
        value=best.weight,
        value_error=_weight_error(tried[: tried.index(best) + 1], scale, target),
        matched=matched and (target is not baseline or baseline.settled),
        quantity=name,
        mean=best.mean,
        mcse=best.mcse,
        target=target.mean,
        target_mcse=target.mcse,
        seed=spec.seed,
        trials=tuple(tried),
    )


def _check(spec: ChainSpec, options: TuneOptions) -> None:
    assert spec.thin is not None
    if options.max_steps is not None and options.max_steps < (least := LEAST_DRAWS * spec.thin):
        raise InputError(f"--max-steps must be at least {least:,}, since a draw is taken every {spec.thin:,} steps.")
    if options.weight == "county_weight" and spec.gamma >= 1:
        raise InputError("From gamma 1 up, a county weight no longer keeps counties whole. Tune split_weight instead.")
    if options.weight == "iso_weight" and spec.gamma == 0 and options.target is None and options.target_plan is None:
        raise InputError("Give the --gamma to tune for, or a --target: at gamma 0 the default target is met by 0.")


def _scale(spec: ChainSpec, options: TuneOptions) -> WeightScale:
    if options.weight == "county_weight":
        return WeightScale(pull=1 - spec.gamma, logarithmic=True, limits=_COUNTY_WEIGHTS)
    return WeightScale(pull=spec.districts if options.weight == "iso_weight" else 1)


def _given_target(graph: Graph, spec: ChainSpec, name: str, options: TuneOptions, plan: Plan | None) -> Estimate | None:
    """Return the value of the user's plan, or the user's number, as the target. Return None if neither was given."""
    if plan is not None:
        if len(plan.labels) != spec.districts:
            raise InputError(f"{plan.name} has {len(plan.labels):,} districts, not {spec.districts:,}.")
        values = score(graph, spec.target, spec.recording, plan.assignment[None])
        return Estimate(float(quantity(graph, spec, name, values)[0]), mcse=0.0)
    if options.target is None:
        return None
    if name == "county_splits":
        counties = int(graph.regions(spec.county_col or "").max()) + 1
        if options.target > counties:
            raise InputError(f"The target is {options.target:g} split counties, but there are only {counties:,}.")
    elif options.target <= 1:
        raise InputError(
            f"The target {options.target:g} looks like a Polsby-Popper score. Give perimeter² / area, which is "
            "12.57 (a circle's) divided by that score."
        )
    return Estimate(options.target, mcse=0.0)


def _at_gamma_zero(graph: Graph, spec: ChainSpec, runner: TrialRunner) -> tuple[Trial, float]:
    """Return a trial at gamma 0, and the iso_weight per unit of gamma that keeps its mean the same, to first order."""
    plain = {"gamma": 0.0, "iso_weight": 0.0, "rungs": None, "ladder": (), "record": ("log_trees",)}
    spec = spec.model_copy(update=plain)
    trial, values = runner.measure(spec, target=None)
    ratios, trees = (quantity(graph, spec, name, values).ravel() for name in ("isoperimetric", "log_trees"))
    return trial, -float(np.cov(ratios, trees)[0, 1]) / trial.sd**2 if trial.sd else 0.0


def _weight_error(trials: list[Trial], scale: WeightScale, target: Estimate) -> float | None:
    """Estimate the error of the last trial's weight, from the noise and the gap that is left."""
    last, rate = trials[-1], fall_rate(trials, scale)
    miss = math.hypot(last.mean - target.mean, last.mcse, target.mcse)
    weight_per_unit = last.weight if scale.logarithmic else 1  # `rate` is per unit of the scale
    return miss / rate * weight_per_unit if rate else None
