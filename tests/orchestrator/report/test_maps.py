"""Maps zoom where districts are small, show a column by shades, and keep a district's colour."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps

import cyclewalk
from cyclewalk.orchestrator.report.figures.shading import district_colours
from cyclewalk.orchestrator.synthetic.graphs import square_lattice

SIDE = 60


@pytest.fixture(scope="module")
def lattice():
    return square_lattice(SIDE)


def plan_of(graph, district):
    x, y = (np.unique(graph.columns[axis], return_inverse=True)[1] for axis in "xy")
    return dict(zip(graph.ids, district(x, y).tolist(), strict=True))


def colour_at(axes, graph, unit):
    (image,) = axes.images
    pixels, (west, east, south, north) = image.get_array(), image.get_extent()
    down, across = (
        (north - graph.columns["y"][unit]) / (north - south),
        (graph.columns["x"][unit] - west) / (east - west),
    )
    return tuple(pixels[int(down * pixels.shape[0]), int(across * pixels.shape[1])].tolist())


def numbers(axes):
    return {text.get_text(): text.get_position() for text in axes.texts if text.get_text().isdigit()}


@pytest.mark.parametrize("without", ["nothing", "outline"])
def test_a_city_of_small_districts_gets_an_inset_that_numbers_them(lattice, without):
    def districts(x, y):
        return np.where((x // 2 == 22) & (y // 2 == 7), 3 + x % 2 + 2 * (y % 2), 1 + (x >= 30))

    graph = replace(lattice, columns={name: cells for name, cells in lattice.columns.items() if name != without})
    plan = plan_of(graph, districts)
    whole, inset = cyclewalk.draw_plan(graph, plan).axes
    assert set(numbers(whole)) == {"1", "2"} and set(numbers(inset)) >= {"3", "4", "5", "6"}
    assert 2 * np.ptp(inset.get_xlim()) < np.ptp(whole.get_xlim())
    (box,) = whole.patches
    np.testing.assert_allclose(box.get_bbox().get_points().T, [inset.get_xlim(), inset.get_ylim()])
    for number, (x, y) in numbers(inset).items():
        unit = np.hypot(graph.columns["x"] - x, graph.columns["y"] - y).argmin()
        assert plan[graph.ids[unit]] == int(number)
        assert colour_at(inset, graph, unit) == colour_at(whole, graph, unit)


def test_a_district_keeps_its_colour_whatever_its_number(lattice):
    first = plan_of(lattice, lambda x, y: 1 + x // 20 + 3 * (y // 30))
    second = plan_of(lattice, lambda x, y: np.array([4, 6, 1, 3, 2, 5])[np.digitize(x, [18, 43]) + 3 * (y >= 33)])
    middles = np.flatnonzero(list(plan_of(lattice, lambda x, y: (x % 20 == 10) & (y % 30 == 15)).values()))
    (one,), (matched,), (alone,) = (
        cyclewalk.draw_plan(lattice, plan, match=match).axes
        for plan, match in ((first, None), (second, first), (second, None))
    )
    colours = [[colour_at(axes, lattice, unit) for unit in middles] for axes in (one, matched, alone)]
    assert len(set(colours[0])) == 6 and colours[0] == colours[1] != colours[2]


def test_neighbours_differ_in_colour(lattice):
    plan = np.array(list(plan_of(lattice, lambda x, y: (x + 3 * (y // 6 % 2)) // 6 + 11 * (y // 6)).values()))
    plan = np.unique(plan, return_inverse=True)[1]
    one, other = plan[lattice.edges.T]
    colours = district_colours(lattice, plan, [plan])
    assert (colours[one] != colours[other]).any(axis=1).tolist() == (one != other).tolist()


def test_neighbours_differ_in_colour_in_a_later_plan_too(lattice):
    x, y = (np.unique(lattice.columns[axis], return_inverse=True)[1] for axis in "xy")
    rng = np.random.default_rng(0)
    centres = rng.uniform(0, SIDE, (30, 2))
    moved = (centres, centres + rng.normal(0, 5, centres.shape))
    plans = [np.hypot(x - at[:, :1], y - at[:, 1:]).argmin(axis=0) for at in moved]

    def clashes(plan, kin):
        (one, other), colours = plan[lattice.edges.T], district_colours(lattice, plan, kin)
        return int(((colours[one] == colours[other]).all(axis=1) & (one != other)).sum())

    assert [clashes(plan, plans) for plan in plans] == [0, 0] and clashes(plans[1], plans[:1])


def test_shades_follow_a_ratio_by_unit_or_a_score_by_district(lattice):
    plan, x = plan_of(lattice, lambda x, y: 1 + (x >= 30)), np.array(list(plan_of(lattice, lambda x, y: x).values()))
    dem, rep = np.where(x == 5, 0, 20.0 + x), np.where(x == 5, 0, 80.0 - x)
    graph = replace(lattice, columns={**lattice.columns, "dem": dem, "rep": rep})
    units = [np.flatnonzero(x == column)[30] for column in (5, 10, 20, 40, 50)]

    axes, bar = cyclewalk.draw_plan(graph, plan, shade="dem/dem+rep").axes
    empty, *colours = (colour_at(axes, graph, unit) for unit in units)
    assert empty == (217, 217, 217, 255) and bar.get_xlim() == pytest.approx((0.2, 0.8))
    for colour, share in zip(colours, (0.3, 0.4, 0.6, 0.7), strict=True):
        np.testing.assert_allclose(colour, colormaps["RdBu"](0.12 + 0.76 * (share - 0.2) / 0.6, bytes=True), atol=8)

    axes, bar = cyclewalk.draw_plan(graph, plan, shade="pres_share", election="pres=dem,rep").axes
    colours = [colour_at(axes, graph, unit) for unit in units]
    assert len(set(colours[:3])) == len(set(colours[3:])) == 1 and colours[0][0] > colours[0][2] > colours[3][0]
    assert bar.get_xlabel() == "Democratic vote share (President), by district"


def test_a_map_is_saved_and_mistakes_are_named(tmp_path):
    graph = square_lattice(4)
    plan = plan_of(graph, lambda x, y: 1 + x // 2)
    cyclewalk.draw_plan(graph, plan, tmp_path / "a.svg", title="<b>$x$")
    assert "&lt;b&gt;$x$" in (tmp_path / "a.svg").read_text()
    for given, options, message in [
        (graph, {"out": tmp_path / "a.svg"}, "exists"),
        (graph, {"out": tmp_path / "a.gif"}, r"\.png, \.svg or \.pdf"),
        (graph, {"shade": "bvap/vap"}, "Cannot shade by 'bvap/vap'.*no node column 'bvap'"),
        (graph, {"shade": "outline"}, "Cannot shade by 'outline'"),
        (graph, {"match": plan_of(graph, lambda x, y: 1 + x)}, "another number of districts"),
        (replace(graph, columns={"pop": graph.population}), {}, "neither outlines nor coordinates"),
    ]:
        with pytest.raises(cyclewalk.InputError, match=message):
            cyclewalk.draw_plan(given, plan, **options)
