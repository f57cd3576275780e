"""A run as a table, as figures, and in a notebook."""

import io
import shutil
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import cyclewalk
from tests.chain_actor.hand_run import HandRun
from tests.orchestrator.output_files import Page

pytestmark = pytest.mark.usefixtures("on_threads")


def test_the_table_has_a_row_for_each_district_of_each_draw(runs):
    table = runs.good.table(every=100).set_index(["chain", "draw", "district"])
    posterior = runs.good.posterior.isel(draw=slice(None, None, 100))
    assert table.index.is_unique
    for name in ("pres_share", "black", "isoperimetric"):
        np.testing.assert_allclose(np.sort(table[name].to_xarray()), posterior[name])
    np.testing.assert_array_equal(table["cut_edges"].to_xarray().sel(district=2), posterior["cut_edges"])
    plan, people = runs.good.plan(1, 300), dict(runs.good.graph().nodes(data="pop"))
    assert table.loc[(1, 300, 0), "population"] == sum(people[unit] for unit in plan if plan[unit] == 0)
    named = {unit: "abc"[district] for unit, district in plan.items()}
    assert set(runs.good.table(match=named, every=1_000)["district"]) == set("abc")
    with pytest.warns(RuntimeWarning, match="NOT CONVERGED"):
        runs.rough.table()


def test_figures_are_matplotlibs_and_map_each_units_difference(runs):
    plan = runs.good.plan(0, -1)
    figures = runs.good.figures({"mine": plan})
    assert {"districts.black", "differences.black", "group_votes.black", "seats_votes.pres"} <= figures.keys()
    figure = figures["differences.black"]
    assert isinstance(figure, Figure) and figure is figures["differences.black"]
    assert figure._repr_png_().startswith(b"\x89PNG")

    shares = runs.good.table()["black"].to_numpy().reshape(-1, 3)
    by_unit = np.take_along_axis(shares, runs.good.plans.values.reshape(len(shares), -1), axis=1)
    differences = 100 * (by_unit[runs.good.draws - 1] - by_unit.mean(axis=0))
    assert figure.axes[-1].get_xlim() == pytest.approx((0, np.abs(differences).max()))


def test_a_name_in_another_script_is_drawn_or_else_warned_of(runs):
    with pytest.warns(RuntimeWarning, match="NOT CONVERGED"):
        figures = runs.rough.figures({"東京": runs.rough.plan(0, 0), "ᚠ\U00016f00": runs.rough.plan(0, 9)})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        figure = figures["marginals.isoperimetric"]
        figure.savefig(io.BytesIO(), format="png")
    ours = "".join(str(one.message) for one in said if "No installed font" in str(one.message))
    missing = {int(str(one.message).split()[1]) for one in said if str(one.message).startswith("Glyph")}
    assert missing == {ord(letter) for letter in "東京ᚠ\U00016f00" if letter in ours}


def test_a_run_shows_itself_in_a_notebook(runs, tmp_path):
    assert "Converged" in runs.good._repr_html_() and "pres_share" in runs.good._repr_html_()
    page = Page(cyclewalk.open_run(shutil.copytree(runs.rough.path, tmp_path / "<u>"))._repr_html_())
    assert page.text(tag="b") == "NOT CONVERGED"
    assert not page.all(tag="u") and "<u>" in page.text(tag="div")
    assert "No draws yet" in cyclewalk.open_run(HandRun.create(tmp_path / "new").location)._repr_html_()
