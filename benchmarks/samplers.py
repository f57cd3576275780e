"""Three samplers behind one face, so that they can be raced: ours, another commit of ours, and GerryChain's ReCom."""

import pickle
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from cyclewalk.core.chain import Chain
from cyclewalk.core.diagnostics.marginals import diagnose
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.scoring import score
from cyclewalk.core.spec import ChainSpec

_SLICE = 10_000  # steps


def marginals(graph: Graph, spec: ChainSpec, values: Floats) -> Floats:
    """What ESS is measured on: the sorted vote shares, or cut edges if there is no election."""
    layout = spec.observables(graph)
    chosen = next((one for one in layout if one.name.endswith("_share")), layout[0])
    return values[..., chosen.start : chosen.stop]


class Sampler(ABC):
    """Warmed up when made. Only the time within `_advance` counts."""

    def __init__(self, graph: Graph, spec: ChainSpec) -> None:
        self.graph, self.spec = graph, spec
        self.steps, self.seconds = 0, 0.0
        self._values: list[Floats] = []

    @abstractmethod
    def _advance(self) -> tuple[int, Any]:
        """A short stretch. Returns its steps and its draws."""

    def _score(self, draws: Any) -> Floats:
        return score(self.graph, self.spec.target, self.spec.recording, draws)

    def advance(self) -> None:
        began = time.process_time()
        steps, draws = self._advance()
        self.seconds += time.process_time() - began
        self.steps += steps
        self._values.append(marginals(self.graph, self.spec, self._score(draws)))

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / self.steps

    @property
    def ess_per_second(self) -> float:
        """The median bulk ESS over the marginals."""
        return float(np.nanmedian(diagnose(np.concatenate(self._values).T[:, None]).ess_bulk)) / self.seconds


def race(samplers: list[Sampler], seconds: float) -> None:
    """Each gets this much CPU time, in short turns, so that all meet the same moods of the machine."""
    while (behind := min(samplers, key=lambda sampler: sampler.seconds)).seconds < seconds:
        behind.advance()


class Ours(Sampler):
    def __init__(self, graph: Graph, spec: ChainSpec) -> None:
        super().__init__(graph, spec := spec.resolved(graph.nodes))
        self.chain = Chain(graph, spec)
        self.chain.advance(spec.warmup)

    def _advance(self) -> tuple[int, Any]:
        before = self.chain.steps
        draws = self.chain.advance(_SLICE)
        return self.chain.steps - before, draws.values

    def _score(self, draws: Any) -> Floats:
        return draws


_WORKER = """
import pickle, sys, time
from cyclewalk.core.chain import Chain
from cyclewalk.core.spec import ChainSpec

graph, settings = pickle.load(sys.stdin.buffer)
chain = Chain(graph, ChainSpec(**settings))
chain.advance(settings["warmup"])
while steps := pickle.load(sys.stdin.buffer):
    before, began = chain.steps, time.process_time()
    values = chain.advance(steps).values
    pickle.dump((chain.steps - before, time.process_time() - began, values), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Apart(Sampler):
    """Our chain as the code in another folder runs it, in a process of its own."""

    def __init__(self, graph: Graph, spec: ChainSpec, source: Path) -> None:
        super().__init__(graph, spec := spec.resolved(graph.nodes))
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._worker: Any = subprocess.Popen([sys.executable, "-c", _WORKER], cwd=source, **pipes)
        unused = set() if spec.excursions else {"excursions"}  # a setting that the releases do not know
        self._send((graph, spec.model_dump(exclude_defaults=True, exclude=unused)))

    def _send(self, message: Any) -> None:
        pickle.dump(message, self._worker.stdin)
        self._worker.stdin.flush()

    def _advance(self) -> tuple[int, Any]:
        self._send(_SLICE)
        steps, seconds, values = pickle.load(self._worker.stdout)
        self.seconds += seconds
        return steps, values

    def _score(self, draws: Any) -> Floats:
        return draws

    def close(self) -> None:
        self._send(0)
        self._worker.communicate()


class GerryChain(Sampler):
    """Its usual ReCom, which is not Metropolized: its distribution is near gamma 0's, and has no formula."""

    def __init__(self, graph: Graph, spec: ChainSpec) -> None:
        import gerrychain
        import networkx

        super().__init__(graph, spec)
        network = networkx.Graph()
        network.add_nodes_from((node, {"pop": people}) for node, people in enumerate(graph.population.tolist()))
        network.add_edges_from(graph.edges.tolist())
        start = gerrychain.Partition(network, dict(enumerate(Ours(graph, spec).chain.plan().tolist())))
        ideal = graph.population.sum() / spec.districts
        proposal = gerrychain.proposals.ReCom.cut_edges_mst("pop", ideal, spec.pop_dev, allow_pair_reselection=True)
        self._states = iter(
            gerrychain.MarkovChain(proposal, initial_partition=start, total_steps=10**12, rng=spec.seed)
        )
        next(self._states)

    def _advance(self) -> tuple[int, Any]:
        return 1, next(self._states)

    def _score(self, draws: Any) -> Floats:
        plan = np.zeros(self.graph.nodes, np.int64)
        for node, district in draws.assignment.items():
            plan[draws.graph.original_nx_node_id_for_internal_node_id(node)] = district
        return super()._score(plan[None])
