"""One export, from its options to its file."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cyclewalk.core.errors import InputError, did_you_mean, some
from cyclewalk.orchestrator.analysis.additions import READING
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.exports import formats
from cyclewalk.orchestrator.exports.source import ExportSource
from cyclewalk.orchestrator.settings.commands import Format

_WRITERS: dict[str, Callable[[ExportSource, Path], None]] = {
    Format.csv: formats.write_plans,
    Format.jsonl: formats.write_jsonl,
    Format.ben: formats.write_ben,
    Format.bendl: formats.write_bendl,
    Format.atlas: formats.write_atlas,
    Format.observables: formats.write_observables,
    Format.districts: formats.write_districts,
    Format.equivalency: formats.write_equivalency,
    Format.graph: formats.write_graph,
}
_COMPRESSIONS = {Format.ben: (), Format.bendl: (), Format.graph: (".gz",)}


def export(
    ensemble: Ensemble,
    out: str | os.PathLike[str],
    format: str,
    *,
    chain: int | Sequence[int] | None = None,
    every: int = 1,
    draw: int | None = None,
    match: Any = None,
    overwrite: bool = False,
    tick: Callable[[int, int], object] = lambda done, total: None,
    additions: Mapping[str, Any] | None = None,
) -> ExportSource:
    """Write the file, and return the source that it was written from."""
    if format not in _WRITERS:
        raise InputError(
            f"There is no format {format!r}.{did_you_mean(str(format), _WRITERS)} See: {', '.join(Format)}."
        )
    if format != Format.graph:
        ensemble = ensemble.narrowed(chain, every, draw)
    if format == Format.equivalency:
        if len(ensemble.chains) > 1 and chain:
            raise InputError("An equivalency file holds one plan: give one chain.")
        ensemble = ensemble.narrowed(ensemble.chains[0], draw=ensemble.draws[-1])
    measurer = Measurer(ensemble, additions or {})
    given = [key for key, value in (additions or {}).items() if value]
    if format == Format.graph and (unused := given if match is None else [*given, "match"]):
        raise InputError(f"The format graph holds no plans, so it does not take {some(unused)}.")
    scored = format in (Format.observables, Format.districts) or measurer.conditions
    if not scored and (unused := [key for key in given if match is None or key not in READING]):
        raise InputError(f"Only the format observables or districts takes {some(unused)}, unless where uses it.")
    plan = None if match is None else measurer.read_plan(match)
    destination = Destination.checked(out, overwrite, measurer.sources([plan] if plan else []))
    suffix, allowed = destination.path.suffix, _COMPRESSIONS.get(Format(format), (".gz", ".bz2"))
    if suffix.lower() in (".gz", ".bz2", ".xz", ".zst", ".zip", ".xben") and suffix not in allowed:
        remedy = f"End the name in {' or '.join(allowed)} instead" if allowed else "Leave that ending off"
        raise InputError(f"The format {format} is not written as {suffix}. {remedy}.")
    source = ExportSource(measurer, plan, tick)
    with destination.staged() as partial:
        _WRITERS[format](source, partial)
    return source
