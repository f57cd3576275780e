"""What is recorded with each plan, and how those values are laid out. None of it changes the distribution."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pydantic import field_validator

from cyclewalk.core.graph import Graph, difference
from cyclewalk.core.population import balance
from cyclewalk.core.settings import Name, Options, check_name, option, text_as_list
from cyclewalk.core.target import Columns, Target

ByDistrict = Literal["log_trees", "polsby_popper", "population", "tree_diameter"]
ByPlan = Literal["pop_deviation", "pop_deviation_squared", "county_splits", "county_pieces"]


class Recording(Options):
    # A tally is (numerator, denominator). Each lists the columns or differences to add; a plain sum has no denominator.
    election: dict[Name, tuple[str, str]] = option(
        "NAME=DEM,REP", "Record each district's two-party share of these columns, or sums of columns. Repeatable.", {}
    )
    tally: dict[Name, tuple[Columns, Columns]] = option(
        "NAME=A+B-C/D", "Record each district's sum or difference of columns, or ratio of two. Repeatable.", {}
    )
    record: tuple[Literal[ByDistrict, ByPlan], ...] = option(
        "NAME", f"Also record one of: {', '.join(get_args(ByDistrict) + get_args(ByPlan))}. Repeatable.", ()
    )

    @field_validator("election", mode="before")
    @classmethod
    def _parse_elections(cls, given: Any) -> Any:
        parsed = _parse_named(given, "an election", r"([^,]+),([^,]+)", "NAME=DEM_COL,REP_COL")
        return given if parsed is None else parsed

    @field_validator("tally", mode="before")
    @classmethod
    def _parse_tallies(cls, given: Any) -> Any:
        if isinstance(given, dict) and all(isinstance(formula, str) for formula in given.values()):
            given = [f"{name}={formula}" for name, formula in given.items()]
        parsed = _parse_named(given, "a tally", r"([^/]+)(?:/([^/]+))?", "NAME=COL, NAME=COL+COL or NAME=COL-COL/COL")
        if parsed is None:
            return given
        return {
            name: [[column.strip() for column in side.strip("()").split("+")] if side else [] for side in sides]
            for name, sides in parsed.items()
        }

    _parse_record = field_validator("record", mode="before")(text_as_list)

    # All three fields are sorted, so that the order in which their entries were given or stored changes nothing.
    @field_validator("election", "tally")
    @classmethod
    def _sort_by_name(cls, named: dict[str, Any]) -> dict[str, Any]:
        for name, (first, second) in named.items():
            if first == second or not first:
                raise ValueError(f"{name!r} needs two different columns")
        return dict(sorted(named.items()))

    @field_validator("record")
    @classmethod
    def _sort(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(names)))

    @property
    def district_records(self) -> list[str]:
        return [name for name in self.record if name in get_args(ByDistrict)]

    def tallied_columns(self, known: Collection[str] = ()) -> list[str]:
        """List the columns that the elections and tallies read. The map's `known` columns show if `a-b` is one name."""
        columns = [column for pair in self.election.values() for column in pair]
        terms = [term for sides in self.tally.values() for side in sides for term in side]
        return columns + [column for term in terms for column in difference(term, known)]


@dataclass(frozen=True)
class Observable:
    """A recorded quantity and its columns, `start:stop`, in `Draws.values`."""

    name: str
    start: int
    stop: int
    ranked: bool  # if True it has a value for each district, sorted within each plan; else one value for the plan
    discrete: bool  # always a whole number


def has_compactness(graph: Graph, target: Target) -> bool:
    """Whether every possible district has an isoperimetric ratio: none can be made only of units with no area."""
    if graph.geometry is None:
        return False
    bounds = balance(graph, target)
    return bool(bounds.populations[graph.geometry.area == 0].sum() < bounds.lowest)


def observables(graph: Graph, target: Target, recording: Recording) -> tuple[Observable, ...]:
    """List the quantities that each draw records, in column order."""
    kinds = [("cut_edges", False, True)]  # name, ranked, discrete
    if has_compactness(graph, target):
        kinds.append(("isoperimetric", True, False))
    kinds += [(f"{name}_share", True, False) for name in recording.election]
    kinds += [(name, True, False) for name in recording.tally]
    kinds += [(name, True, name == "tree_diameter") for name in recording.district_records]
    kinds += [(energy.recorded_as, False, energy.discrete) for energy in target.energies_with(recording.record)]
    layout, start = [], 0
    for name, ranked, discrete in kinds:
        stop = start + (target.districts if ranked else 1)
        layout.append(Observable(name, start, stop, ranked, discrete))
        start = stop
    return tuple(layout)


def _parse_named(given: Any, what: str, pattern: str, form: str) -> dict[str, tuple[str, ...]] | None:
    """Parse texts `NAME=pattern` into {name: the pattern's groups}. Return None if `given` is not text or a list."""
    texts = text_as_list(given)
    if not isinstance(texts, list | tuple):
        return None
    parsed = {}
    for text in texts:
        match = re.fullmatch(rf"([^=]+)={pattern}", str(text))
        if match is None:
            raise ValueError(f"write {what} as {form}, not {text!r}")
        name, *parts = (part.strip() for part in match.groups(""))
        if check_name(name) in parsed:
            raise ValueError(f"the name {name!r} is given twice")
        parsed[name] = tuple(parts)
    return parsed
