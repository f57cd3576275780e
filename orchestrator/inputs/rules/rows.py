"""Find the units named in a table of incumbents or of edges. Unlike in a join, a unit may be in any number of rows."""

import re
from collections import Counter

from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.inputs.columns import labels_of
from cyclewalk.orchestrator.inputs.maps.connections import find_unit
from cyclewalk.orchestrator.inputs.tables.formats import Sheet
from cyclewalk.orchestrator.inputs.tables.joins import plain_id

_ID_WITH_LEADING_ZERO = re.compile(r"0\d{4,}")


class UnitFinder:
    """Looks units up by id, by a census id that has lost its first zero, or by name."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._unit_of_id = {unit[1:]: v for v, unit in enumerate(graph.ids) if _ID_WITH_LEADING_ZERO.match(unit)}
        self._unit_of_id |= {unit: v for v, unit in enumerate(graph.ids)}
        name = graph.provenance.get("naming", {}).get("name")
        names = labels_of(graph.columns[name]) if name else ()
        self._names = {text.casefold() for text in names if text and not text.isdigit()}

    def _is_id(self, text: str) -> bool:
        return text in self._unit_of_id or plain_id(text) in self._unit_of_id

    def knows(self, text: str) -> bool:
        """Whether `text` is a unit's id or name. A name may be written COUNTY/NAME."""
        words = {text.casefold(), text.casefold().partition("/")[2]}
        return self._is_id(text) or bool(words & self._names)

    def find(self, text: str, subject: str) -> int:
        """Return the index of the unit that `text` names. `subject` begins the error message if there is none."""
        unit = self._unit_of_id.get(text, self._unit_of_id.get(plain_id(text)))
        return find_unit(self._graph, text, subject) if unit is None else unit

    def columns_of(self, sheet: Sheet) -> list[int]:
        """List the columns with at least half as many ids as the best one. If there are no ids, count names instead."""
        for names_unit in (self._is_id, self.knows):
            counts = Counter(j for row in sheet.rows for j, text in enumerate(row) if names_unit(text))
            if counts:
                return sorted(j for j, count in counts.items() if 2 * count >= max(counts.values()))
        return []
