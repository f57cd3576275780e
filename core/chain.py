"""One Markov chain: warm-up, then a draw every `thin` steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from core import feasibility, walker
from core.graph import Graph
from core.initial import PlanSearch, Progress
from core.kernel.cache import compile_kernels
from core.kernel.ledger import STEPS
from core.kernel.recorder import Recorder
from core.kernel.walk import walk
from core.model import Model
from core.ordering import elimination_positions
from core.records import COUNTERS, PROPOSAL_BINS, Draws, plan_dtype
from core.scoring import DistrictSums, Scorer
from core.spec import ChainSpec
from core.tuning import BlockTuner
from core.weights import edge_weights


class Chain:
    """Chain `index` of a run. Its draws are a function of the graph, the settings and `index` alone."""

    def __init__(
        self,
        graph: Graph,
        spec: ChainSpec,
        index: int = 0,
        snapshot: walker.Snapshot | None = None,
        progress: Progress | None = None,
    ) -> None:
        if spec.seed is None or spec.warmup is None or spec.thin is None:
            raise ValueError("a chain needs resolved settings: see ChainSpec.resolved")
        feasibility.check(graph, spec)
        compile_kernels()
        self._warmup, self._thin = spec.warmup, spec.thin
        # The order is saved with the state, so that a run resumes the same under another SciPy.
        position = elimination_positions(graph) if snapshot is None else snapshot["position"]
        self.model = Model(graph, spec, position)
        if snapshot is None:
            rng = np.random.default_rng(np.random.SeedSequence(spec.seed, spawn_key=(index,)))
            snapshot = walker.first_snapshot(self.model, self._first_plan(rng, progress), rng)
        self.state = walker.restore(self.model, snapshot)
        in_blocks = spec.gamma != 0 and spec.tree_counts != "every-step"
        self._tuner = BlockTuner(self.model, self.state, snapshot) if in_blocks else None
        self._scorer = Scorer(graph, spec)
        geometry = self._scorer.geometry
        self._recorder = Recorder(
            position=position,
            columns=self._scorer.node_values.shape[1],
            node_values=self._scorer.node_values,
            edge_length=() if geometry is None else geometry.length[self.model.edge_order],
        )

    def _first_plan(self, rng: np.random.Generator, progress: Progress | None) -> NDArray[np.int64]:
        graph, spec = self.model.graph, self.model.spec
        if spec.start_col is not None:
            return feasibility.start_plan(graph, spec)
        search = PlanSearch(graph, spec.districts, self.model.bounds, edge_weights(graph, spec)[0], rng)
        return search.find(progress or (lambda _: None))

    @property
    def steps(self) -> int:
        """Steps taken, warm-up included."""
        return int(self.state.ledger.counters[STEPS])

    @property
    def draws(self) -> int:
        return max(0, self.steps - self._warmup) // self._thin

    def advance(self, steps: int, max_draws: int | None = None) -> Draws:
        """Take `steps` steps, or a few more to end a block, but stop when the chain has `max_draws` in all."""
        until = self.steps + steps
        if max_draws is not None:
            until = min(until, self._warmup + max_draws * self._thin)
        self._warm_up(min(until, self._warmup))
        return self._sample(until)

    def _warm_up(self, until: int) -> None:
        while self.steps < until:
            mark = self._tuner.next_mark() if self._tuner else self._warmup
            walk(self.state, self._recorder, min(until, mark), mark, 0)
            if self._tuner and self.steps == mark:
                self._tuner.retune()
            if self.steps == self._warmup:
                self.state.ledger.proposed[:] = self.state.ledger.accepted[:] = 0

    def _sample(self, until: int) -> Draws:
        out, first, districts = self._recorder, self.draws, self.model.spec.districts
        room = max(0, until - self.steps) // self._thin + 2
        plans = np.empty((room, self.model.graph.nodes), np.uint16)
        sums, cut_length = np.zeros((room, districts, out.columns)), np.zeros((room, districts))
        out.rows, out.plans, out.sums, out.cut_length, out.cut_edges = (
            0,
            plans,
            sums,
            cut_length,
            np.zeros(room, np.int64),
        )
        walk(self.state, out, until, self._warmup + (first + 1) * self._thin, self._thin)
        rows = out.rows
        values = self._scorer.values(DistrictSums(sums[:rows], cut_length[:rows], out.cut_edges[:rows]))
        return Draws(first, values, plans[:rows].astype(plan_dtype(districts)))

    def plan(self) -> NDArray[Any]:
        """The present plan, in the input's node order."""
        return self.state.forest.district[self.model.position].astype(plan_dtype(self.model.spec.districts))

    def counters(self) -> dict[str, int]:
        return dict(zip(COUNTERS, self.state.ledger.counters.tolist(), strict=True))

    def proposals(self) -> dict[str, NDArray[np.int64]]:
        """Proposed and accepted changes of plan since warm-up, by each measure of their size."""
        table = np.stack([self.state.ledger.proposed, self.state.ledger.accepted])
        return dict(zip(PROPOSAL_BINS, np.hsplit(table, len(PROPOSAL_BINS)), strict=True))

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Arrays from which a new Chain goes on exactly as this one will."""
        tuning = self._tuner.snapshot() if self._tuner else {}
        return {"position": self.model.position, **walker.take_snapshot(self.state), **tuning}
