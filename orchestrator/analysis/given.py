"""Open a map in order to score, draw or export plans that the user gives.

`Measurer` needs an ensemble, so a map that has no run is wrapped as an ensemble with no plans.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.recording import Observable, Recording, observables
from cyclewalk.core.settings import only_given
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.analysis.description import Description, InputFile, attribute_files
from cyclewalk.orchestrator.analysis.ensemble import Ensemble, Origin
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.maps.formats import MAP_SUFFIXES
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import ONLY_FOR_SAMPLING, ScoringOptions
from cyclewalk.orchestrator.settings.config import given_settings
from cyclewalk.orchestrator.settings.validation import parse_subset, refuse_unknown

_SCORING_KEYS = [key for key in ScoringOptions.model_fields if key != "where"]
_READING_KEYS = [key for key in ReadOptions.model_fields if key not in ONLY_FOR_SAMPLING]


def open_map(source: Any, options: Mapping[str, Any]) -> tuple[Ensemble, dict[str, Any]]:
    """Open a map, a configuration file or a stored run. A run brings its own elections and tallies.

    Return what a `Measurer` takes: an ensemble, which for a map has no plans, and the options that say what to score.
    """
    given = only_given(options)
    refuse_unknown(given, [*_SCORING_KEYS, *_READING_KEYS])
    scoring = {key: value for key, value in given.items() if key in _SCORING_KEYS}
    if is_run(source):
        if unused := [key for key in given if key not in scoring]:
            raise InputError(f"A run's map has already been read, so it does not take {some(unused)}.")
        return open_ensemble(source), scoring
    path, settings, _ = given_settings(source, {key: value for key, value in given.items() if key in _READING_KEYS})
    # `settings` may come from a configuration file. A scoring option that the caller gave overrides the file's.
    # If it is a reading option too, `settings` already has the caller's value.
    scoring |= {
        key: value
        for key, value in settings.items()
        if key in _SCORING_KEYS and (key in _READING_KEYS or key not in given)
    }
    reading = parse_subset(ReadOptions, {key: value for key, value in settings.items() if key in _READING_KEYS})
    graph = read_graph(path, reading)
    if not graph.population.any():
        raise InputError("Nobody lives on this map. Choose the population column with --pop-col.")
    scoring.pop("attributes", None)  # read_graph has already joined these files
    location = path if isinstance(path, str) else os.devnull
    # Each plan is scored with its own number of districts, so the 2 is only a valid placeholder.
    return without_plans(graph, Target(districts=2), Recording(), location, reading), scoring


def without_plans(
    graph: Graph, target: Target, recording: Recording, location: str = os.devnull, reading: ReadOptions | None = None
) -> Ensemble:
    """Make an ensemble with no plans, so that a `Measurer` can score given ones. `location` is the graph's file."""
    plans = _NoPlans(graph, location, observables(graph, target, recording))
    return Ensemble(plans, target, recording, _MapAlone(graph, reading or ReadOptions()), (), range(0))


def is_run(source: Any) -> bool:
    """Whether `source` looks like a store: a folder, or a URL that does not end as a map or configuration does."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = os.fspath(source)
    is_remote = "://" in path and not path.lower().endswith((*MAP_SUFFIXES, ".gz", ".zip", ".toml"))
    return is_remote or os.path.isdir(path)  # noqa: PTH112 (never raises)


def files_read(measurer: Measurer) -> list[str]:
    """List the further files that were read to open a map without a run. `Measurer.sources` omits these."""
    origin = measurer.ensemble.origin
    if not isinstance(origin, _MapAlone):
        return []
    reading = origin.reading
    return [*reading.attributes, *filter(None, (reading.towns, reading.communities, reading.drop_edge_file))]


@dataclass(eq=False)
class _NoPlans:
    graph: Graph
    location: str
    observables: tuple[Observable, ...]
    chunk_draws: int = 1

    def plans(self, chain: int, span: range) -> NDArray[Any]:
        return np.empty((0, self.graph.nodes), np.uint8)

    def recorded(self, chain: int, span: range) -> Floats:
        return np.empty((0, self.observables[-1].stop))

    def check_unchanged(self) -> None:
        """The map is in memory, and cannot change."""


class _MapAlone(Origin):
    how_made = "were given"
    state, verdict, label, why_unreliable = "finished", "unknown", "Not sampled", None
    is_sample = has_distribution = has_tolerance = False

    def __init__(self, graph: Graph, reading: ReadOptions) -> None:
        self.name, self.reading = graph.provenance.get("file", "the map"), reading

    def describe(self, ensemble: Ensemble) -> Description:
        graph, versions = ensemble.graph, {"cyclewalk": metadata.version("cyclewalk")}
        files = [InputFile(role="graph", name=self.name, sha256=graph.provenance.get("file_sha256"))]
        files += attribute_files(graph, [os.path.basename(path) for path in self.reading.attributes])  # noqa: PTH119
        fields: dict[str, Any] = dict.fromkeys(("run_id", "created", "graph_sha256"), "")
        fields |= {"distribution": (), "versions": versions, "latest_versions": versions}
        fields["settings"] = self.reading.model_dump(mode="json", exclude_defaults=True)
        return Description.of(graph, ensemble.target, name=self.name, files=files, has_tolerance=False, **fields)

    def method(self, ensemble: Ensemble) -> list[str]:
        return []
