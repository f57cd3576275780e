"""Parse the options that add scores to a report, an export or a table, and the conditions of `--where`.

These *additions* need not have been recorded by the run: `Measurer` computes them from the stored plans.
"""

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
from cyclewalk.core.settings import as_list, only_given
from cyclewalk.orchestrator.analysis.own_scores import CustomScore, read_scores
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.commands import ScoringOptions
from cyclewalk.orchestrator.settings.validation import parse_group, parse_subset, refuse_unknown

_RECORDING_KEYS = ("election", "tally")
_PATH_KEYS = ("attributes", "crosswalk", "block_pop")
SCORES_FILE = "repeat-scores.toml"  # a report's commands for repeating it read the custom scores from this file
TABLE_KEYS = (*_PATH_KEYS, "encoding", "decimal")  # the options that say how to read a table


@dataclass(frozen=True)
class Additions:
    recording: Recording  # the added elections and tallies
    reading: ReadOptions  # the files of further columns, and how to read tables
    county_col: tuple[str, ...]  # further columns of regions whose splits are counted
    above: tuple[tuple[str | None, float], ...]  # (tally, share) thresholds; a tally of None means every group
    perform: tuple[str, ...]  # the elections in which to count the first party's wins in districts above a threshold
    where: tuple[str, ...]  # the conditions, not yet parsed
    label: dict[str, str]  # the words to show for a column, an election or a score
    scores: tuple[CustomScore, ...]
    score_files: tuple[str, ...]

    @classmethod
    def parsed(cls, options: Mapping[str, Any]) -> Self:
        given = only_given(options)
        refuse_unknown(given, ScoringOptions.model_fields)
        scores, score_files = read_scores(given.get("score", ()))
        return cls(
            recording=parse_group(Recording, {key: given[key] for key in _RECORDING_KEYS if key in given}),
            reading=parse_subset(ReadOptions, given),
            county_col=_texts(given, "county_col"),
            above=tuple(map(_parse_above, _texts(given, "above"))),
            perform=_texts(given, "perform"),
            where=_texts(given, "where"),
            label=dict(map(_parse_label, _texts(given, "label"))),
            scores=scores,
            score_files=score_files,
        )

    def settings(self, file_names: Mapping[str, str]) -> dict[str, Any]:
        """Give these options as the command line takes them. `file_names` says what to call each path."""
        tally_texts = {
            name: "/".join("+".join(side) for side in sides if side) for name, sides in self.recording.tally.items()
        }
        return {
            **{key: [file_names[path] for path in self._paths_of(key)] for key in _PATH_KEYS},
            "encoding": self.reading.encoding,
            "decimal": self.reading.decimal,
            "election": [f"{name}={','.join(pair)}" for name, pair in self.recording.election.items()],
            "tally": [f"{name}={text}" for name, text in tally_texts.items()],
            "above": [f"{name}={share!r}" if name else share for name, share in self.above],
            **{key: getattr(self, key) for key in ("county_col", "perform", "where")},
            "label": [f"{name}={text}" for name, text in self.label.items()],
            "score": SCORES_FILE if self.scores else None,
        }

    @property
    def paths(self) -> list[str]:
        """The paths of the files that these options read."""
        return [path for key in _PATH_KEYS for path in self._paths_of(key)]

    def _paths_of(self, key: str) -> list[str]:
        return as_list(getattr(self.reading, key) or ())


def check_name(flag: str, name: str, known: Collection[str], fault: str, most: int = 20) -> None:
    """Refuse a name that is not `known`, with a hint. The message reads "FLAG names NAME, which is `fault`"."""
    if name not in known:
        hint = did_you_mean(name, known) or f" There are: {some(list(known), most) or 'none'}."
        raise InputError(f"{flag} names {name!r}, which is {fault}.{hint}")


def _parse_number(text: str) -> float | None:
    """Read a number such as 0.45 or 45%. Return None if the text is neither."""
    match = re.fullmatch(r"\s*([+-]?(?:[0-9]{1,20}\.?[0-9]{0,20}|\.[0-9]{1,20}))([eE][+-]?[0-9]{1,2})?\s*(%?)\s*", text)
    if match is None:
        return None
    digits, exponent, percent = match.groups()
    # A percentage is read with "e-2", since dividing by 100 would round a second time.
    return None if exponent and percent else float(digits + ("e-2" if percent else exponent or ""))


def _texts(given: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """Read an option as texts. It may be one value, a list, or a dictionary that stands for NAME=VALUE."""
    value = given.get(key, ())
    if isinstance(value, Mapping):
        value = [f"{name}={one}" for name, values in value.items() for one in as_list(values)]
    if not all(isinstance(one, str | Real) for one in as_list(value)):
        raise InputError(f"{key} takes text, or a list of texts, not {type(value).__name__}.")
    return tuple(dict.fromkeys(str(one) for one in as_list(value)))


def _parse_above(text: str) -> tuple[str | None, float]:
    name, _, written = text.rpartition("=")
    if (share := _parse_number(written)) is None or not 0 <= share < 1:
        raise InputError(f"Write --above as a share, such as 0.45 or 45%, or as TALLY=0.45, not as {text!r}.")
    return name.strip() or None, share


def _parse_label(text: str) -> tuple[str, str]:
    name, _, words = (text_of(part) for part in text.partition("="))
    if not name or not words:
        raise InputError(f"Write --label as NAME=WORDS, such as 'pres=2020 President', not as {text!r}.")
    return name, words


_ROUNDING = 1e-12  # a value within this relative distance of a bound counts as equal to the bound
_RELATIONS = {
    ">=": (operator.ge, "at least"),
    "<=": (operator.le, "at most"),
    "==": (operator.eq, "exactly"),
    "!=": (operator.ne, "not"),
    "=": (operator.eq, "exactly"),
    ">": (operator.gt, "above"),
    "<": (operator.lt, "below"),
}
_CONDITION = re.compile(rf"([^<>=!]+)({'|'.join(_RELATIONS)})(.+)")


@dataclass(frozen=True)
class MarginalAddress:
    """One number for each plan: a score of the whole plan, or of the district at a rank or with a label."""

    name: str  # of the quantity
    rank: int | None = None  # from 1
    district: str | None = None  # the label of a district of the matched plan

    @classmethod
    def parsed(cls, flag: str, text: str, quantities: Mapping[str, Quantity], districts: int) -> Self:
        """Parse NAME, NAME.rankN or NAME.districtLABEL. `flag` is the option to name in an error."""
        name, rank, district = text.strip(), None, None
        if name not in quantities and (part := re.fullmatch(r"(.+?)\.(?:rank([0-9]{1,9})|district(.+))", name)):
            name, rank, district = part[1], int(part[2]) if part[2] else None, part[3]
        check_name(flag, name, quantities, "not scored", most=40)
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
    """One condition of `--where`, such as `black.rank6>=0.5`: a `MarginalAddress` compared with a number."""

    quantity: Quantity
    rank: int | None  # from 1
    district: str | None  # the label of a district of the matched plan
    relation: str
    bound: float

    @classmethod
    def parsed(cls, text: str, quantities: Mapping[str, Quantity], districts: int) -> Self:
        match = _CONDITION.fullmatch(text.strip())
        if match is None or (bound := _parse_number(match[3])) is None:
            raise InputError(f"Write --where as NAME>=NUMBER, in quotes, with <, <=, =, !=, >= or >, not as {text!r}.")
        marginal = MarginalAddress.parsed("--where", match[1], quantities, districts)
        return cls(quantities[marginal.name], marginal.rank, marginal.district, match[2], bound)

    def holds(self, values: Floats) -> NDArray[np.bool_]:
        """Test each of `values`. An undefined one never meets the condition."""
        values = np.where(np.abs(values - self.bound) <= _ROUNDING * abs(self.bound), self.bound, values)
        return _RELATIONS[self.relation][0](values, self.bound) & ~np.isnan(values)

    def words(self, title: str) -> str:
        """State the condition for a reader, with `title` as the name of its quantity."""
        place = f" at rank {self.rank}" if self.rank else f" in District {self.district}" if self.district else ""
        bound = f"{100 * self.bound:.10g}%" if self.quantity.is_share else f"{self.bound:,.10g}"
        return f"{title}{place}: {_RELATIONS[self.relation][1]} {bound}"
