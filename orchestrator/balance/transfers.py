"""Move people across the border of two districts, until one of them has a given population. `equalising` uses this.

Whole precincts move first, while many people are still to go. The rest come from the blocks of one precinct, and
several precincts are tried. Only if none will do are blocks taken from anywhere on the border. Each of these three
stages is a beam search: it tries the moves from a few plans, keeps the most promising results, and repeats. The stages
differ in their moves. A *seed* is a block at which a move is tried, if the block is then on the border.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cyclewalk.orchestrator.balance.ledger import COUNTY_COST, Ledger

_WIDTH = 24  # states that a search of blocks keeps at each depth, at the least effort
_WHOLE_WIDTH = 6  # the same, for a search of whole precincts
_SEEDS_KEPT = 24  # seeds that a state hands on to its children, which add the blocks next to their own move
_PRECINCTS_TRIED = 8  # precincts that are tried, or twice as many while none is good enough
_FAR = 6  # a plan is far from the goal if its gap is more than the people of this many average blocks
_PATIENCE = 4  # depths that may pass without progress
_SHORTFALL_WEIGHT = 10.0  # people out of balance that count as much as one person missing from a group's share


@dataclass(frozen=True, eq=False)
class State:
    """The plan that is reached from `parent` by giving `blocks` to `taker`."""

    parent: "State | None"
    blocks: Sequence[int]
    taker: int
    depth: int
    key: int  # a hash of the plan, however it was reached
    cost: float  # added since the search began
    county_cost: float  # the part of `cost` that comes from dividing counties
    excess: int  # people that `Transfer.district` has beyond its bounds; negative if it has too few
    shortfall: float  # the two districts' total of `Ledger.shortfall`

    @property
    def gap(self) -> float:
        """How far the plan is from the goal, in people."""
        return abs(self.excess) + _SHORTFALL_WEIGHT * self.shortfall

    @property
    def merit(self) -> tuple[float, int, float]:
        """The key by which results are ranked. Less is better."""
        return self.shortfall, abs(self.excess), self.cost


class _Move(NamedTuple):
    """A candidate move. Its figures leave out any blocks that it would strand, since those are slow to find."""

    likely_cost: float  # its cost, plus a guess at the cost of closing its gap
    gap: float
    blocks: Sequence[int]
    state: State  # the state that it starts from
    next_seeds: list[int]  # to try after it; one list is shared by all the moves from `state`


class Transfer:
    """A search for the cheapest exchange with `partner` that leaves `district` with `low` to `high` people."""

    def __init__(self, ledger: Ledger, district: int, partner: int, low: int, high: int) -> None:
        self.ledger, self.district, self.low, self.high = ledger, district, low, high
        self.effort = 1  # multiplies the breadth of the search
        self.opposite = {district: partner, partner: district}  # maps each of the two districts to the other
        self.precincts = ledger.precincts[0] if ledger.precincts else None  # the regions that move whole
        # `root` is the plan before any move, and `here` is the state that the ledger holds now.
        excess, shortfall = self._misses()
        self.root = self.here = self.best = State(
            None, (), district, depth=0, key=0, cost=0.0, county_cost=0.0, excess=excess, shortfall=shortfall
        )

        plan, (one, other) = ledger.assignment(), ledger.graph.edges.T
        on_border = (plan[one] == district) & (plan[other] == partner)
        on_border |= (plan[one] == partner) & (plan[other] == district)
        self.border: list[int] = np.unique(ledger.graph.edges[on_border]).tolist()  # the blocks on both sides
        giver = district if self.root.excess > 0 else partner
        prices = (ledger.county_price([block], self.opposite[giver]) for block in self.border if plan[block] == giver)
        self.least_county_cost = max(min(prices, default=0.0), 0.0)  # even the first block to move costs this much
        # Estimate, near the border, the people in a precinct and in an inhabited block, and the cost per person moved.
        nearby = ledger.graph.population[self.border]
        self.precinct_people = 0.0
        if self.precincts and self.border:
            codes = self.precincts.codes
            nearby = ledger.graph.population[np.isin(codes, codes[self.border])]
            self.precinct_people = nearby.sum() / len(np.unique(codes[self.border]))
        self.block_people = float(nearby[nearby > 0].mean()) if nearby.any() else 1.0
        self.cost_per_person = ledger.person_cost + 2 * len(nearby) / max(nearby.sum(), 1)  # if a block costs 2

    def search(self, efforts: Sequence[int]) -> bool:
        """Search with each effort in turn, and say whether a good exchange was found. The ledger is left as it was."""
        for effort in efforts:
            self.effort = effort
            if not self._is_good_enough():
                self._search()
            if abs(self.best.excess) > max(abs(self.root.excess) / 2, _FAR * self.block_people):
                break  # still far off: this border is obstructed, and a broader search would only fail slowly
        self._go_to(self.root)
        return self._is_good_enough()

    def make(self) -> None:
        """Make the best exchange that was found."""
        self._go_to(self.best)

    def _is_good_enough(self) -> bool:
        """Whether the best exchange is exact, and divides no more counties than its first block must."""
        return not self.best.gap and self.best.county_cost <= self.least_county_cost

    def _search(self) -> None:
        """Run the three stages at the present effort. The result is left in `best`."""
        starts = [self.root]
        if precincts := self.precincts:
            starts = self._beam(
                self.root, self.border, lambda block: self.ledger.piece(block, precincts.region), is_whole=True
            )
            near_gap = max(min(state.gap for state in starts), self.precinct_people)
            starts = sorted((state for state in starts if state.gap <= near_gap), key=self._likely_cost)
            options = self._precinct_options(starts[: _WHOLE_WIDTH * self.effort], precincts.region)
            cheapest = sorted(options, key=lambda option: option[0])[: 2 * _PRECINCTS_TRIED]
            for number, (likely_cost, start, seeds) in enumerate(cheapest):
                if not self.best.gap and likely_cost > self.best.cost + self.cost_per_person * near_gap:
                    break  # an exact exchange is in hand, and the other precincts are unlikely to be cheaper
                if number < _PRECINCTS_TRIED or not self._is_good_enough():
                    self._beam(start, seeds, _within(precincts.region, precincts.region[seeds[0]]))
        for start in dict.fromkeys([starts[0], self.root][: self.effort]):  # the root too, if the effort is above 1
            if not self._is_good_enough():
                self._beam(start, self._border_at(start), lambda block: [block])

    def _go_to(self, state: State) -> None:
        """Put the ledger in `state`: undo moves back to the common ancestor, then make those that lead to `state`."""
        here, to_make, self.here = self.here, [], state
        while here is not state:
            if here.parent and here.depth >= state.depth:
                self.ledger.move(here.blocks, self.opposite[here.taker])
                here = here.parent
            elif state.parent:
                to_make.append(state)
                state = state.parent
        for step in reversed(to_make):
            self.ledger.move(step.blocks, step.taker)

    def _likely_cost(self, state: State) -> float:
        return state.cost + self.cost_per_person * state.gap

    def _misses(self, blocks: Sequence[int] = ()) -> tuple[int, float]:
        """Return the excess and the shortfall that there would be if these blocks changed sides."""
        ledger, district = self.ledger, self.district
        sign = -1 if blocks and ledger.plan[blocks[0]] == district else 1
        size = ledger.populations[district] + sign * sum(map(ledger.people.__getitem__, blocks))
        shortfall = ledger.shortfall(district, blocks, sign) + ledger.shortfall(self.opposite[district], blocks, -sign)
        return size - min(max(size, self.low), self.high), shortfall

    def _can_cross(self, block: int) -> bool:
        """Whether the block is in one of the two districts, and touches the other."""
        plan = self.ledger.plan
        return self.opposite.get(plan[block], -1) in map(plan.__getitem__, self.ledger.neighbours(block))

    def _border_at(self, state: State) -> list[int]:
        """Put the ledger in `state`, and list the blocks that are then on the border."""
        self._go_to(state)
        blocks = set(self.border)
        while state.parent:
            blocks.update(state.blocks, *map(self.ledger.neighbours, state.blocks))
            state = state.parent
        return sorted(filter(self._can_cross, blocks))

    def _precinct_options(self, starts: list[State], region: list[int]) -> Iterator[tuple[float, State, list[int]]]:
        """For each start, yield (likely cost, start, seeds) for each border precinct with enough people to give."""
        ledger = self.ledger
        for start in starts:
            seeds: dict[int, list[int]] = {}
            for block in self._border_at(start):
                seeds.setdefault(region[block], []).append(block)
            giver = self.district if start.excess > 0 else self.opposite[self.district]
            for blocks in seeds.values():
                if leaving := [block for block in blocks if ledger.plan[block] == giver]:
                    piece = ledger.piece(leaving[0], region)
                    if (people := sum(map(ledger.people.__getitem__, piece))) > abs(start.excess):
                        first_price = min(ledger.price([block], self.opposite[giver]) for block in leaving)
                        person_cost = ledger.person_cost + len(piece) / people
                        yield start.cost + first_price + start.gap * person_cost, start, blocks

    def _beam(
        self, start: State, seeds: list[int], mover: Callable[[int], Sequence[int]], is_whole: bool = False
    ) -> list[State]:
        """Run a beam search from `start`, and return every state that it kept.

        `mover` gives the blocks that move with a seed, or none to skip it. `is_whole` says that they are precincts.
        """
        width = self.effort * (_WHOLE_WIDTH if is_whole else _WIDTH)
        stride = self.precinct_people if is_whole else self.block_people  # the people in a typical move
        beam, kept, seen = [(start, seeds)], [start], {start.key}
        best_yet, idle = (start.gap, start.cost), 0  # the best (gap, cost) so far, and the depths since
        while beam and idle < _PATIENCE + self.effort - 1:
            is_far = beam[0][0].gap > (2 if is_whole else _FAR) * stride
            moves = [move for state, pool in beam for move in self._moves(state, pool, mover, is_far, stride)]
            moves.sort(key=lambda move: move.likely_cost)
            # To avoid stalling, part of the beam goes to the smallest gaps, among moves that divide no extra county.
            too_costly = moves[0].likely_cost + COUNTY_COST / 2 if moves else 0.0
            nearest = sorted(moves, key=lambda move: (move.likely_cost > too_costly, move.gap))
            if is_far and not start.shortfall and not beam[0][0].shortfall:
                beam = self._children(moves, max(2, width // 6), seen)  # a narrow beam will do until the goal is near
            else:
                beam = self._children(moves, width, seen) + self._children(nearest, width // 3, seen)
            kept += [state for state, _ in beam]
            reached = min(((state.gap, state.cost + 1e-6) for state, _ in beam), default=best_yet)
            # At the goal, progress is a lower cost, and patience runs out twice as fast. Before it, the gap must shrink
            # materially: when a group's share binds, a search can gain a fraction of a person for hundreds of moves.
            at_goal, least_gain = not best_yet[0], min(self.block_people, best_yet[0] / 20)
            is_progress = reached < best_yet if at_goal else reached[0] <= best_yet[0] - least_gain
            best_yet, idle = (reached, 0) if is_progress else (best_yet, idle + (2 if at_goal else 1))
        return kept

    def _moves(
        self, state: State, seeds: list[int], mover: Callable[[int], Sequence[int]], is_far: bool, stride: float
    ) -> list[_Move]:
        """List the moves from a state. Far from the goal, those that lead away are left out."""
        self._go_to(state)
        ledger, moves = self.ledger, []
        largest_gap = (state.gap + (2 * stride if state.shortfall else 0)) if is_far else np.inf
        covered: set[int] = set()
        next_seeds: list[int] = []
        for seed in seeds:
            if seed not in covered and self._can_cross(seed) and (blocks := mover(seed)):
                covered.update(blocks)
                excess, shortfall = self._misses(blocks)
                if (gap := abs(excess) + _SHORTFALL_WEIGHT * shortfall) <= largest_gap:
                    cost = state.cost + ledger.price(blocks, self.opposite[ledger.plan[seed]])
                    moves.append(_Move(cost + self.cost_per_person * gap, gap, blocks, state, next_seeds))
        cheapest = sorted(moves, key=lambda move: move.likely_cost)[: _SEEDS_KEPT * self.effort]
        next_seeds += [move.blocks[0] for move in cheapest]  # in place, since every move holds this list
        return moves

    def _children(self, moves: list[_Move], count: int, seen: set[int]) -> list[tuple[State, list[int]]]:
        """Return (state, its seeds) for the first `count` moves that keep the giver connected and give a new plan."""
        ledger = self.ledger
        children: list[tuple[State, list[int]]] = []
        for _, _, blocks, parent, next_seeds in moves:
            if len(children) >= count:
                break
            if (key := _key(parent, blocks)) in seen:
                continue
            self._go_to(parent)
            if (leaving := ledger.with_stranded(blocks)) is None:
                continue
            if len(leaving) > len(blocks) and (key := _key(parent, leaving)) in seen:
                continue
            seen.add(key)
            taker = self.opposite[ledger.plan[blocks[0]]]
            cost = parent.cost + ledger.price(leaving, taker)
            county_cost = parent.county_cost + ledger.county_price(leaving, taker)
            state = State(parent, leaving, taker, parent.depth + 1, key, cost, county_cost, *self._misses(leaving))
            self.best = min(self.best, state, key=lambda candidate: candidate.merit)
            beside = [other for block in leaving for other in ledger.neighbours(block)]
            children.append((state, list(dict.fromkeys([*next_seeds, *beside]))))
        return sorted(children, key=lambda child: self._likely_cost(child[0]))


def _within(region: list[int], precinct: int) -> Callable[[int], list[int]]:
    """Return a `mover` that moves single blocks, and only those of this precinct."""
    return lambda block: [block] if region[block] == precinct else []


def _key(state: State, blocks: Sequence[int]) -> int:
    """Hash the plan in which these blocks have changed sides (Zobrist hashing). It is the same in every process."""
    key = state.key
    for block in blocks:
        key ^= hash((block, block * block))  # Python does not randomise the hashes of tuples of integers
    return key
