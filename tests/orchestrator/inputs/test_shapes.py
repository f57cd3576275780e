"""Making a graph from shapes: formats, projections, neighbours and sizes."""

import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.orchestrator.inputs.test_graphs import notes, zipped

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pyproj = pytest.importorskip("pyproj")

# One wide unit under two narrow ones, so that a corner lies in the middle of a side; the fourth only touches.
BOXES = [(0, 0, 2, 1), (0, 1, 1, 2), (1, 1, 2, 2), (2, 2, 3, 3)]
EDGES = [[0, 1], [0, 2], [1, 2]]


def frame(west=-93.0, south=60.0, size=0.1, crs="EPSG:4269", boxes=BOXES):
    shapes = [shapely.box(*(np.array(box) * size + [west, south] * 2)) for box in boxes]
    columns = {"GEOID": [f"00{i}" for i in range(len(boxes))], "pop": 5, "place": "Añasco", "area": 7}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


def assert_measured_on_the_ground(graph, source):
    geod = pyproj.Geod(ellps="GRS80")
    areas, perimeters = np.abs([geod.geometry_area_perimeter(shape) for shape in source.geometry]).T
    assert graph.ids == ("000", "001", "002", "003")
    assert graph.edges.tolist() == EDGES
    np.testing.assert_allclose(graph.geometry.area, areas, rtol=2e-3)
    shared = np.bincount(graph.edges.ravel(), np.repeat(graph.geometry.length, 2), 4)
    np.testing.assert_allclose(graph.geometry.boundary + shared, perimeters, rtol=2e-3)
    # At latitude 60 a degree east is half a degree north.
    assert graph.geometry.length[0] / graph.geometry.length[2] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("name", ["map.shp", "map.gpkg", "map.geojson"])
def test_each_format_gives_rook_neighbours_and_true_sizes(tmp_path, name):
    frame().to_file(tmp_path / name)
    graph = read_graph(tmp_path / name)
    assert_measured_on_the_ground(graph, frame())
    assert graph.columns["place"][0] == "Añasco"
    assert graph.columns["area_in_file"][0] == 7
    outlines = shapely.from_wkt(graph.columns["outline"])
    assert shapely.contains_xy(outlines, graph.columns["x"], graph.columns["y"]).all()


def test_web_mercator_is_not_taken_at_face_value(tmp_path):
    frame().to_crs(3857).to_file(tmp_path / "map.gpkg")
    np.testing.assert_allclose(read_graph(tmp_path / "map.gpkg").geometry.area[1], 62e6, rtol=0.01)


def test_feet_become_metres(tmp_path):
    frame(3e6, 1.7e6, 1000, "EPSG:2232").to_file(tmp_path / "map.shp")
    np.testing.assert_allclose(read_graph(tmp_path / "map.shp").geometry.length, 304.8006, rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_zipped_shapefile_with_no_projection_or_code_page(tmp_path, save, encoding):
    frame().to_file(tmp_path / "map.shp", encoding=encoding)
    parts = {f"in/map.{part}": (tmp_path / f"map.{part}").read_bytes() for part in ("shp", "shx", "dbf")}
    graph = read_graph(save(zipped(parts), "map.zip"))
    assert_measured_on_the_ground(graph, frame())
    assert graph.columns["place"][0] == "Añasco"
    assert "read as longitude and latitude" in notes(graph)
    assert ("Windows-1252: it has 'Añasco'." in notes(graph)) == (encoding == "cp1252")
    with pytest.raises(InputError, match="cut short"):
        read_graph(save(zipped(parts | {"in/map.dbf": parts["in/map.dbf"][:-50]}), "map.zip"))
    del parts["in/map.dbf"]
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        read_graph(save(zipped(parts), "map.zip"))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_projection_file_is_read_however_it_was_saved(tmp_path, encoding):
    frame(3e6, 1.7e6, 1000, "EPSG:2232").to_file(tmp_path / "map.shp")
    projection = tmp_path / "map.prj"
    projection.write_text(projection.read_text().replace("Colorado", "Réseau"), encoding)
    np.testing.assert_allclose(read_graph(tmp_path / "map.shp").geometry.length, 304.8006, rtol=1e-6)


def test_a_sliver_of_overlap_counts_as_one_border(tmp_path):
    frame(0, 0, 1000, "EPSG:5070", [(0, 0, 1.0001, 1), (1, 0, 2, 1)]).to_file(tmp_path / "map.gpkg")
    graph = read_graph(tmp_path / "map.gpkg")
    assert graph.geometry.length == pytest.approx([1000], rel=1e-3)
    assert "overlap" in notes(graph)


def test_layers_are_chosen_by_name(tmp_path):
    frame().to_file(tmp_path / "map.gpkg", layer="all")
    frame()[:3].to_file(tmp_path / "map.gpkg", layer="mainland")
    with pytest.raises(InputError, match=r"all, mainland\. Choose one with --layer"):
        read_graph(tmp_path / "map.gpkg")
    assert read_graph(tmp_path / "map.gpkg", ReadOptions(layer="mainland")).nodes == 3


def test_what_is_no_map_is_refused(tmp_path):
    broken = frame()
    broken.loc[1:2, "geometry"] = [None, shapely.Point(0, 0)]
    cases = {
        "not polygons with an area: 001, 002": broken,
        "on top of one another": frame(boxes=BOXES[:1] * 500),
        "right system with --crs": frame(5e5, 4e6, 100),
    }
    for number, (message, source) in enumerate(cases.items()):
        source.to_file(tmp_path / f"{number}.gpkg")
        with pytest.raises(InputError, match=message):
            read_graph(tmp_path / f"{number}.gpkg")


def test_without_the_extra_the_message_says_what_to_install(save, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install '\.\[geo\]'"):
        read_graph(save({"type": "FeatureCollection", "features": []}))
