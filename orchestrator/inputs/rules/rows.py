"""Find the units that a short table names, where a unit may be in several rows or in none."""

import re
from collections import Counter

from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.inputs.columns import labels_of
from cyclewalk.orchestrator.inputs.maps.connections import find_unit
from cyclewalk.orchestrator.inputs.tables.formats import Sheet
from cyclewalk.orchestrator.inputs.tables.joins import plain_id

_CENSUS_DIGITS = re.compile(r"0\d{4,}")


class UnitFinder:
    """Looks units up by id, by a census id that has lost its first zero, or by name."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._place = {unit[1:]: v for v, unit in enumerate(graph.ids) if _CENSUS_DIGITS.match(unit)}
        self._place |= {unit: v for v, unit in enumerate(graph.ids)}
        name = graph.provenance.get("naming", {}).get("name")
        names = labels_of(graph.columns[name]) if name else ()
        self._names = {text.casefold() for text in names if text and not text.isdigit()}

    def _is_id(self, text: str) -> bool:
        return text in self._place or plain_id(text) in self._place

    def knows(self, text: str) -> bool:
        words = {text.casefold(), text.casefold().partition("/")[2]}
        return self._is_id(text) or bool(words & self._names)

    def find(self, text: str, subject: str) -> int:
        unit = self._place.get(text, self._place.get(plain_id(text)))
        return find_unit(self._graph, text, subject) if unit is None else unit

    def columns_of(self, sheet: Sheet) -> list[int]:
        """List the columns that name units in at least half as many rows as any column does, ids before names."""
        for names_unit in (self._is_id, self.knows):
            counts = Counter(j for row in sheet.rows for j, text in enumerate(row) if names_unit(text))
            if counts:
                return sorted(j for j, count in counts.items() if 2 * count >= max(counts.values()))
        return []
