"""Generate an invented state, with small precincts in its cities, counties and towns, two parties and a minority.

Precincts are the Voronoi cells of random points. The unnamed numbers here only shape how realistic the state looks.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import check_integer
from cyclewalk.core.graph import Column, Floats, Geometry, Graph, Ints, connected_components
from cyclewalk.orchestrator.inputs.columns import texts_of
from cyclewalk.orchestrator.inputs.settings import MAX_NODES
from cyclewalk.orchestrator.synthetic.graphs import MAX_OUTLINED, labelled_graph, outline

_HALF_SIZE = np.array([270_000.0, 150_000.0])  # about half the state's width and height, in metres
_POPULATION = 10_000_000
_CITIES = 14
_STATE_CODE = "99"  # no real state's


@dataclass(frozen=True)
class Precincts:
    edges: NDArray[np.int64]
    geometry: Geometry
    triangles: NDArray[np.int64]  # (Delaunay triangle, 3) point numbers; the outer ring's come after the precincts'
    corners: Floats  # each triangle's circumcentre, where three cells meet

    def outlines(self, points: Floats) -> Column:
        """Return each precinct's outline, as WKT."""
        cell, corner = self.triangles.ravel(), np.repeat(self.corners, 3, axis=0)
        inside = cell < len(points)
        cell, corner = cell[inside], corner[inside]
        east, north = (corner - points[cell]).T
        order = np.lexsort((np.arctan2(north, east), cell))  # a cell is convex, so angle puts its corners in order
        rings = np.split(corner[order], np.cumsum(np.bincount(cell))[:-1])
        return np.array([outline(ring, digits=0) for ring in rings], dtype=object)


def voronoi(points: Floats, ring: Floats) -> Precincts:
    """Make precincts as the Voronoi cells of `points`, closed off by a `ring` of points outside the state."""
    from scipy.spatial import Delaunay

    n, everything = len(points), np.concatenate([points, ring])
    mesh = Delaunay(everything)
    triangles = mesh.simplices.astype(np.int64)
    corners = _circumcentres(everything[triangles])

    # Each side that two triangles share joins two points, `ends`. Their cells' border joins the two circumcentres.
    triangle, opposite = np.nonzero(mesh.neighbors > np.arange(len(triangles))[:, None])  # each such side once
    ends = np.sort(triangles[triangle[:, None], (opposite[:, None] + (1, 2)) % 3], axis=1)
    length = np.linalg.norm(corners[triangle] - corners[mesh.neighbors[triangle, opposite]], axis=1)
    # The area of the triangle between a border and the point on either side. A cell is the sum of its wedges.
    wedge = length * np.linalg.norm(everything[ends[:, 0]] - everything[ends[:, 1]], axis=1) / 4

    area = np.bincount(ends.ravel(), np.repeat(wedge, 2))[:n].astype(np.float64)
    inner = ends[:, 1] < n  # borders between two precincts, and not with the ring
    boundary = np.bincount(ends[~inner, 0], length[~inner], minlength=n)[:n].astype(np.float64)
    geometry = Geometry(area.round(2), boundary.round(2), np.maximum(length[inner].round(2), 0.01))
    return Precincts(ends[inner], geometry, triangles, corners)


def _circumcentres(triangles: Floats) -> Floats:
    origin = triangles[:, 0]
    b, c = triangles[:, 1] - origin, triangles[:, 2] - origin
    b2, c2 = (b**2).sum(axis=1), (c**2).sum(axis=1)
    offset = np.column_stack([c[:, 1] * b2 - b[:, 1] * c2, b[:, 0] * c2 - c[:, 0] * b2])
    return origin + offset / (2 * (b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]))[:, None]


@dataclass(frozen=True)
class _Land:
    """The state's shape and its cities."""

    ripples: NDArray[np.complex128]  # Fourier terms of the border's distance from the centre
    cities: Floats  # (city, 2) centres, in metres
    sizes: Floats  # each city's share of the urban precincts

    @classmethod
    def random(cls, rng: np.random.Generator) -> "_Land":
        waves = np.arange(2, 14)
        ripples = 0.2 / waves**1.15 * np.exp(2j * np.pi * rng.random(len(waves)))
        sizes = 1 / np.arange(1, _CITIES + 1)
        places = [_in_disc(rng, 1)[0] * 0.6]
        for _ in range(_CITIES - 1):  # the remotest of a few, so that cities keep apart
            choices = _in_disc(rng, 4) * 0.68
            places.append(max(choices, key=lambda choice: np.linalg.norm(places - choice, axis=1).min()))
        return cls(ripples, np.array(places) * _HALF_SIZE, sizes / sizes.sum())

    @property
    def spreads(self) -> Floats:
        """The standard deviation of each city's precincts about its centre, in metres."""
        return 30_000 * self.sizes**0.45

    def radius(self, angles: Floats) -> Floats:
        """Return the border's distance from the centre at these angles, in units of `_HALF_SIZE`."""
        return 1 + np.polynomial.polynomial.polyval(np.exp(1j * angles), [0, 0, *self.ripples]).real

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        east, north = (points / _HALF_SIZE).T
        return np.hypot(east, north) < self.radius(np.arctan2(north, east))

    def ring(self, nodes: int) -> Floats:
        """Return points just outside the border, which close off the outermost of `nodes` precincts."""
        angles = np.linspace(0, 2 * np.pi, int(4 * np.sqrt(nodes)) + 8, endpoint=False)
        distance = self.radius(angles) + 2 / np.sqrt(nodes)
        return np.column_stack([np.cos(angles), np.sin(angles)]) * distance[:, None] * _HALF_SIZE

    def urbanity(self, points: Floats) -> Floats:
        """Score each point from 0, in the country, to 1, in the middle of a city."""
        rural = np.ones(len(points))
        for city, spread, size in zip(self.cities, self.spreads, self.sizes / self.sizes[0], strict=True):
            rural *= 1 - size**0.2 * np.exp(-(((points - city) / spread) ** 2).sum(axis=1) / 2.5)
        return 1 - rural

    def scatter(self, rng: np.random.Generator, nodes: int) -> Floats:
        """Draw the precincts' points: some around the cities, and the rest evenly over the state."""
        points = np.empty((0, 2))
        while len(points) < nodes:
            city = rng.choice(_CITIES, nodes, p=self.sizes)
            urban = self.cities[city] + rng.normal(size=(nodes, 2)) * self.spreads[city, None]
            rural = _in_disc(rng, nodes) * 1.4 * _HALF_SIZE
            drawn = np.where(rng.random((nodes, 1)) < 0.28, urban, rural)
            points = np.concatenate([points, drawn[self.contains(drawn)]])
        return points[:nodes]


def synthetic_state(nodes: int = 2_500, seed: int = 0) -> Graph:
    """Make an invented state of about ten million people in `nodes` precincts, with lengths in metres."""
    from scipy.special import expit

    check_integer("nodes", nodes, 20, MAX_NODES)
    check_integer("seed", seed, 0, 2**63 - 1)
    rng = np.random.default_rng(seed)
    land = _Land.random(rng)
    while True:  # repeats only if the ring cuts a precinct off from the rest, which is rare
        points = land.scatter(rng, nodes)
        points = points[np.lexsort((points[:, 1], points[:, 0] // 20_000))]  # number them along 20 km strips
        precincts = voronoi(points, land.ring(nodes))
        if not connected_components(nodes, precincts.edges).any():  # every precinct is in component 0
            break

    urbanity = land.urbanity(points)
    size = np.exp(0.35 * urbanity + rng.normal(0, 0.4, nodes).clip(-1.2, 1.2))
    pop = np.round(size * _POPULATION / size.sum())
    vap = np.round(pop * rng.normal(0.78, 0.03, nodes).clip(0.6, 0.95))
    clusters = 0.8 * _smooth_noise(rng, points, 90_000) + 1.1 * urbanity * _smooth_noise(rng, points, 9_000)
    minority = expit(-2.0 + 1.1 * urbanity + clusters + rng.normal(0, 0.4, nodes))
    lean = 1.5 * urbanity + 2.6 * minority + 0.2 * _smooth_noise(rng, points, 40_000) + rng.normal(0, 0.2, nodes)
    votes = np.round(vap * rng.normal(0.68, 0.06, nodes).clip(0.3, 0.95))
    dem = np.round(votes * expit(lean - np.average(lean, weights=pop)))

    county, town = _counties_and_towns(rng, points, precincts.edges, urbanity)
    digits = len(str(nodes))
    columns: dict[str, Column] = {
        "GEOID20": texts_of([f"{_STATE_CODE}{c + 1:03}{v:0{digits}}" for v, c in enumerate(county.tolist())]),
        "county": texts_of([f"{_STATE_CODE}{c + 1:03}" for c in county.tolist()]),
        "county_name": texts_of([f"Synthetic County {c + 1}" for c in county.tolist()]),
        "town": texts_of([f"T{t + 1:03}" for t in town.tolist()]),
        "pop": pop,
        "dem": dem,
        "rep": votes - dem,
        "vap": vap,
        "bvap": np.round(vap * minority),
        "x": points[:, 0].round(1),
        "y": points[:, 1].round(1),
    }
    if nodes <= MAX_OUTLINED:
        columns["outline"] = precincts.outlines(points)
    description = f"Synthetic state of {nodes:,} precincts, seed {seed}; metres; all data is invented"
    return labelled_graph(description, "GEOID20", precincts.edges, precincts.geometry, columns)


def _counties_and_towns(rng: np.random.Generator, points: Floats, edges: Ints, urbanity: Floats) -> tuple[Ints, Ints]:
    """Return each precinct's county and town, numbered from 0. Every town lies within one county."""
    nodes = len(points)
    counties = min(80, max(2, nodes // 30))
    # A county grows from its "seat". Each new seat is the candidate furthest from the earlier ones, which spreads them
    # by area rather than by people, so that a city lies in one county or a few.
    candidates = rng.choice(nodes, min(nodes, 12 * counties), replace=False)
    candidates = candidates[np.argsort(-urbanity[candidates])]
    seats, distance = [], np.full(len(candidates), np.inf)
    for _ in range(counties):
        seats.append(candidates[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(points[candidates] - points[seats[-1]], axis=1))
    county = _nearest_seat(points, edges, np.sort(seats))
    town_seats = np.union1d(seats, rng.choice(nodes, 4 * counties, replace=False))
    return county, _nearest_seat(points, edges[county[edges[:, 0]] == county[edges[:, 1]]], town_seats)


def _nearest_seat(points: Floats, edges: Ints, seats: Ints) -> Ints:
    """Return the index in `seats` of each precinct's nearest seat along the edges. That keeps each region connected."""
    from scipy.sparse import coo_array, csgraph

    length = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    roads = coo_array((length, edges.T.astype(np.int32)), shape=(len(points),) * 2).tocsr()
    _, _, nearest = csgraph.dijkstra(roads, directed=False, indices=seats, return_predecessors=True, min_only=True)
    return np.searchsorted(seats, nearest)


def _smooth_noise(rng: np.random.Generator, points: Floats, scale: float) -> Floats:
    """Return smooth noise of variance about 1 that changes over `scale` metres."""
    waves = 16
    phases = points @ rng.normal(size=(2, waves)) / scale + rng.uniform(0, 2 * np.pi, waves)
    return np.cos(phases).sum(axis=1) * np.sqrt(2 / waves)


def _in_disc(rng: np.random.Generator, count: int) -> Floats:
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.cos(angles), np.sin(angles)]) * np.sqrt(rng.random((count, 1)))
