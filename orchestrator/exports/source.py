"""What every writer is given."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.graph import Graph
from orchestrator.ensemble.description import describe_run, id_title
from orchestrator.ensemble.measuring import Measurer
from orchestrator.ensemble.selection import Ensemble


@dataclass(frozen=True)
class Source:
    ensemble: Ensemble
    measurer: Measurer
    tick: Callable[[int, int], object]  # told the plans that are done, and how many there are

    @property
    def graph(self) -> Graph:
        return self.measurer.sampled_graph

    @property
    def id_title(self) -> str:
        return id_title(self.graph)

    def labels(self) -> NDArray[np.object_]:
        """Each stored district's number as text. Other tools count districts from 1."""
        return np.array([str(district + 1) for district in range(self.ensemble.store.spec.districts)], dtype=object)

    def spans(self) -> Iterator[tuple[int, range]]:
        done = 0
        for chain, span in self.ensemble.spans():
            yield chain, span
            self.tick(done := done + len(span), self.ensemble.size)

    def plans(self) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """Chain, draw and plan, chain by chain."""
        for chain, span in self.spans():
            for draw, plan in zip(span, self.ensemble.plans(chain, span), strict=True):
                yield chain, draw, plan

    def metadata(self) -> dict[str, Any]:
        draws, progress = self.ensemble.draws, self.ensemble.progress
        return {
            "verdict": progress.verdict,
            "converged": progress.converged,
            "chains": list(self.ensemble.chains),
            "first_draw": draws.start,
            "every": draws.step,
            "draws_per_chain": len(draws),
            "id_column": self.id_title,
            "run": describe_run(self.ensemble, self.graph).model_dump(mode="json"),
        }
