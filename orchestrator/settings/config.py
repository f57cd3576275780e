"""Gather all the settings of a run from flags, keywords and a TOML file.

There are three stages. `given_settings` merges the sources into one flat dictionary, `expand_shorthand` expands the
settings that stand for others, and `parse_config` validates the result. `load_config` does all three.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.settings import as_list, only_given
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.splits import Reference
from cyclewalk.orchestrator.inputs.settings import (
    REFERENCE_PLAN_COLUMN,
    START_PLAN_COLUMN,
    ReadOptions,
    WithPlans,
    is_plan_object,
)
from cyclewalk.orchestrator.settings.groups import GROUPS, all_settings
from cyclewalk.orchestrator.settings.rules import implied_rules
from cyclewalk.orchestrator.settings.run import MetricsOptions, RunOptions, StopRule
from cyclewalk.orchestrator.settings.toml_files import local_copy, read_settings
from cyclewalk.orchestrator.settings.validation import map_collecting_errors, parse_subset, plain_key, refuse_unknown

# Pairs of settings that exclude each other. A flag for either one overrides both in the file.
_ALTERNATIVES = ({"steps", "max_steps"}, {"overwrite", "resume"}, {"start_col", "start_plan"})
_PLAN_COLUMNS = (START_PLAN_COLUMN, REFERENCE_PLAN_COLUMN)  # each is also the name of the setting that gives its plan


@dataclass(frozen=True)
class RunConfig:
    graph: Any  # a path, or from Python a graph itself
    chain: ChainSpec
    run: RunOptions
    read: ReadOptions = field(default_factory=ReadOptions)
    stop: StopRule = field(default_factory=StopRule)
    metrics: MetricsOptions = field(default_factory=MetricsOptions)
    notes: tuple[str, ...] = ()  # what the user should know about how the settings were understood

    def load_graph(self) -> Graph:
        from cyclewalk.orchestrator.inputs.graph import read_graph

        return read_graph(self.graph, self.read, self.chain)


def load_config(source: Any, options: Mapping[str, Any], **defaults: Any) -> RunConfig:
    """Load the settings for `source`, a graph or a TOML file. Priority goes to `options`, the file, then `defaults`."""
    graph, values, notes = expanded_settings(source, options)
    return parse_config(graph, defaults | values, notes)


def parse_config(graph: Any, values: Mapping[str, Any], notes: tuple[str, ...]) -> RunConfig:
    """Validate what `expanded_settings` returns."""
    groups = parse_groups(values, *GROUPS)
    unweighted = [energy.recorded_as for energy in groups["chain"].energy if "weight" not in energy.model_fields_set]
    if unweighted:
        notes += (f"Given no weight, and so only recorded: {', '.join(unweighted)}.",)
    return RunConfig(graph=graph, notes=notes, **groups)


def expanded_settings(source: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any], tuple[str, ...]]:
    """Return the graph's source, the flat settings (not yet validated), and notes on how they were understood."""
    return expand_shorthand(*given_settings(source, options))


def given_settings(
    source: Any, options: Mapping[str, Any], command_keys: Collection[str] = ()
) -> tuple[Any, dict[str, Any], list[str]]:
    """Return the graph's source, the file's flat settings with `options` applied over them, and notes for the user.

    `command_keys` are the keys that the file may have besides a run's settings.
    """
    given = only_given(options)
    refuse_unknown(given, all_settings())
    graph = os.fspath(source) if isinstance(source, os.PathLike) else source
    values: dict[str, Any] = {}
    notes: list[str] = []
    if isinstance(graph, str) and graph.lower().endswith(".toml"):
        values = read_settings(graph, given, notes, command_keys)
        graph = values.pop("graph")
    values = overridden(values, given)
    input_paths = [name for name, setting in all_settings().items() if setting.is_path and name != "out"]
    return local_copy(graph), values | {name: local_copy(values[name]) for name in input_paths if name in values}, notes


def overridden(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `changes` to flat settings. Setting one of a pair in `_ALTERNATIVES` drops both old values of the pair."""
    for pair in _ALTERNATIVES:
        # A plan object is tested for first, since a pandas Series has no truth value.
        if any(is_plan_object(changes.get(key)) or changes.get(key) for key in pair):
            values = {key: value for key, value in values.items() if key not in pair}
    return {**values, **changes}


def expand_shorthand(
    graph: Any, given: Mapping[str, Any], notes: list[str]
) -> tuple[Any, dict[str, Any], tuple[str, ...]]:
    """Expand the settings that stand for others, such as like and incumbents. Return the graph, settings and notes."""
    values = dict(given)
    like = values.pop("like", None)
    if like is not None and (isinstance(like, int | float | list | tuple) or (isinstance(like, str) and not like)):
        raise InputError(f"like (--like) must be one plan, in a file or a node column, not {like!r}.")
    # The reader puts start_plan in a column, so start_col is set here to name that column.
    if "start_plan" in values and values.setdefault("start_col", START_PLAN_COLUMN) != START_PLAN_COLUMN:
        raise InputError("Give start_plan, a file, or start_col, a column, but not both.")
    if values.get("freeze") and "reference_plan" not in values:
        if like is None:
            raise InputError("--freeze keeps districts of a plan: name that plan with --reference-plan.")
        values["reference_plan"] = like
    if "reference_plan" in values:
        values["energy"] = _with_reference(values.get("energy", ()), frozen=bool(values.get("freeze")))
    values |= implied_rules(values)
    if plan_objects := {key: values.pop(key) for key in _PLAN_COLUMNS if is_plan_object(values.get(key))}:
        graph = WithPlans(graph, plan_objects)
    if like is not None:
        from cyclewalk.orchestrator.settings.like import settings_like

        added, like_notes = settings_like(like, graph, values)
        values, notes = values | added, notes + like_notes
    return graph, values, tuple(notes)


def _with_reference(energies: Any, frozen: bool) -> list[Any]:
    """Point each reference energy that names no column at the reference plan. Add such an energy if none exists.

    It is an error if no energy then uses the reference plan, unless `frozen` says that --freeze uses it.
    """
    tables = as_list(energies)
    columns = []
    for index, table in enumerate(tables):
        if isinstance(table, Reference):
            columns.append(table.column)
        elif isinstance(table, Mapping):
            fields = {plain_key(key): value for key, value in table.items()}
            if plain_key(fields.get("kind")) == "reference":
                columns.append(fields.get("column", REFERENCE_PLAN_COLUMN))
                tables[index] = table if "column" in fields else {**table, "column": REFERENCE_PLAN_COLUMN}
    if not columns:
        return [*tables, {"kind": "reference", "column": REFERENCE_PLAN_COLUMN}]
    if REFERENCE_PLAN_COLUMN not in columns and not frozen:
        raise InputError(
            "reference_plan names a file, but each [[energy]] of kind reference names a column. Leave out the "
            "column to measure from the file."
        )
    return tables


def parse_groups(values: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Build the named groups from the flat `values`. One error reports the faults of them all."""
    return dict(
        zip(names, map_collecting_errors(parse_subset, ((GROUPS[name], values) for name in names)), strict=True)
    )


def session_keys(settings: Mapping[str, Any]) -> list[str]:
    """Return the keys of `settings` that only a run uses: those of the groups run, stop and metrics."""
    return [key for key in settings if any(key in GROUPS[name].model_fields for name in ("run", "stop", "metrics"))]
