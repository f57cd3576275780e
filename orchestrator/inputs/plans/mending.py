"""Reconnect districts that rounding has broken.

Rounding gives each split unit whole to one district, which may cut another district in two. The smaller piece is a
"fragment". It is mended by a "relink", in which its district takes the units that joined it to the rest (the "link"),
or by a "gift", in which a neighbouring district takes the fragment.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from cyclewalk.core.graph import Graph, Ints
from cyclewalk.orchestrator.inputs.plans.parts import AsDrawn, adjacency, cheapest_link, list_labels, pieces_of

_LARGEST_GIFT = 0.25  # of a district's people; giving away more would change the district too much


def mended(name: str, as_drawn: AsDrawn, rounded: Ints, labels: Sequence[str], graph: Graph) -> tuple[Ints, list[str]]:
    """Return the rounded plan with each district as connected as it was drawn, where that can be done, and notes."""
    mender = _Mender(as_drawn, rounded.copy(), labels, graph)
    notes: list[str] = []
    while new_notes := [note for district in range(len(labels)) if (note := mender.mend_one(district))]:
        notes += new_notes  # each mend leaves fewer pieces, so the loop ends
    notes += [
        f"{mender.cause(district, fragment, rest)} No small change mends that."
        for district in range(len(labels))
        for fragment, rest in mender.fragments(district)
    ]
    return mender.plan, [f"In rounding {name}, {note}" for note in notes]


class _Mender:
    """Mends `plan` in place. `_people` holds the people by (unit, district) as drawn, estimated from the shares."""

    def __init__(self, as_drawn: AsDrawn, plan: Ints, labels: Sequence[str], graph: Graph) -> None:
        self.plan, self._labels, self._graph, self._neighbours = plan, labels, graph, adjacency(graph)
        self._as_drawn, self._piece_of_part = as_drawn, as_drawn.piece_of_part(graph)
        people = as_drawn.share * graph.population[as_drawn.unit]
        self._people = sparse.csr_array((people, (as_drawn.unit, as_drawn.district)), shape=(graph.nodes, len(labels)))

    def fragments(self, district: int) -> Iterator[tuple[Ints, Ints]]:
        """Yield each piece that rounding has cut off, with the larger pieces that it was connected to as drawn."""
        pieces = pieces_of(self._neighbours, np.flatnonzero(self.plan == district))
        pieces.sort(key=lambda piece: (self._graph.population[piece].sum(), len(piece)))
        its_parts = self._as_drawn.district == district
        # For each piece of the rounded district, the pieces of the district as drawn that it overlaps.
        # A piece that overlaps none may be joined to any larger piece.
        drawn = [set(self._piece_of_part[its_parts & np.isin(self._as_drawn.unit, piece)].tolist()) for piece in pieces]
        for index, piece in enumerate(pieces):
            later = range(index + 1, len(pieces))
            if rest := [pieces[other] for other in later if drawn[other] & drawn[index] or not drawn[index]]:
                yield piece, np.concatenate(rest)

    def mend_one(self, district: int) -> str | None:
        """Mend one fragment by a relink or a gift, whichever misplaces fewer people. Return a note on it, or None."""
        for fragment, rest in self.fragments(district):
            moves = [move for move in (self._relink(district, fragment, rest), self._gift(district, fragment)) if move]
            if moves:
                units, receiver = min(moves, key=lambda move: self._misplaced(*move).sum())
                note = (
                    f"{self.cause(district, fragment, rest)} To mend that, district {self._labels[receiver]} gets "
                    f"{self._names(units)}, with {self._graph.population[units].sum():,.0f} people."
                )
                self.plan[units] = receiver
                return note
        return None

    def cause(self, district: int, fragment: Ints, rest: Ints) -> str:
        """Say which units' rounding cut the fragment off."""
        link = self._link(district, fragment, rest)
        takers = list_labels("district", [self._labels[other] for other in np.unique(self.plan[link]).tolist()])
        giving = f"giving {self._names(link)} whole to {takers}" if len(link) else "keeping units whole"
        return f"{giving} cut off {self._names(fragment)} from the rest of district {self._labels[district]}."

    def _link(self, district: int, fragment: Ints, rest: Ints) -> Ints:
        """Find the units, now in other districts, that joined the fragment to the rest of its district as drawn."""
        its_units = self._as_drawn.unit[self._as_drawn.district == district]
        between = np.setdiff1d(np.union1d(its_units, np.flatnonzero(self.plan == district)), np.append(fragment, rest))
        link = cheapest_link(self._neighbours, fragment, rest, between, 1 + self._misplaced(between, district).clip(0))
        return between[:0] if link is None else link[self.plan[link] != district]

    def _relink(self, district: int, fragment: Ints, rest: Ints) -> tuple[Ints, int] | None:
        """Return (the link's units, the district), or None if taking them would empty or break another district."""
        link = self._link(district, fragment, rest)
        for other in np.unique(self.plan[link]):
            before = np.flatnonzero(self.plan == other)
            after = np.setdiff1d(before, link)
            if not self._graph.population[after].any():
                return None
            if len(pieces_of(self._neighbours, after)) > len(pieces_of(self._neighbours, before)):
                return None
        return (link, district) if len(link) else None

    def _gift(self, district: int, fragment: Ints) -> tuple[Ints, int] | None:
        """Return (the fragment, the best neighbour to get it), or None if it is too large or has no neighbour."""
        people = self._graph.population
        borders = Counter(self.plan[self._neighbours[fragment].indices].tolist())
        del borders[district]
        if not borders or people[fragment].sum() > _LARGEST_GIFT * people[self.plan == district].sum():
            return None
        receiver = min(borders, key=lambda other: (self._misplaced(fragment, other).sum(), -borders[other], other))
        return fragment, receiver

    def _misplaced(self, units: Ints, to: int) -> np.ndarray:
        """Count, for each unit, how many more people would be outside their own district if it went to `to`."""
        people = self._people[units].toarray()
        return people[np.arange(len(units)), self.plan[units]] - people[:, to]

    def _names(self, units: Ints) -> str:
        chosen = np.isin(np.arange(self._graph.nodes), units)
        return f"{'unit' if len(units) == 1 else 'units'} {self._graph.name_nodes(chosen)}"
