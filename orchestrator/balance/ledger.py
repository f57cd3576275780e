"""`Ledger`: a plan of census blocks that is being balanced, with running totals that each move keeps up to date.

`equalising` and `transfers` try moves on a ledger, and keep its `cost` low. The cost measures the change from the
original plan. Each block outside its original district costs 1, and the constants below price the other changes in the
same unit. A move takes blocks from one district, the `giver`, to another, the `taker`. Its price is the cost it adds.
"""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from cyclewalk.core.graph import Floats, Graph, Ints

COUNTY_COST = 1_000.0  # of one more piece of a county
PRECINCT_COST = 40.0  # of one more piece of a precinct
_EDGE_COST = 1.2  # of one more cut edge. It is above 1, so that an empty block moves to shorten a border
_PEOPLE_COST = 0.5  # of moving as many people as the average block has
_MOST_VISITED = 3_000  # `with_stranded` gives up after it has visited this many blocks


@dataclass(frozen=True, eq=False)
class Share:
    """A threshold on a group's share of the people. A district that starts above it must stay above it."""

    group: Floats  # by block, the share's numerator
    total: Floats  # by block, its denominator
    threshold: float  # as a fraction

    def margins(self) -> Floats:
        """Return each block's group count beyond the threshold. A district is above it if their sum is positive."""
        return self.group - self.threshold * self.total

    def is_above(self, plan: Ints) -> np.ndarray:
        """Return, by district, whether the group's share is above the threshold."""
        group, total = np.bincount(plan, self.group), np.bincount(plan, self.total)
        return np.divide(group, total, out=np.zeros(len(total)), where=total > 0) > self.threshold


class Division:
    """Tracks the pieces into which the plan divides one kind of region, such as counties. A new piece costs `cost`."""

    def __init__(self, region: Ints, cost: float, plan: Ints) -> None:
        # `region` numbers each block's region. A block in none has -1, and is given a region of its own.
        region = np.where(region >= 0, region, region.max() + 1 + np.arange(len(plan)))
        self.cost, self.codes = cost, region
        self.region: list[int] = region.tolist()  # `codes` as a list
        self.blocks = Counter(zip(self.region, plan.tolist(), strict=True))  # the count in each (region, district)
        self._extra_pieces = [0] * (int(region.max()) + 1)  # by region: its pieces now, minus those it began with

    def move(self, block: int, giver: int, taker: int) -> float:
        """Record a move, and return its price. Leaving a region in fewer pieces than it began with earns nothing."""
        region, counts = self.region[block], self.blocks
        counts[region, giver] -= 1
        counts[region, taker] += 1
        taker_enters, giver_leaves = counts[region, taker] == 1, counts[region, giver] == 0
        if not (change := taker_enters - giver_leaves):
            return 0.0
        before = self._extra_pieces[region]
        self._extra_pieces[region] += change
        return self.cost * (max(before + change, 0) - max(before, 0))

    def price(self, blocks: Sequence[int], giver: int, taker: int) -> float:
        """Return what moving these blocks would cost."""
        regions = [self.region[block] for block in blocks]
        total = 0.0
        for region in set(regions):
            taker_enters = not self.blocks[region, taker]
            giver_leaves = self.blocks[region, giver] == regions.count(region)
            change = taker_enters - giver_leaves
            total += max(self._extra_pieces[region] + change, 0) - max(self._extra_pieces[region], 0)
        return self.cost * total


class Ledger:
    """The current plan, with its populations, group shares and cost. It uses lists, which index faster than arrays."""

    def __init__(
        self, graph: Graph, plan: Ints, precincts: Sequence[Ints], counties: Sequence[Ints], shares: Sequence[Share]
    ) -> None:
        """`precincts` and `counties` hold one array for each kind of region, which gives each block's region."""
        self.graph, self.cost = graph, 0.0
        self.plan: list[int] = plan.tolist()  # each block's district
        self.original: list[int] = plan.tolist()
        self.people: list[int] = graph.population.astype(np.int64).tolist()  # by block
        self.populations: list[int] = np.bincount(plan, graph.population).astype(np.int64).tolist()  # by district
        self.precincts = [Division(region, PRECINCT_COST, plan) for region in precincts]
        self._counties = [Division(region, COUNTY_COST, plan) for region in counties]
        self._divisions = self.precincts + self._counties
        self.person_cost = _PEOPLE_COST / float(graph.population.mean())
        self._margins: list[list[float]] = [share.margins().tolist() for share in shares]  # (share, block)
        # `_slack[district][index]` is the district's sum of margins, for each `shares[index]` that it must keep.
        # It starts positive but slightly too low, so that a rounding error cannot hide the loss of a share.
        self._slack: list[dict[int, float]] = [{} for _ in self.populations]
        for index, share in enumerate(shares):
            sums = np.bincount(plan, share.margins())
            for district in np.flatnonzero(share.is_above(plan)).tolist():
                self._slack[district][index] = max(float(sums[district]) - 1e-6, 1e-9)

        tails, heads = np.concatenate([graph.edges, graph.edges[:, ::-1]]).T  # each edge, in both directions
        cut_costs = sparse.csr_array((np.tile(_edge_costs(graph), 2), (tails, heads)), shape=(graph.nodes, graph.nodes))

        @cache
        def neighbours(block: int) -> dict[int, float]:
            row = slice(cut_costs.indptr[block], cut_costs.indptr[block + 1])
            return dict(zip(cut_costs.indices[row].tolist(), cut_costs.data[row].tolist(), strict=True))

        self.adjacency = cut_costs.astype(bool)
        self.neighbours = neighbours  # for a block, gives {neighbour: the cost if the edge between them is cut}

    def assignment(self) -> Ints:
        return np.array(self.plan, np.int64)

    @property
    def spread(self) -> int:
        """The largest district's population minus the smallest's."""
        return max(self.populations) - min(self.populations)

    def shortfall(self, district: int, blocks: Sequence[int] = (), sign: int = 1) -> float:
        """Return how far the district's margins fall below 0, in people, summed over the shares that it must keep.

        With `blocks`, answer as if the district had gained them (`sign` 1) or lost them (`sign` -1).
        """
        total = 0.0
        for index, slack in self._slack[district].items():
            total -= min(slack + sign * sum(map(self._margins[index].__getitem__, blocks)), 0.0)
        return total

    def move(self, blocks: Iterable[int], taker: int) -> None:
        plan = self.plan
        for block in blocks:
            giver = plan[block]
            self.cost += self._block_and_edge_price((block,), giver, taker)
            for division in self._divisions:
                self.cost += division.move(block, giver, taker)
            for district, sign in ((giver, -1), (taker, 1)):
                self.populations[district] += sign * self.people[block]
                for index in self._slack[district]:
                    self._slack[district][index] += sign * self._margins[index][block]
            plan[block] = taker

    def restore(self, plan: Ints) -> None:
        for block in np.flatnonzero(self.assignment() != plan).tolist():
            self.move([block], int(plan[block]))

    def price(self, blocks: Sequence[int], taker: int) -> float:
        """Return what moving these blocks, which are in one district, would add to the cost."""
        giver = self.plan[blocks[0]]
        for_regions = sum(division.price(blocks, giver, taker) for division in self._divisions)
        return self._block_and_edge_price(blocks, giver, taker) + for_regions

    def county_price(self, blocks: Sequence[int], taker: int) -> float:
        """Return the part of `price` that comes from dividing counties."""
        return sum(division.price(blocks, self.plan[blocks[0]], taker) for division in self._counties)

    def _block_and_edge_price(self, blocks: Sequence[int], giver: int, taker: int) -> float:
        """Return the part of `price` that comes from the blocks and people moved, and from the cut edges."""
        plan, moving, total = self.plan, set(blocks), 0.0
        for block in blocks:
            original = self.original[block]
            displaced = (original == giver) - (original == taker)  # 1 if it leaves its original district, -1 on return
            total += displaced * (1 + self.person_cost * self.people[block])
            for other, cost in self.neighbours(block).items():
                if plan[other] == taker:
                    total -= cost
                elif plan[other] == giver and other not in moving:
                    total += cost
        return total

    def piece(self, block: int, region: Sequence[int]) -> list[int]:
        """Return the blocks that are connected to this one within its district and its region."""
        members, seen = [block], {block}
        for member in members:  # a breadth-first search: the list grows during the loop
            for other in self.neighbours(member):
                if other not in seen and region[other] == region[block] and self.plan[other] == self.plan[block]:
                    seen.add(other)
                    members.append(other)
        return members

    def with_stranded(self, blocks: Sequence[int]) -> list[int] | None:
        """Return these connected blocks, plus the blocks that their leaving would cut off from their district.

        Return None if they have no neighbour in the district, or if it would be cut into large parts.

        A breadth-first search starts at each such neighbour. The searches take turns, and merge when they meet. One
        that runs out of blocks has found a stranded part. The last one left is the main part, and need not finish.
        """
        plan, district = self.plan, self.plan[blocks[0]]
        reached_by = dict.fromkeys(blocks, -1)  # by block, the start of the search that reached it; -1 for `blocks`
        starts = [v for block in blocks for v in self.neighbours(block) if plan[v] == district and v not in reached_by]
        if not starts:
            return None
        searches = {start: (deque([start]), [start]) for start in starts}  # each has (its queue, the blocks it reached)
        reached_by.update({start: start for start in searches})
        leaving = list(blocks)
        while len(searches) > 1:
            if len(reached_by) > _MOST_VISITED + len(blocks):
                return None
            for search in list(searches):
                if search not in searches or len(searches) == 1:
                    continue
                queue, reached = searches[search]
                if not queue:
                    leaving += searches.pop(search)[1]
                    continue
                for other in self.neighbours(queue.popleft()):
                    if plan[other] != district:
                        continue
                    if (rival := reached_by.get(other)) is None:
                        reached_by[other] = search
                        queue.append(other)
                        reached.append(other)
                    elif rival not in (search, -1):
                        rival_queue, rival_reached = searches.pop(rival)
                        reached_by.update(dict.fromkeys(rival_reached, search))
                        queue += rival_queue
                        reached += rival_reached
        return leaving


def _edge_costs(graph: Graph) -> Floats:
    """Return the cost of cutting each edge. If lengths are known, half goes by length, to discourage thin strips."""
    if graph.geometry is None or not graph.geometry.length.any():
        return np.full(len(graph.edges), _EDGE_COST)
    return _EDGE_COST * (1 + graph.geometry.length / graph.geometry.length.mean()) / 2
