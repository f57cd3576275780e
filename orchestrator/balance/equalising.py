"""Make a plan of census blocks connected, and then equal in population. `balancing` calls `equalise`.

A minimum-cost flow between neighbouring districts says which pairs must exchange people. The pairs form trees, which
are worked from the leaves inwards. A `Transfer` finds the blocks for each pair. If it fails, a new flow is found.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.graph import Graph, Ints, connected_components
from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.balance.ledger import PRECINCT_COST, Ledger
from cyclewalk.orchestrator.balance.transfers import Transfer
from cyclewalk.orchestrator.inputs.plans.parts import cheapest_link

_EFFORTS: Sequence[int] = (1, 3)  # values of `Transfer.effort`; the higher is used only on a border that has failed
_NEW_COUNTY = 30.0  # how much dearer a route is that must divide another county
_FAILED_BEFORE = 1.5  # how much dearer a route is for each search that has failed on it
_MOST_MISSES = 6  # searches in a row that may fail before the goal is widened
_LONGEST_LINK = 10  # blocks that may be taken to join two parts of a district
_LARGEST_MEND = 0.05  # the most people moved to connect one piece, as a share of the ideal population

Pair = tuple[int, int]  # two districts


def equalise(ledger: Ledger, labels: Sequence[str], people: int, tick: Callable[[int], object]) -> tuple[Ints, Ints]:
    """Change the ledger's plan until its districts differ by at most `people`, or as little as can be found.

    Return two plans: the one that was only made connected, and the final one. `tick` is called with each new spread.
    """
    _mend(ledger, labels)
    best = mended = ledger.assignment()
    best_standing = _standing(ledger)
    for _ in _exchanges(ledger, people):
        tick(ledger.spread)
        if _standing(ledger) < best_standing:
            best, best_standing = ledger.assignment(), _standing(ledger)
    ledger.restore(best)
    _tidy(ledger)
    return mended, ledger.assignment()


def common_factor(graph: Graph) -> int:
    """Return the largest number that divides every block's population. It is above 1 if counts were rounded."""
    return int(np.gcd.reduce(graph.population.astype(np.int64)))


def least_spread(graph: Graph, districts: int) -> int:
    """Return the difference between the largest and smallest districts that arithmetic alone forces."""
    step = common_factor(graph)
    return step if int(graph.population.sum()) // step % districts else 0


def _standing(ledger: Ledger) -> tuple[float, int]:
    """Rank the plan by what its group shares lack, and then by its spread. Less is better."""
    return sum(map(ledger.shortfall, range(len(ledger.populations)))), ledger.spread


def detached_pieces(graph: Graph, plan: Ints) -> list[Ints]:
    """List the blocks of each piece that is cut off from its district's main piece on the same island or mainland."""
    piece = connected_components(graph.nodes, graph.edges[np.equal(*plan[graph.edges.T])])
    first_block = np.unique(piece, return_index=True)[1]
    largest_first = np.lexsort((-np.bincount(piece), -np.bincount(piece, graph.population)))  # by people, then blocks
    island_and_district = graph.components().astype(np.int64)[first_block] * (plan.max() + 1) + plan[first_block]
    main_pieces = np.unique(island_and_district[largest_first], return_index=True)[1]  # positions in `largest_first`
    members = np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])
    return [members[number] for number in np.delete(largest_first, main_pieces)[::-1]]


def _mend(ledger: Ledger, labels: Sequence[str]) -> None:
    """Give each detached piece to a neighbour, or link it to its district, whichever costs less."""
    graph, one_region = ledger.graph, [0] * ledger.graph.nodes  # with one region, `piece` stops only at the district
    most_people = _LARGEST_MEND * sum(ledger.populations) / len(labels)
    while pieces := detached_pieces(graph, ledger.assignment()):
        changed: set[int] = set()
        for piece in pieces:
            district = ledger.plan[piece[0]]
            around = {other for block in piece.tolist() for other in ledger.neighbours(block)}
            if changed and not changed.isdisjoint([*around, *piece.tolist()]):
                continue  # it may no longer be a piece, so it waits for the next round
            blocks = ledger.piece(int(piece[0]), one_region)
            takers = sorted({ledger.plan[other] for other in around} - {district})
            can_give = graph.population[piece].sum() <= most_people
            # A link is slow to find, so it is sought only if giving the piece away is costly or not allowed.
            repairs = [(ledger.price(blocks, taker), blocks, taker) for taker in takers if can_give]
            if (not repairs or min(repairs)[0] > PRECINCT_COST) and (link := _link(ledger, blocks, most_people)):
                repairs.append((*link, district))
            if not repairs:
                raise InputError(
                    f"District {labels[district]} is not connected on these blocks, and no small change would connect "
                    f"it. {graph.population[piece].sum():,.0f} people in {plural(len(piece), 'block')} are cut off "
                    f"from the rest: {graph.name_nodes(np.isin(np.arange(graph.nodes), piece))}. If they are joined "
                    "to it across water, say where with --bridge ID,ID."
                )
            _, blocks, taker = min(repairs)
            ledger.move(blocks, taker)
            changed.update(blocks)


def _link(ledger: Ledger, blocks: list[int], most: float) -> tuple[float, list[int]] | None:
    """Return the cost and blocks of a short path that would join a piece to its district. The ledger is unchanged."""
    plan, population, district = ledger.plan, ledger.graph.population, ledger.plan[blocks[0]]
    nearby = ring = set(blocks)
    for _ in range(_LONGEST_LINK + 1):
        ring = {other for block in ring for other in ledger.neighbours(block)} - nearby
        nearby = nearby | ring
    around = np.array(sorted(nearby.difference(blocks)), np.int64)
    in_district = np.array([plan[block] == district for block in around.tolist()], bool)
    between = around[~in_district]
    costs = 1 + ledger.person_cost * population[between]
    path = cheapest_link(ledger.adjacency, np.array(blocks), around[in_district], between, costs)
    if path is None or len(path) > _LONGEST_LINK:
        return None
    # Price the path by making its moves, and then undoing them. `givers` has each moved block's former district.
    before, givers = ledger.cost, dict[int, int]()
    for block in path.tolist():
        if plan[block] != district and (leaving := ledger.with_stranded([block])):
            givers |= dict.fromkeys(leaving, plan[block])
            ledger.move(leaving, district)
    cost, is_linked = ledger.cost - before, all(plan[block] == district for block in path.tolist())
    for block, giver in givers.items():
        ledger.move([block], giver)
    return (cost, list(givers)) if givers and is_linked and population[list(givers)].sum() <= most else None


def _exchanges(ledger: Ledger, people: int) -> Iterator[None]:
    """Bring the spread down to `people`, and yield after each change. If that fails, allow a wider spread."""
    step = common_factor(ledger.graph)  # every district's population is a multiple of this
    people, efforts = max(people, least_spread(ledger.graph, len(ledger.populations))), _EFFORTS
    while ledger.spread > people:
        low = step * _lower_bound([size // step for size in ledger.populations], people // step)
        misses = yield from _settle(ledger, low, low + people // step * step, efforts)
        if ledger.spread > people:  # widen the goal by a step, plus half of the goal or of the smallest miss if larger
            people, efforts = people + step + max(people // 2, min(misses, default=0) // 2), _EFFORTS[:1]


def _settle(ledger: Ledger, low: int, high: int, efforts: Sequence[int]) -> Generator[None, None, list[int]]:
    """Bring one district after another within bounds, until all are or no route is left.

    If a border gives no exact exchange, or only one that divides more counties than it should, another route is sought.
    If that border is still the best route, its most nearly exact exchange is made, and the rest must go another way.
    Return how many people each search has missed by, since the last exact exchange.
    """
    failures: Counter[Pair] = Counter()
    settled: set[int] = set()
    misses: list[int] = []
    while len(misses) < _MOST_MISSES and (flows := _flows(ledger, low, high, settled, failures)):
        while flows:
            district, partner, fewest, most = _next_leaf(ledger.populations, flows, low, high)
            flows.remove(pair := _pair(district, partner))
            settled -= {district, partner}
            if not fewest <= ledger.populations[district] <= most:
                transfer = Transfer(ledger, district, partner, fewest, most)
                is_retry = failures[pair] > 0
                if transfer.search(efforts if is_retry else efforts[:1]) or is_retry:
                    transfer.make()
                    yield
                misses = [*misses, abs(transfer.best.excess)] if transfer.best.excess else []
            if not fewest <= ledger.populations[district] <= most:
                failures[pair] += 1
                break
            settled.add(district)
    return misses


def _pair(district: int, partner: int) -> Pair:
    return min(district, partner), max(district, partner)


def _lower_bound(sizes: Sequence[int], width: int) -> int:
    """Return the lower end of the population range, `width` wide, that holds the mean and moves the fewest people."""
    total, size = sum(sizes), np.array(sizes)
    lows = np.unique(np.linspace(ceil_div(total, len(sizes)) - width, total // len(sizes), 200).round())[:, None]
    lacking, surplus = (lows - size).clip(0).sum(axis=1), (size - lows - width).clip(0).sum(axis=1)
    return int(lows[np.maximum(lacking, surplus).argmin(), 0])


def _flows(ledger: Ledger, low: int, high: int, settled: set[int], failures: Counter[Pair]) -> list[Pair] | None:
    """Find which neighbours must exchange people, by the cheapest flow that brings every district within bounds.

    A district that is `settled` keeps its population. The simplex method gives a flow with no cycle, so
    there are fewer exchanges than districts.
    """
    plan, districts, edges = ledger.assignment(), len(ledger.populations), ledger.graph.edges
    cut = edges[np.not_equal(*plan[edges.T])]
    lengths: Counter[Pair] = Counter()  # the cut edges of each (giver, taker), which is called an arc here
    free: Counter[Pair] = Counter()  # those of them across which a block can move and divide no more counties
    for block, across in np.concatenate([cut, cut[:, ::-1]]).tolist():
        arc = ledger.plan[block], ledger.plan[across]
        lengths[arc] += 1
        free[arc] += ledger.county_price([block], arc[1]) <= 0
    if not (arcs := [arc for arc in sorted(lengths) if failures[_pair(*arc)] < 2]):  # two failures close a border
        return None
    # The cost of sending one person. It is higher on a short border, which has few blocks to choose from.
    costs = [1 + 4 / free[arc] if free[arc] else _NEW_COUNTY + 4 / lengths[arc] for arc in arcs]
    costs = [cost * _FAILED_BEFORE ** failures[_pair(*arc)] for arc, cost in zip(arcs, costs, strict=True)]
    # `gains` is by (district, arc): -1 for the giver, and 1 for the taker. `limits` bounds each gain, then each loss.
    cells = (np.ravel(arcs), np.arange(len(arcs)).repeat(2))
    gains = sparse.csr_array((np.tile([-1.0, 1.0], len(arcs)), cells), shape=(districts, len(arcs)))
    sizes, may_change = np.array(ledger.populations), ~np.isin(range(districts), list(settled))
    limits = np.concatenate([high - sizes, sizes - low]) * np.tile(may_change, 2)
    solved = linprog(costs, sparse.vstack([gains, -gains]), limits, method="highs-ds")
    return [_pair(*arc) for arc, flow in zip(arcs, solved.x, strict=True) if flow > 0.5] if solved.success else None


def _next_leaf(sizes: Sequence[int], flows: list[Pair], low: int, high: int) -> tuple[int, int, int, int]:
    """Choose a district that has one exchange left. Return it, its partner, and the fewest and most it may end with.

    The bounds are narrowed so that the other districts in its tree of `flows` can all still end in `low` to `high`.
    """
    degree = np.bincount(np.ravel(flows))
    leaves = [(one, other) for pair in flows for one, other in (pair, pair[::-1]) if degree[one] == 1]
    # The most populous leaf goes first, so that a district in the middle receives people before it must give them.
    district, partner = max(leaves, key=lambda leaf: sizes[leaf[0]])
    tree = connected_components(len(sizes), np.array(flows))
    tree_sizes = np.array(sizes)[tree == tree[district]]
    total, others = int(tree_sizes.sum()), len(tree_sizes) - 1
    return district, partner, max(low, total - others * high), min(high, total - others * low)


def _tidy(ledger: Ledger) -> None:
    """Move empty blocks, at or beside those that have moved, wherever that lowers the cost."""
    moved = np.flatnonzero(ledger.assignment() != ledger.original).tolist()
    waiting = [*moved, *(other for block in moved for other in ledger.neighbours(block))]
    for block in waiting:  # the list grows during the loop
        giver = ledger.plan[block]
        takers = sorted({ledger.plan[other] for other in ledger.neighbours(block)} - {giver})
        if ledger.people[block] or not takers or not (leaving := ledger.with_stranded([block])):
            continue
        price, taker = min((ledger.price(leaving, taker), taker) for taker in takers)
        is_harmless = not ledger.shortfall(giver, leaving, sign=-1) and not ledger.shortfall(taker, leaving)
        if price < -1e-9 and is_harmless and not any(ledger.people[member] for member in leaving):
            ledger.move(leaving, taker)
            waiting += [other for member in leaving for other in ledger.neighbours(member)]
