"""Carry out `cyclewalk export`: check the options, open the plans, and call the format's writer.

The writers of a whole ensemble are in `formats`, and the writers of a single plan are in `handover`.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cyclewalk.core.errors import InputError, did_you_mean, plural, some
from cyclewalk.core.settings import only_given
from cyclewalk.orchestrator.analysis.additions import TABLE_KEYS
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.given import files_read, is_run, open_map
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.exports import formats, handover
from cyclewalk.orchestrator.exports.source import ExportSource, check_match
from cyclewalk.orchestrator.inputs.maps.formats import require_geo
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.report.comparison import is_rounded
from cyclewalk.orchestrator.settings.commands import Format, ScoringOptions
from cyclewalk.orchestrator.settings.validation import parse_subset

_WRITERS: dict[str, Callable[[ExportSource, Path], None]] = {
    Format.csv: formats.write_plans,
    Format.jsonl: formats.write_jsonl,
    Format.ben: formats.write_ben,
    Format.bendl: formats.write_bendl,
    Format.atlas: formats.write_atlas,
    Format.observables: formats.write_observables,
    Format.districts: formats.write_districts,
    Format.graph: formats.write_graph,
}
_SHAPE_FORMATS = (Format.geojson, Format.gpkg)
_OF_ONE_PLAN = (Format.equivalency, Format.blocks, *_SHAPE_FORMATS)
_SCORED_FORMATS = (Format.observables, Format.districts, *_SHAPE_FORMATS)
_SHAPE_KEYS = ("layer", "crs")
# The compressed endings that a format allows. A format that is not listed allows .gz and .bz2.
_COMPRESSIONS = {Format.ben: (), Format.bendl: (), Format.gpkg: (), Format.graph: (".gz",), Format.geojson: (".gz",)}


@dataclass(frozen=True)
class Exported:
    written: int  # the number of plans
    contents: str  # what the file holds, in words
    notes: tuple[str, ...]
    warning: str | None  # set if the plans are not to be relied on


def export(
    source: Any,
    out: str | os.PathLike[str],
    format: str,
    *,
    chain: int | Sequence[int] | None = None,
    every: int = 1,
    draw: int | None = None,
    match: Any = None,
    plan: Any = None,
    shapes: Any = None,
    overwrite: bool = False,
    tick: Callable[[int, int], object] = lambda done, total: None,
    additions: Mapping[str, Any] | None = None,
) -> Exported:
    """Write plans to `out`. `source` is an ensemble or its store or, if `plan` is given, any map.

    Districts are renumbered to follow the plan `match`. `additions` are the options for scoring and for reading files.
    `tick` is called with the number of plans done so far, and the total.
    """
    options = only_given(additions or {})
    _check_choices(format, plan, shapes, chooses_draws=chain is not None or every != 1 or draw is not None)
    ensemble, scoring = _open_source(source, format, plan, options)
    if format != Format.graph and plan is None:
        ensemble = _choose_draws(ensemble, format, chain, every, draw)
    measurer = Measurer(ensemble, scoring)
    _check_used(format, [key for key in scoring if options.get(key)], measurer, match, plan)
    matched, given = (None if item is None else measurer.read_plan(item) for item in (match, plan))
    if format in _SHAPE_FORMATS:
        require_geo("the units' shapes")
        shapes = handover.find_map_shapes(source, measurer) if shapes is None else shapes
    input_paths = [*measurer.sources(filter(None, (matched, given))), *files_read(measurer)]
    input_paths += [os.fspath(shapes)] if isinstance(shapes, str | os.PathLike) else []
    destination = _destination(out, format, overwrite, input_paths)

    if given is None:
        plans = ExportSource(measurer, matched, tick)
        if format in _WRITERS:
            with destination.staged() as partial:
                _WRITERS[format](plans, partial)
            return _summarise_export(plans, format)
        single_plan, warning = plans.only_plan(), ensemble.warning
    else:
        single_plan, warning = _checked_and_matched(given, matched, format, measurer), None
    notes = [*measurer.notes, *(note for read in (given, matched) if read for note in read.notes)]
    with destination.staged() as partial:
        if format in _SHAPE_FORMATS:
            reading = parse_subset(ReadOptions, _reading_of_shapes(ensemble, shapes) | options)
            contents = handover.write_shapes(measurer, single_plan, partial, notes, format, shapes, reading)
        else:
            writer = handover.write_blocks if format == Format.blocks else handover.write_units
            contents = writer(measurer, single_plan, partial, notes)
    return Exported(1, f"the plan {single_plan.name!r}, as {contents}", tuple(dict.fromkeys(notes)), warning)


def _check_choices(format: str, plan: Any, shapes: Any, chooses_draws: bool) -> None:
    if format not in list(Format):
        known = list(map(str, Format))
        raise InputError(f"There is no format {format!r}.{did_you_mean(str(format), known)} See: {', '.join(known)}.")
    if plan is not None and format not in _OF_ONE_PLAN:
        raise InputError(f"--plan is written as one of: {', '.join(_OF_ONE_PLAN)}. 'cyclewalk score' gives its scores.")
    if plan is not None and chooses_draws:
        raise InputError("--chain, --every and --draw choose among a run's plans, so they do not go with --plan.")
    if shapes is not None and format not in _SHAPE_FORMATS:
        raise InputError("Only the format geojson or gpkg takes --shapes.")


def _open_source(source: Any, format: str, plan: Any, options: Mapping[str, Any]) -> tuple[Ensemble, dict[str, Any]]:
    """Open a run or a map. Return it with the options that say what to score."""
    if plan is not None and not is_run(source):
        return open_map(source, options)
    scoring = {key: value for key, value in options.items() if key not in _SHAPE_KEYS or format not in _SHAPE_FORMATS}
    if unused := [key for key in scoring if key in ReadOptions.model_fields and key not in ScoringOptions.model_fields]:
        raise InputError(f"A run's map has already been read, so it does not take {some(unused)}.")
    if plan is not None:
        return open_map(source, scoring)
    if isinstance(source, Ensemble):
        return source, scoring
    if not isinstance(source, str | os.PathLike) or os.path.isfile(source):  # noqa: PTH113 (never raises)
        raise InputError("That is not a run. To export a plan of this map, name the plan with --plan.")
    return open_ensemble(source), scoring


def _choose_draws(ensemble: Ensemble, format: str, chain: Any, every: int, draw: int | None) -> Ensemble:
    """Narrow the ensemble. A one-plan format gets the first chosen chain's last draw, or a search's best plan."""
    ensemble = ensemble.narrowed(chain, every, draw)
    if format not in _OF_ONE_PLAN:
        return ensemble
    if len(ensemble.chains) > 1 and chain:  # the user named several; naming none means the first
        raise InputError(f"The format {format} holds one plan: give one chain.")
    # A search stores its best plan first.
    return ensemble.narrowed(ensemble.chains[0], draw=ensemble.draws[-1 if ensemble.origin.is_sample else 0])


def _check_used(format: str, given: list[str], measurer: Measurer, match: Any, plan: Any) -> None:
    """Refuse an option that would change nothing in the file. `given` names the options that the user set."""
    if format == Format.graph and (unused := given if match is None else [*given, "match"]):
        raise InputError(f"The format graph holds no plans, so it does not take {some(unused)}.")
    reads_a_table = match is not None or plan is not None or format == Format.blocks
    if format == Format.equivalency and "crosswalk" in given and not reads_a_table:
        raise InputError("The format equivalency lists the map's own units. For census blocks, give --format blocks.")
    unused = [key for key in given if not reads_a_table or key not in TABLE_KEYS]
    if unused and format not in _SCORED_FORMATS and not measurer.conditions:
        raise InputError(
            f"Only the format observables, districts, geojson or gpkg takes {some(unused)}, unless where uses it."
        )


def _destination(out: str | os.PathLike[str], format: str, overwrite: bool, input_paths: list[str]) -> Destination:
    destination = Destination.checked(out, overwrite, input_paths)
    suffix, allowed = destination.path.suffix, _COMPRESSIONS.get(Format(format), (".gz", ".bz2"))
    if format == Format.gpkg and suffix.lower() != ".gpkg":
        raise InputError(f"End a GeoPackage's name in .gpkg, as other programs expect: {destination.shown} does not.")
    if suffix.lower() in (".gz", ".bz2", ".xz", ".zst", ".zip", ".xben", ".shp") and suffix not in allowed:
        remedy = f"End the name in {' or '.join(allowed)} instead" if allowed else "Leave that ending off"
        raise InputError(f"The format {format} is not written as {suffix}. {remedy}.")
    return destination


def _summarise_export(plans: ExportSource, format: str) -> Exported:
    if format == Format.graph:
        contents = f"{plans.graph.nodes:,} units, with their ids in {plans.id_title!r}"
        return Exported(plans.written, contents, tuple(plans.notes), None)
    filtered = f"the {plans.written:,} that meet --where among " if plans.measurer.conditions else ""
    return Exported(plans.written, f"{filtered}{plans.ensemble.extent}", tuple(plans.notes), plans.ensemble.warning)


def _checked_and_matched(plan: Plan, matched: Plan | None, format: str, measurer: Measurer) -> Plan:
    """Number a given plan's districts as `matched` does. Refuse a plan that the file could hold only rounded."""
    if plan.as_drawn and is_rounded(plan) and format != Format.equivalency:
        split = plan.as_drawn.split
        fault = f"splits {plural(split.sum(), 'unit')} of this map" if split.any() else "may split units of this map"
        raise InputError(
            f"{plan.name} {fault}, so the file would not hold the same plan. Use a map of the census blocks. To round "
            "the plan to this map's units instead, write it with --format equivalency."
        )
    if matched is None:
        return plan
    check_match(matched, len(plan.labels))
    batch = measurer.of_plan(plan)
    assignment = Matching.of(batch, matched.assignment).renumbered(batch.plans)[0]
    return replace(plan, assignment=assignment, labels=matched.labels, as_drawn=None)


def _reading_of_shapes(ensemble: Ensemble, shapes: Any) -> dict[str, Any]:
    """Give the layer and the coordinate system that the map was read with, if its shapes are the same file."""
    if not isinstance(shapes, str | os.PathLike) or Path(shapes).name != ensemble.graph.provenance.get("file"):
        return {}
    settings = ensemble.origin.describe(ensemble).settings
    return {key: settings[key] for key in _SHAPE_KEYS if key in settings}
