"""A plan of blocks that is being changed, with a running account of its people, its group shares and its cost.

The cost is counted in blocks moved. It is what the search for a balanced plan keeps low.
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
_FURTHEST = 3_000  # blocks that are visited to show that a district is still connected


@dataclass(frozen=True, eq=False)
class Share:
    """A group's share that every district which is above it must stay above."""

    group: Floats
    total: Floats
    share: float

    def margins(self) -> Floats:
        """Return amounts, by block, whose sum is positive in a district that is above the share."""
        return self.group - self.share * self.total

    def is_above(self, plan: Ints) -> np.ndarray:
        group, total = np.bincount(plan, self.group), np.bincount(plan, self.total)
        return np.divide(group, total, out=np.zeros(len(total)), where=total > 0) > self.share


class Division:
    """How a plan divides one kind of region, such as counties. Each further piece of one costs `cost`."""

    def __init__(self, region: Ints, cost: float, plan: Ints) -> None:
        # A block in no region has -1, and becomes a region alone.
        region = np.where(region >= 0, region, region.max() + 1 + np.arange(len(plan)))
        self.cost, self.codes = cost, region
        self.region: list[int] = region.tolist()
        self.blocks = Counter(zip(self.region, plan.tolist(), strict=True))  # by region and district
        self._extra = [0] * (int(region.max()) + 1)  # pieces beyond those that the region began with

    def move(self, block: int, giver: int, taker: int) -> float:
        """Record a move, and return its cost. Nothing is earned by leaving a region in fewer pieces than it had."""
        region, blocks = self.region[block], self.blocks
        blocks[region, giver] -= 1
        blocks[region, taker] += 1
        if not (change := (blocks[region, taker] == 1) - (blocks[region, giver] == 0)):
            return 0.0
        before = self._extra[region]
        self._extra[region] += change
        return self.cost * (max(before + change, 0) - max(before, 0))

    def price(self, blocks: Sequence[int], giver: int, taker: int) -> float:
        """Return what moving these blocks would cost."""
        regions = [self.region[block] for block in blocks]
        total = 0.0
        for region in set(regions):
            change = (not self.blocks[region, taker]) - (self.blocks[region, giver] == regions.count(region))
            total += max(self._extra[region] + change, 0) - max(self._extra[region], 0)
        return self.cost * total


class Ledger:
    """Each block's district, and all that follows from it. Single blocks are read from lists, which is faster."""

    def __init__(
        self, graph: Graph, plan: Ints, precincts: Sequence[Ints], counties: Sequence[Ints], shares: Sequence[Share]
    ) -> None:
        """`precincts` and `counties` each hold ways to number the blocks' regions."""
        self.graph, self.cost = graph, 0.0
        self.plan: list[int] = plan.tolist()
        self.original: list[int] = plan.tolist()
        self.people: list[int] = graph.population.astype(np.int64).tolist()
        self.sizes: list[int] = np.bincount(plan, graph.population).astype(np.int64).tolist()
        self.precincts = [Division(region, PRECINCT_COST, plan) for region in precincts]
        self._counties = [Division(region, COUNTY_COST, plan) for region in counties]
        self._divisions = self.precincts + self._counties
        self.person_cost = _PEOPLE_COST / float(graph.population.mean())
        self._margins: list[list[float]] = [share.margins().tolist() for share in shares]
        # By district: its margin above each share that it must keep, less a little so that rounding cannot lose one.
        self._slack: list[dict[int, float]] = [{} for _ in self.sizes]
        for place, share in enumerate(shares):
            sums = np.bincount(plan, share.margins())
            for district in np.flatnonzero(share.is_above(plan)).tolist():
                self._slack[district][place] = max(float(sums[district]) - 1e-6, 1e-9)

        one, other = np.concatenate([graph.edges, graph.edges[:, ::-1]]).T
        links = sparse.csr_array((np.tile(_edge_costs(graph), 2), (one, other)), shape=(graph.nodes, graph.nodes))

        @cache
        def neighbours(block: int) -> dict[int, float]:
            row = slice(links.indptr[block], links.indptr[block + 1])
            return dict(zip(links.indices[row].tolist(), links.data[row].tolist(), strict=True))

        self.adjacency = links.astype(bool)
        self.neighbours = neighbours  # each neighbour, with the cost of a border between them

    def assignment(self) -> Ints:
        return np.array(self.plan, np.int64)

    @property
    def spread(self) -> int:
        """The people by which the largest district exceeds the smallest."""
        return max(self.sizes) - min(self.sizes)

    def shortfall(self, district: int, blocks: Sequence[int] = (), sign: int = 1) -> float:
        """Return how many of a group the district lacks to keep its shares, once it gains or loses `blocks`."""
        total = 0.0
        for place, slack in self._slack[district].items():
            total -= min(slack + sign * sum(map(self._margins[place].__getitem__, blocks)), 0.0)
        return total

    def move(self, blocks: Iterable[int], taker: int) -> None:
        plan = self.plan
        for block in blocks:
            giver = plan[block]
            self.cost += self._own_price((block,), giver, taker)
            for division in self._divisions:
                self.cost += division.move(block, giver, taker)
            for district, sign in ((giver, -1), (taker, 1)):
                self.sizes[district] += sign * self.people[block]
                for place in self._slack[district]:
                    self._slack[district][place] += sign * self._margins[place][block]
            plan[block] = taker

    def restore(self, plan: Ints) -> None:
        for block in np.flatnonzero(self.assignment() != plan).tolist():
            self.move([block], int(plan[block]))

    def price(self, blocks: Sequence[int], taker: int) -> float:
        """Return what moving these blocks, which are in one district, would add to the cost."""
        giver = self.plan[blocks[0]]
        return self._own_price(blocks, giver, taker) + sum(one.price(blocks, giver, taker) for one in self._divisions)

    def county_price(self, blocks: Sequence[int], taker: int) -> float:
        """Return the part of that price which is for dividing counties."""
        return sum(one.price(blocks, self.plan[blocks[0]], taker) for one in self._counties)

    def _own_price(self, blocks: Sequence[int], giver: int, taker: int) -> float:
        plan, inside, total = self.plan, set(blocks), 0.0
        for block in blocks:
            home = self.original[block]
            total += ((home == giver) - (home == taker)) * (1 + self.person_cost * self.people[block])
            for other, cost in self.neighbours(block).items():
                if plan[other] == taker:
                    total -= cost
                elif plan[other] == giver and other not in inside:
                    total += cost
        return total

    def piece(self, block: int, region: Sequence[int]) -> list[int]:
        """Return the blocks that are connected to this one within its district and its region."""
        found, seen = [block], {block}
        for one in found:
            for other in self.neighbours(one):
                if other not in seen and region[other] == region[block] and self.plan[other] == self.plan[block]:
                    seen.add(other)
                    found.append(other)
        return found

    def with_stranded(self, blocks: Sequence[int]) -> list[int] | None:
        """Return these connected blocks, and all that their district would lose touch with if they left it.

        Return None if nothing of the district would be left there, or if it would be cut into large parts. A search
        spreads from each neighbour in turn, and those that meet are merged, so the work is that of the smaller parts.
        """
        plan, district = self.plan, self.plan[blocks[0]]
        finder = dict.fromkeys(blocks, -1)  # the search that reached each block
        starts = [v for block in blocks for v in self.neighbours(block) if plan[v] == district and v not in finder]
        if not starts:
            return None
        searches = {start: (deque([start]), [start]) for start in starts}
        finder.update({start: start for start in searches})
        leaving = list(blocks)
        while len(searches) > 1:
            if len(finder) > _FURTHEST + len(blocks):
                return None
            for name in list(searches):
                if name not in searches or len(searches) == 1:
                    continue
                queue, reached = searches[name]
                if not queue:
                    leaving += searches.pop(name)[1]
                    continue
                for other in self.neighbours(queue.popleft()):
                    if plan[other] != district:
                        continue
                    if (rival := finder.get(other)) is None:
                        finder[other] = name
                        queue.append(other)
                        reached.append(other)
                    elif rival not in (name, -1):
                        waiting, found = searches.pop(rival)
                        finder.update(dict.fromkeys(found, name))
                        queue += waiting
                        reached += found
        return leaving


def _edge_costs(graph: Graph) -> Floats:
    """Price each edge. Where lengths are known, half of the price goes by length, so that thin strips are dear."""
    if graph.geometry is None or not graph.geometry.length.any():
        return np.full(len(graph.edges), _EDGE_COST)
    return _EDGE_COST * (1 + graph.geometry.length / graph.geometry.length.mean()) / 2
