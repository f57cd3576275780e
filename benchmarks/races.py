"""The kernel's races. Each gives figures by name, for one seed."""

import os
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.samplers import Apart, GerryChain, Ours, race
from benchmarks.whole_runs import CHECKOUT, compile_in
from cyclewalk.core.graph import Graph
from cyclewalk.core.recording import has_compactness
from cyclewalk.core.spec import ChainSpec

PAPERS_STEP = {"inner_steps": 9, "move": {"two-tree": 1.0}}  # so that baselines take the same steps as we do
ISO_PER_GAMMA = 0.35  # keeps North Carolina as compact as at gamma 0, by the paper's appendix
TARGETS = {
    "  time over the release's, gamma 0": "<= 1",
    "  time over the release's": "<= 1",
    "  ESS over the baseline's, gamma 0.1": ">= 8",
    "  ESS over the baseline's, gamma 0.5": ">= 4",
    "three energies, time over a plain step's": "<= 1.5",
}


@dataclass(frozen=True)
class Track:
    graph: Graph
    spec: ChainSpec
    release: Path  # a folder with its code
    seconds: float  # of CPU time for each sampler, in a race of ESS at gamma 0

    def at(self, gamma: float, **changes: Any) -> ChainSpec:
        iso_weight = ISO_PER_GAMMA * gamma * has_compactness(self.graph, self.spec)
        return self.spec.model_copy(update={"gamma": gamma, "iso_weight": iso_weight, **changes})

    def ours(self, gamma: float, **changes: Any) -> Ours:
        return Ours(self.graph, self.at(gamma, **changes))


def step(track: Track) -> dict[str, float]:
    """The same steps, done by this checkout and by the release."""
    figures = {}
    for gamma, counts in ((0, "auto"), (0.1, "every-step"), (0.1, "blocks")):
        spec, name = track.at(gamma, tree_counts=counts), f"gamma {gamma}" + f", {counts}" * (gamma != 0)
        with (
            closing(Apart(track.graph, spec, CHECKOUT)) as ours,
            closing(Apart(track.graph, spec, track.release)) as old,
        ):
            race([ours, old], track.seconds / 2)
        figures[f"{name}, microseconds a step"] = ours.microseconds
        figures[f"  the release's, {name}"] = old.microseconds
        figures[f"  time over the release's, {name}"] = ours.microseconds / old.microseconds
    return figures


def compilation(track: Track) -> dict[str, float]:
    """With nothing in the cache."""
    seconds = []
    for source in (CHECKOUT, track.release):
        with tempfile.TemporaryDirectory() as empty:
            began = time.monotonic()
            compile_in(source, os.environ | {"CYCLEWALK_CACHE_DIR": empty})
            seconds.append(time.monotonic() - began)
    ours, old = seconds
    return {"seconds to compile": ours, "  the release's": old, "  time over the release's": ours / old}


def ess(track: Track) -> dict[str, float]:
    """Default settings, against counting trees at every step. Slower mixing gets more time."""
    figures = {}
    for gamma, longer in ((0.1, 3), (0.5, 9)):
        ours, baseline = track.ours(gamma), track.ours(gamma, tree_counts="every-step")
        race([ours, baseline], longer * track.seconds)
        counters = ours.chain.counters()
        figures[f"gamma {gamma}, ESS a CPU second"] = ours.ess_per_second
        figures[f"  the baseline's ESS, gamma {gamma}"] = baseline.ess_per_second
        figures[f"  ESS over the baseline's, gamma {gamma}"] = ours.ess_per_second / baseline.ess_per_second
        figures[f"  microseconds a step in blocks, gamma {gamma}"] = ours.microseconds
        figures[f"  % of blocks kept, gamma {gamma}"] = 100 * counters["blocks_kept"] / max(counters["blocks"], 1)
    return figures


def terms(track: Track) -> dict[str, float]:
    """Isoperimetric, split and population energies together, against none."""
    county = track.spec.county_col or "county"
    if county not in track.graph.columns or not has_compactness(track.graph, track.spec):
        return {}
    weights = {"iso_weight": 0.035, "county_col": county, "split_weight": 0.5, "pop_weight": 10.0}
    plain, priced = track.ours(0), track.ours(0, **weights)
    race([plain, priced], track.seconds / 2)
    return {"three energies, time over a plain step's": priced.microseconds / plain.microseconds}


def gerrychain(track: Track) -> dict[str, float]:
    ours, theirs = track.ours(0), GerryChain(track.graph, track.at(0))
    race([ours], track.seconds)
    race([theirs], 6 * track.seconds)
    return {
        "gamma 0, steps a second": 1e6 / ours.microseconds,
        "gamma 0, ESS a CPU second": ours.ess_per_second,
        "GerryChain's ReCom, steps a second": 1e6 / theirs.microseconds,
        "  its ESS a second, of another distribution": theirs.ess_per_second,
        "  our ESS over GerryChain's": ours.ess_per_second / theirs.ess_per_second,
    }


RACES = {"step": step, "compilation": compilation, "ess": ess, "terms": terms, "gerrychain": gerrychain}
