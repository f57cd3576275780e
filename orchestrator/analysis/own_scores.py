"""The user's own scores. Each is a function of a district's tallies, written in the same way as a custom energy."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.settings import Name, Options, as_list
from cyclewalk.core.terms import custom
from cyclewalk.orchestrator.analysis import criteria, titles
from cyclewalk.orchestrator.analysis.scores import OWN, Batch, Catalogue, Score
from cyclewalk.orchestrator.settings.toml_files import read_toml
from cyclewalk.orchestrator.settings.validation import parse_tables, refuse_unknown

_LARGEST = 1e100  # beyond this a variance could overflow
# For each choice of `combine`: the word for it in a title, and the function that combines the districts' values.
_COMBINED: dict[str, tuple[str, Any]] = {
    "sum": ("total", np.sum),
    "mean": ("mean", np.mean),
    "least": ("lowest", np.min),
    "most": ("highest", np.max),
}


class CustomScore(Options):
    """A score of your own, for the `score` argument of a report, an export or a table.

    ```python
    def margin(votes, area, perimeter):
        return abs(votes[0] - votes[1]) / (votes[0] + votes[1])


    cyclewalk.CustomScore(name="margin", tallies=["dem", "rep"], function=margin, combine="mean", unit="share")
    ```

    The function gets a district's totals of the columns in `tallies`, its area and its perimeter. It follows the rules
    of `cyclewalk.energies.Custom`, so that a report can print it. Each district's value is scored as `NAME`, and the
    whole plan's as `NAME.sum`, or whatever `combine` is. A plan is left out if a district's value is not finite.
    """

    name: Name
    function: str = Field(max_length=20_000)  # its source
    tallies: tuple[str, ...] = Field(default=(), max_length=200)
    combine: Literal["sum", "mean", "least", "most"] = "sum"
    unit: Literal["number", "count", "share"] = "number"
    title: str | None = Field(default=None, min_length=1)
    meaning: str | None = Field(default=None, min_length=1)  # a sentence for the reader

    @field_validator("function", mode="before")
    @classmethod
    def _as_source(cls, given: Any) -> Any:
        return custom.source_of(given) if callable(given) else given

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        custom.load(self.function, len(self.tallies))
        return self


def read_scores(given: Any) -> tuple[tuple[CustomScore, ...], tuple[str, ...]]:
    """Read scores from TOML files, tables or objects. Return them, and the paths of the files."""
    tables, paths = [], []
    for item in as_list(given):
        if isinstance(item, str | os.PathLike):
            paths.append(path := os.fspath(item))
            document = read_toml(Path(path), notes=[])
            if not isinstance(document.get("score"), list):
                raise InputError(f"{path} has no score. Begin each one with the line [[score]].")
            refuse_unknown(document, ["score"], f" in {path}")
            tables += document["score"]
        else:
            tables.append(item)
    return tuple(parse_tables("score", CustomScore, tables)), tuple(paths)


def add_own_scores(
    catalogue: Catalogue, scores: Sequence[CustomScore], graph: Graph, labels: Mapping[str, str]
) -> None:
    """Add each score for the districts, and then for the whole plan. `graph` has the columns that they tally."""
    for score in scores:
        plan_score_name = f"{score.name}.{score.combine}"
        if catalogue.unused_name(score.name, "", f".{score.combine}") != score.name:
            raise InputError(f"There is already a score named {score.name!r}. Give yours another name.")
        title = labels.get(score.name) or score.title or titles.capitalised(score.name.replace("_", " "))
        word, combine = _COMBINED[score.combine]
        shared: dict[str, Any] = {"topic": OWN, "is_share": score.unit == "share"}
        is_count, meaning = score.unit == "count", score.meaning or "The author's own score of a district."
        ranked = Score(score.name, title, meaning, _formula(score, graph), ranked=True, discrete=is_count, **shared)
        catalogue.add(ranked, columns=", ".join(score.tallies))
        catalogue.add(
            Score(
                plan_score_name,
                f"{title}, {word} over the districts",
                f"The {word} of the districts' values. {score.meaning or ''}".strip(),
                lambda batch, name=score.name, combine=combine: combine(batch[name], axis=1),  # type: ignore[misc]
                discrete=is_count and score.combine != "mean",
                **shared,
            )
        )


def _formula(score: CustomScore, graph: Graph) -> Any:
    """Make the formula that calls the user's function on each (plan, district). A huge or infinite value is NaN."""
    function, columns = custom.load(score.function, len(score.tallies)), [graph.counts(one) for one in score.tallies]
    uses_geometry = custom.uses_geometry(custom.parse(score.function))
    if uses_geometry and graph.geometry is None:
        raise InputError(f"The score {score.name!r} uses area or perimeter, which this map does not have.")

    def values(batch: Batch) -> Floats:
        zeros = np.zeros((len(batch.plans), batch.districts))
        area, perimeter = (batch.once(one) if uses_geometry else zeros for one in (criteria.area, criteria.perimeter))
        # A row for each (plan, district). The extra column of zeros lets a score have no tallies.
        totals = np.stack([*map(batch.total, columns), zeros], axis=-1).reshape(zeros.size, -1)
        with np.errstate(all="ignore"):  # the None below is an energy's `parameters`, which a user's function lacks
            rows = zip(totals, area.ravel(), perimeter.ravel(), strict=True)
            results = np.fromiter((function(*row, None) for row in rows), np.float64, zeros.size).reshape(zeros.shape)
        results[~(np.abs(results) < _LARGEST)] = np.nan
        if score.unit == "count" and (fractions := results[results % 1 > 0]).size:
            raise InputError(f"The score {score.name!r} is a count, but one of its values is {fractions[0]:g}.")
        return results

    return values
