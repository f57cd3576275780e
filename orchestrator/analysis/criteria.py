"""The traditional criteria: compactness, equal population, and the splitting of counties or other regions."""

import importlib.util
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.scoring import ratio_of
from cyclewalk.core.settings import name_from
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.splits import Pieces, Splits
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS, SPLITS, Batch, Catalogue, Formula
from cyclewalk.orchestrator.inputs.maps.roles import county_column

# MERGED: The units' outlines, which a store keeps if its graph came from shapes, and the scores that need them.
_RING = re.compile(r"\(([^()]+)\)")
_MOST_CORNERS = 2**20  # that are gathered at once


def outlines(graph: Graph) -> list[list[Floats]] | None:
    """Each unit's rings, from the readers' column of WKT polygons; None if any unit's cannot be read."""
    texts = graph.columns.get("outline")
    if texts is None or texts.dtype.kind != "O":
        return None
    try:
        units = [
            [np.array([corner.split()[:2] for corner in ring.split(",")], float) for ring in _RING.findall(text)]
            for text in texts
        ]
    except ValueError:
        return None
    rings = [ring for unit in units for ring in unit]
    if not all(units) or any(len(ring) < 3 or ring.shape[1] != 2 for ring in rings):
        return None
    corners = np.concatenate(rings)
    return units if np.isfinite(corners).all() and np.ptp(corners, axis=0).all() else None


@dataclass(frozen=True, eq=False)
class Hulls:
    """The corners of each unit's convex hull, which are all that a district's hull or circle can touch."""

    corners: Floats
    counts: NDArray[np.intp]
    outside: NDArray[np.bool_]  # units on the map's edge, or with parts whose neighbours the graph may not list

    @classmethod
    def of(cls, graph: Graph) -> Self | None:
        """None without shapely, or without outlines that are in the unit of the areas."""
        if graph.geometry is None or not importlib.util.find_spec("shapely") or (units := outlines(graph)) is None:
            return None
        import shapely

        points = [np.concatenate(rings) for rings in units]
        owner = np.repeat(np.arange(graph.nodes), list(map(len, points)))
        hulls = shapely.convex_hull(shapely.linestrings(np.concatenate(points), indices=owner))
        if not 0.25 < graph.geometry.area.sum() / max(shapely.area(hulls).sum(), 1e-300) < 1.02:
            return None
        corners, owner = shapely.get_coordinates(hulls, return_index=True)
        outside = (graph.geometry.boundary > 0) | np.array([len(rings) > 1 for rings in units])
        return cls(corners, np.bincount(owner, minlength=graph.nodes), outside)

    def enclosing(self, batch: Batch) -> tuple[Floats, Floats]:
        """The areas of each district's convex hull and of its smallest circle, as (plan, district)."""
        import shapely

        # Only a unit on a district's border can reach its hull.
        edge, plan = batch.cuts
        border = np.tile(self.outside, (len(batch.plans), 1))
        border[plan[:, None], batch.graph.edges[edge]] = True
        starts = np.cumsum(self.counts) - self.counts
        found = np.zeros((2, len(batch.plans), batch.districts))
        step = max(1, _MOST_CORNERS // len(self.corners))
        for first in range(0, len(batch.plans), step):
            plan, unit = np.nonzero(border[first : first + step])
            district = plan * batch.districts + batch.plans[first + plan, unit]
            order = np.argsort(district, kind="stable")
            unit, counts = unit[order], self.counts[unit[order]]
            chosen = np.arange(counts.sum()) + np.repeat(starts[unit] - (np.cumsum(counts) - counts), counts)
            lines = np.full((plan[-1] + 1) * batch.districts, None)
            shapely.linestrings(self.corners[chosen], indices=np.repeat(district[order], counts), out=lines)
            hulls = shapely.convex_hull(lines).reshape(-1, batch.districts)
            found[:, first : first + step] = shapely.area(hulls), np.pi * shapely.minimum_bounding_radius(hulls) ** 2
        return found[0], found[1]


DEVIATION = "population.deviation"


@dataclass(frozen=True, eq=False)
class Regions:
    """A column whose regions, such as counties, are counted when split."""

    column: str
    noun: str  # plural
    codes: np.ndarray  # each unit's region; -1 for none
    splits: str  # the names of its two quantities
    pieces: str


def add_compactness(catalogue: Catalogue, graph: Graph, spec: ChainSpec, has_ratio: bool) -> None:
    meaning = "Pairs of neighbouring units that are in different districts. Fewer is more compact."
    catalogue.add("cut_edges", COMPACTNESS, "Cut edges", meaning, None, discrete=True)
    if not has_ratio or (geometry := graph.geometry) is None:
        return

    def area(batch: Batch) -> Floats:
        return batch.total(geometry.area)

    def isoperimetric(batch: Batch) -> Floats:
        (edge, plan), shape = batch.cuts, (len(batch.plans), batch.districts)
        sides = plan[:, None] * batch.districts + batch.plans[plan[:, None], graph.edges[edge]]
        inner = np.bincount(sides.ravel(), np.repeat(geometry.length[edge], 2), shape[0] * shape[1]).reshape(shape)
        return (batch.total(geometry.boundary) + inner) ** 2 / batch.once(area)

    def polsby_popper(batch: Batch) -> Floats:
        return ratio_of(np.full_like(batch["isoperimetric"], 4 * np.pi), batch["isoperimetric"], 0.0)

    meaning = "A district's perimeter² / area. Lower is more compact."
    catalogue.add("isoperimetric", COMPACTNESS, "Isoperimetric ratio", meaning, isoperimetric, ranked=True)
    meaning = "A district's area over that of a circle with the same perimeter."
    _add_score(catalogue, "polsby_popper", "Polsby-Popper", meaning, polsby_popper, "polsby_popper" in spec.record)
    if (hulls := Hulls.of(graph)) is None:
        return

    def filling(which: int) -> Formula:
        return lambda batch: np.minimum(ratio_of(batch.once(area), batch.once(enclosing)[which], 0.0), 1)

    enclosing = hulls.enclosing
    _add_score(catalogue, "reock", "Reock", "A district's area over that of the smallest circle round it.", filling(1))
    meaning = "A district's area over that of the smallest convex shape round it."
    _add_score(catalogue, "convex_hull", "convex-hull", meaning, filling(0))


def _add_score(
    catalogue: Catalogue, stem: str, title: str, meaning: str, score: Formula, recorded: bool = False
) -> None:
    name, better = stem if recorded else catalogue.free(stem), "Higher is more compact."
    catalogue.add(name, COMPACTNESS, f"{title[0].upper()}{title[1:]} score", f"{meaning} {better}", score, ranked=True)
    meaning = f"The mean of the districts' scores. {better}"
    catalogue.add(f"{stem}.mean", COMPACTNESS, f"Mean {title} score", meaning, lambda batch: batch[name].mean(axis=1))
    meaning = "The score of the least compact district."
    catalogue.add(f"{stem}.least", COMPACTNESS, f"Least {title} score", meaning, lambda batch: batch[name].min(axis=1))


def add_population(catalogue: Catalogue, graph: Graph, spec: ChainSpec) -> None:
    def people(batch: Batch) -> Floats:
        return batch.total(graph.population)

    def deviation(batch: Batch) -> Floats:
        return np.abs(batch.once(people) * batch.districts / graph.population.sum() - 1).max(axis=1)

    name = "population" if "population" in spec.record else catalogue.free("population")
    catalogue.add(name, SPLITS, "Population", "A district's population.", people, ranked=True)
    meaning = "How far the district furthest from an equal share of the people is from it."
    catalogue.add(DEVIATION, SPLITS, "Largest population deviation", meaning, deviation, is_share=True)


def county_columns(graph: Graph, spec: ChainSpec, given: Sequence[str]) -> list[str]:
    """Those given, then the run's own. Failing both, a column that is named like a county."""
    own = [spec.county_col, *spec.whole, *(one.column for one in spec.energy if isinstance(one, Splits | Pieces))]
    if named := list(dict.fromkeys(column for column in (*given, *own) if column is not None)):
        return named
    found = county_column(graph)
    return [found] if found and graph.regions(found).max() > 0 else []


def add_regions(
    catalogue: Catalogue, graphs: Mapping[str, Graph], spec: ChainSpec, labels: Mapping[str, str]
) -> list[Regions]:
    """`graphs` has the graph to read each column from. The first column is taken to be the county."""
    recorded = {(type(one), one.column): one.recorded_as for one in spec.energies if isinstance(one, Splits | Pieces)}
    found = []
    for place, (column, graph) in enumerate(graphs.items()):
        codes, names = graph.regions(column), []
        is_county = column in (spec.county_col, county_column(graph))
        noun = labels.get(column) or ("counties" if is_county else f"regions of {column}")
        among, (splits, pieces) = f"the {codes.max() + 1:,} {noun} (column {column})", _counting(codes)
        for kind, ending, formula, title, meaning in (
            (Splits, "splits", splits, f"Split {noun}", f"How many of {among} are in more than one district."),
            (Pieces, "pieces", pieces, f"Pieces of {noun}", f"The sum, over {among}, of the districts in each."),
        ):
            usual = f"county_{ending}"
            if place or catalogue.free(usual) != usual:
                usual = catalogue.free(name_from(column, ending))
            names.append(name := recorded.get((kind, column), usual))
            catalogue.add(name, SPLITS, title, meaning, None if (kind, column) in recorded else formula, discrete=True)
        found.append(Regions(column, noun, codes, *names))
    return found


def _counting(codes: np.ndarray) -> tuple[Formula, Formula]:
    """The splits and the pieces of these regions."""
    units = np.flatnonzero(codes >= 0)
    starts = np.unique(np.sort(codes[units]), return_index=True)[1]

    def touching(batch: Batch) -> Floats:
        cells = np.sort((codes[units] * batch.districts).astype(np.int32) + batch.plans[:, units].astype(np.int32))
        return np.add.reduceat(np.diff(cells, prepend=np.int32(-1)) != 0, starts, axis=1, dtype=np.int32)

    return lambda batch: (batch.once(touching) > 1).sum(axis=1), lambda batch: batch.once(touching).sum(axis=1)
