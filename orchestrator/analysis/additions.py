"""What a report, an export or a table scores beyond what was recorded, and the conditions of `--where`."""

import operator
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean, some
from cyclewalk.core.graph import Floats
from cyclewalk.core.recording import Recording
from cyclewalk.orchestrator.analysis.own_scores import CustomScore, read_scores
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import ScoringOptions
from cyclewalk.orchestrator.settings.validation import parse_group, parse_own, refuse_unknown

_SCORING = ("election", "tally")
_PATHS = ("attributes", "crosswalk", "block_pop")
SCORES_FILE = "repeat-scores.toml"  # where the commands that repeat a report expect the author's scores
READING = (*_PATHS, "encoding", "decimal")


@dataclass(frozen=True)
class Additions:
    recording: Recording  # the added elections and tallies
    reading: ReadOptions
    county_col: tuple[str, ...]
    above: tuple[tuple[str | None, float], ...]  # a tally, or None for every group, and a share
    perform: tuple[str, ...]
    where: tuple[str, ...]
    label: dict[str, str]
    scores: tuple[CustomScore, ...]
    score_files: tuple[str, ...]

    @classmethod
    def parsed(cls, options: Mapping[str, Any]) -> Self:
        given = {key: value for key, value in options.items() if value is not None}
        refuse_unknown(given, ScoringOptions.model_fields)
        scores, score_files = read_scores(given.get("score", ()))
        return cls(
            recording=parse_group(Recording, {key: given[key] for key in _SCORING if key in given}),
            reading=parse_own(ReadOptions, given),
            county_col=_texts(given, "county_col"),
            above=tuple(map(_threshold, _texts(given, "above"))),
            perform=_texts(given, "perform"),
            where=_texts(given, "where"),
            label=dict(map(_label, _texts(given, "label"))),
            scores=scores,
            score_files=score_files,
        )

    def settings(self, file_names: Mapping[str, str]) -> dict[str, Any]:
        """Give these options as the command line takes them. `file_names` says what to call each path."""
        sums = {
            name: "/".join("+".join(side) for side in sides if side) for name, sides in self.recording.tally.items()
        }
        return {
            **{key: [file_names[path] for path in self._paths_of(key)] for key in _PATHS},
            "encoding": self.reading.encoding,
            "decimal": self.reading.decimal,
            "election": [f"{name}={','.join(pair)}" for name, pair in self.recording.election.items()],
            "tally": [f"{name}={text}" for name, text in sums.items()],
            "above": [f"{name}={share!r}" if name else share for name, share in self.above],
            **{key: getattr(self, key) for key in ("county_col", "perform", "where")},
            "label": [f"{name}={text}" for name, text in self.label.items()],
            "score": SCORES_FILE if self.scores else None,
        }

    @property
    def paths(self) -> list[str]:
        """The paths of the files that these options read."""
        return [path for key in _PATHS for path in self._paths_of(key)]

    def _paths_of(self, key: str) -> list[str]:
        return _listed(getattr(self.reading, key) or ())


def check_name(flag: str, name: str, known: Collection[str], fault: str, most: int = 20) -> None:
    """Refuse a name that is not `known`, and suggest one or list the first `most`. `fault` follows "which is"."""
    if name not in known:
        hint = did_you_mean(name, known) or f" There are: {some(list(known), most) or 'none'}."
        raise InputError(f"{flag} names {name!r}, which is {fault}.{hint}")


def _number(text: str) -> float | None:
    """Read a number such as 0.45 or 45%. Return None if the text is neither."""
    match = re.fullmatch(r"\s*([+-]?(?:[0-9]{1,20}\.?[0-9]{0,20}|\.[0-9]{1,20}))([eE][+-]?[0-9]{1,2})?\s*(%?)\s*", text)
    if match is None or (match[2] and match[3]):
        return None
    return float(match[1] + ("e-2" if match[3] else match[2] or ""))


def _texts(given: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """Read an option as texts. It may be one value, a list, or a dictionary that stands for NAME=VALUE."""
    value = given.get(key, ())
    if isinstance(value, Mapping):
        value = [f"{name}={one}" for name, values in value.items() for one in _listed(values)]
    if not all(isinstance(one, str | Real) for one in _listed(value)):
        raise InputError(f"{key} takes text, or a list of texts, not {type(value).__name__}.")
    return tuple(dict.fromkeys(str(one) for one in _listed(value)))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _threshold(text: str) -> tuple[str | None, float]:
    name, _, written = text.rpartition("=")
    if (share := _number(written)) is None or not 0 <= share < 1:
        raise InputError(f"Write --above as a share, such as 0.45 or 45%, or as TALLY=0.45, not as {text!r}.")
    return name.strip() or None, share


def _label(text: str) -> tuple[str, str]:
    name, _, words = (text_of(part) for part in text.partition("="))
    if not name or not words:
        raise InputError(f"Write --label as NAME=WORDS, such as 'pres=2020 President', not as {text!r}.")
    return name, words


_ROUNDING = 1e-12
_RELATIONS = {
    ">=": (operator.ge, "at least"),
    "<=": (operator.le, "at most"),
    "==": (operator.eq, "exactly"),
    "!=": (operator.ne, "not"),
    "=": (operator.eq, "exactly"),
    ">": (operator.gt, "above"),
    "<": (operator.lt, "below"),
}
_FORM = re.compile(rf"([^<>=!]+)({'|'.join(_RELATIONS)})(.+)")


@dataclass(frozen=True)
class Marginal:
    """One number for each plan: a score of the whole plan, or of the district at a rank or with a label."""

    name: str  # of the quantity
    rank: int | None = None  # from 1
    district: str | None = None  # of the matched plan

    @classmethod
    def parsed(cls, flag: str, text: str, quantities: Mapping[str, Quantity], districts: int) -> Self:
        name, rank, district = text.strip(), None, None
        if name not in quantities and (part := re.fullmatch(r"(.+?)\.(?:rank([0-9]{1,9})|district(.+))", name)):
            name, rank, district = part[1], int(part[2]) if part[2] else None, part[3]
        check_name(flag, name, quantities, "not scored", 40)
        if not quantities[name].ranked and (rank, district) != (None, None):
            raise InputError(f"{flag} {text!r}: {name} is of the whole plan, and has no ranks or districts.")
        if quantities[name].ranked and district is None and not 1 <= (rank or 0) <= districts:
            raise InputError(
                f"{flag} {text!r}: each district has a value of {name}. Choose one, from {name}.rank1 (the least) to "
                f"{name}.rank{districts}, or by its number in a given plan, as {name}.district1."
            )
        return cls(name, rank, district)


@dataclass(frozen=True)
class Condition:
    """One condition of `--where`, on a column that an export of observables has."""

    quantity: Quantity
    rank: int | None  # from 1
    district: str | None  # the label of a district of the matched plan
    relation: str
    bound: float

    @classmethod
    def parsed(cls, text: str, quantities: Mapping[str, Quantity], districts: int) -> Self:
        match = _FORM.fullmatch(text.strip())
        if match is None or (bound := _number(match[3])) is None:
            raise InputError(f"Write --where as NAME>=NUMBER, in quotes, with <, <=, =, !=, >= or >, not as {text!r}.")
        found = Marginal.parsed("--where", match[1], quantities, districts)
        return cls(quantities[found.name], found.rank, found.district, match[2], bound)

    def holds(self, values: Floats) -> NDArray[np.bool_]:
        """Test each of `values`. An undefined one never meets the condition."""
        values = np.where(np.abs(values - self.bound) <= _ROUNDING * abs(self.bound), self.bound, values)
        return _RELATIONS[self.relation][0](values, self.bound) & ~np.isnan(values)

    def words(self, title: str) -> str:
        place = f" at rank {self.rank}" if self.rank else f" in District {self.district}" if self.district else ""
        bound = f"{100 * self.bound:.10g}%" if self.quantity.is_share else f"{self.bound:,.10g}"
        return f"{title}{place}: {_RELATIONS[self.relation][1]} {bound}"
