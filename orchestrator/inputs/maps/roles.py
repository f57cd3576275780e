"""Work out which columns hold the ids, the population, the geometry, the coordinates and the counties."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Column, Floats, Geometry, Graph, Ints, connected_components
from cyclewalk.core.settings import flag_of
from cyclewalk.orchestrator.inputs.columns import (
    CENSUS_ID,
    OTHER_ID,
    Caution,
    Columns,
    census_id,
    find,
    labels_of,
    match_name,
    texts_of,
    with_columns,
    with_provenance,
)
from cyclewalk.orchestrator.inputs.maps.raw import check_ids
from cyclewalk.orchestrator.inputs.settings import ReadOptions

_POPULATION_TITLE = re.compile(
    r"((tot(al)?|adj)[_ ]?)?(pop(ulation)?|persons)([_ ]?(tot(al)?|adj))?[_ ]?\d*|p0010001|p1_001n",
    re.IGNORECASE,
)
_DRA_CENSUS = re.compile(r"T_\d\d_CENS_Total", re.IGNORECASE)  # the population, in Dave's Redistricting's files
_DEMOGRAPHIC = re.compile(
    r"vap|white|black|hisp|asian|anglo|latin|native|male|adult|citizen|urban|rural", re.IGNORECASE
)
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_COORDINATES = (
    ("x", "y"),
    ("x_location", "y_location"),
    ("lon", "lat"),
    ("longitude", "latitude"),
    ("c_x", "c_y"),
    ("labelx", "labely"),
    *((f"intptlon{year}", f"intptlat{year}") for year in ("20", "10", "")),
)
# A boundary length is a perimeter less the shared borders, so rounding may leave it below 0 by this share of those.
_ROUNDING = 1e-6
# The most compact tenth of a real map's units have a perimeter² / area below this. If areas are in m² but lengths are
# in feet, that ratio comes out at about 190.
_MAX_COMPACT_RATIO = 150
# Factors that convert areas to the lengths' unit of measurement. Each text completes "if the areas are in ...".
_AREA_FACTORS = {
    1e6: "km² and the lengths in metres",
    2_589_988.11: "square miles and the lengths in metres",
    27_878_400: "square miles and the lengths in feet",
    43_560: "acres and the lengths in feet",
    1e4: "hectares and the lengths in metres",
    4_046.856422: "acres and the lengths in metres",
    10.76391042: "m² and the lengths in feet",
    0.09290304: "square feet and the lengths in metres",
    1e-6: "m² and the lengths in km",
}

COUNTY = "county"
_COUNTY_TITLE = re.compile(r"(county|cnty|cty|parish)[_ ]?(fp|fips|id|code|name?)?_?\d*", re.IGNORECASE)
# A census id: state and county, then the six characters of a tract or voting district, then a block group or block.
_GEOID = re.compile(r"\d{5}[\w-]{6}(\d|\d{4})?")
_TITLED_GEOID = re.compile(r"\d{5}.+")  # a looser form, which is enough in a column that is titled like GEOID
_STARTS_WITH_COUNTY = re.compile(r"\d{5}.{3,}")
_FILLER = re.compile(r"9{5,}|0{5,}|Z{3,}")  # codes that stand for no region


def are_row_numbers(keys: Sequence[str]) -> bool:
    """Whether these ids are merely row numbers, counted from 0 or from 1."""
    return all(key.isascii() and key.isdigit() and len(key) < 9 and int(key) <= len(keys) for key in keys)


def as_ids(column: Column) -> list[str] | None:
    """Return the column as text if its values are all present and distinct, and otherwise None."""
    texts = list(texts_of(column))
    return texts if len(set(texts) - {""}) == len(texts) else None


def choose_ids(
    keys: list[str], columns: Mapping[str, Column], id_col: str | None, notes: list[str]
) -> tuple[list[str], str | None]:
    """Return the units' ids and the name of their column, which is None if they are the source's own node keys."""
    if id_col is not None:
        if id_col.casefold() == "id" and match_name(id_col, columns) is None:
            return keys, None  # "id" is what JSON graphs call the node keys
        if match_name(id_col, columns) is None and len(id_parts(id_col)) > 1:
            ids = _compose_ids(id_col, columns, len(keys))
        else:
            id_col = find(id_col, columns)
            ids = list(texts_of(columns[id_col]))
        check_ids(ids, f"The ids in column {id_col!r}")
        return ids, id_col
    # No column was named. Look for one by its title, but only if the source's own keys seem to mean nothing.
    if are_row_numbers(keys):
        patterns = [CENSUS_ID, OTHER_ID]
    elif all(key.isdigit() and key == (key.lstrip("0") or "0") for key in keys):
        patterns = [CENSUS_ID]  # a subgraph's keys are row numbers with gaps, and a GEOID is better
    else:
        return keys, None
    for pattern in patterns:
        named = [name for name in columns if pattern.fullmatch(name)]
        usable = {name: column_ids for name in named if (column_ids := as_ids(columns[name]))}
        usable = {name: usable[name] for name in usable if "id" in name.lower()} or usable  # ids before names
        if len({tuple(ids) for ids in usable.values()}) == 1:
            name = next(iter(usable))
            return usable[name], name
        if usable:
            notes.append(f"Any of {some(list(usable))} could be the ids, so the nodes' numbers are used; see --id-col.")
            break
        if named and pattern is CENSUS_ID:
            notes.append(f"Column {named[0]!r} has missing or repeated values, so it is not used as the ids.")
    return keys, None


def id_parts(id_col: str | None) -> list[str]:
    """List the column names that `id_col` may stand for: itself, and those in braces, as in {county}_{precinct}."""
    return [id_col, *_PLACEHOLDER.findall(id_col)] if id_col else []


def _compose_ids(pattern: str, columns: Mapping[str, Column], nodes: int) -> list[str]:
    ids = np.full(nodes, "", object)
    for position, part in enumerate(_PLACEHOLDER.split(pattern)):
        # The split alternates between literal text and the names in braces.
        ids += texts_of(columns[find(part, columns)]) if position % 2 else part
    return list(ids)


def population_candidates(columns: Mapping[str, Column]) -> list[str]:
    """List the columns that are named like a population."""
    named = list(filter(_POPULATION_TITLE.fullmatch, columns))
    # Dave's Redistricting gives every census since 2010, and districts are drawn on the last.
    named += sorted(filter(_DRA_CENSUS.fullmatch, columns), key=str.casefold)[-1:]
    return named or [name for name in columns if name.casefold() == "total" and not _is_votes(columns, name)]


def _is_votes(columns: Mapping[str, Column], name: str) -> bool:
    """Whether the column `name` seems to be a total of votes, and not of people."""
    numeric = {title: np.nan_to_num(column) for title, column in columns.items() if column.dtype.kind == "f"}
    if (total := numeric.pop(name, None)) is None or not 0 < total.max() < 1e100:
        return False
    # A population cannot be below the voting-age population (VAP).
    if any("vap" in title.casefold() and np.mean(column > total) > 0.5 for title, column in numeric.items()):
        return True
    # Look for two parties: columns that are not demographic, and that together make up most of the total.
    parts = [column for title, column in numeric.items() if not _DEMOGRAPHIC.search(title)]
    parts = [part for part in parts if ((part >= 0) & (part <= total + 1)).all()]
    parts = [part for part in parts if 0.1 < part.sum() / total.sum() < 0.9][:50]
    pair_sums = (one + other for one, other in itertools.combinations(parts, 2))
    return any((summed <= total + 1).all() and summed.sum() > 0.85 * total.sum() for summed in pair_sums)


def choose_population(nodes: Columns, pop_col: str | None) -> tuple[Floats, str]:
    pop_col = nodes.find(_guess_population_column(nodes.values) if pop_col is None else pop_col)
    population = nodes.amounts(pop_col)
    if not population.any():
        raise InputError(
            f"The population column {pop_col!r} is 0 for all {len(population):,} units. Name another with "
            "--pop-col, or join one with --attributes."
        )
    return population, pop_col


def _guess_population_column(columns: Mapping[str, Column]) -> str:
    named = population_candidates(columns)
    if not named:
        numeric = [name for name, column in columns.items() if column.dtype.kind == "f"]
        raise InputError(
            "No column is named like a population. Name one with --pop-col, or join one from a table with "
            f"--attributes. Columns of numbers: {some(numeric, 20) or 'none'}."
        )
    # A column of zeros is a placeholder, and identical columns are not a real choice.
    filled = [n for n in named if columns[n].dtype.kind != "f" or np.nan_to_num(columns[n]).any()] or named[:1]
    if all(np.array_equal(columns[name], columns[filled[0]]) for name in filled[1:]):
        return filled[0]
    totals = [
        f"{name} (total {np.nansum(columns[name]):,.0f})" if columns[name].dtype.kind == "f" else name
        for name in filled
    ]
    raise InputError(f"Several columns could be the population: {some(totals, 10)}. Choose with --pop-col.")


def choose_geometry(graph: Graph, options: ReadOptions, notes: list[str]) -> tuple[Geometry, dict[str, str]]:
    """Return the geometry and its columns' titles by option, or raise an InputError that says why there is none."""
    nodes, edges = Columns.of_nodes(graph, options.decimal), Columns.of_edges(graph, options.decimal)
    names, absent = {}, []
    for option, columns, usual in (
        ("area_col", nodes, ("area",)),
        ("boundary_col", nodes, ("boundary_perim", "border_length")),
        ("length_col", edges, ("shared_perim", "length")),
    ):
        given, flag = getattr(options, option), flag_of(option)
        present = [name for title in ([given] if given else usual) if (name := match_name(title, columns.values))]
        if given and not present:  # a product such as area*1e6, or a wrong name that is refused below
            present = [given]
        if len(present) > 1 and not np.array_equal(columns.values[present[0]], columns.values[present[1]]):
            raise InputError(f"Both {present[0]!r} and {present[1]!r} are present; choose one with {flag}.")
        if present:
            names[option] = present[0]
        else:
            absent.append(f"{columns.kind} column {' or '.join(usual)} ({flag})")
    if absent:
        raise InputError(f"The graph has no {'; no '.join(absent)}.")

    area, length = nodes.amounts(names["area_col"]), edges.amounts(names["length_col"])
    for option, values in (("area_col", area), ("length_col", length)):
        if not values.any():
            raise InputError(f"Column {names[option]!r} is 0 throughout.")
    shared_length = np.bincount(graph.edges.ravel(), np.repeat(length, 2), graph.nodes).astype(np.float64)
    boundary = _boundary_lengths(nodes, names["boundary_col"], shared_length, notes)
    _refuse_mismatched_units(nodes, names["area_col"], shared_length + boundary)
    # Small areas may be in square degrees, since no state covers 400 of those. They are taken to be if the map has
    # western longitudes, or is too crowded for km²: few cities have 10,000 people to a square kilometre.
    is_crowded = graph.population.sum() > 10_000 * area.sum()
    is_in_degrees = is_crowded or ((points := lon_lat_of(nodes)) is not None and points[:, 0].min() < 0)
    if area.sum() < 400 and np.median(area) < 0.5 and is_in_degrees and "crs" not in graph.provenance:
        notes.append(
            Caution(
                "Areas and lengths seem to be in degrees, which stretches east-west distances and so distorts "
                "compactness. Give the map's shapes instead, which are projected first."
            )
        )
    return Geometry(area, boundary, length), names


def _refuse_mismatched_units(nodes: Columns, name: str, perimeter: Floats) -> None:
    """Refuse areas and lengths that seem to be in different units of measurement."""
    if (ratios := _unlikely_ratios(nodes.numbers(name), perimeter)) is None:
        return
    if "*" in name and name not in nodes.values:
        # A user who gives a factor has settled the units, unless the column fits without it. The graph that
        # `cyclewalk.read_graph` returns has its areas multiplied already, so it is easy to give the factor twice.
        if _unlikely_ratios(nodes.numbers(column := name.partition("*")[0].strip()), perimeter) is None:
            raise InputError(f"Column {column!r} fits the lengths as it is, and {name!r} does not. Drop the factor.")
        return
    compact, typical = ratios
    # Suggest the two factors that bring the ratio of the most compact units nearest to a realistic 18.
    likely = sorted(_AREA_FACTORS, key=lambda factor: abs(np.log(max(compact, 1e-300) / 18 / factor)))[:2]
    ways = [f"--area-col '{name}*{factor:.10g}' if the areas are in {_AREA_FACTORS[factor]}" for factor in likely]
    raise InputError(
        f"Column {name!r} seems to be in other units than the lengths: a typical unit's perimeter² / area is "
        f"{typical:,.{0 if typical > 100 else 6}f}, where a circle has 12.6 and a precinct about 25. Run with "
        f"{', or '.join(ways)}. '{name}*1' keeps them as they are."
    )


def _unlikely_ratios(area: Floats, perimeter: Floats) -> tuple[float, float] | None:
    """Return perimeter² / area of a compact unit and of a typical one, or None if a real map could have them."""
    if not (measured := (area > 1e-100) & (perimeter > 0) & (perimeter < 1e100)).any():
        return None
    compact, typical = np.quantile(perimeter[measured] ** 2 / area[measured], [0.1, 0.5])
    # No shape has a ratio below 4π, and every real map has many units near a square's 16.
    return (compact, typical) if typical < 0.95 * 4 * np.pi or compact > _MAX_COMPACT_RATIO else None


def _boundary_lengths(nodes: Columns, name: str, shared_length: Floats, notes: list[str]) -> Floats:
    """Read each unit's length along the map's outside. `shared_length` is its total border with other units."""
    boundary = nodes.numbers(name)
    # GerryChain writes a boundary length only where boundary_node is true.
    if (flag := match_name("boundary_node", nodes.values)) and nodes.values[flag].dtype.kind == "f":
        nodes.refuse(np.isnan(boundary) & (nodes.values[flag] == 1), name, "is missing on the map's edge")
    boundary = np.nan_to_num(boundary)
    nodes.refuse(boundary < -_ROUNDING * shared_length, name, "is negative")
    nodes.refuse(boundary > 1e100, name, "is absurdly large")
    if (rounded := boundary < 0).any():
        notes.append(f"Column {name!r} is below 0 by rounding, and was read as 0, for {nodes.describe(rounded)}.")
    return np.maximum(boundary, 0)


def coordinates(nodes: Columns) -> dict[str, Column]:
    """Return columns `x` and `y`, if the graph has coordinates under any of the usual names."""
    known = ({"x": x, "y": y} for x, y in _coordinate_pairs(nodes) if np.isfinite(x).any() and np.isfinite(y).any())
    return next(known, {})


def _coordinate_pairs(nodes: Columns) -> Iterator[tuple[Floats, Floats]]:
    for x, y in _COORDINATES:
        with contextlib.suppress(InputError):
            yield nodes.numbers(x), nodes.numbers(y)


def could_be_degrees(x: Floats, y: Floats) -> bool:
    return bool((np.abs(x) <= 360).all() and (np.abs(y) <= 90).all())


def look_like_degrees(x: Floats, y: Floats) -> bool:
    """Whether these could be longitudes and latitudes, and are not all whole numbers, as a lattice's are."""
    return could_be_degrees(x, y) and bool((x % 1).any() or (y % 1).any())


def lon_lat_of(nodes: Columns) -> Floats | None:
    """Return each unit's longitude and latitude, if any of the usual pairs of columns holds them."""
    return next((np.column_stack(pair) for pair in _coordinate_pairs(nodes) if look_like_degrees(*pair)), None)


def county_column(graph: Graph) -> str | None:
    """Return the first column that is named like a county and has a value for every unit. "county" itself comes first.

    A later column wins if it separates a few counties that share a name in the first, as Baltimore city and county may.
    """
    titled = sorted(filter(_COUNTY_TITLE.fullmatch, graph.columns), key=lambda name: name.casefold() != COUNTY)
    complete = [name for name in titled if all(labels_of(graph.columns[name]))]
    finer = [name for name in complete[1:] if _tells_apart(graph.columns[name], graph.columns[complete[0]])]
    return next(iter(finer + complete), None)


def _tells_apart(codes: Column, names: Column) -> bool:
    """Whether `codes` give the same regions as `names`, except that they divide a few of them."""
    code_count, name_count = len(set(codes)), len(set(names))
    is_nested = len(set(zip(codes, names, strict=True))) == code_count
    return is_nested and 0 < code_count - name_count <= max(1, name_count / 10) and name_count > 1


def census_ids(graph: Graph, with_counties: bool = False) -> list[str] | None:
    """Return each unit's census id, from a column named like GEOID or from ids of that form within one state.

    `with_counties` also accepts a map whose units are counties, with ids of five digits.
    """
    sources = [(graph.columns[name], True) for name in graph.columns if CENSUS_ID.fullmatch(name)]
    for cells, is_titled in (*sources, (graph.ids, False)):
        ids = [census_id(unit) for unit in labels_of(cells)]
        lengths, is_one_state = {len(unit) for unit in ids}, len({unit[:2] for unit in ids}) == 1
        # Ids of 10 or 14 digits have lost a leading zero.
        if lengths in ({10}, {14}) or not (is_titled or is_one_state):
            continue
        if all(map((_TITLED_GEOID if is_titled else _GEOID).fullmatch, ids)):
            return ids
        if with_counties and lengths == {5} and "".join(ids).isdigit():
            return ids
    return None


def with_county(graph: Graph) -> Graph:
    """Add a column of county codes from the census ids, if the graph has no county column or one that merges some."""
    existing = county_column(graph)
    title = COUNTY if existing is None else "county_fips"
    if match_name(title, graph.columns) or (ids := census_ids(graph) or _ids_that_begin_with_counties(graph)) is None:
        return graph
    start = 2 if len({unit[:2] for unit in ids}) == 1 else 0  # within one state, leave out the state's two digits
    county = np.array([unit[start:5] for unit in ids], dtype=object)
    note = f"Column {title!r} is digits {start + 1} to 5 of the census ids."
    if existing is not None:
        if not _tells_apart(county, graph.columns[existing]):
            return graph
        note += f" It tells apart counties that have one name in column {existing!r}."
    return with_provenance(with_columns(graph, {title: county}), [note])


def _ids_that_begin_with_counties(graph: Graph) -> Sequence[str] | None:
    """Return the ids if their first five digits look like the census codes of one state and its counties."""
    if not all(map(_STARTS_WITH_COUNTY.fullmatch, graph.ids)) or len({unit[:2] for unit in graph.ids}) > 1:
        return None
    # Nearly all county codes are odd. Independent cities and planning regions have multiples of 10 above 100.
    codes = {int(unit[2:5]) for unit in graph.ids}
    usual = [code for code in codes if code % 2 or (code > 100 and code % 10 == 0)]
    return graph.ids if 1 < len(codes) <= graph.nodes / 2 and len(usual) >= 0.85 * len(codes) else None


def region_labels(graph: Graph, name: str, labels: Column, notes: list[str]) -> Column:
    """Blank the codes that stand for no region, and warn of a name that regions in different counties share."""
    if fillers := sorted(filter(_FILLER.fullmatch, set(labels))):
        notes.append(f"In column {name!r}, {some(fillers)} stands for no region, and was read as a blank.")
        labels = np.where(np.isin(labels, fillers), "", labels)
    if (county := county_column(graph)) is None:
        return labels
    if shared := [repr(label) for label in shared_names(labels, first_of_each_place(graph, labels, county))]:
        notes.append(
            Caution(
                f"In column {name!r}, separate places in different counties have the same value: {some(shared)}. "
                "If they are different places, a plan that puts them in different districts is wrongly counted as "
                "splitting one. Give a column in which each has its own value."
            )
        )
    return labels


def first_of_each_place(graph: Graph, labels: Column, county: str) -> Ints:
    """Return, for each unit, the index of one unit that stands for its place, such as its town.

    Units with the same label are one place if they share a county or touch, directly or through others with that label.
    So a town may cross a county line, but two distant towns of one name are two places. `county` names a column.
    """
    region, counties = np.unique(labels, return_inverse=True)[1], graph.regions(county)
    # A group is the units with one label in one county. Groups of one label that touch are one place.
    _, first_unit_of_group, group = np.unique(region * graph.nodes + counties, return_index=True, return_inverse=True)
    same_label = np.equal(*region[graph.edges.T])
    place_of_group = connected_components(len(first_unit_of_group), group[graph.edges[same_label]])
    first_unit_of_place = first_unit_of_group[np.unique(place_of_group, return_index=True)[1]]
    return first_unit_of_place[place_of_group[group]]


def shared_names(labels: Column, first_of_place: Ints) -> list[str]:
    """List the labels that several places share. `first_of_place` is the result of `first_of_each_place`."""
    places = Counter(labels[np.unique(first_of_place)])
    return sorted(label for label, count in places.items() if label and count > 1)
