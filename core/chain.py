"""One Markov chain: warm-up, then a draw every `thin` steps."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core import feasibility
from cyclewalk.core.draws import COUNTERS, EXCURSION_COUNTERS, PROPOSAL_BINS, Draws, Tempering, move_counter, plan_dtype
from cyclewalk.core.graph import Graph
from cyclewalk.core.kernel.compiling import compile_kernels
from cyclewalk.core.kernel.state import State
from cyclewalk.core.kernel.walk import Recorder, walk
from cyclewalk.core.rounding import ceil_div
from cyclewalk.core.sampler import start, walker
from cyclewalk.core.sampler.blocks import BlockTuner, may_use_blocks, stage_ends
from cyclewalk.core.sampler.first_plans import Progress
from cyclewalk.core.sampler.ladder import Ladder
from cyclewalk.core.sampler.model import Model, elimination_positions
from cyclewalk.core.sampler.tables import move_counts, totals
from cyclewalk.core.scoring import DistrictSums, Scorer
from cyclewalk.core.spec import ChainSpec, usual_thinning

Mapper = Callable[..., Iterable[Any]]


class Chain:
    """Chain `index` of a run. Its draws are a function of the graph, the settings and `index` alone.

    A tempered chain has a state for each rung of its ladder. All take every step. Only the last rung, which samples
    the target, is reported.
    """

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
        self._warmup, self._thin, self._stage_ends = spec.warmup, spec.thin, stage_ends(spec.warmup)
        # The kernel's order of nodes is saved with the state, since another SciPy may choose another order.
        self.model = Model(graph, spec, elimination_positions(graph) if snapshot is None else snapshot["position"])
        if snapshot is None:
            snapshot = start.first_state(self.model, index, progress or (lambda _: None))
        by_rung = walker.split_by_rung(snapshot, spec.rung_count)
        self.states = [walker.restore(self.model, saved) for saved in by_rung]
        self.state = self.states[-1]
        self._ladder = Ladder(spec, self.states, snapshot) if len(self.states) > 1 else None
        self.swap_interval = usual_thinning(graph.nodes, spec.districts)
        self._tuners = []
        if self.state.counts_trees and may_use_blocks(self.model):
            limit = min(spec.thin, self.swap_interval) if self._ladder else spec.thin  # no block spans a draw or a swap
            self._tuners = [BlockTuner(self.model, *rung, limit) for rung in zip(self.states, by_rung, strict=True)]
        self._taker = DrawTaker(self.model)

    @property
    def steps(self) -> int:
        """Steps taken, warm-up included."""
        return self.state.ledger.steps

    @property
    def draws(self) -> int:
        return max(0, self.steps - self._warmup) // self._thin

    def advance(self, steps: int, max_draws: int | None = None, threads: int = 1) -> Draws:
        """Take `steps` steps, or more to end a block or reach a swap, but stop when the chain has `max_draws` in all.

        Rungs run on up to `threads` threads. Each rung has its own random stream, so threads do not change the draws.
        """
        if min(threads, len(self.states)) == 1:
            return self._advance(steps, max_draws, map)
        with ThreadPoolExecutor(threads, "cyclewalk-rung") as pool:
            return self._advance(steps, max_draws, pool.map)

    def _advance(self, steps: int, max_draws: int | None, for_each: Mapper) -> Draws:
        until, first_draw = self.steps + steps, self.draws
        if max_draws is not None:
            until = min(until, self._warmup + max_draws * self._thin)
        out = self._taker.make_room(max(0, until - max(self.steps, self._warmup)) // self._thin + 1)
        while self.steps < min(until, self._warmup):
            mark = next(end for end in self._stage_ends if end > self.steps)
            self._walk(out, min(until, mark), mark, thin=0, for_each=for_each)
            if self.steps == mark:
                self._end_stage()
        while self.steps < until:
            self._walk(out, until, self._warmup + (self.draws + 1) * self._thin, self._thin, for_each)
        return self._taker.collect(first_draw)

    def _walk(self, out: Recorder, until: int, mark: int, thin: int, for_each: Mapper) -> None:
        """Walk toward step `until`. `mark` is the next draw or end of a warm-up stage. `thin` 0 takes no draws.

        A tempered chain instead goes to its next round of swaps. Those are evenly spaced up to `mark`.
        """
        if self._ladder is None:
            walk(self.state, out, until, mark, thin)
            return
        left = mark - self.steps
        end = self.steps + ceil_div(left, ceil_div(left, self.swap_interval))
        # Only the target's rung takes a draw, and only at the mark.
        list(for_each(lambda s: walk(s, out, end, end, thin if s is self.state and end == mark else 0), self.states))
        self._ladder.swap()

    def _end_stage(self) -> None:
        """Retune the blocks, the excursions' energy floor and the ladder, as a stage of warm-up ends."""
        for tuner in self._tuners:
            tuner.retune()
        for s in self.states:
            energy, _ = totals(s.terms)
            s.energy_floor = min(s.energy_floor, energy)
        if self.steps == self._warmup:
            for s in self.states:
                s.ledger.proposed[:] = s.ledger.accepted[:] = 0
            if self._ladder:
                self._ladder.forget_warm_up()
        elif self._ladder:
            self._ladder.respace()

    def plan(self) -> NDArray[Any]:
        """Return the present plan, in the input's node order."""
        return self.state.forest.district[self.model.position].astype(plan_dtype(self.model.spec.districts))

    def counters(self) -> dict[str, int]:
        return counters_of(self.state, self.model.spec)

    def proposals(self) -> dict[str, NDArray[np.int64]]:
        """Return histograms of the sizes of the proposed and accepted changes since warm-up."""
        return proposals_of(self.state)

    def tempering(self) -> Tempering | None:
        return self._ladder.report() if self._ladder else None

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Return the arrays from which a new Chain would continue exactly as this one will."""
        by_rung = [walker.take_snapshot(s) for s in self.states]
        for saved, tuner in zip(by_rung, self._tuners, strict=False):  # there may be no tuners
            saved |= tuner.snapshot()
        ladder = self._ladder.snapshot() if self._ladder else {}
        return {"position": self.model.position, **walker.join_rungs(by_rung), **ladder}


def counters_of(s: State, spec: ChainSpec) -> dict[str, int]:
    counters = dict(zip(COUNTERS, walker.counters(s), strict=True))
    for name, counts in zip(spec.move_shares, move_counts(s).tolist(), strict=True):
        counters[move_counter(name, "steps")], counters[move_counter(name, "accepted")] = counts
    if spec.excursions:
        counters |= {name: getattr(s.ledger, name) for name in EXCURSION_COUNTERS}
    return counters


def proposals_of(s: State) -> dict[str, NDArray[np.int64]]:
    table = np.stack([s.ledger.proposed, s.ledger.accepted])
    return dict(zip(PROPOSAL_BINS, np.hsplit(table, len(PROPOSAL_BINS)), strict=True))


class DrawTaker:
    """Allocates the buffers that the kernel writes draws to, and converts them to `Draws`."""

    def __init__(self, model: Model) -> None:
        self._spec, self._nodes = model.spec, model.graph.nodes
        self._scorer = Scorer(model.graph, model.spec.target, model.spec.recording)
        geometry = self._scorer.geometry
        node_values, self._zone_edge_count = self._scorer.node_values, int(model.between_zones.sum())
        self._column_count = node_values.shape[1]
        # The kernel has no edges between zones. `collect` adds their number, and their length from an extra column.
        if self._zone_edge_count and geometry is not None:
            node_values = np.column_stack([node_values, model.zone_borders()])
        self._out = Recorder(
            position=model.position,
            columns=node_values.shape[1],
            node_values=node_values,
            edge_length=() if geometry is None else geometry.length[model.edge_order],
            height=np.zeros(self._nodes, np.int32),
        )

    def make_room(self, draws: int) -> Recorder:
        out, cells, record = self._out, draws * self._spec.districts, self._spec.record
        out.rows, out.plans = 0, np.empty(draws * self._nodes, np.uint16)
        out.sums = np.zeros(cells * out.columns)
        out.cut_length, out.cut_edges = np.zeros(cells), np.zeros(draws, np.int64)
        out.log_trees = np.zeros(cells if "log_trees" in record else 0)
        out.diameter = np.zeros(cells if "tree_diameter" in record else 0, np.int64)
        return out

    def collect(self, first_draw: int) -> Draws:
        out, rows, districts = self._out, self._out.rows, self._spec.districts
        plans = out.plans.reshape(-1, self._nodes)[:rows].astype(plan_dtype(districts))
        columns = out.sums[: rows * districts * out.columns].reshape(rows, districts, out.columns)
        sums = DistrictSums(
            columns=columns[:, :, : self._column_count],
            cut_length=out.cut_length.reshape(-1, districts)[:rows] + columns[:, :, self._column_count :].sum(axis=2),
            cut_edges=out.cut_edges[:rows] + self._zone_edge_count,
            log_trees=out.log_trees.reshape(-1, districts)[:rows],
            diameter=out.diameter.reshape(-1, districts)[:rows],
        )
        values = self._scorer.values(sums, plans)
        self._scorer.check_finite(values)
        return Draws(first_draw, values, plans)
