"""Describe a plan as drawn, which may split the map's units. Readers return an `Overlay`, which becomes an `AsDrawn`.

A "part" is what one district has of one unit. A "piece" is a connected component of a district. To "round" a plan is to
give each unit whole to the district that has most of it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Floats, Graph, Ints, connected_components
from cyclewalk.orchestrator.inputs.tables.joins import populated

Mask = NDArray[np.bool_]
Source = Literal["blocks", "shapes", "points"]  # the last is shapes, laid on a map that has only points


@dataclass(frozen=True, eq=False)
class Overlay:
    """How a file of blocks or shapes divides the map's units. The first three arrays have a row for each part."""

    unit: Ints
    label: Column  # of the part's district
    size: Floats  # its people if `is_counted`, and else its blocks or its area
    source: Source
    is_counted: bool  # whether the blocks' people are known
    rounded: Column  # by unit: the label of the district with most of it, or ""
    notes: list[str]  # sentences for the user about that rounding
    doubtful: Mask | None = None  # units that may be split, though they have one part
    strays: Mask | None = None  # units outside every district, with so few people that they may join a neighbour

    def refuse_lost_districts(self, name: str, graph: Graph) -> None:
        """Refuse a plan with a district that has people, but would get no inhabited unit by rounding."""
        has_people = self.size > 0 if self.is_counted else populated(graph)[self.unit]
        drawn = set(self.label[has_people])
        if lost := sorted(drawn - set(self.rounded[populated(graph)]), key=lambda label: (len(label), label)):
            inside = np.isin(np.arange(graph.nodes), self.unit[self.label == lost[0]])
            raise InputError(
                f"{name} has {plural(len(drawn), 'district')}, but {list_labels('district', lost, 12)} would get no "
                f"unit of the map, since the units are too large: district {lost[0]} has only a lesser part of "
                f"{graph.name_nodes(inside)}. Use a map of smaller units, such as block groups or blocks."
            )


@dataclass(frozen=True, eq=False)
class AsDrawn:
    """A plan as drawn, which does not follow the map's units. The first four arrays have a row for each part."""

    unit: Ints
    district: Ints
    share: Floats  # the part's fraction of its unit's people, blocks or area
    is_drawn: Mask  # false for a unit outside the plan, such as water, which has joined a neighbour
    source: Source
    fewest: Floats  # by district: a lower bound on its people
    most: Floats  # and an upper bound, which is the same if its people are known

    @classmethod
    def of(cls, overlay: Overlay, assignment: Ints, labels: tuple[str, ...], graph: Graph) -> Self | None:
        """Describe the plan that was rounded to `assignment`. Return None if every unit surely lies in one district."""
        number = {label: district for district, label in enumerate(labels)}
        district = np.array([number.get(label, -1) for label in overlay.label], np.int64)
        kept = district >= 0  # a label that only empty land has is no district
        unit, size, district = overlay.unit[kept], overlay.size[kept], district[kept]
        part_count = np.bincount(unit, minlength=graph.nodes)
        uncertain = part_count != 1 if overlay.doubtful is None else (part_count != 1) | overlay.doubtful
        if not uncertain.any():
            return None
        outside = np.flatnonzero(part_count == 0)
        unit, district = np.append(unit, outside), np.append(district, assignment[outside])
        size = np.append(size, np.zeros(len(outside)))
        if overlay.is_counted:
            fewest = most = totals(district, size, len(labels))
        else:
            # A district has the people of its whole units, and perhaps all those of every other unit that it reaches.
            fewest = totals(assignment, graph.population * ~uncertain, len(labels))
            reached = sparse.csr_array((np.ones(len(unit)), (unit, district)), shape=(graph.nodes, len(labels)))
            if overlay.doubtful is not None:  # the map has only points, so a district may reach the next unit too
                reached = reached + adjacency(graph) @ reached
            most = fewest + (reached > 0).T @ (graph.population * uncertain)
        share = size.clip(0) / np.bincount(unit, size.clip(0))[unit].clip(1e-300)
        return cls(unit, district, share, part_count[unit] > 0, overlay.source, fewest, most)

    @property
    def people(self) -> Floats | None:
        """Each district's people, or None if only bounds on them are known."""
        return self.fewest if np.array_equal(self.fewest, self.most) else None

    @property
    def split(self) -> Mask:
        """A mask of the units that are in several districts."""
        return np.bincount(self.unit) > 1

    def districts_in(self, regions: Ints) -> Ints:
        """Count the districts in each region, at least 1. `regions` holds each unit's region number, or -1 for none."""
        pairs = np.column_stack([regions[self.unit], self.district])
        region_of_pair = np.unique(pairs[self.is_drawn & (pairs[:, 0] >= 0)], axis=0)[:, 0]
        return np.bincount(region_of_pair, minlength=regions.max() + 1).clip(1)

    def as_graph(self, graph: Graph, columns: Iterable[str] = ()) -> Graph:
        """Make a graph with a node for each part, and these columns of regions. `self.district` is a plan on it.

        Parts are neighbours if their units are neighbours or the same, so a district in pieces here was drawn so.
        """
        parts = np.arange(len(self.unit))
        member = sparse.csr_array((np.ones(len(parts)), (parts, self.unit)), shape=(len(parts), graph.nodes))
        # A unit may be several polygons, and the map may omit the smaller ones' edges. Restore those at split units.
        outlying = np.array((graph.provenance.get("parts") or {}).get("edges", []), np.int64).reshape(-1, 2)
        neighbours = adjacency(graph, outlying[self.split[outlying].any(axis=1)])
        edges = sparse.triu(member @ neighbours @ member.T + member @ member.T, 1)
        labels, districts = {}, len(self.fewest)
        for name in columns:
            pair = graph.regions(name)[self.unit] * districts + self.district  # (region, district) of each part
            labels[name] = values = graph.columns[name][self.unit]
            # Water that joined a neighbour must not split a region, so blank its region unless the district is there.
            values[~np.isin(pair, pair[self.is_drawn])] = "" if values.dtype.kind == "O" else np.nan
        # Rules on regions need only each region's people, so a unit's are all put in one of its parts.
        people = np.zeros(len(parts))
        people[np.unique(self.unit, return_index=True)[1]] = graph.population
        ids = tuple(graph.ids[unit] for unit in self.unit.tolist())
        return Graph(ids, np.column_stack([edges.row, edges.col]).astype(np.int64), people, columns=labels)

    def piece_of_part(self, graph: Graph) -> Ints:
        """Return, for each part, the number of the connected piece that it is in."""
        edges = self.as_graph(graph).edges
        return connected_components(len(self.unit), edges[np.equal(*self.district[edges.T])]).astype(np.int64)

    def _one_part_of_each_piece(self, graph: Graph) -> Ints:
        return np.unique(self.piece_of_part(graph), return_index=True)[1]

    def across_dropped_edges(self, graph: Graph) -> Ints:
        """List the districts that fall into more pieces without the edges that a rule has dropped."""
        without = np.bincount(self.district[self._one_part_of_each_piece(graph)])
        with_them = np.bincount(self.district[self._one_part_of_each_piece(graph.with_dropped_edges())])
        return np.flatnonzero(without > with_them)

    def pieces(self, graph: Graph) -> Ints:
        """Count each district's pieces, on the island where it has most. Being on several islands is no fault."""
        graph, bridges = graph.with_dropped_edges(), len(graph.provenance.get("bridges", ()))  # bridges come last
        island = connected_components(graph.nodes, graph.edges[: len(graph.edges) - bridges])[self.unit]
        first = self._one_part_of_each_piece(graph)
        pairs, counts = np.unique(np.column_stack([self.district, island])[first], axis=0, return_counts=True)
        pieces = np.ones(len(self.fewest), np.int64)
        np.maximum.at(pieces, pairs[:, 0], counts)
        return pieces

    def described(self, name: str, assignment: Ints, labels: tuple[str, ...], graph: Graph) -> Iterator[str]:
        """Yield notes on the populations and connectedness of the plan as drawn. `assignment` is its rounding."""
        if graph.population.any():
            rounded = percent(largest_deviation(totals(assignment, graph.population)))
            if (people := self.people) is None:
                needed = (
                    "--block-pop FILE" if self.source == "blocks" else "Its table of blocks, with --block-pop FILE,"
                )
                yield (
                    f"The population deviation of {name} itself is not known. Rounded to whole units it is {rounded}, "
                    f"which may come from the rounding. {needed} would give the plan's own."
                )
            else:
                drawn, least, most = percent(largest_deviation(people)), people.min(), people.max()
                sizes = f"{least:,.0f} people each" if least == most else f"from {least:,.0f} to {most:,.0f} people"
                yield (f"As drawn, the districts of {name} have {sizes}, so its own largest deviation is {drawn}.") + (
                    "" if drawn == rounded else f" It is {rounded} on whole units, which comes from the rounding."
                )
        if (self.pieces(graph) == 1).all():
            yield (
                f"Every district of {name} is connected, as far as the map's units show. How a district runs inside a "
                "split unit is not checked."
            )
            apart = np.bincount(self.district[self._one_part_of_each_piece(graph.with_dropped_edges())]) > 1
            if apart.any():
                districts = list_labels("district", np.array(labels)[apart].tolist())
                yield (
                    f"No edge of the map joins an island to the rest of {districts} of {name}, which is taken to "
                    "reach it by water. A run can be given such an edge as a bridge."
                )


def adjacency(graph: Graph, *more_edges: Ints) -> sparse.csr_array:
    edges = np.concatenate([graph.edges, *more_edges])
    one, other = np.concatenate([edges, edges[:, ::-1]]).T
    return sparse.csr_array((np.ones(len(one)), (one, other)), shape=(graph.nodes, graph.nodes))


def pieces_of(neighbours: sparse.csr_array, units: Ints) -> list[Ints]:
    """Divide these units into connected pieces."""
    count, piece = csgraph.connected_components(neighbours[units][:, units], directed=False)
    return [units[piece == number] for number in range(count)]


def cheapest_link(neighbours: sparse.csr_array, start: Ints, goal: Ints, between: Ints, cost: Floats) -> Ints | None:
    """Return the cheapest path of units in `between` that joins `start` to any unit of `goal`, or None.

    `cost` holds a positive cost for each unit of `between`.
    """
    units = np.concatenate([start, between, goal])
    entry_cost = np.concatenate([np.ones(len(start)), cost, np.ones(len(goal))])
    steps = sparse.csr_matrix(neighbours[units][:, units].multiply(entry_cost[None]))
    distance, predecessor, _ = csgraph.dijkstra(
        steps, indices=np.arange(len(start)), min_only=True, return_predecessors=True
    )
    first_goal = len(start) + len(between)
    if not np.isfinite(distance[first_goal:]).any():
        return None
    node, path = predecessor[first_goal + np.argmin(distance[first_goal:])], []
    while node >= len(start):
        path.append(node)
        node = predecessor[node]
    return units[np.array(path, np.int64)]


def totals(groups: Ints, amounts: Floats, least: int = 0) -> Floats:
    """Add up the amounts by group number. The result has at least `least` entries."""
    return np.bincount(groups, amounts, least).astype(np.float64)


def largest_deviation(people: Floats) -> float:
    """Return how far the district furthest from the mean is from it, as a fraction."""
    return float(np.abs(people / people.mean() - 1).max())


def percent(fraction: float) -> str:
    return f"{np.format_float_positional(100 * fraction, 3, fractional=False, trim='-')}%"


def list_labels(noun: str, labels: list[str], most: int = 5) -> str:
    """Write "district 2" or "districts 2, 5"."""
    return f"{noun if len(labels) == 1 else noun + 's'} {some(labels, most)}"
