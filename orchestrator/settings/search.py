"""The settings of `cyclewalk search`: its goals, parsed from text, and how many plans it keeps."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

from pydantic import ConfigDict, Field, field_validator

from cyclewalk.core.errors import InputError
from cyclewalk.core.settings import Options, as_list, only_given, option
from cyclewalk.orchestrator.settings.config import RunConfig, expand_shorthand, given_settings, parse_config
from cyclewalk.orchestrator.settings.groups import all_settings
from cyclewalk.orchestrator.settings.validation import parse_subset, refuse_unknown

VERBS = ("minimize", "maximize")
# A goal, such as "minimize cut_edges", "minimize abs(pres.efficiency_gap)<=2%" or "maximize black.above_50>=2".
_GOAL = re.compile(
    r"(?P<verb>minimize|maximize)\s+(?P<absolute>abs\(\s*)?(?P<score>[^\s<>=()]+)(?(absolute)\s*\))"
    r"(?:\s*(?P<relation>[<>]=)\s*(?P<enough>[+-]?(?:[0-9]{1,15}\.?[0-9]{0,15}|\.[0-9]{1,15}))\s*(?P<percent>%?))?"
)


@dataclass(frozen=True)
class WrittenGoal:
    """A goal as the user wrote it. Its score is only a name, which `analysis.goals` looks up."""

    verb: str
    score: str
    absolute: bool = False
    enough: float | None = None  # the value to reach; passing it gains nothing

    @classmethod
    def parsed(cls, text: str) -> Self:
        goal = _GOAL.fullmatch(text.strip())
        if goal is None or goal["relation"] not in (None, "<=" if goal["verb"] == "minimize" else ">="):
            raise ValueError(
                f"write minimize or maximize, and then SCORE or abs(SCORE), not {text!r}. To ask only for enough, "
                "write minimize SCORE<=NUMBER or maximize SCORE>=NUMBER"
            )
        enough = float(goal["enough"] + ("e-2" if goal["percent"] else "")) if goal["enough"] else None
        return cls(goal["verb"], goal["score"], bool(goal["absolute"]), enough)

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that turns the score into a cost to be minimised."""
        return 1 if self.verb == "minimize" else -1

    @property
    def enough_cost(self) -> float:
        """The cost at or below which the goal is met, or -inf if no value is enough."""
        return -math.inf if self.enough is None else self.sign * self.enough

    @property
    def measure(self) -> str:
        return f"abs({self.score})" if self.absolute else self.score

    def __str__(self) -> str:
        enough = "" if self.enough is None else f"{'<' if self.sign > 0 else '>'}={self.enough:.15f}".rstrip("0")
        return f"{self.verb} {self.measure}{enough.removesuffix('.')}"


def _checked_goals(texts: Iterable[Any]) -> list[str]:
    """Return the goals in their standard spelling. Raise ValueError if one is malformed, redundant or contradictory."""
    goals = [WrittenGoal.parsed(str(text)) for text in texts]
    for first, later in combinations(goals, 2):
        if first.measure == later.measure and first.enough is None:
            raise ValueError(f"{first.measure} is given twice, and '{first}' leaves nothing for '{later}' to decide")
        is_opposed = first.measure == later.measure and first.sign != later.sign and later.enough is not None
        if is_opposed and first.enough_cost + later.enough_cost < 0:  # the upper limit is below the lower
            raise ValueError(f"no plan can meet both '{first}' and '{later}'")
    return [str(goal) for goal in goals]


class SearchOptions(Options):
    model_config = ConfigDict(title="The search")

    goal: tuple[str, ...] = Field(
        max_length=20,
        description="The goals in order of priority, each as 'minimize SCORE' or 'maximize SCORE'.",
    )
    keep: int = Field(default=10, ge=1, le=1_000, description="Most plans to keep.")
    min_difference: float = Field(
        default=0.05, gt=0, lt=1, description="Least share of the people who change district between two kept plans."
    )

    @field_validator("goal", mode="before")
    @classmethod
    def _parse_goals(cls, given: Iterable[Any]) -> list[str]:
        return _checked_goals(given)

    @property
    def goals(self) -> list[WrittenGoal]:
        return [WrittenGoal.parsed(text) for text in self.goal]


class GoalFlags(Options):
    """The goals as flags and keywords. They are read in the order given, into `SearchOptions.goal`."""

    minimize: list[str] | None = option(
        "SCORE", "A score to make least, such as cut_edges. Repeatable: goals rank in the order given."
    )
    maximize: list[str] | None = option(
        "SCORE", "A score to make greatest, such as black.above_50; with >=2 after it, 2 is enough. Repeatable."
    )


class LengthFlags(Options):
    """Flags of `run`, described as they work in a search. `run`'s own groups still validate them."""

    model_config = ConfigDict(title="The search")

    chains: int | None = Field(default=None, description="Number of independent searches; by default 4.")
    steps: int | None = Field(default=None, description="Take this many steps in each search, improving or not.")
    max_steps: int | None = Field(default=None, description="Stop after this many steps in each search, at the latest.")
    thin: int | None = Field(default=None, description="Steps in a round of annealing; chosen if not given.")


# A search ignores these settings of a run, since they shape a distribution or say how it is sampled.
SAMPLING_KEYS = (
    *("gamma", "iso_weight", "county_weight", "alpha_col", "beta_col", "pop_weight", "cut_edge_weight", "split_weight"),
    *("superchains", "warmup", "tree_counts", "recom_frac", "wilson_frac", "rungs", "ladder"),
)
SEARCH_KEYS = (*VERBS, *SearchOptions.model_fields)


def load_search(source: Any, options: Mapping[str, Any], **defaults: Any) -> tuple[RunConfig, SearchOptions]:
    """Load a search's settings, as `load_config` does a run's."""
    refuse_unknown(options, [*all_settings(), *SEARCH_KEYS])
    graph, values, notes = given_settings(source, _without_search_keys(options), SEARCH_KEYS)
    search = _search_options(values, options)
    graph, values, all_notes = expand_shorthand(graph, _without_search_keys(values), notes)
    return parse_config(graph, defaults | values, all_notes), search


def _without_search_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in SEARCH_KEYS}


def _search_options(*layers: Mapping[str, Any]) -> SearchOptions:
    """Read a search's own settings from `layers`, in which a later layer overrides an earlier one.

    The goals come from the last layer that has any, and their priority is the order of that layer's keys.
    """
    values: dict[str, Any] = {}
    for layer in layers:
        given = {key: value for key, value in only_given(layer).items() if key in SEARCH_KEYS}
        goals = [
            f"{key} {text}" if key in VERBS else text
            for key, value in given.items()
            if key in (*VERBS, "goal")
            for text in as_list(value)
        ]
        values |= given | {"goal": goals or values.get("goal")}
    if not values.get("goal"):
        raise InputError("Say what to search for, such as --minimize cut_edges.")
    try:  # `parse_subset` checks the goals too, but its error would name a flag --goal, which does not exist
        _checked_goals(values["goal"])
    except ValueError as error:
        raise InputError(f"In the goals, {error}.") from None
    return parse_subset(SearchOptions, values)
