"""Whatever a file holds, a reader returns a result or raises InputError."""

import contextlib
import copy
import dataclasses
import gzip
import json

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
from tests.orchestrator.inputs.sample_town import IDS, document, neighbours, table
from tests.orchestrator.inputs.test_graphs import node_link, zipped
from tests.orchestrator.inputs.test_tables import CLEAN, PLANS, TABLES
from tests.orchestrator.settings.test_config import ENERGIES, JULIA, TOML

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SPEC = ChainSpec(districts=2, election="p=dem,rep", county_col="county", alpha_col="shared_perim")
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
    "features": [{"geometry": {"type": "Polygon", "coordinates": ring}, "properties": {"pop": 1}} for ring in SQUARES],
}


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


def try_graph(path):
    with contextlib.suppress(InputError):
        found = inspect_graph(str(path), ReadOptions(bridge_nearest=True), 2)
        json.dumps(dataclasses.asdict(found), allow_nan=False, ensure_ascii=False).encode()
        assert not read_graph(path, spec=SPEC).components().any()


@pytest.mark.parametrize(
    "original",
    [document(x=range(6), y=range(6)), json.loads(node_link("links")), neighbours(), GEOJSON],
    ids=["adjacency", "node-link", "neighbours", "geojson"],
)
@seeded(150)
@given(data=st.data())
def test_altered_graphs(save, original, data):
    try_graph(save(json.dumps(data.draw(altered(original)))))


@pytest.mark.parametrize(
    "pack",
    [bytes, lambda data: gzip.compress(data, mtime=0), lambda data: zipped({"a.json": data})],
    ids=["plain", "gzip", "zip"],
)
@seeded(100)
@given(data=st.data())
def test_damaged_graphs(save, pack, data):
    try_graph(save(data.draw(damaged(pack(json.dumps(document()).encode())))))


@pytest.fixture(scope="module")
def shape_files(tmp_path_factory):
    from tests.orchestrator.inputs.test_shapes import frame

    folder = tmp_path_factory.mktemp("shapes")
    for name in ("map.shp", "map.gpkg"):
        frame().to_file(folder / name)
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


@seeded(60)
@given(data=st.data())
def test_damaged_shapes(save, shape_files, data):
    name = data.draw(st.sampled_from(sorted(shape_files)))
    for other, content in shape_files.items():
        save(content, other)
    try_graph(save(data.draw(damaged(shape_files[name])), name))


DISTRICTR = {
    "assignment": {unit: [0] for unit in IDS},
    "idColumn": {"key": "GEOID"},
    "parts": [{"id": 0, "displayNumber": 1}],
}
BLOCKS = table(["GEOID", "CD"], [f"{unit}000000100{block}" for unit in IDS for block in "01"], "011111222ZZ2")


@seeded(400)
@given(
    content=st.sampled_from([CLEAN, BLOCKS, *PLANS.values()]).flatmap(lambda text: damaged(text.encode()))
    | st.sampled_from([TABLES["xlsx"], TABLES["parquet"]]).flatmap(damaged)
    | st.sampled_from([DISTRICTR, GEOJSON]).flatmap(altered).map(json.dumps)
)
def test_damaged_tables(save, town, content):
    path = save(content, "table.csv")
    with contextlib.suppress(InputError):
        assert join_columns(town, path).ids == IDS
    with contextlib.suppress(InputError):
        plan = read_plan(path, town)
        assert set(plan.assignment) == set(range(len(plan.labels)))
    for option in ("crosswalk", "block_pop"):
        with contextlib.suppress(InputError):
            assert len(read_plan(save(BLOCKS, "blocks.csv"), town, ReadOptions(**{option: str(path)})).assignment) == 6


@seeded(200)
@given(content=st.sampled_from([TOML, JULIA + ENERGIES]).flatmap(lambda text: damaged(text.encode())))
def test_damaged_configurations(save, content):
    save(document(), "maps/town/graph.json")
    with contextlib.suppress(InputError):
        assert load_config(save(content, "run.toml"), {}).load_graph().nodes == 6


@seeded(200)
@given(data=st.data())
def test_configurations_with_values_of_the_wrong_kind(save, data):
    save(document(), "maps/town/graph.json")
    lines = data.draw(st.sampled_from([TOML, JULIA + ENERGIES])).splitlines()
    line = data.draw(st.sampled_from([i for i, line in enumerate(lines) if "=" in line]))
    wrong = [
        "true",
        "-1",
        "inf",
        "1e300",
        "9" * 400,
        "1979-05-27",
        "[]",
        "[[1]]",
        "{a = 1}",
        "''",
        '"\\u0000"',
        "['a', 'b']",
    ]
    lines[line] = f"{lines[line].split('=')[0]}= {data.draw(st.sampled_from(wrong))}"
    with contextlib.suppress(InputError):
        assert load_config(save("\n".join(lines), "run.toml"), {}).load_graph().nodes == 6


@seeded(300)
@given(key=st.sampled_from(sorted(all_settings())), value=VALUES)
def test_any_value_of_any_setting(save, key, value):
    with contextlib.suppress(InputError):
        assert load_config(save(document()), {"districts": 2, "out": "run", key: value}).load_graph().nodes == 6
