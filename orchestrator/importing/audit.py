"""Audit an imported store: check each plan's connectedness, populations, splits and rules, and count the repeats."""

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

Plans = NDArray[Any]  # districts by (plan, unit)
Hashes = NDArray[np.uint64]

_BATCH_UNITS = 2**20  # the plans that are checked together have this many units in all
_PART_HASHES = 2**18  # about this many hashes go in each temporary file of a `_HashCounter`
_MOST_FILES = 128


def audit(store: RunStore, graph: Graph, has_tolerance: bool, tick: Callable[[int, int], object]) -> Audit:
    """Audit the store's plans in one pass. `tick` is told how many are done, and out of how many."""
    target, size = store.spec.target, store.chains * store.draws
    districts, bounds = target.districts, balance(graph, target)
    ideal = bounds.populations.sum() / districts
    count_pieces, fingerprints = Pieces(graph.with_dropped_edges()), _Fingerprints(graph.nodes, districts)
    rules = dict(_rules(graph, target, has_tolerance))
    regions = {column: graph.regions(column) for column in county_columns(graph, target, ())}
    disconnected, breaches = _Summary(), {rule: _Summary() for rule in rules}
    deviation, splits, done = _Summary(), {column: _Summary() for column in regions}, 0
    with ExitStack() as stack:
        plan_counter, district_counter = _HashCounter(size, stack), _HashCounter(size * districts, stack)
        for plans in _batches(store):
            disconnected.add(count_pieces(plans) > districts)
            deviation.add(np.abs(_totals(plans, bounds.populations, districts) / ideal - 1).max(axis=1))
            for rule, is_broken in rules.items():
                breaches[rule].add(is_broken(plans))
            for column, region in regions.items():
                splits[column].add(_split_regions(plans, region))
            hashes = fingerprints(plans)
            district_counter.add(hashes.ravel())
            plan_counter.add(_mixed(hashes).sum(axis=1))  # a sum, so that the districts' labels do not matter
            tick(done := done + len(plans), size)
        distinct_plans, plan_count, plan_at = plan_counter.counted()
        distinct_districts, district_count, district_at = district_counter.counted()

    def chain_and_draw(index: int) -> tuple[int, int]:
        return divmod(index, store.draws)

    def breach(rule: str, summary: _Summary) -> Breach:
        first = chain_and_draw(summary.most_at) if summary.total else None
        return Breach(rule=rule, plans=int(summary.total), first=first)

    units = np.flatnonzero(store.plan(*chain_and_draw(district_at // districts)) == district_at % districts)
    starts = {_mixed(fingerprints(store.plan(chain, 0)[None])).sum() for chain in range(store.chains)}
    return Audit(
        plans=size,
        disconnected=breach("every district is connected", disconnected),
        deviation=deviation.range(),
        splits={column: summary.range() for column, summary in splits.items()},
        rules=tuple(breach(rule, summary) for rule, summary in breaches.items()),
        distinct_plans=distinct_plans,
        most_repeated_plan=Repeated(plans=plan_count, first=chain_and_draw(plan_at)),
        distinct_districts=distinct_districts,
        most_repeated_district=RepeatedDistrict(
            plans=district_count,
            first=chain_and_draw(district_at // districts),
            district=district_at % districts,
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
        rule = f"every district has from {bounds.format(bounds.lowest)} to {bounds.format(bounds.highest)} people"
        yield rule, lambda plans: bounds.excess(_totals(plans, bounds.populations, districts)).any(axis=1)
    if (whole_map := graph.with_dropped_edges()) is not graph:
        after_drop, before_drop = Pieces(graph), Pieces(whole_map)
        yield "no district is joined only across a dropped edge", lambda plans: after_drop(plans) > before_drop(plans)
    for constraint in target.constraints:
        yield constraint.describe(), _breach_test(constraint, graph, target)


def _breach_test(constraint: Constraint, graph: Graph, target: Target) -> Callable[[Plans], Any]:
    """Return a function that marks the plans that break the constraint."""
    evaluate = Evaluator(constraint, graph, target.districts)
    zoning = zones(graph, target) if isinstance(constraint, Within) else None

    def has_wrong_zone_counts(plan: Plans) -> bool:
        if zoning is None:
            return False
        zone_of_district = zoning.zone[np.unique(plan, return_index=True)[1]]
        districts_in_zone = np.bincount(zone_of_district, minlength=len(zoning.districts))
        return bool((districts_in_zone != zoning.districts).any())

    return lambda plans: np.array([bool(evaluate(plan)) or has_wrong_zone_counts(plan) for plan in plans])


def _totals(plans: Plans, values: NDArray[Any], districts: int) -> Ints:
    """Add up whole numbers in each (plan, district). Sums below 2^53 are exact."""
    weights = values.astype(np.float64, copy=False)
    return np.array([np.bincount(plan, weights, districts) for plan in plans]).astype(np.int64)


def _split_regions(plans: Plans, region: Ints) -> Ints:
    """Count the regions that each plan splits. `region` holds each unit's region number, or -1 for none."""
    units = np.flatnonzero(region >= 0)
    units = units[np.argsort(region[units], kind="stable")]
    starts, ordered = np.flatnonzero(np.diff(region[units], prepend=-1)), plans[:, units]
    return (np.minimum.reduceat(ordered, starts, axis=1) < np.maximum.reduceat(ordered, starts, axis=1)).sum(axis=1)


class Pieces:
    """Counts the connected pieces of each plan's districts, for many plans at once.

    Units are renumbered outward from one unit, and each starts with its number as its "mark". In that order, each takes
    the least mark among its earlier neighbours in the same district. Few marks survive, and a general search then joins
    those that meet inside a district. The edges are grouped into "rounds" that NumPy can each apply in one operation.
    """

    def __init__(self, graph: Graph) -> None:
        matrix = csr_array((np.ones(len(graph.edges)), graph.edges.T), shape=(graph.nodes, graph.nodes))
        # From here on, units are numbered in this order.
        self._outward = csgraph.reverse_cuthill_mckee(matrix + matrix.T, symmetric_mode=True)[::-1]
        self._edges = edges = np.sort(np.argsort(self._outward)[graph.edges], axis=1)
        near, far = edges[np.argsort(edges[:, 1], kind="stable")].T
        depths = [0] * graph.nodes  # a unit is deeper than all its earlier neighbours, so it is marked after them
        for one, other in zip(near.tolist(), far.tolist(), strict=True):
            depths[other] = max(depths[other], depths[one] + 1)
        depth = np.array(depths)
        # Number the edges into each unit, and put them in different rounds, so that no round writes a unit twice.
        edge_rank = np.arange(len(far)) - np.searchsorted(far, far)
        rounds = np.unique(np.c_[depth[far], edge_rank], axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(rounds, kind="stable"), np.bincount(rounds).cumsum()[:-1])
        self._rounds = [(near[group], far[group]) for group in groups]

    def __call__(self, plans: Plans) -> Ints:
        (plan_count, nodes), (one, other) = plans.shape, self._edges.T
        district = np.ascontiguousarray(plans.T[self._outward])  # by (unit, plan), as `mark` is
        initial_mark = np.arange(nodes, dtype=np.min_scalar_type(nodes))[:, None]
        mark = np.repeat(initial_mark, plan_count, axis=1)
        for near, far in self._rounds:
            is_cut = district[near] != district[far]
            # A cut edge offers the largest mark, which changes nothing.
            mark[far] = np.minimum(mark[far], np.maximum(mark[near], is_cut * initial_mark[-1]))
        unmerged = np.flatnonzero((district[one] == district[other]) & (mark[one] != mark[other]))
        edge, plan = np.divmod(unmerged, plan_count)
        # Each (unit, plan) that kept its own mark is a root. The roots are the nodes of the general search.
        keeps_mark = (mark == initial_mark).ravel()
        roots = np.flatnonzero(keeps_mark)
        root_number = np.empty(len(keeps_mark), np.int32)
        root_number[roots] = np.arange(len(roots))
        ends = [root_number[mark[end[edge], plan].astype(np.int64) * plan_count + plan] for end in (one, other)]
        piece = connected_components(len(roots), np.column_stack(ends))
        return np.bincount(roots[np.unique(piece, return_index=True)[1]] % plan_count, minlength=plan_count)


class _Summary:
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
    """Hashes each (plan, district) to 64 bits that depend only on its units. Two collide with a chance of 2^-64."""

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


class _HashCounter:
    """Counts repeats among many hashes. To save memory it sorts them into files, and counts one file at a time."""

    def __init__(self, size: int, stack: ExitStack) -> None:
        file_count = min(ceil_div(size, _PART_HASHES), _MOST_FILES)
        self._files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(file_count)]  # noqa: SIM115
        self._added = 0

    def add(self, hashes: Hashes) -> None:
        records = np.column_stack([hashes, np.arange(self._added, self._added + len(hashes), dtype=np.uint64)])
        file_of_hash = hashes % len(self._files)
        for number in np.unique(file_of_hash).tolist():
            self._files[number].write(records[file_of_hash == number].tobytes())
        self._added += len(hashes)

    def counted(self) -> tuple[int, int, int]:
        """Return the number of distinct hashes, the count of the commonest, and the index at which it first came."""
        distinct, best = 0, (0, 0)  # `best` is (count, -index), so that a tie goes to the earliest
        for file in self._files:
            file.seek(0)
            if len(records := np.frombuffer(file.read(), np.uint64).reshape(-1, 2)):
                _, first, counts = np.unique(records[:, 0], return_index=True, return_counts=True)
                distinct += len(counts)
                best = max(best, (int(counts.max()), -int(records[first[counts == counts.max()], 1].min())))
        return distinct, best[0], -best[1]
