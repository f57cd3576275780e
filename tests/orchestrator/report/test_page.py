"""The page and its figures."""

import base64
import json
import re
import shutil
import tomllib
from dataclasses import replace
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import cyclewalk
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.report import output
from cyclewalk.orchestrator.report.figures import maps
from cyclewalk.orchestrator.report.figures.canvas import ReportFigure, drawn, render
from cyclewalk.orchestrator.report.figures.listing import by_rank, list_figures
from cyclewalk.orchestrator.synthetic.graphs import square_lattice
from tests.chain_actor.hand_run import HandRun
from tests.orchestrator.output_files import DEM, REGION, REP, Page, in_chromium, quantities

pytestmark = [pytest.mark.usefixtures("on_threads"), pytest.mark.filterwarnings("ignore:NOT CONVERGED")]
PLAN_NAME = '_"><u id=planted onclick=x>$_$'


def contents(link):
    return base64.b64decode(link.partition(";base64,")[2])


@pytest.fixture(scope="module")
def rough(runs, tmp_path_factory):
    out = tmp_path_factory.mktemp("page") / "rough.html"
    store = shutil.copytree(runs.rough.path, out.with_name("<style>&\"'.zarr"))
    plans = {PLAN_NAME: runs.folder / "start.csv", "quarters": REGION}
    return out, cyclewalk.report(store, out, plan=plans, section="all")


@pytest.fixture(scope="module")
def good(runs):
    plans = {"first": runs.good.plan(0, 4_500), "second": runs.good.plan(1, 4_500)}
    return output.report(open_ensemble(runs.good.path), plans=plans)


def test_markup_stays_text_in_a_browser(rough):
    out, findings = rough
    page = in_chromium(out)
    assert not page.all(id="planted") and not {"script", "u", "i"} & {element["tag"] for element in page.elements}
    assert not [key for element in page.elements for key in element if key.startswith("on")]
    assert page.text(tag="title") == "NOT CONVERGED. Ensemble report: <style>&\"'.zarr"
    for text in (DEM, REP, REGION, PLAN_NAME, "<i>odd.json"):
        assert text in page.text(tag="main")
    assert tomllib.loads(page.text(id="settings")) == findings["run"]["settings"]


def test_the_browser_shows_every_figure_and_would_notice_markup(rough, tmp_path):
    """A copy that is allowed a script, which counts the images that were decoded."""
    text = re.sub(r'<meta http-equiv="Content-Security-Policy".*?>', "", rough[0].read_text(encoding="utf-8"))
    probe = "<script>onload = () => document.body.id = [...document.images].filter(i => i.naturalWidth).length</script>"
    (tmp_path / "probe.html").write_text(text.replace("</main>", f"{probe}{REP}</main>"), encoding="utf-8")
    page = in_chromium(tmp_path / "probe.html")
    assert int(page.all(tag="body")[0]["id"]) == len(page.all(tag="figure")) > 10
    assert page.all(id="planted")


def test_the_page_needs_nothing_else_and_holds_its_numbers(rough):
    out, findings = rough
    page = Page(out.read_text(encoding="utf-8"))
    ids = {f"#{element['id']}" for element in page.elements if "id" in element}
    links = [element[key] for element in page.elements for key in ("src", "href") if key in element]
    assert [link for link in links if not link.startswith("data:") and link not in ids] == []
    assert json.loads(contents(page.all(download="report.json")[0]["href"])) == findings
    assert page.all(tag="img") and findings["convergence"]["tempering"]["swap_rates"]
    for image in page.all(tag="img"):
        assert ElementTree.fromstring(contents(image["src"])).tag.endswith("svg")
    (standing,) = quantities(findings)["cut_edges"]["marginals"][0]["standings"]
    row = page.elements.index(page.all(**{"data-quantity": "cut_edges"})[0])
    cells = [element["text"] for element in page.elements[row:] if element["tag"] == "td"]
    assert list(map(float, cells[0:5:4])) == pytest.approx([standing["value"], standing["percentile"]], abs=0.051)
    assert cells[3].split()[0] == str(min(standing["below"], standing["above"]) + standing["equal"])
    assert "would not allow this plan: quarters" in " ".join(one["text"] for one in page.all(**{"class": "flag"}))
    for rate in findings["convergence"]["tempering"]["swap_rates"]:
        assert f"{rate:.1%}" in page.text(id="ladder")
    ratio = f"easiest rung's is {findings['convergence']['tempering']['log_ratio']:,.3f}"
    assert any(ratio in element["text"] for element in page.elements)


def test_an_unconverged_run_is_marked_on_top_and_on_every_figure(rough):
    page = Page(rough[0].read_text(encoding="utf-8"))
    assert page.text(tag="body").split()[:2] == ["NOT", "CONVERGED."]
    assert page.text(id="label") == "NOT CONVERGED" and "Hard constraints" in page.text(id="verdict")
    assert "Synthetic" not in page.text(tag="body")
    assert {"tempering", "acceptance", "convergence", "maps.sampled"} <= {one["id"] for one in page.all(tag="figure")}
    assert len(page.all(tag="img")) == len(page.all(tag="figure"))
    for image in page.all(tag="img"):
        assert b">NOT CONVERGED<" in contents(image["src"])


def test_a_converged_synthetic_run_with_its_figures_as_files(runs, cli, tmp_path):
    words = ("report", runs.good.path, "--out", tmp_path / "good.html", "--figures", tmp_path / "figures")
    done = cli(*words, "--figure-format", "svg", "--section", "all")
    assert (done.exit_code, done.stderr) == (0, "")
    page = Page((tmp_path / "good.html").read_text(encoding="utf-8"))
    assert page.text(id="label") == "Converged" and "NOT CONVERGED" not in page.text(tag="html")
    assert page.text(tag="body").split()[:2] == ["Synthetic", "data:"]
    files = {path.name: path.read_bytes() for path in (tmp_path / "figures").iterdir()}
    images = zip(page.all(tag="figure"), page.all(tag="img"), strict=True)
    assert files == {f"{figure['id']}.svg": contents(image["src"]) for figure, image in images}
    assert files and all(b">Synthetic data<" in svg and b"NOT CONVERGED" not in svg for svg in files.values())

    (tmp_path / "good.html").unlink()
    (tmp_path / "figures/histograms.compactness.svg").unlink()
    done = cli(*words, "--figure-format", "svg")
    assert done.exit_code == 2 and "exists" in done.stderr and not (tmp_path / "good.html").exists()


def test_one_chain_with_no_record_in_every_format(tmp_path):
    run = HandRun.create(tmp_path / "run").sample(5)
    cyclewalk.report(run.finish(5), tmp_path / "one.html", figures=tmp_path / "figures")
    page = Page((tmp_path / "one.html").read_text(encoding="utf-8"))
    assert page.text(id="label").startswith("NOT CONVERGED") and "neither outlines nor" in page.text(tag="main")
    assert "passed from Python" in page.text(tag="main")
    assert Image.open(tmp_path / "figures/marginals.vote_share.png").width == 1_500
    assert (tmp_path / "figures/marginals.vote_share.pdf").read_bytes().startswith(b"%PDF")


def test_boxes_and_markers_are_drawn_at_their_values(runs, good):
    item = next(one for one in list_figures(good) if one.name == "marginals.pres_share")
    (axes,), shares = drawn(item, good).axes, runs.good.posterior["pres_share"]
    boxes = [(box.get_y(), box.get_y() + box.get_height()) for box in axes.patches]
    np.testing.assert_allclose(boxes, shares.quantile([0.25, 0.75], ["chain", "draw"]).T)
    for chain in (0, 1):
        markers = axes.lines[chain]
        np.testing.assert_allclose(markers.get_ydata(), shares.sel(chain=chain, draw=4_500))
        np.testing.assert_array_equal(np.rint(markers.get_xdata()), [1, 2, 3])
    assert render(item, good, ["svg", "pdf", "png"]) == render(item, good, ["png", "pdf", "svg"])


@pytest.mark.filterwarnings("ignore:There are no gridspecs")
def test_noise_in_the_last_digits_of_a_layout_changes_no_file(good):
    def file(noise):
        item = ReportFigure("line", "", "", lambda figure: figure.add_axes((0.2 + noise, 0.2, 0.5, 0.5)).plot([0, 1]))
        return render(item, good, ["svg"])

    assert file(0) == file(1e-14) != file(1e-3)


def test_many_districts_go_in_rows_and_are_also_drawn_centred(good):
    found = next(one for one in good.findings.quantities if one.name == "pres_share")
    wide = [found.marginals[rank % 3].model_copy(update={"rank": rank + 1}) for rank in range(121)]
    findings = good.findings.model_copy(update={"quantities": (found.model_copy(update={"marginals": wide}),)})
    analysis = replace(good, findings=findings)
    plain, centred = (drawn(item, analysis) for item in islice(by_rank(analysis), 2))
    assert [len(axes.patches) for axes in plain.axes] == [31, 31, 31, 28]
    offsets = [one.standings[0].value - one.quantiles[2] for one in wide[:31]]
    np.testing.assert_allclose(centred.axes[0].lines[0].get_ydata(), offsets)


def test_maps_come_from_outlines_or_else_from_points():
    lattice = square_lattice(4, 6)
    painted = maps.base_map(lattice)
    rows, columns = (np.arange(side) * 2 + 1 for side in (4, 6))
    picture = painted.full_picture
    middles = picture[np.ix_(rows * len(picture) // 8, columns * picture.shape[1] // 12)].ravel()
    assert "their outlines" in painted.note
    assert middles.tolist() == np.lexsort((lattice.columns["x"], -lattice.columns["y"])).tolist()
    for outline in ("POLYGON ((a b, c d))", "thick", "POLYGON ((1 2, 3))", "POINT (1)"):
        columns = {**lattice.columns, "outline": np.array([outline] * 24, object)}
        assert set(np.unique(maps.base_map(replace(lattice, columns=columns)).full_picture)) == set(range(-1, 24))
    assert maps.base_map(replace(lattice, columns={})) is None
    assert maps.base_map(replace(lattice, columns={"x": np.zeros(24), "y": np.zeros(24)})) is None
