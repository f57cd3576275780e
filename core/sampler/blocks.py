"""Setting up surrogate blocks during warm-up: the fit, the block length, and whether to use blocks at all.

`kernel/blocks.py` runs the blocks. Choices are made at fixed steps of warm-up, from counts and not timings, so they
are reproducible. They change only the speed, never the distribution.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.graph import Floats
from cyclewalk.core.kernel.counts.surrogate import FULL_EXPOSURE, Regression
from cyclewalk.core.kernel.counts.trees import Factor, Resistances, count_all_trees, factor_graph, find_resistances
from cyclewalk.core.kernel.forest.trees import Forest
from cyclewalk.core.kernel.state import BINS, State
from cyclewalk.core.sampler.model import Model
from cyclewalk.core.sampler.tables import inner_steps
from cyclewalk.core.sampler.walker import set_blocks

_STAGE_ENDS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)  # as shares of warm-up
_FEWEST_BLOCKS = 20  # needed for a fit

# A ball with 8 districts' population touches about 20 districts. A map of at most 26 districts is one window.
_BALL, _WINDOW, _WHOLE_MAP = 8, 20, 26

# Rough costs in nanoseconds. Only their ratios matter, and the best length is not sensitive to them.
_PER_INNER_MOVE, _PER_STEP, _PER_CYCLE_NODE, _PER_MOVED_NODE = 110, 300, 25, 80
_PER_WINDOW_NODE, _PER_WORK = 35, 0.4  # work: see `Front.work`

_MOST_LOG_RATIO = math.log(1_000)  # "auto" uses no blocks if log((max alpha / min alpha)^gamma) exceeds this
_ERROR_GROWTH = 0.38  # the surrogate's error grows as about this power of the block length

# Prior coefficients of the edge features. The first is exact for one cut edge: it multiplies the tree count by
# 1 - p, where p is the share of trees that hold it. The others correct for neighbouring cuts.
_EDGE_PRIOR = np.array([1.0, 0.0, 0.0, 0.0, 0.0, 0.0])
# The features are nearly collinear, so a ridge penalty pulls the fit toward the prior.
_RIDGE = 0.01
# Replaces the kernel's DEEPER in the features. That is so large that resistances, being differences, would be lost.
_DEEPER = 1e3


@dataclass(frozen=True)
class BlockStatistics:
    """What was measured in blocks of one length. The defaults are guesses, for before the first block."""

    length: float = 100.0
    spread: float = 1.0  # the standard deviation of a block's log acceptance ratio
    proposed: float = 0.9  # this and `accepted` are shares of steps
    accepted: float = 0.5
    cycle_length: float = 20.0  # this and `nodes_moved` are means per proposal
    nodes_moved: float = 12.0


def may_use_blocks(model: Model) -> bool:
    """Whether blocks are allowed. With very unequal weights, the surrogate could nearly cut some plans off."""
    spec, alpha = model.spec, model.net.alpha
    if spec.excursions:  # excursions and blocks would both need `State.saved`
        return False
    if spec.tree_counts != "auto":
        return spec.tree_counts == "blocks"
    return max(abs(rung.gamma) for rung in spec.path) * math.log(alpha.max() / alpha.min()) <= _MOST_LOG_RATIO


def stage_ends(warmup: int) -> list[int]:
    """Return the steps at which warm-up pauses to retune."""
    return sorted({int(warmup * share) for share in _STAGE_ENDS})


class BlockTuner:
    def __init__(self, model: Model, state: State, snapshot: Mapping[str, NDArray[Any]], longest: int) -> None:
        """`longest` is the most steps that a block may have after warm-up."""
        spec = model.spec
        assert spec.warmup is not None
        self._model, self._state, self._warmup, self._longest = model, state, spec.warmup, longest
        self._window_size = spec.districts if spec.districts <= _WHOLE_MAP else _WINDOW  # approximate
        self._prior = prior(state)
        size = len(self._prior) + 1
        self._past_moments = np.array(snapshot.get("earlier_moments", np.zeros((size, size))))
        is_new = "block" not in snapshot
        if is_new or self._steps < self._warmup:
            features = edge_features(model)
            state.regression = Regression(
                features=features,
                width=features.shape[1],
                sample=np.zeros(size),
                moments=np.array(snapshot.get("moments", np.zeros((size, size)))),
            )
        if is_new:
            self._set_surrogate(self._prior)
            self._choose_length(BlockStatistics(spread=2 * abs(state.gamma)))
        else:
            sums = state.regression
            length, reach, sums.blocks, sums.kept, sums.steps = snapshot["block"].tolist()
            state.surrogate.edge_cost = snapshot["edge_cost"]
            state.surrogate.exposure_cost = float(snapshot["exposure_cost"][0])
            state.surrogate.piece_gain = snapshot.get("piece_gain", np.zeros(0))
            set_blocks(model, state, length, reach)

    def snapshot(self) -> dict[str, NDArray[Any]]:
        s, sums = self._state, self._state.regression
        return {
            "block": np.array([s.block, s.window.reach, sums.blocks, sums.kept, sums.steps]),
            "edge_cost": s.surrogate.edge_cost.astype(np.float32),
            "exposure_cost": np.array([s.surrogate.exposure_cost]),
            "piece_gain": s.surrogate.piece_gain.copy(),
            "moments": sums.moments.copy(),
            "earlier_moments": self._past_moments.copy(),
        }

    @property
    def _steps(self) -> int:
        return self._state.ledger.steps

    def retune(self) -> None:
        """Refit the surrogate and choose a new block length. Call this at each of `stage_ends`."""
        s, sums = self._state, self._state.regression
        if sums.blocks < _FEWEST_BLOCKS and self._steps < self._warmup:
            return
        # Halve the weight of earlier stages, which were further from equilibrium.
        self._past_moments = self._past_moments / 2 + sums.moments.reshape(self._past_moments.shape)
        if sums.blocks >= _FEWEST_BLOCKS:
            self._set_surrogate(fit(self._past_moments, self._prior))
        seen = self._statistics()
        sums.moments[:] = sums.blocks = sums.kept = sums.steps = 0
        s.ledger.proposed[:] = s.ledger.accepted[:] = 0
        self._choose_length(seen)

    def _set_surrogate(self, coefficients: NDArray[np.float64]) -> None:
        s = self._state
        width = s.regression.width
        features = s.regression.features.reshape(-1, width)
        s.surrogate.edge_cost = (features * coefficients[:width]).sum(axis=1).astype(np.float32)
        s.surrogate.piece_gain = coefficients[width:-1]
        s.surrogate.exposure_cost = coefficients[-1] / FULL_EXPOSURE**2

    def _statistics(self) -> BlockStatistics:
        sums, ledger = self._state.regression, self._state.ledger
        _, by_nodes, by_length = ledger.proposed.reshape(-1, BINS)  # bin i is 2^i to 2^(i + 1), or about 1.4 * 2^i
        proposals, middles = max(int(by_nodes.sum()), 1), 1.4 * 2.0 ** np.arange(BINS)
        kept = (sums.kept + 0.5) / (sums.blocks + 1)
        return BlockStatistics(
            length=sums.steps / sums.blocks,
            spread=-2 * NormalDist().inv_cdf(kept / 2),  # inferred from the share kept, for a normal log ratio
            proposed=proposals / sums.steps,
            # The ledger counts only the changes in blocks that were kept, so scale them up.
            accepted=min(1.0, (int(ledger.accepted[:BINS].sum()) + 1) / kept / sums.steps),
            cycle_length=float((by_length * middles).sum()) / proposals,
            nodes_moved=float((by_nodes * middles).sum()) / proposals,
        )

    def _choose_length(self, seen: BlockStatistics) -> None:
        """Set the block length that promises the most useful steps per second."""
        model, s, is_final = self._model, self._state, self._steps >= self._warmup
        # A block cannot span a draw, and a stage of warm-up needs enough blocks to learn from.
        next_stage = min((end for end in stage_ends(self._warmup) if end > self._steps), default=0) - self._steps
        longest = self._longest if is_final else max(1, next_stage // (2 * _FEWEST_BLOCKS))
        # Try lengths that divide the steps between draws evenly, and are not far beyond the length measured.
        lengths = {math.ceil(longest / math.ceil(1.3**power)) for power in range(int(math.log(longest, 1.3)) + 2)}
        lengths = {length for length in lengths if length <= 8 * seen.length}
        set_blocks(model, s, s.block, reach=0)
        s.front.work = 0  # measure the cost of a full count
        count_all_trees(s.net, s.front, s.members, s.forest)
        costs = Costs(model, seen, self._window_size, s.front.work)
        best = max(sorted(lengths), key=costs.rate_in_blocks)
        if is_final:
            s.regression = Regression()
            # The rungs of a ladder trade forests, so either all use blocks or none does.
            optional = model.spec.tree_counts == "auto" and model.spec.rung_count == 1
            if optional and costs.rate_of_single_steps() > costs.rate_in_blocks(best):
                best = 0  # no blocks
        confined = best and self._window_size < model.spec.districts
        set_blocks(model, s, best, reach=int(s.net.mass.sum()) // model.spec.districts * _BALL if confined else 0)


class Costs:
    """Predicts the useful steps per nanosecond, with and without blocks."""

    def __init__(self, model: Model, seen: BlockStatistics, window: int, work: int) -> None:
        districts = model.spec.districts
        self._seen, self._window, self._confined = seen, window, window < districts
        self._step_cost = _PER_STEP + _PER_INNER_MOVE * inner_steps(model.spec) + _PER_CYCLE_NODE * seen.cycle_length
        self._step_cost += _PER_MOVED_NODE * seen.nodes_moved * seen.proposed
        self._count_cost = _PER_WORK * work / districts
        self._upkeep = _PER_WINDOW_NODE * model.graph.nodes * window / districts

    def rate_of_single_steps(self) -> float:
        return 1 / (self._step_cost + 2 * self._count_cost * self._seen.proposed)  # a proposal recounts 2 districts

    def rate_in_blocks(self, length: int) -> float:
        """Return a block's expected useful steps, divided by the cost of its steps, recounts and upkeep."""
        seen = self._seen
        # The chance that a block is kept, if its log acceptance ratio is normal.
        kept = math.erfc(seen.spread * (length / seen.length) ** _ERROR_GROWTH / math.sqrt(8))
        moves_per_district = 2 * seen.accepted * length / self._window
        recounted = self._window * -math.expm1(-moves_per_district)  # the districts that are expected to change at all
        # A small window soon mixes, and further steps in it add little.
        useful = 1 / (1 + moves_per_district / 60) if self._confined else 1
        return kept * useful * length / (length * self._step_cost + recounted * self._count_cost + self._upkeep)


def edge_features(model: Model) -> Floats:
    """Return the features that an edge's cost is fitted to. The last columns flag the layers that hold it."""
    weights = model.net.alpha * _DEEPER**model.net.depth
    share, (at_u, at_v) = np.clip(tree_shares(model, weights), 0, 0.98), model.end_shares(weights).T
    held = model.regions.strict[:, model.edge_order] >= 0
    return np.column_stack([-np.log1p(-share), np.ones_like(share), share, share**2, at_u + at_v, at_u * at_v, *held])


def tree_shares(model: Model, weights: Floats) -> Floats:
    """Return the chance that each edge is in a random spanning tree of the whole graph: weight times resistance."""
    nodes, front = model.graph.nodes, model.front()
    whole = Forest(district=np.zeros(nodes))  # the whole map as one district
    factor = Factor(column_start=np.zeros(nodes + 1), pivot=np.zeros(nodes), weights=weights)
    factor_graph(model.net, front, whole, factor)  # this first pass only finds the factor's size
    factor.row, factor.multiplier = np.zeros(factor.column_start[-1], np.int32), np.zeros(factor.column_start[-1])
    factor_graph(model.net, front, whole, factor)
    scratch = {name: np.zeros(nodes) for name in ("diagonal", "column", "product")}
    out = Resistances(by_edge=np.zeros(len(model.ends)), **scratch)
    find_resistances(model.net, factor, out)
    return weights * out.by_edge


def prior(s: State) -> Floats:
    """Return the prior coefficients of the edge features, of each table's pieces, and of exposure²."""
    tables = len(s.terms.by_region) if s.layers.count else 0
    return np.concatenate([_EDGE_PRIOR, np.zeros(s.layers.count + tables), [1.0]])


def fit(moments: Floats, prior: Floats) -> Floats:
    """Fit the surrogate's coefficients to the true gains in log tree count, by ridge regression toward `prior`."""
    gram, target = moments[:-1, :-1], moments[:-1, -1]
    ridge = (_RIDGE + 1e-10 * np.trace(gram)) * np.eye(len(prior))
    return prior + np.linalg.solve(gram + ridge, target - gram @ prior)
