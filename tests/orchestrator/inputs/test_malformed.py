"""Whatever a file holds, a reader returns a sound result or raises InputError.

A reader that refused everything would keep that promise, so `fuzz` also checks what it accepts and refuses.
"""

import copy
import dataclasses
import gzip
import json
from collections import Counter

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.inspection import inspect_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.attributes import join_columns
from cyclewalk.orchestrator.settings.config import load_config
from cyclewalk.orchestrator.settings.groups import all_settings
from tests.orchestrator.inputs.sample_town import IDS, POP, document, neighbours, table
from tests.orchestrator.inputs.test_graphs import node_link, zipped
from tests.orchestrator.inputs.test_tables import CLEAN, PLANS, TABLES
from tests.orchestrator.settings.test_config import ENERGIES, JULIA, TOML

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SPEC = ChainSpec(districts=2, election="p=dem,rep", county_col="county", alpha_col="shared_perim")
SPEC_COLUMNS = {"dem": 3, "rep": 4, "county": "Polk"}
AWKWARD = ["", " ", "1,234", "1.234", "1e999", "²", "٣", "\ud800", "\0", "id", "nodes", "OUT_OF_STATE", "true", *IDS]
SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-2, 7),
    st.just(10**400),
    st.floats(),
    st.sampled_from(AWKWARD),
    st.text(max_size=4),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(AWKWARD), inner, max_size=3),
    max_leaves=4,
)
SCRAPS = st.binary(max_size=4) | st.sampled_from([b'"', b",", b";", b"\n", b"\r", b"[", b"]", b"=", b"0", b"\xff\xfe"])
SQUARES = [[[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]] for x in range(2)]
GEOJSON = {
    "type": "FeatureCollection",
    "crs": {"properties": {"name": "EPSG:4269"}},
    "features": [
        {"geometry": {"type": "Polygon", "coordinates": ring}, "properties": {"pop": 9, **SPEC_COLUMNS}}
        for ring in SQUARES
    ],
}
NO_GRAPHS = [None, 7, "text", [], {}, {"nodes": 1, "adjacency": 2}]
GARBAGE = [b"", b"\x00\x01\x02\xff" * 9, b'{"nodes": [', b"nothing to read here"]


def seeded(examples):
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


def places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


@st.composite
def altered(draw, original):
    """A JSON value with a few parts replaced or removed."""
    changed = copy.deepcopy(original)
    for _ in range(draw(st.integers(1, 3))):
        if spots := list(places(changed)):
            parent, key = draw(st.sampled_from(spots))
            if draw(st.integers(0, 3)):
                parent[key] = draw(VALUES)
            else:
                del parent[key]
    return changed


@st.composite
def damaged(draw, original):
    """Bytes with a few stretches replaced."""
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        scrap = draw(SCRAPS)
        data[start : start + draw(st.sampled_from([len(scrap), len(scrap), 0, 9, 10**6]))] = scrap
    return bytes(data)


def fuzz(inputs, examples, readers, garbage=GARBAGE):
    """Give `examples` generated inputs to each reader, and require that it accepts some and refuses some.

    A reader is a function that raises InputError or checks what it read. `readers` maps each to the inputs that it
    must accept. All must refuse every input in `garbage`.
    """
    for read, readable in readers.items():
        for content in readable:
            read(content)
        for content in garbage:
            with pytest.raises(InputError):
                read(content)

    accepted, refused = Counter(), Counter()

    @seeded(examples)
    @given(inputs)
    def try_each_reader(content):
        for read in readers:
            try:
                read(content)
            except InputError:
                refused[read] += 1
            else:
                accepted[read] += 1

    try_each_reader()
    for read in readers:
        assert accepted[read] and refused[read], f"{read.__name__}: {accepted[read]} accepted, {refused[read]} refused"


def graph_readers(write, readable, spec=SPEC, **options):
    """The readers behind `inspect` and `run`, for `fuzz`. `write` saves an input and returns the graph's path."""

    def inspect(content):
        found = inspect_graph(str(write(content)), ReadOptions(bridge_nearest=True), 2)
        json.dumps(dataclasses.asdict(found), allow_nan=False, ensure_ascii=False).encode()

    def read(content):
        assert not read_graph(write(content), ReadOptions(**options), spec).components().any()

    return {inspect: readable, read: readable}


@pytest.mark.parametrize(
    "original",
    [document(x=range(6), y=range(6)), json.loads(node_link("links")), neighbours(), GEOJSON],
    ids=["adjacency", "node-link", "neighbours", "geojson"],
)
def test_altered_graphs(save, original):
    options = {}
    if original == neighbours():  # it has no columns of its own
        options = {"attributes": save(CLEAN, "table.csv"), "spec": ChainSpec(districts=2, county_col="county")}
    fuzz(altered(original), 150, graph_readers(lambda value: save(json.dumps(value)), [original], **options), NO_GRAPHS)


@pytest.mark.parametrize(
    "pack",
    [bytes, lambda data: gzip.compress(data, mtime=0), lambda data: zipped({"a.json": data})],
    ids=["plain", "gzip", "zip"],
)
def test_damaged_graphs(save, pack):
    original = pack(json.dumps(document()).encode())
    fuzz(damaged(original), 100, graph_readers(save, [original]), [*map(pack, GARBAGE), original[:50]])


@pytest.fixture(scope="module")
def shape_files(tmp_path_factory):
    from tests.orchestrator.inputs.test_shapes import frame

    folder = tmp_path_factory.mktemp("shapes")
    for name in ("map.shp", "map.gpkg"):
        frame().assign(**SPEC_COLUMNS, pop=9).to_file(folder / name)
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def test_damaged_shapes(save, shape_files):
    def write(change):
        name, content, opened = change
        return {other: save(data, other) for other, data in (shape_files | {name: content}).items()}[opened]

    maps = ("map.shp", "map.gpkg")
    # A damaged part of a shapefile is opened by its own name, or through the .shp.
    changes = st.one_of(
        st.tuples(st.just(name), damaged(content), st.sampled_from([name if name in maps else "map.shp", name]))
        for name, content in shape_files.items()
    )
    readers = graph_readers(write, [(name, shape_files[name], name) for name in maps], bridge_nearest=True)
    fuzz(changes, 60, readers, [(name, content, name) for name in maps for content in GARBAGE])


DISTRICTR = {
    "assignment": {unit: [0] for unit in IDS},
    "idColumn": {"key": "GEOID"},
    "parts": [{"id": 0, "displayNumber": 1}],
}
BLOCK_IDS = [f"{unit}000000100{block}" for unit in IDS for block in "01"]
BLOCKS = table(["GEOID", "CD"], BLOCK_IDS, "011111222222")
CROSSWALK = table(["block", "GEOID"], BLOCK_IDS, [block[:5] for block in BLOCK_IDS])
BLOCK_POP = table(["GEOID", "pop"], BLOCK_IDS, [people // 2 for people in POP for _ in "01"])


def test_damaged_tables(save, town):
    def attributes(content):
        assert join_columns(town, save(content, "table.csv")).ids == IDS

    def plan(content):
        found = read_plan(save(content, "table.csv"), town)
        assert set(found.assignment) == set(range(len(found.labels)))

    def crosswalk(content):
        assert len(read_plan(blocks, town, ReadOptions(crosswalk=str(save(content, "table.csv")))).assignment) == 6

    def block_pop(content):
        assert len(read_plan(blocks, town, ReadOptions(block_pop=str(save(content, "table.csv")))).assignment) == 6

    blocks = save(BLOCKS, "blocks.csv")
    texts, binaries = [CROSSWALK, BLOCK_POP, CLEAN, BLOCKS, *PLANS.values()], [TABLES["xlsx"], TABLES["parquet"]]
    contents = (
        st.sampled_from(texts).flatmap(lambda text: damaged(text.encode()))
        | st.sampled_from(binaries).flatmap(damaged)
        | st.sampled_from([DISTRICTR, GEOJSON]).flatmap(altered).map(json.dumps)
    )
    readers = {
        attributes: [CLEAN, *binaries],
        plan: [BLOCKS, DISTRICTR, *PLANS.values()],
        crosswalk: [CROSSWALK],
        block_pop: [BLOCK_POP],
    }
    fuzz(contents, 400, readers)


CONFIGURATIONS = [TOML, JULIA + ENERGIES]
WRONG_VALUES = [
    *("true", "-1", "inf", "1e300", "9" * 400, "1979-05-27"),
    *("[]", "[[1]]", "{a = 1}", "''", '"\\u0000"', "['a', 'b']"),
]


@pytest.fixture
def read_configuration(save):
    """A reader for `fuzz`, beside all the files that the configurations name."""
    save(document(), "maps/town/graph.json")
    save(document(), "maps/año.json")
    save(CLEAN, "people.csv")

    def read(content):
        assert load_config(save(content, "run.toml"), {}).load_graph().nodes == 6

    return read


def test_damaged_configurations(read_configuration):
    contents = st.sampled_from(CONFIGURATIONS).flatmap(lambda text: damaged(text.encode()))
    fuzz(contents, 200, {read_configuration: CONFIGURATIONS})


@st.composite
def with_a_wrong_value(draw):
    lines = draw(st.sampled_from(CONFIGURATIONS)).splitlines()
    line = draw(st.sampled_from([i for i, line in enumerate(lines) if "=" in line]))
    lines[line] = f"{lines[line].split('=')[0]}= {draw(st.sampled_from(WRONG_VALUES))}"
    return "\n".join(lines)


def test_configurations_with_values_of_the_wrong_kind(read_configuration):
    wrong_districts = [TOML.replace("districts = 3", f"districts = {value}") for value in WRONG_VALUES]
    fuzz(with_a_wrong_value(), 200, {read_configuration: CONFIGURATIONS}, wrong_districts)


def test_any_value_of_any_setting(save):
    def read(setting):
        key, value = setting
        assert load_config(save(document()), {"districts": 2, "out": "run", key: value}).load_graph().nodes == 6

    readable = [("districts", 3), ("pop_dev", 0.3), ("county_col", "county")]
    garbage = [("districts", "many"), ("pop_dev", -1), ("county_col", "absent"), ("seed", [[1]])]
    fuzz(st.tuples(st.sampled_from(sorted(all_settings())), VALUES), 300, {read: readable}, garbage)
