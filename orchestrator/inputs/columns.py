"""Cells as people write them, made into columns of numbers or text, with notes of what was assumed."""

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

# MERGED: Cells as people write them, made into columns of numbers or of text.
_NO_NUMBER = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "."})
_NO_LABEL = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?"}
)
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None, 0xFEFF: None, 0: None}
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
CENSUS_ID = re.compile(r"geo_?(id|code)_?\d*", re.IGNORECASE)
OTHER_ID = re.compile(
    r"((unique|unit|node|prec|precinct|pct|vtd|block)_?(id|key|name)?|u?id|key|name|path)_?\d*", re.IGNORECASE
)
# Digits under such a name are a code, not an amount.
_CODE_NAME = re.compile(
    r"geoid|geocode|fips|(fp|id|code|name|county|town|muni|district|precinct|vtd|zip)_?\d*$", re.IGNORECASE
)
_PLACE_NAME = re.compile(r"(cnty|prec|pct|ward|tract|block)[a-z]{0,6}_?(no|num)?\d*$", re.IGNORECASE)
_SUMMARY_LEVEL = re.compile(r"^\d{3}(\w{2}|\w{4})US(?=\d)", re.IGNORECASE)
_LOSES_DIGITS = re.compile(r"0\d+$|\d{16,}$")
_EXACT_INTEGERS = 2**53
_NUMERIC = (int, float, type(None), np.integer, np.floating, np.bool_)


def _notation(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} '\u2019]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NOTATIONS = {"point": (".", _notation(".", ",")), "comma": (",", _notation(",", "."))}


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where missing or unreadable
    unreadable: NDArray[np.bool_]
    ambiguous: str | None = None  # a cell that means two things, in a column that does not say which


def text_of(value: Any) -> str:
    """A cell as an id or label; empty if it is missing. 7, 7.0 and "7" are all "7"."""
    if type(value) is int:  # first, as the commonest by far
        return str(value)
    if isinstance(value, str):
        return value.strip(" \t\r\n\0") if value.isascii() else _tidied(value)
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() and abs(float(value)) < 1e21 else repr(float(value))
    if isinstance(value, list | tuple):  # NetworkX's grids name nodes by tuples, which JSON makes lists
        return f"({', '.join(map(text_of, value))})"
    return str(value).strip()


def _tidied(text: str) -> str:
    """Texts that look the same are made the same."""
    # JSON can spell half a surrogate pair, which no file could then hold.
    whole = text.encode("utf-8", "replace").decode()
    return unicodedata.normalize("NFC", whole.translate(_INVISIBLE)).strip()


def texts_of(values: Iterable[Any]) -> Column:
    return np.array([text_of(value) for value in values], dtype=object)


def labels_of(values: Iterable[Any]) -> Column:
    """As text, with the usual spellings of a missing value made empty."""
    return np.array(["" if text in _NO_LABEL else text for text in map(text_of, values)], dtype=object)


def to_column(name: str, cells: Sequence[Any], decimal: str | None, as_text: bool = False) -> tuple[Column, bool]:
    """Numbers if that loses nothing, else text; and whether only the decimal mark stood in the way."""
    if not as_text and all(issubclass(kind, _NUMERIC) for kind in set(map(type, cells))):
        try:
            values = np.array(cells, dtype=np.float64)
        except OverflowError:
            return texts_of(cells), False
        values[np.isinf(values)] = np.nan
        if not any(
            isinstance(cells[int(i)], int | np.integer) for i in np.flatnonzero(np.abs(values) >= _EXACT_INTEGERS)
        ):
            return values, False
    texts = texts_of(cells)
    distinct = set(texts)
    if all(map(str.isdigit, distinct)) and (as_text or _CODE_NAME.search(name)):
        return texts, False
    if not reads_as_numbers(distinct):
        return texts, False
    numbers = parse_numbers(texts, decimal)
    if numbers.ambiguous is not None:
        return texts, True
    is_code = as_text or _CODE_NAME.search(name) or is_id_name(name) or any(map(_LOSES_DIGITS.match, distinct))
    # Without a sign that the file uses decimal commas, "3,1" may be a place on a grid.
    is_code = is_code or (decimal is None and shown_decimal(t for t in distinct if "," in t) == "comma")
    return (texts if is_code or numbers.unreadable.any() else numbers.values), False


def census_id(text: str) -> str:
    """Without the summary level that data.census.gov puts first, as in 1400000US."""
    return _SUMMARY_LEVEL.sub("", text) if "US" in text.upper() else text


def is_code_name(name: str) -> bool:
    return bool(_CODE_NAME.search(name) or _PLACE_NAME.match(name) or is_id_name(name))


def is_id_name(name: str) -> bool:
    return bool(CENSUS_ID.fullmatch(name) or OTHER_ID.fullmatch(name))


def reads_as_numbers(texts: Iterable[str]) -> bool:
    """Whether each is a number in some notation, a truth value or missing. Quick to say no."""
    return all(
        text.lower() in _TRUTH or _read(text, "point") is not None or _read(text, "comma") is not None for text in texts
    )


def parse_numbers(texts: Column, decimal: str | None) -> Numbers:
    """`decimal` is "point", "comma", "either" for a file that is as likely to use one as the other, or None.

    With None, 1,234 has a thousands comma and 1.234 is a fraction, unless the column shows otherwise.
    """
    distinct = list(dict.fromkeys(texts))
    ambiguous = None
    if all(text.lower() in _TRUTH or text.lower() in _NO_NUMBER for text in distinct):
        reading: dict[str, float | None] = {text: _TRUTH.get(text.lower(), math.nan) for text in distinct}
    else:
        reading = {text: _read(text, "comma" if decimal == "comma" else "point") for text in distinct}
        marked = [text for text in distinct if "." in text or "," in text]
        if marked and decimal not in _NOTATIONS:
            other = {text: _read(text, "comma") for text in marked}
            as_point, as_comma = (sum(way[text] is None for text in marked) for way in (reading, other))
            if as_comma == 0 and as_point > 0 and (decimal == "either" or 2 * as_point > max(2, len(marked))):
                reading |= other
            elif as_comma == as_point == 0 and (decimal == "either" or _points_may_group(distinct, marked)):
                ambiguous = next((t for t in marked if t != "." and reading[t] != other[t]), None)
    cells = [reading[text] for text in texts]
    return Numbers(np.array(cells, np.float64), np.array([cell is None for cell in cells], bool), ambiguous)


def shown_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark, if some of these cells allow only one and none allows only the other."""
    shown = set()
    for text in texts:
        allowed = [decimal for decimal in _NOTATIONS if _read(text, decimal) is not None]
        if len(allowed) == 1:
            shown.add(allowed[0])
    return shown.pop() if len(shown) == 1 else None


def _points_may_group(distinct: list[str], marked: list[str]) -> bool:
    """987 beside 1.234 and 12.500: whole numbers up to 999, then always three digits after a point."""
    return all("," not in text for text in marked) and any(text.isdigit() for text in distinct)


def _read(text: str, decimal: str) -> float | None:
    """The number; NaN if the cell is marked as missing; None if it cannot be read."""
    if len(text) < 100 and text.isascii() and text.isdigit():
        return float(text)
    if text.lower() in _NO_NUMBER:
        return math.nan
    mark, pattern = _NOTATIONS[decimal]
    text = text.replace("\u2212", "-")
    if len(text) > 100 or not pattern.fullmatch(text):
        return None
    plain = re.sub(rf"[^0-9eE+{mark}-]", "", text).replace(",", ".")
    return value if math.isfinite(value := float(plain)) else None


# MERGED: Finding a column by name, and reading it as the amounts that a run needs.
def make_columns(
    cells: Mapping[str, Sequence[Any]], decimal: str | None, as_text: Collection[str] = ()
) -> tuple[dict[str, Column], list[str]]:
    """The columns, and the names of those left as text because their decimal mark is ambiguous."""
    folded = {name.casefold() for name in as_text}
    made = {name: to_column(name, cells[name], decimal, name.casefold() in folded) for name in cells}
    return {name: column for name, (column, _) in made.items()}, [name for name in made if made[name][1]]


def spelling(name: str, known: Collection[str]) -> str | None:
    """`name`, or the one known name that differs from it only in letter case."""
    if name in known:
        return name
    alike = [other for other in known if other.casefold() == text_of(name).casefold()]
    return alike[0] if len(alike) == 1 else None


def find(name: str, known: Collection[str], kind: str = "node") -> str:
    if (found := spelling(name, known)) is not None:
        return found
    hint = did_you_mean(name, known) or f" It has: {some(list(known), 20) or 'none'}."
    raise InputError(f"The graph has no {kind} column {name!r}.{hint}")


@dataclass(frozen=True)
class Columns:
    """The columns of a graph's nodes or of its edges."""

    values: Mapping[str, Column]
    kind: str
    describe: Callable[[NDArray[np.bool_]], str]
    ambiguous: Collection[str]
    decimal: str | None

    @classmethod
    def of_nodes(cls, graph: Graph, decimal: str | None = None) -> "Columns":
        return cls(graph.columns, "node", graph.name_nodes, graph.provenance.get("ambiguous", ()), decimal)

    @classmethod
    def of_edges(cls, graph: Graph, decimal: str | None = None) -> "Columns":
        return cls(graph.edge_columns, "edge", graph.name_edges, (), decimal)

    def find(self, name: str) -> str:
        return find(name, self.values, self.kind)

    def numbers(self, name: str) -> Floats:
        """The column as numbers, with NaN where one is missing."""
        if "*" in name and spelling(name, self.values) is None:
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
        """A column times a number, or a column of shares or percentages times one of totals."""
        values = self.numbers(name)
        with np.errstate(over="ignore", invalid="ignore"):
            if spelling(factor, self.values) is None and re.fullmatch(r"\d*\.?\d+([eE]-?\d+)?", factor):
                return values * float(factor)
            self.refuse(values > 100.5, name, "holds shares or percentages, but is above 100")
            totals = self.numbers(factor)
            # A unit with no votes has no share.
            return np.where(totals == 0, 0, values * totals / (100 if (values > 1.005).any() else 1))

    def amounts(self, name: str) -> Floats:
        """The column as numbers, none of them missing or negative."""
        values = self.numbers(name)
        self.refuse(np.isnan(values), name, "is missing or not finite")
        self.refuse(values < 0, name, "is negative")
        self.refuse(values > 1e100, name, "is absurdly large")
        return values

    def refuse(self, chosen: NDArray[np.bool_], name: str, fault: str) -> None:
        if chosen.any():
            things = "units" if self.kind == "node" else "edges"
            raise InputError(
                f"Column {name!r} {fault} for {chosen.sum():,} of {len(chosen):,} {things}: {self.describe(chosen)}."
            )


# MERGED: What was assumed or repaired in reading, kept with the graph.
class Caution(str):
    """A note on something that may make results wrong. A report shows it on its first page.

    That page is for lay readers, so the units concerned are listed in a plain note beside it.
    """


def with_provenance(graph: Graph, notes: Collection[str] = (), **facts: Any) -> Graph:
    """`graph` with these notes and facts added to its provenance."""
    if cautions := [str(note) for note in notes if isinstance(note, Caution)]:
        facts["cautions"] = list(dict.fromkeys([*graph.provenance.get("cautions", []), *cautions]))
    if not notes and not facts:
        return graph
    all_notes = list(dict.fromkeys([*graph.provenance.get("notes", []), *map(str, notes)]))
    return replace(graph, provenance={**graph.provenance, **facts, "notes": all_notes})
