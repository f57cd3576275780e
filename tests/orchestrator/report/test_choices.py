"""What the author chooses: the heading, the headline, the sections, scores of their own, and a PDF."""

import csv
import json
import shlex
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import cyclewalk
from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.orchestrator.analysis import criteria
from cyclewalk.orchestrator.analysis.scores import ScoreTable
from cyclewalk.orchestrator.exports.export import export
from cyclewalk.orchestrator.report import printing
from cyclewalk.orchestrator.report.figures import listing
from cyclewalk.orchestrator.report.figures.canvas import drawn
from cyclewalk.orchestrator.report.output import prepare, report
from tests.orchestrator.output_files import quantities
from tests.orchestrator.report.wedges import as_given, ensemble_of, page_of, totals, wedges, words
from tests.shared_data import unavailable

PLANS = wedges(80)
GIVEN = {"Act 1": as_given(PLANS[7])}
HEADING = {"title": "A <b>title</b>", "author": "Dr O'Hara & Co", "caption": ["IN THE <COURT>", "Doe v. Roe"]}
SCORES = """[[score]]
name = "close"
title = "Close districts"
tallies = ["dem", "rep"]
unit = "count"
function = '''
def close(votes, area, perimeter):
    return abs(votes[0] / sum(votes) - 0.5) < 0.08
'''
"""


def margin(votes, area, perimeter):
    return abs(votes[0] - votes[1]) / (votes[0] + votes[1])


def figures(page):
    return [one["id"] for one in page.all(tag="figure")]


def test_the_author_heads_and_leads_the_report_and_each_choice_is_marked(tmp_path):
    chosen = {"headline": "pres.efficiency_gap", "first_figure": "districts.black", "section": "methods"}
    findings, page = page_of(ensemble_of(PLANS), tmp_path / "page.html", GIVEN, **HEADING, **chosen)
    assert (page.text(tag="h1"), page.text(id="author")) == (HEADING["title"], HEADING["author"])
    assert [one["text"] for one in page.all(tag="span")[:2]] == HEADING["caption"]
    headline, seats = findings.findings[:2]
    assert (headline.kind, headline.quantity, seats.kind) == ("chosen", "pres.efficiency_gap", "seats")
    assert "The author chose this headline" in page.text(**{"data-kind": "chosen"})
    assert [one.text for one in findings.findings if "author" in one.text] == [headline.text]
    assert figures(page) == ["districts.black", "marginals.pres_share"]
    assert "The author chose to show this first" in page.text(tag="figcaption")
    assert [one["text"] for one in page.all(tag="h2")][-2:] == ["Contents", "1. Methods"]
    assert "Is the comparison fair?; Maps" in page.text(id="omitted") and page.all(id="verdict")
    command = shlex.split(findings.commands[-1])
    assert {"pres.efficiency_gap", "districts.black", HEADING["author"], "Doe v. Roe"} <= set(command)


@pytest.mark.parametrize(("headline", "figure"), [("black.rank3", "marginals"), ("black.district2", "districts")])
def test_a_headline_may_be_one_district(headline, figure, tmp_path):
    options = {"headline": headline, "section": "summary"}
    findings, page = page_of(ensemble_of(PLANS), tmp_path / "page.html", GIVEN, **options)
    (shares,) = totals(PLANS[7:8], "bvap") / totals(PLANS[7:8], "vap")
    assert findings.findings[0].value == pytest.approx(shares.max() if "rank" in headline else shares[1])
    assert figures(page)[0] == f"{figure}.black"


def test_a_headline_changes_no_count_of_the_search_and_needs_no_plan():
    usual, led = (
        report(ensemble_of(PLANS), plans=GIVEN, additions={"headline": name}).findings for name in (None, "cut_edges")
    )
    assert usual.searches == led.searches and usual.findings == led.findings[1:]
    (alone, *_) = report(ensemble_of(PLANS), additions={"headline": "black.rank1"}).findings.findings
    assert (alone.kind, alone.rank) == ("chosen", 1) and "in the lowest district" in alone.text


def test_a_headline_that_stands_out_is_not_denied_by_a_search_that_finds_nothing():
    ensemble = ensemble_of(PLANS, tally=None)
    shares = np.sort(totals(PLANS, "bvap") / totals(PLANS, "vap"))[:, -1]
    own = {"name": "mine", "tallies": ["bvap", "vap"], "function": "def f(t, a, p):\n    return t[0] / t[1]"}
    options = {"score": own | {"combine": "most"}, "headline": "mine.most"}
    headline, *_, last = report(ensemble, plans=as_given(PLANS[shares.argmin()]), additions=options).findings.findings
    assert headline.stands_out and last.kind == "nothing_stands_out"
    assert last.text.endswith(f"plans. “{headline.subject}” is not one of those values, and does stand out.")


def test_own_scores_get_a_percentile_an_error_and_an_r_hat(tmp_path):
    own = cyclewalk.CustomScore(name="margin", tallies=["dem", "rep"], function=margin, combine="mean", unit="share")
    (tmp_path / "scores.toml").write_text(SCORES)
    options = {"score": [own, tmp_path / "scores.toml"], "headline": "margin.mean", "section": ["scores", "repeating"]}
    findings, page = page_of(ensemble := ensemble_of(PLANS, chains=2), tmp_path / "page.html", GIVEN, **options)
    dem, rep = totals(PLANS, "dem"), totals(PLANS, "rep")
    margins, found = abs(dem - rep) / (dem + rep), quantities(findings.model_dump())
    for marginal, values in (
        (found["margin.mean"]["marginals"][0], margins.mean(axis=1)),
        (found["margin"]["marginals"][2], margins.max(axis=1)),
        (found["close.sum"]["marginals"][0], (margins < 0.16).sum(axis=1)),
    ):
        (standing,) = marginal["standings"]
        assert standing["percentile"] == pytest.approx(stats.percentileofscore(values, values[7], kind="mean"))
        assert standing["error"] >= standing["mcse"] > 0
    rhat = found["margin.mean"]["marginals"][0]["rhat"]
    assert rhat == pytest.approx(array_stats.rhat(margins.mean(axis=1).reshape(2, -1)))
    assert words(page, **{"data-quantity": "margin.mean"}).endswith(f"{rhat:.3f}")
    assert findings.findings[0].value == pytest.approx(margins[7].mean()) and "author defined" in findings.methods
    assert findings.searches == report(ensemble, plans=GIVEN).findings.searches

    assert "--score repeat-scores.toml" in findings.commands[-1] and tomllib.loads(page.text(id="own-scores"))
    (tmp_path / "again.toml").write_text(page.text(id="own-scores"))
    again = report(ensemble, plans=GIVEN, additions={"score": tmp_path / "again.toml"}).findings
    assert again.quantities == findings.quantities


def test_a_newly_defined_score_is_in_the_default_report_with_the_plans_value(tmp_path, monkeypatch):
    monkeypatch.setattr(criteria, "PLAN_SCORES", scores := ScoreTable(criteria.PLAN_SCORES))
    scores.define("people.most", "Most people", "In a district.", discrete=True)(lambda batch: batch.population.max(1))
    ensemble = ensemble_of(PLANS[:16])
    _, page = page_of(ensemble, tmp_path / "page.html", GIVEN, section="default")
    most = np.bincount(PLANS[7], ensemble.graph.population).max()
    assert words(page, **{"data-quantity": "people.most"}).startswith(f"Most people* {most:,.0f} ")


def test_an_own_score_may_use_the_shape():
    text = "def f(tallies, area, perimeter):\n    return perimeter**2 / area"
    findings = report(ensemble_of(PLANS), additions={"score": {"name": "shape", "function": text}}).findings
    own, ours = (quantities(findings.model_dump())[name]["marginals"] for name in ("shape", "isoperimetric"))
    assert [one["mean"] for one in own] == pytest.approx([one["mean"] for one in ours])


def scored(body, **more):
    return {"score": {"name": "mine", "tallies": ["dem"], "function": f"def f(t, a, p):\n    return {body}"} | more}


@pytest.mark.parametrize("format", ["observables", "districts"])
def test_a_count_with_no_value_is_exported_as_a_blank(tmp_path, format):
    export(ensemble_of(PLANS[:4]), tmp_path / "out.csv", format, additions=scored("t[0] / 0", unit="count"))
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert {cell for row in rows for name, cell in row.items() if name.startswith("mine")} == {""}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"headline": "pres.efficency_gap"}, "Did you mean 'pres.efficiency_gap'"),
        ({"headline": "black"}, "black.rank1"),
        ({"headline": "black.district9"}, "the plans have 1, 2"),
        ({"first_figure": "marginals.blak"}, "Did you mean 'marginals.black'"),
        ({"section": "map"}, "Did you mean 'maps'"),
        ({"omit": "summary"}, "cannot be omitted"),
        ({"titel": "A"}, "Did you mean 'title'"),
        ({"score": "absent.toml"}, "absent.toml"),
        (scored("open('x')"), "line 2 of the function"),
        (scored("t[0]", tallies=["dme"]), "dme"),
        (scored("t[0]", name="Black"), "already a score named"),
        (scored("t[0] / 0"), "undefined or infinite"),
        (scored("0.5", unit="count"), "is a count"),
    ],
)
def test_a_mistaken_choice_is_named_and_writes_nothing(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        page_of(ensemble_of(PLANS[:8]), tmp_path / "page.html", GIVEN, **options)
    assert not list(tmp_path.iterdir())


def test_only_a_label_that_renames_nothing_is_warned_of():
    labels = ["cut_edges=Seams", "black=voters", "mine=Ours", "pres=2020", "county=parishes", "Act 1=Enacted"]
    with pytest.warns(RuntimeWarning) as caught:
        prepare(ensemble_of(PLANS[:4]), GIVEN, scored("t[0]") | {"label": labels})
    (warning,) = caught
    assert str(warning.message) == "--label cannot rename the score 'cut_edges', so it is still called 'Cut edges'."


def test_a_pdf_is_printed_with_no_network(tmp_path, monkeypatch):
    if not (shutil.which("chromium") and shutil.which("pdftotext")):
        unavailable("needs chromium and pdftotext")
    log = tmp_path / "network.json"
    monkeypatch.setattr(printing, "_PRINTING", (*printing._PRINTING, f"--log-net-log={log}"))
    options = HEADING | {"section": "summary"}
    findings = report(ensemble_of(PLANS), tmp_path / "report.pdf", plans=GIVEN, additions=options).findings
    done = subprocess.run(["pdftotext", "-layout", tmp_path / "report.pdf", "-"], capture_output=True, encoding="utf-8")
    text = " ".join(done.stdout.split())
    assert "IN THE <COURT> Doe v. Roe A <b>title</b>" in text and findings.findings[0].text in text
    assert done.stdout.count("\f") <= 2 and "file:" not in text
    record = json.loads(log.read_text())
    kinds = {number: name for name, number in record["constants"]["logEventTypes"].items()}
    seen = {kinds[event["type"]] for event in record["events"]}
    sending = {"TCP_CONNECT", "UDP_BYTES_SENT", "SOCKET_BYTES_SENT", "DNS_TRANSACTION", "HOST_RESOLVER_SYSTEM_TASK"}
    assert seen and sending <= set(kinds.values()) and not seen & sending


def test_a_pdf_with_no_browser_or_a_broken_one_says_so_and_writes_nothing(tmp_path, monkeypatch):
    false, out = shutil.which("false") or unavailable("needs the program false"), tmp_path / "out" / "report.pdf"
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="printed by Chromium, and none"):
        report(ensemble_of(PLANS), out, tick=lambda done, total: pytest.fail("The plans were scored first."))
    (tmp_path / "chromium").symlink_to(false)
    with pytest.raises(CyclewalkError, match="could not print the report: it ended with code 1"):
        report(ensemble_of(PLANS[:8], election=None), out, additions={"section": "summary"})
    assert not list(out.parent.iterdir())


def test_thirteen_named_plans_are_too_many_and_a_dictionary_of_units_is_one_plan():
    many = {f"plan {place}": as_given(plan) for place, plan in enumerate(PLANS[:13])}
    with pytest.raises(InputError, match="at most 12 plans, not 13"):
        report(ensemble_of(PLANS), plans=many)
    for kind in (str, float, np.int8):
        one = {unit: kind(own) for unit, own in GIVEN["Act 1"].items()}
        (read,) = prepare(ensemble_of(PLANS), one, {})[1]
        np.testing.assert_array_equal(read.plan.assignment, PLANS[7])


def test_a_wrong_first_figure_is_refused_before_any_plan_is_scored_and_no_right_one_is():
    ensemble, plans = ensemble_of(PLANS[:16], chains=2), GIVEN | {"Act 2": as_given(PLANS[8])}
    with pytest.raises(InputError, match="no figure of this report"):
        report(ensemble, plans=plans, additions={"first_figure": "maps"}, tick=lambda *_: pytest.fail("it scored"))
    analysis = report(ensemble, plans=plans)
    listed = {one.name for one in listing.list_figures(analysis)}
    assert len(listed) > 20 and listed <= set(listing.possible_figures(analysis.measurer, len(plans)))


def test_populations_that_were_not_recorded_can_be_the_first_figure():
    analysis = report(ensemble_of(PLANS[:8]), additions={"first_figure": "marginals.population"})
    first, *_ = listing.opening(analysis, list(listing.by_rank(analysis)))
    assert (first.name, analysis.findings.by_name["population"].source) == ("marginals.population", "derived")


@pytest.mark.parametrize("name", ["Act 1", "SC_2022_Upper_Official_Proxy", "W" * 30])
def test_a_legend_fits_its_figure(name):
    analysis = report(ensemble_of(PLANS[:8], max_iso=1), plans={name: as_given(PLANS[7])})
    figure = drawn(next(listing.by_rank(analysis)), analysis)
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert name in legend.get_texts()[-1].get_text() and legend.get_window_extent().x1 <= figure.bbox.x1
