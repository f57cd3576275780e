"""Parse cells into columns of numbers or text, look columns up by name, and record what was assumed.

A cell is a value as the file has it. A column is an array of floats, with NaN for a missing value, or of `str` objects
(dtype kind "O"), with "" for one. Codes such as 007 stay text, so that they lose no digits.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean, some
from cyclewalk.core.graph import Column, Floats, Graph

_MISSING_NUMBER = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "."})
_MISSING_LABEL = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?"}
)
# For `str.translate`: unusual spaces become plain ones, and characters of no width are removed.
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None, 0xFEFF: None, 0: None}
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
# The next four patterns match the titles of columns, not their values.
CENSUS_ID = re.compile(r"geo_?(id|code)_?\d*", re.IGNORECASE)
OTHER_ID = re.compile(
    r"((unique|unit|node|prec|precinct|pct|vtd|block)_?(id|key|name)?|u?id|key|name|path)_?\d*", re.IGNORECASE
)
# Digits under such a title are a code, not an amount, and stay text.
_CODE_NAME = re.compile(
    r"geoid|geocode|fips|(fp|id|code|name|county|town|muni|district|precinct|vtd|zip)_?\d*$", re.IGNORECASE
)
# These titles suggest a code too, but only `is_code_name` heeds them, so their digits may still be parsed as numbers.
_PLACE_NAME = re.compile(r"(cnty|prec|pct|ward|tract|block)[a-z]{0,6}_?(no|num)?\d*$", re.IGNORECASE)
_SUMMARY_LEVEL = re.compile(r"^\d{3}(\w{2}|\w{4})US(?=\d)", re.IGNORECASE)  # see `census_id`
_LOSES_DIGITS = re.compile(r"0\d+$|\d{16,}$")  # a float would drop leading zeros, or round 16 digits or more
_EXACT_INTEGERS = 2**53  # a float holds every integer up to this exactly
_NUMERIC = (int, float, type(None), np.integer, np.floating, np.bool_)


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    """Match a number that has this decimal mark, and may have its thousands set off by `separator`."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} '\u2019]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NOTATIONS = {"point": (".", _number_pattern(".", ",")), "comma": (",", _number_pattern(",", "."))}


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where missing or unreadable
    unreadable: NDArray[np.bool_]  # marks the cells that are neither a number nor a sign of a missing value
    ambiguous: str | None = None  # a cell such as 1.234, if the column does not show which mark is the decimal


class NumberText(str):
    """The text of a cell that its file holds as a number. It has a decimal point, even under --decimal comma."""


def text_of(value: Any) -> str:
    """Convert a cell to an id or label, which is empty if the cell is missing. 7, 7.0 and "7" all give "7"."""
    if type(value) is int:  # first, as the commonest by far
        return str(value)
    if isinstance(value, str):
        return value.strip(" \t\r\n\0") if value.isascii() else _normalised(value)
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() and abs(float(value)) < 1e21 else repr(float(value))
    if isinstance(value, list | tuple):  # NetworkX's grids name nodes by tuples, which JSON makes lists
        return f"({', '.join(map(text_of, value))})"
    return str(value).strip()


def _normalised(text: str) -> str:
    """Normalise Unicode and invisible characters, so that texts that look the same compare equal."""
    # JSON can spell half of a surrogate pair. Replace it, since it could not be written to a UTF-8 file.
    encodable = text.encode("utf-8", "replace").decode()
    return unicodedata.normalize("NFC", encodable.translate(_INVISIBLE)).strip()


def texts_of(values: Iterable[Any]) -> Column:
    return np.array([text_of(value) for value in values], dtype=object)


def texts_with_commas(cells: Iterable[Any]) -> Column:
    """Convert cells to text, and write those that the file holds as numbers with decimal commas."""
    return texts_of(text_of(c).replace(".", ",") if isinstance(c, NumberText | float) else c for c in cells)


def labels_of(values: Iterable[Any]) -> Column:
    """Convert cells to text, with the usual spellings of a missing value made empty."""
    return np.array(["" if text in _MISSING_LABEL else text for text in map(text_of, values)], dtype=object)


def to_column(name: str, cells: Sequence[Any], decimal: str | None, as_text: bool = False) -> tuple[Column, bool]:
    """Convert cells to numbers, or to text if numbers would lose something or the cells seem to be codes.

    Also return whether they stayed text only because their decimal mark is ambiguous. `name` is the column's title.
    """
    if not as_text and all(issubclass(kind, _NUMERIC) for kind in set(map(type, cells))):
        try:
            values = np.array(cells, dtype=np.float64)
        except OverflowError:
            return texts_of(cells), False
        values[np.isinf(values)] = np.nan
        # Keep the floats unless an integer was too large for one to hold exactly.
        huge = np.flatnonzero(np.abs(values) >= _EXACT_INTEGERS)
        if not any(isinstance(cells[int(i)], int | np.integer) for i in huge):
            return values, False
    texts = texts_of(cells)
    distinct = set(texts)
    if all(map(str.isdigit, distinct)) and (as_text or _CODE_NAME.search(name)):
        return texts, False
    if not reads_as_numbers(distinct):
        return texts, False
    in_one_notation = texts_with_commas(cells) if decimal == "comma" else texts
    numbers = parse_numbers(in_one_notation, decimal)
    if numbers.ambiguous is not None:
        return texts, True
    # A fraction that the file holds as a number outweighs the title: as text, its point would pass for a separator.
    is_titled_code = (_CODE_NAME.search(name) or is_id_name(name)) and np.array_equal(in_one_notation, texts)
    is_code = as_text or is_titled_code or any(map(_LOSES_DIGITS.match, distinct))
    # Without a sign that the file uses decimal commas, "3,1" may be a place on a grid.
    is_code = is_code or (decimal is None and infer_decimal(t for t in distinct if "," in t) == "comma")
    return (texts if is_code or numbers.unreadable.any() else numbers.values), False


def census_id(text: str) -> str:
    """Remove the summary level that data.census.gov puts before an id, such as 1400000US."""
    return _SUMMARY_LEVEL.sub("", text) if "US" in text.upper() else text


def is_code_name(name: str) -> bool:
    """Whether a column with this title holds codes or ids, even if they are written in digits."""
    return bool(_CODE_NAME.search(name) or _PLACE_NAME.match(name) or is_id_name(name))


def is_id_name(name: str) -> bool:
    return bool(CENSUS_ID.fullmatch(name) or OTHER_ID.fullmatch(name))


def reads_as_numbers(texts: Iterable[str]) -> bool:
    """Whether every text is a number in some notation, a truth value or a missing value."""
    return all(
        text.lower() in _TRUTH or _parse_number(text, "point") is not None or _parse_number(text, "comma") is not None
        for text in texts
    )


def parse_numbers(texts: Column, decimal: str | None) -> Numbers:
    """Parse a column of text as numbers.

    `decimal` names the decimal mark: "point", "comma", "either" (the two are equally likely in this file) or None.
    None assumes a point, so that 1,234 is over a thousand, unless the column shows otherwise.
    """
    distinct = list(dict.fromkeys(texts))
    ambiguous = None
    if all(text.lower() in _TRUTH or text.lower() in _MISSING_NUMBER for text in distinct):
        parsed: dict[str, float | None] = {text: _TRUTH.get(text.lower(), math.nan) for text in distinct}
    else:
        parsed = {text: _parse_number(text, "comma" if decimal == "comma" else "point") for text in distinct}
        with_mark = [text for text in distinct if "." in text or "," in text]
        if with_mark and decimal not in _NOTATIONS:
            with_comma = {text: _parse_number(text, "comma") for text in with_mark}
            point_fails, comma_fails = (sum(way[text] is None for text in with_mark) for way in (parsed, with_comma))
            # Switch to decimal commas if they read every cell and points do not. One odd cell may be a typing error, so
            # unless `decimal` is "either", points must fail on several cells, and on most of those that have a mark.
            is_either, points_mostly_fail = decimal == "either", 2 * point_fails > max(2, len(with_mark))
            if comma_fails == 0 and point_fails > 0 and (is_either or points_mostly_fail):
                parsed |= with_comma
            elif comma_fails == point_fails == 0 and (is_either or _points_may_mark_thousands(distinct, with_mark)):
                # A lone "." is a missing value: NaN both ways, which would compare as different.
                ambiguous = next((t for t in with_mark if t != "." and parsed[t] != with_comma[t]), None)
    cells = [parsed[text] for text in texts]
    return Numbers(np.array(cells, np.float64), np.array([cell is None for cell in cells], bool), ambiguous)


def infer_decimal(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that these cells imply, or None if they imply neither or both."""
    implied = set()
    for text in texts:
        allowed = [decimal for decimal in _NOTATIONS if _parse_number(text, decimal) is not None]
        if len(allowed) == 1:
            implied.add(allowed[0])
    return implied.pop() if len(implied) == 1 else None


def _points_may_mark_thousands(distinct: list[str], with_mark: list[str]) -> bool:
    """Whether the points could separate thousands, as in a column with 987, 1.234 and 12.500."""
    return all("," not in text for text in with_mark) and any(text.isdigit() for text in distinct)


def _parse_number(text: str, decimal: str) -> float | None:
    """Parse one number. Return NaN if the cell is marked as missing, and None if it cannot be read."""
    if len(text) < 100 and text.isascii() and text.isdigit():
        return float(text)
    if text.lower() in _MISSING_NUMBER:
        return math.nan
    mark, pattern = _NOTATIONS[decimal]
    text = text.replace("\u2212", "-")
    if len(text) > 100 or not pattern.fullmatch(text):
        return None
    plain = re.sub(rf"[^0-9eE+{mark}-]", "", text).replace(",", ".")
    return value if math.isfinite(value := float(plain)) else None


def make_columns(
    cells: Mapping[str, Sequence[Any]], decimal: str | None, as_text: Collection[str] = ()
) -> tuple[dict[str, Column], list[str]]:
    """Convert cells to columns. Also return the names of those left as text for an ambiguous decimal mark."""
    text_titles = {name.casefold() for name in as_text}
    converted = {name: to_column(name, cells[name], decimal, name.casefold() in text_titles) for name in cells}
    ambiguous = [name for name, (_, is_ambiguous) in converted.items() if is_ambiguous]
    return {name: column for name, (column, _) in converted.items()}, ambiguous


def match_name(name: str, known: Collection[str]) -> str | None:
    """Return `name` as `known` spells it, ignoring letter case, or None if there is no single match."""
    if name in known:
        return name
    alike = [other for other in known if other.casefold() == text_of(name).casefold()]
    return alike[0] if len(alike) == 1 else None


def find(name: str, known: Collection[str], kind: str = "node") -> str:
    """Like `match_name`, but raise an InputError if there is no such column. `kind` is "node" or "edge"."""
    if (found := match_name(name, known)) is not None:
        return found
    raise InputError(f"The graph has no {kind} column {name!r}.{suggestion(name, known)}")


def suggestion(name: str, known: Collection[str], most: int = 20) -> str:
    """Suggest the closest of `known`, or else list up to `most` of them, in a sentence with a leading space."""
    return did_you_mean(name, known) or f" It has: {some(list(known), most) or 'none'}."


@dataclass(frozen=True)
class Columns:
    """The columns of a graph's nodes or of its edges, with methods that read one as numbers and check it."""

    values: Mapping[str, Column]
    kind: str  # "node" or "edge"
    describe: Callable[[NDArray[np.bool_]], str]  # names the units or edges in a mask, for messages
    ambiguous: Collection[str]  # the columns that are still text, because their decimal mark is ambiguous
    decimal: str | None  # the value of --decimal

    @classmethod
    def of_nodes(cls, graph: Graph, decimal: str | None = None) -> "Columns":
        return cls(graph.columns, "node", graph.name_nodes, graph.provenance.get("ambiguous", ()), decimal)

    @classmethod
    def of_edges(cls, graph: Graph, decimal: str | None = None) -> "Columns":
        return cls(graph.edge_columns, "edge", graph.name_edges, (), decimal)

    def find(self, name: str) -> str:
        return find(name, self.values, self.kind)

    def numbers(self, name: str) -> Floats:
        """Return the column as numbers, with NaN where one is missing. `name` may be A+B, or A*B."""
        if "+" in name.strip("+") and match_name(name, self.values) is None:
            return np.sum([self.numbers(term.strip()) for term in name.split("+")], axis=0)
        if "*" in name and match_name(name, self.values) is None:
            return self._product(*(part.strip() for part in name.split("*", 1)))
        name = self.find(name)
        column = self.values[name]
        if column.dtype.kind != "O":
            return np.asarray(column, np.float64)
        numbers = parse_numbers(column, self.decimal or ("either" if name in self.ambiguous else None))
        if numbers.ambiguous is not None:
            raise InputError(
                f"Column {name!r} holds {numbers.ambiguous!r}, whose mark may separate thousands or "
                "decimals. Say which is the decimal mark: --decimal point or --decimal comma."
            )
        if numbers.unreadable.any():
            example = column[numbers.unreadable][0]
            self.refuse(numbers.unreadable, name, f"holds text that is no number, such as {example[:40]!r},")
        return numbers.values

    def _product(self, name: str, factor: str) -> Floats:
        """Multiply a column by a number, or a column of shares or percentages by a column of totals."""
        values = self.numbers(name)
        with np.errstate(over="ignore", invalid="ignore"):
            if match_name(factor, self.values) is None and re.fullmatch(r"\d*\.?\d+([eE]-?\d+)?", factor):
                return values * float(factor)
            self.refuse(values > 100.5, name, "holds shares or percentages, but is above 100")
            totals = self.numbers(factor)
            # Values above 1, by more than rounding, are percentages. Where the total is 0, the share may be missing.
            return np.where(totals == 0, 0, values * totals / (100 if (values > 1.005).any() else 1))

    def amounts(self, name: str) -> Floats:
        """Return the column as numbers, and refuse it if any is missing or negative."""
        values = self.numbers(name)
        self.check_amounts(values, name)
        return values

    def check_amounts(self, values: Floats, name: str) -> None:
        self.refuse(np.isnan(values), name, "is missing or not finite")
        self.refuse(values < 0, name, "is negative")
        self.refuse(values > 1e100, name, "is absurdly large")

    def refuse(self, faulty: NDArray[np.bool_], name: str, fault: str) -> None:
        """Raise an InputError that names the units or edges in the mask `faulty`, if there are any."""
        if faulty.any():
            things = "units" if self.kind == "node" else "edges"
            raise InputError(
                f"Column {name!r} {fault} for {faulty.sum():,} of {len(faulty):,} {things}: {self.describe(faulty)}."
            )


class Caution(str):
    """A note about something that may make results wrong. A report shows it on its first page.

    That page is for lay readers, so a list of the units concerned belongs in a separate, ordinary note.
    """


def with_columns(graph: Graph, columns: Mapping[str, Column]) -> Graph:
    """Return `graph` with these node columns, which replace any of the same names."""
    return replace(graph, columns={**graph.columns, **columns})


def with_provenance(graph: Graph, notes: Collection[str] = (), **facts: Any) -> Graph:
    """Return `graph` with these notes and facts added to its provenance, the record of how it was read."""
    if cautions := [str(note) for note in notes if isinstance(note, Caution)]:
        facts["cautions"] = list(dict.fromkeys([*graph.provenance.get("cautions", []), *cautions]))
    if not notes and not facts:
        return graph
    all_notes = list(dict.fromkeys([*graph.provenance.get("notes", []), *map(str, notes)]))
    return replace(graph, provenance={**graph.provenance, **facts, "notes": all_notes})
