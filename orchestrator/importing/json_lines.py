"""Read plans in JSON: a list of them, MGGG's JSONL, and the Atlas of Duke's Quantifying Gerrymandering group."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Ints
from cyclewalk.orchestrator.importing.reading import BadPlan, Codes, RawPlan, ReadContext
from cyclewalk.orchestrator.inputs.columns import match_name, text_of
from cyclewalk.orchestrator.inputs.plans.ensemble_files import lines_of, text_of_file
from cyclewalk.orchestrator.inputs.tables.joins import plain_id

_PIECE = 2**20  # characters to read at a time
_LONGEST_ITEM = 2**27  # characters
_ITEM_START = re.compile(r"[^\s,]")

Names = tuple[str, ...]  # the path to a region in an Atlas, from the largest level down, such as (county, precinct)


def _parsed(number: int, line: str) -> Any:
    try:
        return json.loads(line, strict=False)
    except (ValueError, RecursionError):
        cause = "Each line must hold one whole plan." if line.endswith("\n") else "The file is cut off there."
        raise BadPlan(f"is not complete JSON. {cause}", f"line {number:,}") from None


def _items(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield each item of one large JSON list, a piece of the file at a time. Its place in the file is left empty."""
    decoder = json.JSONDecoder(strict=False)
    with text_of_file(path) as file:
        text = file.read(_PIECE)
        at = text.index("[") + 1
        while True:
            at = match.start() if (match := _ITEM_START.search(text, at)) else len(text)
            if text[at : at + 1] == "]":
                if (text[at + 1 :] + file.read(_PIECE)).strip():
                    raise BadPlan("follows the end of the file's list of plans.")
                return
            try:
                item, at = decoder.raw_decode(text, at)
            except (ValueError, RecursionError):
                text, at = text[at:], 0
                if len(text) > _LONGEST_ITEM or not (more := file.read(max(_PIECE, len(text)))):
                    raise BadPlan("is not complete JSON. The file is cut off or damaged there.") from None
                text += more
            else:
                yield "", item


def read_json(path: Path, context: ReadContext) -> Iterator[RawPlan]:
    return _plans(_items(path), context)


def read_jsonl(path: Path, context: ReadContext) -> Iterator[RawPlan]:
    lines = lines_of(path, context.encoding)
    return _plans(((f"line {number:,}", _parsed(number, line)) for number, line in lines), context)


def _plans(records: Iterator[tuple[str, Any]], context: ReadContext) -> Iterator[RawPlan]:
    """Yield each record's plan: a list in the map's order or a dictionary by id, bare or under `assignment`."""
    for location, record in records:
        fields = record if isinstance(record, dict) and "assignment" in record else {"assignment": record}
        try:
            if isinstance(plan := fields["assignment"], dict):
                codes = context.from_mapping(plan)
            elif isinstance(plan, list):
                codes = context.from_labels(plan)
            else:
                raise BadPlan('is not a plan, such as {"assignment": [1, 1, 2], "sample": 1}.')
        except BadPlan as error:
            raise BadPlan(str(error), location) from None
        yield RawPlan(codes, location, text_of(fields.get("chain")), fields.get("weight", 1))


def read_atlas(path: Path, context: ReadContext) -> Iterator[RawPlan]:
    """Read an Atlas: three lines of header, and then a plan on each line, which the format calls a "map" too."""
    lines = lines_of(path, context.encoding)
    head = [_parsed(*line) for line in islice(lines, 3)]
    if len(head) < 3 or not (isinstance(head[1], dict) and isinstance(head[2], dict)):
        raise InputError(f"{context.name} begins as an Atlas, but does not have an Atlas's three lines of header.")
    _, header, parameters = head
    if (version := str(header.get("formatVersion", "1"))) not in ("1", "2"):
        raise InputError(f"{context.name} is an Atlas of version {version}, and only versions 1 and 2 can be read.")
    context.use_export_metadata(parameters.get("cyclewalk"))
    levels = parameters.get("levels in graph")
    regions = _Regions(context, list(map(str, levels)) if isinstance(levels, list) else [])
    districts: list[Any] | Ints
    # Most lines list the same units in the same order, so only their district numbers need parsing.
    last_skeleton = None  # the districting of the last line that was parsed whole, without those numbers
    for number, line in lines:
        location, (before, key, after) = f"line {number:,}", line.partition('"districting":')
        skeleton, numbers = _without_districts(after)
        try:
            if skeleton == last_skeleton:
                record, districts = _parsed(number, f"{before}{key}[]}}\n"), numbers
            else:
                entries = _entries(record := _parsed(number, line))
                regions.find(entries)
                districts = list(entries.values())
                last_skeleton = (
                    skeleton if numbers.tolist() == districts and list(record)[-1] == "districting" else None
                )
            codes = regions.plan(districts)
        except BadPlan as error:
            raise BadPlan(str(error), location) from None
        except (TypeError, KeyError, AttributeError):
            raise BadPlan("is not a map of an Atlas: it has no districting.", location) from None
        chain = data.get("chain") if isinstance(data := record.get("data"), dict) else None
        yield RawPlan(codes, location, text_of(chain), record.get("weight", 1))


def _without_districts(text: str) -> tuple[bytes, Ints]:
    """Remove each number of up to three digits that comes just before a }. Return the rest, and those numbers."""
    data = np.frombuffer(f"    {text}".encode(), np.uint8)  # padded, so that looking back stays in range
    ends = np.flatnonzero(data == ord("}")) - 1
    ends = ends[data[ends] - np.uint8(ord("0")) < 10]  # unsigned bytes wrap around, so only digits pass
    kept, numbers, is_digit = np.ones(len(data), bool), np.zeros(len(ends), np.int64), np.ones(len(ends), bool)
    for power in range(3):
        digits = data[ends - power] - np.uint8(ord("0"))
        is_digit &= digits < 10
        numbers += digits.astype(np.int64) * is_digit * 10**power
        kept[ends[is_digit] - power] = False
    return data[kept].tobytes(), numbers


def _entries(record: Mapping[str, Any]) -> dict[Any, Any]:
    """Return the district of each region that a line names, in a flat `districting` or a nested `assignment`."""
    if "districting" not in record:
        return dict(_leaves(record["assignment"]))
    entries = {key: district for entry in record["districting"] for key, district in entry.items()}
    if len(entries) < len(record["districting"]):
        raise BadPlan("names a unit more than once.")
    return entries


def _leaves(tree: Mapping[str, Any], above: Names = ()) -> Iterator[tuple[Names, Any]]:
    for name, value in tree.items():
        yield from _leaves(value, (*above, name)) if isinstance(value, dict) else [((*above, name), value)]


def _comparable_name(value: Any) -> str:
    text = plain_id(text_of(value))
    return text.lstrip("0") or "0" if text.isdigit() else text


class _Regions:
    """Finds the units of an Atlas's keys. ["WAKE"] is a whole county, and ["WAKE", "052"] is a precinct of it."""

    def __init__(self, context: ReadContext, declared: Sequence[str]) -> None:
        self._context, self._declared = context, declared
        self._levels: list[str] = []  # the map's column for each level that has been met
        self._names: list[Names] = [()] * context.graph.nodes  # each unit's path through those levels
        self._by_names: dict[Names, list[int]] = {}  # the units in each region
        self._by_key: dict[Any, list[int]] = {}  # the same, by the key as the file spells it
        self._indices: Ints = np.arange(0)  # the units of the keys last found, key after key
        self._sizes: Ints = np.arange(0)  # the number of units in each of those keys

    def find(self, entries: Mapping[Any, Any]) -> None:
        """Find the units of one plan's keys, and keep them for later calls of `plan`."""
        if not self._by_key.keys() >= entries.keys():
            self._learn({key: _names_in(key) for key in entries})
        groups = list(map(self._by_key.__getitem__, entries))
        self._indices = np.array([unit for group in groups for unit in group], np.int64)
        self._sizes = np.array(list(map(len, groups)), np.int64)
        self._context.check_cover(self._indices)

    def plan(self, districts: Sequence[Any] | Ints) -> Codes:
        """Make a plan from the district of each of the keys last found."""
        if len(districts) != len(self._sizes):
            raise BadPlan("gives no district to some of its units.")
        return self._context.arranged(np.repeat(self._context.labels.codes(districts), self._sizes), self._indices)

    def _learn(self, keys: Mapping[Any, Names]) -> None:
        """Record the units of each key, after choosing a column for any level that has not been met before."""
        while len(self._levels) < max(map(len, keys.values())):
            depth = len(self._levels) + 1
            self._add_level({names[:depth] for names in keys.values() if len(names) >= depth})
        if unknown := [" / ".join(names)[:60] for names in keys.values() if names not in self._by_names]:
            raise BadPlan(
                f"names {plural(len(unknown), 'unit')} that the map does not have: {some(unknown)}. The nearest "
                f"match is the map's column {' with '.join(map(repr, self._levels))}, which is like "
                f"{' / '.join(self._names[0])}. Give the map that the plans were drawn on."
            )
        self._by_key |= {key: self._by_names[names] for key, names in keys.items()}

    def _add_level(self, wanted: set[Names]) -> None:
        """Add a level: the map's column whose values best match the paths `wanted`, within their parent regions."""
        context, depth = self._context, len(self._levels)
        graph, parents = context.graph, {names[:-1] for names in wanted}
        columns: dict[str, Any] = {context.keys[0].name: graph.ids}
        columns |= {name: values for name, values in graph.columns.items() if name not in (*columns, "outline")}
        if depth < len(self._declared) and (declared := match_name(self._declared[depth], columns)):
            columns = {declared: columns[declared]} | columns

        def with_column(name: str) -> list[Names]:
            return [(*above, _comparable_name(value)) for above, value in zip(self._names, columns[name], strict=True)]

        best, best_likeness = next(iter(columns)), 0.0
        for name in columns:
            offered = {names for names in with_column(name) if names[:-1] in parents}
            if (likeness := len(offered & wanted) / len(offered | wanted)) > best_likeness:
                best, best_likeness = name, likeness
            if best_likeness == 1:
                break
        self._names = with_column(best)
        self._levels.append(best)
        for unit, names in enumerate(self._names):
            self._by_names.setdefault(names, []).append(unit)
        context.matched_by = " and ".join(self._levels)


def _names_in(key: str | Names) -> Names:
    """Return a key's names in comparable form. In version 1 of the format, a key is the JSON text of a list."""
    names: Any = key
    if isinstance(key, str):
        try:
            names = json.loads(key, strict=False) if key.startswith("[") else [key]
        except ValueError:
            names = [key]
    return tuple(map(_comparable_name, names or [""]))
