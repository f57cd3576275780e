"""Running the ensembles that the studies ask for. Each chain is kept on disk, so a second call goes on or redraws."""

import hashlib
import time
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store.manifest import describe_graph, versions
from cyclewalk.core.chain import Chain
from cyclewalk.core.diagnostics.marginals import Statistics, diagnose
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.spec import ChainSpec

CHAINS = 4
_DRAWS, _LEAST_THIN = 10_000, 100


def _two_figures(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"


@dataclass(frozen=True)
class Ensemble:
    graph: Graph
    spec: ChainSpec
    values: Floats  # (chain, draw, column)
    seconds: float  # of CPU time after warm-up, over all chains
    moves: NDArray[np.int64]  # proposed and accepted, by population moved
    round_trips: int

    @property
    def steps(self) -> int:
        return self.values.shape[1] * self.spec.thin

    def series(self, name: str) -> Floats:
        """(column, chain, draw)"""
        found = next(one for one in self.spec.observables(self.graph) if one.name == name)
        return np.moveaxis(self.values[..., found.start : found.stop], 2, 0)

    @cached_property
    def marginals(self) -> Floats:
        """The sorted vote shares; on a lattice, which has none, the sorted isoperimetric ratios."""
        return self.series("pres_share" if self.spec.election else "isoperimetric")

    @cached_property
    def statistics(self) -> Statistics:
        return diagnose(self.marginals)

    @property
    def steps_per_sample(self) -> Floats:
        return CHAINS * self.steps / self.statistics.ess_bulk

    def tv_curve(self) -> tuple[NDArray[np.int64], list[float]]:
        """Steps a chain, and the largest TV between two chains, averaged over the marginals."""
        counts = np.unique(np.geomspace(20, self.values.shape[1], 12).round().astype(int))
        return counts * self.spec.thin, [np.nanmean(diagnose(self.marginals[..., :n]).tv_max) for n in counts]

    def summary(self) -> dict[str, str]:
        """ESS is the median marginal's, or the slowest's. Chains that do not yet agree give only a bound on it."""
        found = self.statistics
        ess, least = np.nanmedian(found.ess_bulk), np.nanmin(found.ess_bulk)
        more, less = ("", "") if np.nanmax(found.rhat) <= 1.05 else ("> ", "< ")
        return {
            "Steps a chain": f"{self.steps:.1e}",
            "Worst R-hat": f"{np.nanmax(found.rhat):.3f}",
            "Mean TV": f"{np.nanmean(found.tv_max):.3f}",
            "Steps an ESS": f"{more}{_two_figures(CHAINS * self.steps / ess)}",
            "ESS a CPU second": f"{less}{_two_figures(ess / self.seconds)}",
            "Slowest": f"{less}{_two_figures(least / self.seconds)}",
        }


@dataclass(frozen=True)
class Lab:
    pool: Executor
    folder: Path
    scale: float  # of every study's steps

    def sample(self, graph: Graph, steps: float, **settings: Any) -> Ensemble:
        """Four chains of `steps` times the scale, after a warm-up of a fifth as many."""
        steps = max(int(steps * self.scale), 100 * _LEAST_THIN)
        thin = max(steps // _DRAWS, _LEAST_THIN if steps < 10**6 or settings.get("recom_frac") == 1 else 1_000)
        spec = ChainSpec(**{"seed": 1, "thin": thin, "warmup": steps // 5, **settings})
        # All that decides a draw: the code, the settings, and every array of the graph.
        what = [versions(), steps, spec.model_dump_json(), describe_graph(graph)["sha256"]]
        name = hashlib.sha256(repr(what).encode()).hexdigest()[:16]
        paths = [self.folder / "chains" / f"{name}-{index}.npz" for index in range(CHAINS)]
        jobs = [self.pool.submit(_run, graph, spec, i, steps, p) for i, p in enumerate(paths) if not p.exists()]
        for job in jobs:
            job.result()
        chains = [dict(np.load(path)) for path in paths]
        totals = {key: sum(chain[key] for chain in chains) for key in ("seconds", "moves", "round_trips")}
        return Ensemble(graph, spec, np.array([chain["values"] for chain in chains]), **totals)


def _run(graph: Graph, spec: ChainSpec, index: int, steps: int, path: Path) -> None:
    chain, values = Chain(graph, spec, index), []
    chain.advance(spec.warmup)
    began = time.process_time()
    while chain.draws < steps // spec.thin:
        values.append(chain.advance(100 * spec.thin, steps // spec.thin).values)
    seconds, ladder = time.process_time() - began, chain.tempering()
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(
        partial := path.with_suffix(".partial.npz"),
        values=np.concatenate(values),
        seconds=seconds,
        moves=chain.proposals()["population_moved"],
        round_trips=ladder.round_trips if ladder else 0,
    )
    partial.replace(path)
