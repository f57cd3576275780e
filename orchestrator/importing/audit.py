"""Check every plan of a store: its districts' shape and people, its splits, the rules given, and what is repeated."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.graph import Graph, Ints, connected_components
from cyclewalk.core.legality import zones
from cyclewalk.core.population import balance
from cyclewalk.core.rounding import ceil_div
from cyclewalk.core.target import Target
from cyclewalk.core.terms.base import Constraint, Evaluator
from cyclewalk.core.terms.borders import Within
from cyclewalk.orchestrator.analysis.criteria import county_columns
from cyclewalk.orchestrator.analysis.imported import Audit, Breach, Range, Repeated, RepeatedDistrict

Plans = NDArray[Any]
Hashes = NDArray[np.uint64]

_BATCH_UNITS = 2**20  # the plans that are checked together have this many units in all
_PART_HASHES = 2**18  # counted at a time
_MOST_PARTS = 128


def audit(store: RunStore, graph: Graph, has_tolerance: bool, tick: Callable[[int, int], object]) -> Audit:
    """Audit the store's plans in one pass. `tick` is told how many are done, and out of how many."""
    target, size = store.spec.target, store.chains * store.draws
    districts, bounds = target.districts, balance(graph, target)
    ideal = bounds.units.sum() / districts
    on_the_ground, fingerprints = Pieces(graph.with_dropped_edges()), _Fingerprints(graph.nodes, districts)
    rules = dict(_rules(graph, target, has_tolerance))
    regions = {column: graph.regions(column) for column in county_columns(graph, target, ())}
    broken, breaches = _Tally(), {rule: _Tally() for rule in rules}
    deviation, splits, done = _Tally(), {column: _Tally() for column in regions}, 0
    with ExitStack() as stack:
        whole, parts = _Counter(size, stack), _Counter(size * districts, stack)
        for plans in _batches(store):
            broken.add(on_the_ground(plans) > districts)
            deviation.add(np.abs(_totals(plans, bounds.units, districts) / ideal - 1).max(axis=1))
            for rule, is_broken in rules.items():
                breaches[rule].add(is_broken(plans))
            for column, region in regions.items():
                splits[column].add(_split_regions(plans, region))
            hashes = fingerprints(plans)
            parts.add(hashes.ravel())
            whole.add(_mixed(hashes).sum(axis=1))
            tick(done := done + len(plans), size)
        (distinct_plans, plan_count, plan_at), (distinct, count, at) = whole.counted(), parts.counted()

    def place(index: int) -> tuple[int, int]:
        return divmod(index, store.draws)

    def breach(rule: str, tally: _Tally) -> Breach:
        return Breach(rule=rule, plans=int(tally.total), first=place(tally.most_at) if tally.total else None)

    units = np.flatnonzero(store.plan(*place(at // districts)) == at % districts)
    starts = {_mixed(fingerprints(store.plan(chain, 0)[None])).sum() for chain in range(store.chains)}
    return Audit(
        plans=size,
        disconnected=breach("every district is connected", broken),
        deviation=deviation.range(),
        splits={column: tally.range() for column, tally in splits.items()},
        rules=tuple(breach(rule, tally) for rule, tally in breaches.items()),
        distinct_plans=distinct_plans,
        most_repeated_plan=Repeated(plans=plan_count, first=place(plan_at)),
        distinct_districts=distinct,
        most_repeated_district=RepeatedDistrict(
            plans=count,
            first=place(at // districts),
            district=at % districts,
            size=len(units),
            units=tuple(graph.ids[unit] for unit in units[:10].tolist()),
        ),
        distinct_starts=len(starts),
    )


def _batches(store: RunStore) -> Iterator[Plans]:
    step = max(1, _BATCH_UNITS // store.nodes)
    for chain in range(store.chains):
        for _, block in store.plan_blocks(chain):
            yield from (block[first : first + step] for first in range(0, len(block), step))


def _rules(graph: Graph, target: Target, has_tolerance: bool) -> Iterator[tuple[str, Callable[[Plans], Any]]]:
    """Yield each rule that was given, with a function that marks the plans that break it."""
    bounds, districts = balance(graph, target), target.districts
    if has_tolerance:
        rule = f"every district has from {bounds.people(bounds.lowest)} to {bounds.people(bounds.highest)} people"
        yield rule, lambda plans: bounds.excess(_totals(plans, bounds.units, districts)).any(axis=1)
    if (whole_map := graph.with_dropped_edges()) is not graph:
        ruled, on_the_ground = Pieces(graph), Pieces(whole_map)
        yield "no district is joined only across a dropped edge", lambda plans: ruled(plans) > on_the_ground(plans)
    for constraint in target.constraints:
        yield constraint.describe(), _breaking(constraint, graph, target)


def _breaking(constraint: Constraint, graph: Graph, target: Target) -> Callable[[Plans], Any]:
    evaluate = Evaluator(constraint, graph, target.districts)
    zoning = zones(graph, target) if isinstance(constraint, Within) else None

    def has_wrong_shares(plan: Plans) -> bool:
        if zoning is None:
            return False
        found = np.bincount(zoning.zone[np.unique(plan, return_index=True)[1]], minlength=len(zoning.districts))
        return bool((found != zoning.districts).any())

    return lambda plans: np.array([bool(evaluate(plan)) or has_wrong_shares(plan) for plan in plans])


def _totals(plans: Plans, values: NDArray[Any], districts: int) -> Ints:
    """Add up whole numbers in each (plan, district). Sums below 2^53 are exact."""
    weights = values.astype(np.float64, copy=False)
    return np.array([np.bincount(plan, weights, districts) for plan in plans]).astype(np.int64)


def _split_regions(plans: Plans, region: Ints) -> Ints:
    units = np.flatnonzero(region >= 0)
    units = units[np.argsort(region[units], kind="stable")]
    starts, ordered = np.flatnonzero(np.diff(region[units], prepend=-1)), plans[:, units]
    return (np.minimum.reduceat(ordered, starts, axis=1) < np.maximum.reduceat(ordered, starts, axis=1)).sum(axis=1)


class Pieces:
    """Counts the connected pieces of each plan's districts, for many plans at once.

    This is label propagation. Each unit starts with its own number as its "mark". Going outward from one unit, each
    takes the least mark of the nearer neighbours in its district. That leaves few marks, and few edges inside a
    district between two of them, so only those need a general search.
    """

    def __init__(self, graph: Graph) -> None:
        matrix = csr_array((np.ones(len(graph.edges)), graph.edges.T), shape=(graph.nodes, graph.nodes))
        # From here on, units are numbered in this order.
        self._outward = csgraph.reverse_cuthill_mckee(matrix + matrix.T, symmetric_mode=True)[::-1]
        self._edges = edges = np.sort(np.argsort(self._outward)[graph.edges], axis=1)
        near, far = edges[np.argsort(edges[:, 1], kind="stable")].T
        depths = [0] * graph.nodes  # a unit waits for all its nearer neighbours
        for one, other in zip(near.tolist(), far.tolist(), strict=True):
            depths[other] = max(depths[other], depths[one] + 1)
        depth = np.array(depths)
        turn = np.arange(len(far)) - np.searchsorted(far, far)  # no unit is marked twice in one round
        rounds = np.unique(np.c_[depth[far], turn], axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(rounds, kind="stable"), np.bincount(rounds).cumsum()[:-1])
        self._rounds = [(near[group], far[group]) for group in groups]

    def __call__(self, plans: Plans) -> Ints:
        (count, nodes), (one, other) = plans.shape, self._edges.T
        district = np.ascontiguousarray(plans.T[self._outward])
        own = np.arange(nodes, dtype=np.min_scalar_type(nodes))[:, None]
        mark = np.repeat(own, count, axis=1)
        for near, far in self._rounds:
            is_cut = district[near] != district[far]
            mark[far] = np.minimum(mark[far], np.maximum(mark[near], is_cut * own[-1]))
        inside = np.flatnonzero((district[one] == district[other]) & (mark[one] != mark[other]))
        edge, plan = np.divmod(inside, count)
        is_mark = (mark == own).ravel()
        owner = np.flatnonzero(is_mark)
        number = np.empty(len(is_mark), np.int32)
        number[owner] = np.arange(len(owner))
        ends = [number[mark[end[edge], plan].astype(np.int64) * count + plan] for end in (one, other)]
        piece = connected_components(len(owner), np.column_stack(ends))
        return np.bincount(owner[np.unique(piece, return_index=True)[1]] % count, minlength=count)


class _Tally:
    """The least, the mean and the greatest of one number for each plan, and the first plan with the greatest."""

    def __init__(self) -> None:
        self.count, self.total, self.least, self.most, self.most_at = 0, 0.0, np.inf, -np.inf, 0

    def add(self, values: NDArray[Any]) -> None:
        if values.max() > self.most:
            self.most, self.most_at = float(values.max()), self.count + int(values.argmax())
        self.least = min(self.least, float(values.min()))
        self.count, self.total = self.count + len(values), self.total + float(values.sum())

    def range(self) -> Range:
        return Range(least=self.least, mean=self.total / self.count, most=self.most)


class _Fingerprints:
    """Gives each district 64 bits that depend only on its units. Two districts share them by a chance of 2^-64."""

    def __init__(self, nodes: int, districts: int) -> None:
        self._weights = np.random.default_rng(0).integers(2**32, size=(2, nodes)).astype(np.float64)
        self._districts = districts

    def __call__(self, plans: Plans) -> Hashes:
        plans, hashes = plans.astype(np.intp), np.zeros((len(plans), self._districts), np.uint64)
        for weights in self._weights:
            hashes = _mixed(hashes + _totals(plans, weights, self._districts).astype(np.uint64))
        return hashes


def _mixed(values: Hashes) -> Hashes:
    """Scramble the bits one to one, as SplitMix64 does, so that sums of different values differ."""
    values = (values ^ values >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> 27) * np.uint64(0x94D049BB133111EB)
    return np.bitwise_xor(values, values >> 31)


class _Counter:
    """Counts how often each of many hashes comes. They are shared among files, and one file is counted at a time."""

    def __init__(self, size: int, stack: ExitStack) -> None:
        parts = min(ceil_div(size, _PART_HASHES), _MOST_PARTS)
        self._files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(parts)]  # noqa: SIM115
        self._added = 0

    def add(self, hashes: Hashes) -> None:
        records = np.column_stack([hashes, np.arange(self._added, self._added + len(hashes), dtype=np.uint64)])
        part = hashes % len(self._files)
        for number in np.unique(part).tolist():
            self._files[number].write(records[part == number].tobytes())
        self._added += len(hashes)

    def counted(self) -> tuple[int, int, int]:
        """Return the number of distinct hashes, how often the commonest came, and where it first did."""
        distinct, best = 0, (0, 0)
        for file in self._files:
            file.seek(0)
            if len(records := np.frombuffer(file.read(), np.uint64).reshape(-1, 2)):
                _, first, counts = np.unique(records[:, 0], return_index=True, return_counts=True)
                distinct += len(counts)
                best = max(best, (int(counts.max()), -int(records[first[counts == counts.max()], 1].min())))
        return distinct, best[0], -best[1]
