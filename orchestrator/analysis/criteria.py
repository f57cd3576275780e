"""Scores of the traditional criteria: equal population, compactness, and the splitting of counties or other regions.

To add a score that needs only a plan and its graph, write one more function under `@PLAN_SCORES.define`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.recording import Recording
from cyclewalk.core.scoring import ratio_of
from cyclewalk.core.settings import name_from
from cyclewalk.core.target import Target
from cyclewalk.core.terms.splits import Pieces, Splits
from cyclewalk.orchestrator.analysis.outlines import Hulls
from cyclewalk.orchestrator.analysis.scores import (
    COMPACTNESS,
    SPLITS,
    Batch,
    Catalogue,
    Citation,
    Formula,
    Score,
    ScoreTable,
)
from cyclewalk.orchestrator.analysis.titles import capitalised
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.inputs.rules.derived import derived_columns
from cyclewalk.orchestrator.inputs.settings import COMMUNITY_COLUMN, CORE_PLAN_COLUMN, TOWN_COLUMN

DEVIATION, RETENTION = "population.deviation", "core_retention.overall"

# Every report and export gets each of these.
PLAN_SCORES = ScoreTable[Batch]()
_CORE_SCORES = ScoreTable[Batch]()  # only with --cores


@PLAN_SCORES.define("population", "Population", "A district's population.", topic=SPLITS, ranked=True)
def population(batch: Batch) -> Floats:
    return batch.population


@PLAN_SCORES.define(
    DEVIATION,
    "Largest population deviation",
    "The largest gap between a district's population and an equal share of the people.",
    topic=SPLITS,
    is_share=True,
)
def largest_deviation(batch: Batch) -> Floats:
    people = batch.population
    return np.abs(people * batch.districts / people.sum(axis=1, keepdims=True) - 1).max(axis=1)


def area(batch: Batch) -> Floats:
    assert batch.graph.geometry is not None
    return batch.total(batch.graph.geometry.area)


def perimeter(batch: Batch) -> Floats:
    graph, (edge, plan), shape = batch.graph, batch.cuts, (len(batch.plans), batch.districts)
    assert graph.geometry is not None
    # A cut edge adds its length to the district on each side. `sides` numbers those two by (plan, district).
    sides = plan[:, None] * batch.districts + batch.plans[plan[:, None], graph.edges[edge]]
    inner = np.bincount(sides.ravel(), np.repeat(graph.geometry.length[edge], 2), shape[0] * shape[1]).reshape(shape)
    return batch.total(graph.geometry.boundary) + inner


def isoperimetric(batch: Batch) -> Floats:
    return batch.once(perimeter) ** 2 / batch.once(area)


def polsby_popper(batch: Batch) -> Floats:
    return ratio_of(np.full_like(batch["isoperimetric"], 4 * np.pi), batch["isoperimetric"], if_nothing=0.0)


_CUT_EDGES = Score[Batch](
    "cut_edges",
    "Cut edges",
    "Pairs of neighbouring units that are in different districts, a measure of how long the borders are.",
    topic=COMPACTNESS,
    sign="less_compact",
    discrete=True,
)
_ISOPERIMETRIC = Score(
    "isoperimetric",
    "Isoperimetric ratio",
    "A district's perimeter² / area.",
    isoperimetric,
    COMPACTNESS,
    sign="less_compact",
    ranked=True,
)
# Each of these three is a district's area over that of another shape, and also gives a plan's mean and least.
# A title is written to follow "Mean". The Reock and convex-hull scores get their formulas in `_scores_of_outlines`.
_POLSBY_POPPER = Score(
    "polsby_popper",
    "Polsby-Popper score",
    "A district's area over that of a circle with the same perimeter.",
    polsby_popper,
    citation=Citation(
        short="Polsby and Popper 1991",
        full="Daniel D. Polsby and Robert D. Popper (1991). The Third Criterion: Compactness as a Procedural Safeguard "
        "Against Partisan Gerrymandering. Yale Law & Policy Review 9(2), 301-353.",
    ),
)
_REOCK = Score[Batch](
    "reock",
    "Reock score",
    "A district's area over that of the smallest circle round it.",
    citation=Citation(
        short="Reock 1961",
        full="Ernest C. Reock, Jr. (1961). A Note: Measuring Compactness as a Requirement of Legislative "
        "Apportionment. Midwest Journal of Political Science 5(1), 70-74.",
        remark="measured on simplified outlines",
    ),
)
_CONVEX_HULL = Score[Batch](
    "convex_hull", "convex-hull score", "A district's area over that of the smallest convex shape round it."
)


def _people_from_old_districts(batch: Batch) -> Floats:
    """Count the people by (plan, district, district of the plan of --cores)."""
    old = batch.graph.regions(CORE_PLAN_COLUMN)
    count = int(old.max()) + 1
    cells = (
        np.bincount(plan.astype(np.int64) * count + old, batch.graph.population, batch.districts * count)
        for plan in batch.plans
    )
    return np.array(list(cells)).reshape(-1, batch.districts, count)


@_CORE_SCORES.define(
    "core_retention",
    "Core retention",
    "The share of an earlier district's people that a district keeps, for the earlier district that gives it the most.",
    topic=SPLITS,
    ranked=True,
    is_share=True,
)
def core_retention(batch: Batch) -> Floats:
    people = batch.once(_people_from_old_districts)
    people_of_main_giver = np.take_along_axis(people.sum(axis=1), people.argmax(axis=2), axis=1)
    return ratio_of(people.max(axis=2), people_of_main_giver, if_nothing=0.0)


@_CORE_SCORES.define(
    RETENTION,
    "Overall core retention",
    "The share of all people who are in the largest piece of their earlier district.",
    topic=SPLITS,
    is_share=True,
)
def overall_retention(batch: Batch) -> Floats:
    return batch.once(_people_from_old_districts).max(axis=1).sum(axis=1) / batch.graph.population.sum()


@dataclass(frozen=True, eq=False)
class Regions:
    """A column whose regions, such as counties, are counted when split."""

    column: str
    noun: str  # plural
    codes: np.ndarray  # each unit's region; -1 for none
    splits: str  # the name of the quantity that counts the split regions
    pieces: str  # and of the one that counts their pieces


def add_plan_scores(catalogue: Catalogue, graph: Graph, recording: Recording, has_ratio: bool) -> None:
    """Add `PLAN_SCORES`, and the scores of compactness if the isoperimetric ratio was recorded (`has_ratio`)."""

    def name_of(score: Score[Batch]) -> str:
        return score.name if score.name in recording.record else catalogue.unused_name(score.name)

    catalogue.add(_CUT_EDGES)
    if has_ratio:
        catalogue.add(_ISOPERIMETRIC)
        for score in (_POLSBY_POPPER, *_scores_of_outlines(graph)):
            _add_with_summaries(catalogue, score, name_of(score))
    of_cores = _CORE_SCORES if CORE_PLAN_COLUMN in derived_columns(graph) else ()
    for score in (*PLAN_SCORES, *of_cores):
        catalogue.add(replace(score, name=name_of(score)))


def _scores_of_outlines(graph: Graph) -> list[Score[Batch]]:
    if (hulls := Hulls.of(graph)) is None:
        return []

    def share_filled(shape: int) -> Formula:
        """`shape` is 0 for the convex hull and 1 for the smallest circle."""
        return lambda batch: np.minimum(ratio_of(batch.once(area), batch.once(hulls.enclosing)[shape], 0.0), 1)

    return [replace(_REOCK, formula=share_filled(1)), replace(_CONVEX_HULL, formula=share_filled(0))]


def _add_with_summaries(catalogue: Catalogue, score: Score[Batch], name: str) -> None:
    """Add a district's score of compactness as `name`, and then each plan's mean and least."""
    title = capitalised(score.title)
    catalogue.add(replace(score, name=name, title=title, topic=COMPACTNESS, sign="more_compact", ranked=True))
    summaries: dict[str, tuple[str, Formula]] = {
        "mean": ("The mean of the districts' scores.", lambda batch: batch[name].mean(axis=1)),
        "least": ("The score of the least compact district.", lambda batch: batch[name].min(axis=1)),
    }
    for word, (meaning, formula) in summaries.items():
        title = f"{capitalised(word)} {score.title}"
        catalogue.add(Score(f"{score.name}.{word}", title, meaning, formula, COMPACTNESS, "more_compact"))


def county_columns(graph: Graph, target: Target, given: Sequence[str]) -> list[str]:
    """List the columns whose regions are counted when split. The first is treated as the county.

    The order is: `given`, the counties behind any pseudo-counties, the target's columns, then towns and communities.
    If that leaves no county, a column that is named like one comes first, unless it has only one region.
    """
    derived = derived_columns(graph)
    own = [*(one.county_col for one in derived.values()), target.county_col, *target.whole]
    own += [one.column for one in target.energy if isinstance(one, Splits | Pieces)]
    named = [column for column in (*given, *own) if column is not None]
    places = [column for column in (TOWN_COLUMN, COMMUNITY_COLUMN) if column in derived]
    if set(named) <= set(places) and (found := county_column(graph)) and graph.regions(found).max() > 0:
        named.insert(0, found)
    return list(dict.fromkeys([*named, *places]))


def add_regions(
    catalogue: Catalogue, graphs: Mapping[str, Graph], target: Target, recording: Recording, labels: Mapping[str, str]
) -> list[Regions]:
    """Add each column's splits and pieces. `graphs` has the graph that holds each column, the county's first."""
    energies = target.energies_with(recording.record)
    recorded = {(type(one), one.column): one.recorded_as for one in energies if isinstance(one, Splits | Pieces)}
    found = []
    for position, (column, graph) in enumerate(graphs.items()):
        codes, names = graph.regions(column), []
        derived = derived_columns(graph)
        is_county = column in (target.county_col, county_column(graph), *(one.county_col for one in derived.values()))
        usual_noun = derived[column].noun if column in derived else "counties" if is_county else ""
        noun = labels.get(column) or usual_noun or f"regions of {column}"
        among, (splits, pieces) = f"the {codes.max() + 1:,} {noun}", _counting(codes)
        of_splits = f"How many of {among} are in more than one district."
        of_pieces = f"How many pieces the districts cut {among} into. A whole one is one piece."
        for kind, ending, formula, title, meaning in (
            (Splits, "splits", splits, f"Split {noun}", of_splits),
            (Pieces, "pieces", pieces, f"Pieces of {noun}", of_pieces),
        ):
            new_name = f"county_{ending}"  # only for the first column, if it is the map's own and the name is free
            if position > 0 or column in derived or catalogue.unused_name(new_name) != new_name:
                new_name = catalogue.unused_name(name_from(column, ending))
            names.append(name := recorded.get((kind, column), new_name))
            own_formula = None if (kind, column) in recorded else formula
            catalogue.add(Score(name, title, meaning, own_formula, SPLITS, discrete=True), columns=column)
        found.append(Regions(column, noun, codes, *names))
    return found


def _counting(codes: np.ndarray) -> tuple[Formula, Formula]:
    """Make the formulas that count the splits and the pieces of these regions."""
    units = np.flatnonzero(codes >= 0)
    starts = np.unique(np.sort(codes[units]), return_index=True)[1]  # of each region, among the sorted units

    def touching(batch: Batch) -> Floats:
        """Count the districts in each (plan, region), as the distinct values among sorted (region, district) codes."""
        cells = np.sort((codes[units] * batch.districts).astype(np.int32) + batch.plans[:, units].astype(np.int32))
        return np.add.reduceat(np.diff(cells, prepend=np.int32(-1)) != 0, starts, axis=1, dtype=np.int32)

    return lambda batch: (batch.once(touching) > 1).sum(axis=1), lambda batch: batch.once(touching).sum(axis=1)
