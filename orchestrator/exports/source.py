"""What an export's writer reads from: the chosen plans, their scores and their districts' numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.orchestrator.analysis.description import id_title
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.scores import Batch
from cyclewalk.orchestrator.inputs.plans.sources import Plan

_MOST_NUMBER = 2**16 - 1  # the highest district number that the BEN format can hold


def check_match(match: Plan, districts: int) -> None:
    if len(match.labels) != districts:
        count = plural(len(match.labels), "district")
        raise InputError(f"{match.name} has {count}, not {districts:,}, so plans cannot be matched to it.")


@dataclass(frozen=True, eq=False)
class ExportBatch:
    """Some draws of one chain that meet `--where`, with their districts in the order of any matched plan."""

    chain: int
    draws: list[int]
    _batch: Batch  # all the draws that were read
    _kept: NDArray[np.bool_]  # which of them meet the conditions
    _matching: Matching | None

    def plans(self) -> NDArray[Any]:
        return (self._matching.renumbered(self._batch.plans) if self._matching else self._batch.plans)[self._kept]

    def ranked(self, name: str) -> Floats:
        return self._batch.ranked(name)[self._kept]

    def by_district(self, name: str) -> Floats:
        return (self._matching.ordered(self._batch[name]) if self._matching else self._batch[name])[self._kept]


@dataclass
class ExportSource:
    measurer: Measurer
    match: Plan | None = None  # the plan whose district numbers the exported plans follow
    tick: Callable[[int, int], object] = lambda done, total: None  # called with the plans read so far, and the total
    written: int = field(default=0, init=False)  # the number of plans that `batches` has yielded

    def __post_init__(self) -> None:
        if self.match:
            check_match(self.match, self.ensemble.target.districts)
        self.measurer.check_conditions(self.match)

    @property
    def ensemble(self) -> Ensemble:
        return self.measurer.ensemble

    @property
    def graph(self) -> Graph:
        return self.ensemble.graph

    @property
    def id_title(self) -> str:
        return id_title(self.graph)

    @property
    def has_numeric_labels(self) -> bool:
        """Whether the matched plan's labels are numbers that every format can hold."""
        return self.match is not None and all(
            label.isascii() and label.isdigit() and int(label) <= _MOST_NUMBER for label in self.match.labels
        )

    @property
    def notes(self) -> list[str]:
        notes = [*self.measurer.notes, *(self.match.notes if self.match else ())]
        if self.match and not self.has_numeric_labels:
            notes.append(f"The districts of {self.match.name} are numbered from 1: {some(self.match.labels, 20)}.")
        return notes

    def numbers(self) -> NDArray[np.int32]:
        """Give the number to write for each district: the matched plan's own if they fit, or else 1, 2, 3 and so on."""
        if self.match and self.has_numeric_labels:
            return np.array(list(map(int, self.match.labels)), np.int32)
        return np.arange(1, self.ensemble.target.districts + 1, dtype=np.int32)

    def labels(self) -> NDArray[np.object_]:
        return np.array(list(map(str, self.numbers())), dtype=object)

    def batches(self) -> Iterator[ExportBatch]:
        """Read the ensemble one chunk at a time, and yield the draws of each chunk that meet `--where`."""
        done = self.written = 0
        for chain, span in self.ensemble.spans():
            batch = self.measurer.of_draws(chain, span)
            matching = Matching.of(batch, self.match.assignment) if self.match else None
            if (kept := self.measurer.kept(batch, self.match, matching)).any():
                self.written += int(kept.sum())
                yield ExportBatch(chain, np.array(span)[kept].tolist(), batch, kept, matching)
            self.tick(done := done + len(span), self.ensemble.size)
        if not self.written:
            raise InputError(f"None of the {plural(self.ensemble.size, 'plan')} chosen meets --where.")

    def plans(self) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """Yield each plan with its chain and draw, one chain after another."""
        for batch in self.batches():
            for draw, plan in zip(batch.draws, batch.plans(), strict=True):
                yield batch.chain, draw, plan

    def only_plan(self) -> Plan:
        """Give the one plan that was chosen."""
        ((chain, draw, plan),) = self.plans()
        name = f"{self.ensemble.origin.name}, chain {chain}, draw {draw}"
        return Plan(name, plan.astype(np.int64), self.match.labels if self.match else tuple(self.labels()))

    def metadata(self) -> dict[str, Any]:
        draws, origin = self.ensemble.draws, self.ensemble.origin
        return {
            "verdict": origin.verdict,
            "converged": origin.converged,
            "chains": list(self.ensemble.chains),
            "first_draw": draws.start,
            "every": draws.step,
            "draws_per_chain": len(draws),
            "where": list(self.measurer.additions.where),
            "matched_to": self.match.name if self.match else None,
            "id_column": self.id_title,
            "run": origin.describe(self.ensemble).model_dump(mode="json"),
        }
