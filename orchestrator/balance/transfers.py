"""Move people across the border of two districts, until one of them has a given population.

Whole precincts move first, while many people are still to go. The rest come from the blocks of one precinct, and
several precincts are tried. Only if none will do are blocks taken from anywhere on the border. Each of these three
stages is the same beam search, with other moves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cyclewalk.orchestrator.balance.ledger import COUNTY_COST, Ledger

_WIDTH = 24  # states that a search of blocks keeps at each depth, at the least effort
_WHOLE_WIDTH = 6  # and a search of whole precincts
_POOL = 24  # places on the border that a state hands on to the next, besides those beside its own move
_TRIALS = 8  # precincts that are tried, or twice as many while none is good enough
_FAR = 6  # a gap of more than this many blocks' people is far from the goal
_PATIENCE = 4  # depths that may pass without progress
_SHORTFALL = 10.0  # people out of balance that count as much as one person missing from a group's share


@dataclass(frozen=True, eq=False)
class State:
    """The plan that is reached from `parent` by giving `blocks` to `taker`."""

    parent: "State | None"
    blocks: Sequence[int]
    taker: int
    depth: int
    key: int  # the same for the same plan, however it was reached
    cost: float
    county_cost: float  # the part of that which is for dividing counties
    excess: int  # people that the district has beyond its bounds; negative if it has too few
    shortfall: float

    @property
    def gap(self) -> float:
        """How far the plan is from the goal, in people."""
        return abs(self.excess) + _SHORTFALL * self.shortfall

    @property
    def merit(self) -> tuple[float, int, float]:
        """The key by which results are ranked. Less is better."""
        return self.shortfall, abs(self.excess), self.cost


class _Move(NamedTuple):
    """A move as it is judged before the blocks that it would strand are known."""

    likely_cost: float  # its cost, plus a guess at the cost of closing its gap
    gap: float
    blocks: Sequence[int]
    state: State
    pool: list[int]  # the border blocks to try after it


class Transfer:
    """A search for the cheapest exchange with `partner` that leaves `district` with `low` to `high` people."""

    def __init__(self, ledger: Ledger, district: int, partner: int, low: int, high: int) -> None:
        self.ledger, self.district, self.low, self.high = ledger, district, low, high
        self.effort = 1  # multiplies the breadth of the search
        self.other = {district: partner, partner: district}
        self.precincts = ledger.precincts[0] if ledger.precincts else None  # the regions that move whole
        self.root = self.here = self.best = State(None, (), district, 0, 0, 0.0, 0.0, *self._misses())

        plan, (one, other) = ledger.assignment(), ledger.graph.edges.T
        on_border = np.isin(plan[one], (district, partner)) & (plan[one] + plan[other] == district + partner)
        self.border: list[int] = np.unique(ledger.graph.edges[on_border]).tolist()
        giver = district if self.root.excess > 0 else partner
        firsts = (ledger.county_price([block], self.other[giver]) for block in self.border if plan[block] == giver)
        self.least_county_cost = max(min(firsts, default=0.0), 0.0)
        nearby = ledger.graph.population[self.border]
        self.precinct_people = 0.0
        if self.precincts and self.border:
            codes = self.precincts.codes
            nearby = ledger.graph.population[np.isin(codes, codes[self.border])]
            self.precinct_people = nearby.sum() / len(np.unique(codes[self.border]))
        self.block_people = float(nearby[nearby > 0].mean()) if nearby.any() else 1.0
        self.rate = ledger.person_cost + 2 * len(nearby) / max(nearby.sum(), 1)  # the likely cost of moving a person

    def search(self, efforts: Sequence[int]) -> bool:
        """Search with each effort in turn, and say whether a good exchange was found. The ledger is left as it was."""
        for effort in efforts:
            self.effort = effort
            if not self._is_good_enough():
                self._search()
            if abs(self.best.excess) > max(abs(self.root.excess) / 2, _FAR * self.block_people):
                break  # something blocks this border, and a broader search is very slow to learn so
        self._go_to(self.root)
        return self._is_good_enough()

    def make(self) -> None:
        """Make the best exchange that was found."""
        self._go_to(self.best)

    def _is_good_enough(self) -> bool:
        """Whether the best exchange is exact, and divides no more counties than its first block must."""
        return not self.best.gap and self.best.county_cost <= self.least_county_cost

    def _search(self) -> None:
        starts = [self.root]
        if precincts := self.precincts:
            starts = self._beam(
                self.root, self.border, lambda block: self.ledger.piece(block, precincts.region), is_whole=True
            )
            near = max(min(state.gap for state in starts), self.precinct_people)
            starts = sorted((state for state in starts if state.gap <= near), key=self._likely_cost)
            trials = sorted(self._trials(starts[: _WHOLE_WIDTH * self.effort], precincts.region), key=lambda t: t[0])
            for number, (least, start, seeds) in enumerate(trials[: 2 * _TRIALS]):
                if not self.best.gap and least > self.best.cost + self.rate * near:
                    break
                if number < _TRIALS or not self._is_good_enough():
                    self._beam(start, seeds, _within(precincts.region, precincts.region[seeds[0]]))
        for start in dict.fromkeys([starts[0], self.root][: self.effort]):
            if not self._is_good_enough():
                self._beam(start, self._border_at(start), lambda block: [block])

    def _go_to(self, state: State) -> None:
        """Put the ledger in this state: undo moves back to the common ancestor, and then make the state's own."""
        here, ahead, self.here = self.here, [], state
        while here is not state:
            if here.parent and here.depth >= state.depth:
                self.ledger.move(here.blocks, self.other[here.taker])
                here = here.parent
            elif state.parent:
                ahead.append(state)
                state = state.parent
        for step in reversed(ahead):
            self.ledger.move(step.blocks, step.taker)

    def _likely_cost(self, state: State) -> float:
        return state.cost + self.rate * state.gap

    def _misses(self, blocks: Sequence[int] = ()) -> tuple[int, float]:
        """Return the excess and the shortfall that there would be if these blocks changed sides."""
        ledger, district = self.ledger, self.district
        sign = -1 if blocks and ledger.plan[blocks[0]] == district else 1
        size = ledger.sizes[district] + sign * sum(map(ledger.people.__getitem__, blocks))
        shortfall = ledger.shortfall(district, blocks, sign) + ledger.shortfall(self.other[district], blocks, -sign)
        return size - min(max(size, self.low), self.high), shortfall

    def _can_cross(self, block: int) -> bool:
        plan = self.ledger.plan
        return self.other.get(plan[block], -1) in map(plan.__getitem__, self.ledger.neighbours(block))

    def _border_at(self, state: State) -> list[int]:
        self._go_to(state)
        blocks = set(self.border)
        while state.parent:
            blocks.update(state.blocks, *map(self.ledger.neighbours, state.blocks))
            state = state.parent
        return sorted(filter(self._can_cross, blocks))

    def _trials(self, starts: list[State], region: list[int]) -> Iterator[tuple[float, State, list[int]]]:
        """Yield each precinct that could close the gap of each start: its likely cost, the start and its border."""
        ledger = self.ledger
        for start in starts:
            seeds: dict[int, list[int]] = {}
            for block in self._border_at(start):
                seeds.setdefault(region[block], []).append(block)
            giver = self.district if start.excess > 0 else self.other[self.district]
            for blocks in seeds.values():
                if leaving := [block for block in blocks if ledger.plan[block] == giver]:
                    piece = ledger.piece(leaving[0], region)
                    if (people := sum(map(ledger.people.__getitem__, piece))) > abs(start.excess):
                        first = min(ledger.price([block], self.other[giver]) for block in leaving)
                        yield start.cost + first + start.gap * (ledger.person_cost + len(piece) / people), start, blocks

    def _beam(
        self, start: State, seeds: list[int], mover: Callable[[int], Sequence[int]], is_whole: bool = False
    ) -> list[State]:
        """Search from `start`, and return every state that was kept. `mover` gives the blocks that move with a seed."""
        width = self.effort * (_WHOLE_WIDTH if is_whole else _WIDTH)
        stride = self.precinct_people if is_whole else self.block_people
        beam, kept, seen = [(start, seeds)], [start], {start.key}
        record, idle = (start.gap, start.cost), 0
        while beam and idle < _PATIENCE + self.effort - 1:
            is_far = beam[0][0].gap > (2 if is_whole else _FAR) * stride
            moves = [move for state, pool in beam for move in self._moves(state, pool, mover, is_far, stride)]
            moves.sort(key=lambda move: move.likely_cost)
            # So that the search cannot stall, part of the beam goes to the nearest moves that divide no county.
            dear = moves[0].likely_cost + COUNTY_COST / 2 if moves else 0.0
            nearest = sorted(moves, key=lambda move: (move.likely_cost > dear, move.gap))
            if is_far and not start.shortfall and not beam[0][0].shortfall:
                beam = self._made(moves, max(2, width // 6), seen)
            else:
                beam = self._made(moves, width, seen) + self._made(nearest, width // 3, seen)
            kept += [state for state, _ in beam]
            reached = min(((state.gap, state.cost + 1e-6) for state, _ in beam), default=record)
            # Once at the goal, only a lower cost is progress. Before that, only a gap that is materially smaller is:
            # against a group's share, a search can gain a fraction of a person for hundreds of moves.
            gain = min(self.block_people, record[0] / 20)
            is_progress = reached < record if not record[0] else reached[0] <= record[0] - gain
            record, idle = (reached, 0) if is_progress else (record, idle + (1 if record[0] else 2))
        return kept

    def _moves(
        self, state: State, seeds: list[int], mover: Callable[[int], Sequence[int]], is_far: bool, stride: float
    ) -> list[_Move]:
        """List the moves from a state. Far from the goal, those that lead away are left out."""
        self._go_to(state)
        ledger, moves = self.ledger, []
        furthest = state.gap + (2 * stride if state.shortfall else 0) if is_far else np.inf
        done: set[int] = set()
        pool: list[int] = []
        for seed in seeds:
            if seed not in done and self._can_cross(seed) and (blocks := mover(seed)):
                done.update(blocks)
                excess, shortfall = self._misses(blocks)
                if (gap := abs(excess) + _SHORTFALL * shortfall) <= furthest:
                    cost = state.cost + ledger.price(blocks, self.other[ledger.plan[seed]])
                    moves.append(_Move(cost + self.rate * gap, gap, blocks, state, pool))
        pool += [move.blocks[0] for move in sorted(moves, key=lambda move: move.likely_cost)[: _POOL * self.effort]]
        return moves

    def _made(self, moves: list[_Move], count: int, seen: set[int]) -> list[tuple[State, list[int]]]:
        """Make the first `count` of these moves that are legal and lead to new plans. Return each with its seeds."""
        ledger = self.ledger
        made: list[tuple[State, list[int]]] = []
        for _, _, blocks, parent, pool in moves:
            if len(made) >= count:
                break
            if (key := _key(parent, blocks)) in seen:
                continue
            self._go_to(parent)
            if (leaving := ledger.with_stranded(blocks)) is None:
                continue
            if len(leaving) > len(blocks) and (key := _key(parent, leaving)) in seen:
                continue
            seen.add(key)
            taker = self.other[ledger.plan[blocks[0]]]
            cost = parent.cost + ledger.price(leaving, taker)
            county_cost = parent.county_cost + ledger.county_price(leaving, taker)
            state = State(parent, leaving, taker, parent.depth + 1, key, cost, county_cost, *self._misses(leaving))
            self.best = min(self.best, state, key=lambda one: one.merit)
            beside = [other for block in leaving for other in ledger.neighbours(block)]
            made.append((state, list(dict.fromkeys([*pool, *beside]))))
        return sorted(made, key=lambda one: self._likely_cost(one[0]))


def _within(region: list[int], precinct: int) -> Callable[[int], list[int]]:
    return lambda block: [block] if region[block] == precinct else []


def _key(state: State, blocks: Sequence[int]) -> int:
    """Hash the plan in which these blocks have changed sides (Zobrist hashing). It is the same in every process."""
    key = state.key
    for block in blocks:
        key ^= hash((block, block * block))  # Python does not randomise the hashes of tuples of integers
    return key
