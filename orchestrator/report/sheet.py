"""Works out the numbers of a score sheet: the scores of some plans, with no ensemble to compare them with.

The records' docstrings, and the comments that end their fields' lines, are published in `docs/json.md`.
"""

import math
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from cyclewalk.core.errors import plural
from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.analysis.description import InputFile, attribute_files
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.regions import region_names, split_regions
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS, SPLITS, Quantity
from cyclewalk.orchestrator.inputs.columns import Caution, text_of
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.monitoring.progress import Record
from cyclewalk.orchestrator.report.comparison import is_rounded
from cyclewalk.orchestrator.report.records import MINUS, Stamp

if TYPE_CHECKING:
    import pandas


class DistrictScores(Record):
    district: str  # the district's label
    deviation: float | None  # its population minus the mean of the districts, in people; null if that is not known
    parts: int  # the number of its separate parts, as far as the map's units show; 1 if it is connected
    values: dict[str, float]  # the district's scores, by quantity; undefined ones are left out


class SplitRegion(Record):
    """A county or other region that lies in more than one district."""

    column: str  # the map's column that names this kind of region
    name: str  # the region's name
    people: dict[str, float | None]  # its people in each district; null if it is not known how split units divide


class PlanScores(Record):
    name: str
    districts: int
    connected: bool  # whether every district is in one piece, as far as the map's units show
    is_rounded: bool  # whether it may split the map's units, so that its votes, groups and compactness are approximate
    population_range: float | None  # the largest district's population minus the smallest's; null if not known
    values: dict[str, float]  # the scores of the whole plan, by quantity
    by_district: tuple[DistrictScores, ...]
    splits: tuple[SplitRegion, ...]  # the counties and other regions that the plan divides
    cautions: tuple[str, ...]  # warnings about this plan
    notes: tuple[str, ...]  # what was assumed or repaired in reading the plan


class ScoreSheet(Record):
    format: int = 1  # the version of this JSON layout
    map: str  # the name of the map's file
    synthetic: bool  # whether the map is marked as made-up data
    units: int
    population: float
    plans: tuple[PlanScores, ...]
    quantities: tuple[Quantity, ...]  # what each score in the plans' `values` means
    headings: dict[str, str]  # the sheet's heading for each `topic` of the quantities
    regions: dict[str, str]  # for each column of regions, what they are called, such as "counties"
    cautions: tuple[str, ...]  # warnings about the map, its columns or where the plans came from
    notes: tuple[str, ...]  # what was assumed or repaired in reading the map
    files: tuple[InputFile, ...]  # the files that were read
    version: str  # the version of cyclewalk that made the sheet

    @property
    def district_scores(self) -> list[Quantity]:
        """The scores to show by district: population first, and compactness last."""
        # The isoperimetric ratio only repeats Polsby-Popper. Population is found by title, since its name can vary.
        shown = [one for one in self.quantities if one.ranked and one.name != "isoperimetric"]
        return sorted(
            shown, key=lambda one: (one.title != "Population" or one.topic != SPLITS, one.topic == COMPACTNESS)
        )

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.map, synthetic=self.synthetic)


def score_sheet(measurer: Measurer, plans: Mapping[str, Plan]) -> ScoreSheet:
    graph, described = measurer.graph, measurer.ensemble.origin.describe(measurer.ensemble)
    scored = [plan_scores(measurer, name, plan) for name, plan in plans.items()]
    # Leave out what only the sampler records, since that is known by rank and not by district.
    quantities = [one for one in measurer.quantities if not one.ranked or one in measurer.of_districts]
    cautions = [*graph.provenance.get("cautions", ()), *_islands(graph)]
    return ScoreSheet(
        map=graph.provenance.get("file", described.name),
        synthetic=described.synthetic,
        units=graph.nodes,
        population=described.population,
        plans=tuple(scored),
        quantities=tuple(quantities),
        headings={
            topic: words for topic, words in measurer.headings.items() if any(q.topic == topic for q in quantities)
        },
        regions={one.column: one.noun for one in measurer.regions},
        cautions=tuple(cautions),
        notes=tuple(note for note in graph.provenance.get("notes", ()) if note not in cautions),
        files=tuple(dict.fromkeys([*described.files, *_other_files(measurer, plans)])),
        version=metadata.version("cyclewalk"),
    )


def plan_scores(measurer: Measurer, name: str, plan: Plan) -> PlanScores:
    graph, batch = measurer.graph, measurer.of_plan(plan)
    people, parts = plan.own_people(graph), plan.pieces(graph).tolist()
    overall = {one.name: batch[one.name][0] for one in measurer.quantities if not one.ranked and one.name in batch}
    districts = [
        DistrictScores(
            district=label,
            deviation=None if people is None else people[index] - people.mean(),
            parts=parts[index],
            values=_defined({one.name: batch[one.name][0, index] for one in measurer.of_districts}),
        )
        for index, label in enumerate(plan.labels)
    ]
    return PlanScores(
        name=name,
        districts=len(plan.labels),
        connected=max(parts) == 1,
        is_rounded=is_rounded(plan),
        population_range=None if people is None else np.ptp(people),
        values=_defined(overall),
        by_district=tuple(districts),
        splits=tuple(_splits(measurer, plan)),
        cautions=tuple(str(note) for note in plan.notes if isinstance(note, Caution)),
        notes=tuple(note for note in plan.notes if not isinstance(note, Caution)),
    )


def score_text(value: float | None, quantity: Quantity) -> str:
    """Write a score. A small share keeps two figures, so that a deviation of one person is not shown as none."""
    if value is None:
        return "-"
    if quantity.is_share:
        decimals = max(2, 1 - math.floor(math.log10(100 * abs(value)))) if abs(value) > 1e-12 else 2
        return f"{100 * value:z.{decimals}f}%".replace("-", MINUS)
    return people_text(value) if quantity.discrete or abs(value) >= 100 else f"{value:z.3f}".replace("-", MINUS)


def people_text(count: float | None, signed: bool = False) -> str:
    """Format a number to two decimals, or to none if it is whole."""
    if count is None:
        return "-"
    sign = "+" if signed and round(count, 2) else ""
    return f"{count:{sign}z,.2f}".removesuffix(".00").replace("-", MINUS)


def district_rows(plan: PlanScores, measurer: Measurer) -> list[dict[str, Any]]:
    """Give a row for each district. A score of the whole plan is in every row, and an undefined score is NaN."""
    rows = []
    for district in plan.by_district:
        keys = {"plan": plan.name, "district": district.district, "connected": district.parts == 1}
        keys["deviation"] = np.nan if district.deviation is None else district.deviation
        scores = {q.name: district.values.get(q.name, np.nan) for q in measurer.of_districts}
        for quantity in (q for q in measurer.quantities if not q.ranked):
            value = plan.values.get(quantity.name, np.nan)
            scores[quantity.name] = int(value) if quantity.discrete and quantity.name in plan.values else value
        # A score that has the name of one of the `keys` columns gets the ending ".value".
        rows.append(keys | {f"{name}.value" if name.lower() in keys else name: value for name, value in scores.items()})
    return rows


def as_table(sheet: ScoreSheet, measurer: Measurer) -> "pandas.DataFrame":
    import pandas

    table = pandas.DataFrame([row for plan in sheet.plans for row in district_rows(plan, measurer)])
    table.attrs["sheet"] = sheet.model_dump(mode="json")
    return table


def _defined(values: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}


def _splits(measurer: Measurer, plan: Plan) -> Iterator[SplitRegion]:
    for regions in measurer.regions:
        names = region_names(measurer.graph, regions)
        for code, people in split_regions(measurer.graph, regions, plan):
            by_label = {plan.labels[district]: count for district, count in people.items()}
            yield SplitRegion(column=regions.column, name=names[code], people=by_label)


def _islands(graph: Graph) -> Iterator[str]:
    if islands := int(graph.with_dropped_edges().components().max()):  # the parts of the map, less one
        yield (
            f"The map has {plural(islands, 'island')} with no link to the rest, so a district that crosses the water "
            "may be counted as not connected. --bridge or --bridge-nearest adds such links."
        )


def _other_files(measurer: Measurer, plans: Mapping[str, Plan]) -> Iterator[InputFile]:
    joined = [text_of(PurePath(path).name) for path in measurer.additions.reading.attributes]
    yield from attribute_files(measurer.graph, joined)
    for plan in plans.values():
        files = [("plan", plan.path, plan.sha256)]
        files += [(key, getattr(measurer.additions.reading, key), digest) for key, digest in plan.other_files.items()]
        for role, path, sha256 in files:
            if path:
                yield InputFile(role=role, name=text_of(PurePath(path).name), sha256=sha256)
