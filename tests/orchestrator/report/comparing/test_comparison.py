"""A report on several ensembles agrees with each one's own report, and says only what is true of them all."""

import fnmatch
import json
import shlex
import shutil
from collections import Counter
from types import SimpleNamespace

import networkx
import numpy as np
import pytest
from matplotlib.figure import Figure

import cyclewalk
from cyclewalk import InputError
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.report.comparing import findings, page
from cyclewalk.orchestrator.report.comparing.output import ComparisonReport
from tests.orchestrator.output_files import Page
from tests.orchestrator.report.wedges import Spun, ensemble_of, wedges

pytestmark = pytest.mark.filterwarnings("ignore:.*(NOT CONVERGED|NOT A RANDOM|Imported):RuntimeWarning")

SIDE = 8
BRIEF = {"districts": 4, "pop_dev": 0.13, "warmup": 500, "thin": 25, "chains": 2, "steps": 25 * 600, "quiet": True}
VOTES = {"election": "pres=dem,rep"}
MARKUP = '<b id="planted">"$x$'


def grid(order=1, **more):
    """Democrats crowd the left edge. The plan `packed` gives them one district, and `rows` is ordinary."""
    graph, lattice = networkx.Graph(), networkx.grid_2d_graph(SIDE, SIDE)
    for row, column in list(lattice)[::order]:
        dem = 90 - 9 * column + row
        values = {"pop": 100, "dem": dem, "rep": 100 - dem, "packed": column // 2, "county": f"{row // 4}{column // 4}"}
        graph.add_node(f"{row}-{column}", **values | {name: make(values) for name, make in more.items()})
    graph.add_edges_from(("{}-{}".format(*one), "{}-{}".format(*other)) for one, other in lattice.edges)
    return graph


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")

    def run(name, graph, **settings):
        return cyclewalk.run(graph, **BRIEF | settings).save(folder / f"{name}.zarr")

    return SimpleNamespace(
        base=run("base", grid(), seed=1, **VOTES),
        again=run("again", grid(order=-1), seed=2),  # in another order, and with no election
        loose=run("loose", grid(), seed=3, cut_edge_weight=-0.8, election="other=dem,rep"),
    )


@pytest.fixture(scope="module")
def compared(made, tmp_path_factory):
    out = tmp_path_factory.mktemp("page") / "report.html"
    runs = {"base": made.base, "again": made.again, MARKUP: made.loose}
    options = {"title": "A title", "headline": "pres.efficiency_gap", "section": ["default"], "omit": ["fairness"]}
    return cyclewalk.report(runs, out, plan="packed", **options), Page(out.read_text())


def shares(run):
    """Each plan's Democratic shares in ascending order, worked out from the stored plans alone."""
    graph, plans = run.graph(), np.asarray(run.plans).reshape(-1, SIDE**2)
    dem = np.array([graph.nodes[unit]["dem"] for unit in graph])
    return np.sort([np.bincount(plan, dem) / np.bincount(plan) / 100 for plan in plans])


def test_each_ensemble_keeps_the_findings_and_verdict_of_its_own_report(made, compared):
    alone = cyclewalk.report(made.base, plan="packed", headline="pres.efficiency_gap")
    first, *_ = ensembles = compared[0]["ensembles"]
    assert [(one["name"], one["size"]) for one in ensembles] == [("base", 1_200), ("again", 1_200), (MARKUP, 1_200)]
    assert [one["verdict"] for one in ensembles] == [run.verdict for run in vars(made).values()]
    assert first["findings"] == alone["findings"]


def test_the_table_counts_the_plans_of_every_ensemble(made, compared):
    rows = compared[0]["rows"]
    (seats,) = (row for row in rows if row["quantity"] == "pres.seats")
    for run, cell in zip(vars(made).values(), seats["cells"], strict=True):
        won = (shares(run) > 0.5).sum(axis=1)
        assert cell["value"] == 3 and cell["as_extreme"] == ((won <= 3) if seats["side"] == "low" else (won >= 3)).sum()
    for row in rows:
        rare = [cell["as_extreme"] <= 0.025 * cell["out_of"] for cell in row["cells"]]
        assert [cell["stands_out"] for cell in row["cells"]] == rare
        assert (row["holds"], row["holds_throughout"]) == (sum(rare), all(rare))
    firm = [row for row in rows if row["holds_throughout"]]
    assert 0 < len(firm) < len(rows)
    sentence = compared[0]["summary"][0]
    assert f"{len(firm)} of the findings" in sentence and "in all 3 ensembles" in sentence
    found = {(one["quantity"], one["value"]) for ensemble in compared[0]["ensembles"] for one in ensemble["findings"]}
    assert found <= {(row["quantity"], cell["value"]) for row in rows for cell in row["cells"]}


def test_another_seed_does_not_differ_and_another_weight_does(compared):
    numbers = compared[0]
    assert {one["ensemble"] for one in numbers["differences"]} == {MARKUP}
    (cuts,) = (one for one in numbers["differences"] if one["quantity"] == "cut_edges")
    assert cuts["shift"] > 1
    changes = [one["changes"] for one in numbers["ensembles"]]
    assert changes[:2] == [[], []]
    assert "It leans less toward compact districts." in changes[2]


def test_the_page_follows_the_author_and_keeps_names_as_text(compared):
    elements = compared[1].elements
    ids = [one.get("id") for one in elements]
    assert "planted" not in ids and ids.index("across") < ids.index("histograms.election.pres") < ids.index("rules")
    assert "histograms.splits" not in ids
    assert [one["text"] for one in elements if one["tag"] == "h1"] == ["A title"]
    first_row = next(one for one in elements if "data-quantity" in one)
    assert first_row["data-quantity"] == "pres.efficiency_gap" and "Chosen by the author" in first_row["text"]
    assert MARKUP in elements[ids.index("across")]["text"]


def test_the_command_names_runs_and_its_printed_form_repeats_it(made, cli, tmp_path, monkeypatch):
    result = cli("report", made.base.path, made.loose.path, "--label", "loose=Looser", "--json")
    numbers = json.loads(result.stdout)
    assert [one["name"] for one in numbers["ensembles"]] == ["base.zarr", "Looser"]
    assert numbers["rows"] and all(row["plan"] is None for row in numbers["rows"])
    monkeypatch.chdir(tmp_path)
    for number, run in enumerate((made.base, made.loose), 1):
        run.save(f"repeat-{number}.zarr")
    words = shlex.split(numbers["commands"][-1])
    repeated = json.loads(cli(*words[1:], "--json", "--section=summary").stdout)
    assert [repeated[key] for key in ("rows", "differences")] == [numbers[key] for key in ("rows", "differences")]


def test_imported_and_searched_plans_are_compared_with_no_claim_that_is_not_known(made, tmp_path):
    theirs = cyclewalk.import_plans(np.asarray(made.base.plans)[0, ::2], graph=grid())
    best = cyclewalk.search(
        grid(), districts=4, pop_dev=0.13, maximize="pres.seats", keep=3, steps=2_000, seed=1, quiet=True, **VOTES
    )
    runs = {"best": best, "ours": made.base, "theirs": theirs}
    numbers = cyclewalk.report(runs, tmp_path / "r.html", plan="packed", section=["rules", "methods", "repeating"])
    assert [(one["verdict"], bool(one["findings"])) for one in numbers["ensembles"]][::2] == [
        ("unknown", False),
        ("unknown", True),
    ]
    searched, _, imported = numbers["rows"][0]["cells"]
    won = (shares(best) > 0.5).sum(axis=1)
    assert (searched["span"], searched["as_extreme"], searched["median"]) == ([won.min(), won.max()], None, None)
    assert imported["out_of"] == 300 and numbers["differences"] == []
    assert "both ensembles that are samples" in numbers["summary"][0]
    text = " ".join(Page((tmp_path / "r.html").read_text()).elements[0]["text"].split())
    assert not {"0.99", "99%"} & set(text.split()) and "not stated" in text
    assert not any(word in " ".join(numbers["ensembles"][2]["changes"]) for word in ("compact", "same", "13%"))


def test_each_bar_of_a_lone_sample_is_the_share_of_one_value(tmp_path, monkeypatch):
    sample, picked, figure = ensemble_of(wedges(16)), Spun(), Figure()
    picked.is_sample = False
    monkeypatch.setattr(page.ComparisonPage, "text", lambda self, images: self.figures[0].draw(figure) or "")
    runs = {"sample": sample, "best": ensemble_of(wedges(2), picked)}
    ComparisonReport(runs, tmp_path / "page.html", additions={"headline": "cut_edges"}).write()
    cut_edges = Measurer(sample, {}).of_draws(0, range(16))["cut_edges"]
    assert 30 <= np.ptp(cut_edges) < 60
    bars = {round(bar.get_center()[0]): 16 * bar.get_height() for bar in figure.axes[0].patches if bar.get_height()}
    assert bars == Counter(cut_edges.tolist())


def test_a_caution_on_standards_is_given_once_and_without_its_figures(compared):
    numbers = compared[0]
    own = [one["report"]["plans"][0]["unfair"] for one in numbers["ensembles"]]
    assert all(own) and len({one["gap"] for one in own}) > 1
    said = [one for one in numbers["cautions"] if "not like for like" in one]
    assert 0 < len(said) < 3 and not any(digit in one for one in said for digit in "0123456789")
    assert all("packed does better than a typical plan on" in one and "equal population" in one for one in said)


@pytest.mark.parametrize(("ess", "is_close"), [(40, True), (1_000, False)])
def test_a_share_of_none_is_marked_if_the_sample_is_too_small_to_tell_it_from_the_cut_off(ess, is_close):
    marginal, standing = SimpleNamespace(size=5_000, ess=ess), SimpleNamespace(error=0.0, equal=0)
    assert findings._is_close(0, marginal, standing) == is_close


COUNTY = {"county_col": "county", "county_weight": 4}
GROUP = {"kind": "group_districts", "group": "dem", "target": 0.5, "districts": 1}


@pytest.mark.parametrize(
    ("base", "change", "said"),
    [
        (
            COUNTY,
            {"gamma": 0.2},
            "It leans less toward compact districts. As a side effect, it leans less toward keeping counties whole.",
        ),
        (COUNTY, {"county_weight": 9}, "It leans more toward keeping counties whole."),
        (
            COUNTY | {"max_splits": 3},
            {"max_splits": 4},
            "No plan splits more than 4 (in the first, 3) of the counties.",
        ),
        (
            {"pop_min": 1400, "pop_max": 1800, "pop_weight": 1},
            {"pop_max": 1700, "pop_weight": 2},
            "1,700*(in the first, *1,800)*Its weight against * is 2 (in the first, 1).",
        ),
        (
            {"constraint": [GROUP, GROUP | {"districts": 2, "target": 0.4}]},
            {"constraint": [GROUP | {"districts": 2, "target": 0.45}]},
            "* at least 2 (in the first, 1) districts * It lacks this rule of the first: “* 2 districts *40%*”",
        ),
        ({}, {"constraint": [GROUP]}, "Each plan has at least 1 district *. Its rules may reflect race or party."),
        (COUNTY, {"graph": grid(county=lambda unit: unit["packed"])}, "Its rules use other data for the counties."),
    ],
)
def test_each_change_of_a_rule_is_told_and_no_other(base, change, said):
    def run(graph=None, **rules):
        return cyclewalk.run(graph or grid(), **BRIEF | {"steps": 250, "excursions": 0, "seed": 1} | rules)

    told = " ".join(cyclewalk.report({"A": run(**base), "B": run(**base | change)})["ensembles"][1]["changes"])
    assert fnmatch.fnmatchcase(told, f"*{said}" if said[0].isdigit() else said), told


def other_map(change):
    graph = grid()
    change(graph)
    return graph


def rewired(graph):
    graph.clear_edges()
    networkx.add_path(graph, sorted(graph, key=lambda unit: (int(unit[0]) + int(unit[2])) % 2))


@pytest.mark.parametrize(
    ("graph", "settings", "message"),
    [
        (grid(), {"districts": 2}, "plans of 2 districts, and base.zarr of 4"),
        (other_map(lambda graph: graph.remove_node("0-0")), {}, "different maps.*63 units"),
        (networkx.relabel_nodes(grid(), {"0-0": "far"}), {}, "different maps.*units far"),
        (other_map(rewired), {}, "different maps.*neighbours in common"),
        (other_map(lambda graph: graph.add_node("0-1", pop=90)), {}, "different maps.*population of .*0-1"),
        (other_map(lambda graph: graph.add_node("0-1", dem=0)), {}, "different numbers in the column 'dem'"),
    ],
)
def test_what_cannot_be_compared_is_refused(made, graph, settings, message):
    other = cyclewalk.run(graph, **BRIEF | {"steps": 250, "excursions": 0} | settings)
    with pytest.raises(InputError, match=message):
        cyclewalk.report([made.base, other])


def test_a_run_cannot_be_given_twice(made, tmp_path):
    copy = shutil.copytree(made.base.path, tmp_path / "copy.zarr")
    for runs in ([made.base, made.base.path], {"A": made.base, "B": made.base}, [made.base, copy]):
        with pytest.raises(InputError, match="given twice"):
            cyclewalk.report(runs)


def test_every_figure_of_the_page_passes_the_early_check_of_a_first_figure(made, compared):
    figures = [one["id"] for one in compared[1].elements if one["tag"] == "figure"]
    assert len(figures) > 3
    runs = {"base": open_ensemble(made.base.path), "again": open_ensemble(made.again.path)}
    for name in figures:
        ComparisonReport(runs, plans="packed", additions={"first_figure": name})


def test_a_map_read_in_another_way_is_compared_on_what_means_the_same(made):
    graph = grid(people=lambda unit: 100 + unit["packed"])
    graph.add_edge("0-0", "1-1")
    networkx.set_node_attributes(graph, {unit: f"U{unit}" for unit in graph}, "code")
    other = cyclewalk.run(graph, **BRIEF | {"steps": 2_500, "pop_col": "people", "id_col": "code", "seed": 4})
    numbers = cyclewalk.report([made.base, other], plan="packed")
    assert "Cut edges" in numbers["cautions"][-1] and "Largest population deviation" in numbers["cautions"][-1]
    assert "Democratic" not in numbers["cautions"][-1]
    assert numbers["ensembles"][1]["changes"][1:] == [
        "Its map differs from the first's on which units are neighbours, for 1 pair.",
        "It uses another count of the population.",
    ]
