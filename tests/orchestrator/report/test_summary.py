"""What a report leads with, and whether its pages are true, plain and short."""

import re
from dataclasses import replace

import numpy as np
import pytest

import cyclewalk
from cyclewalk.core.description import cautions
from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis import elections
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.report import records
from cyclewalk.orchestrator.report.comparison import verdict_words
from cyclewalk.orchestrator.report.figures.listing import list_figures
from cyclewalk.orchestrator.report.findings import article, rank_words
from cyclewalk.orchestrator.report.kept_plans import report_on_kept_plans
from cyclewalk.orchestrator.report.marginals import PercentileCounter
from cyclewalk.orchestrator.report.methods import plainly
from cyclewalk.orchestrator.report.output import report
from cyclewalk.orchestrator.report.plain import PlainWords
from tests.orchestrator.output_files import Page, write_rows
from tests.orchestrator.report.wedges import Spun, as_given, ensemble_of, page_of, state, totals, wedges, words

PLANS = wedges(80)
GIVEN = {"Act 1": as_given(PLANS[7])}


def with_columns(**columns):
    return replace(state(), columns={**state().columns, **columns})


def test_several_elections_lead_with_the_mean_of_their_seats():
    factors = {"low": 0.7, "high": 1.3}
    graph = with_columns(**{f"{name}_dem": factor * state().counts("dem") for name, factor in factors.items()})
    added = {"election": [f"{name}={name}_dem,rep" for name in factors]}
    findings = report(ensemble_of(PLANS, graph=graph), plans=GIVEN, additions=added).findings
    seats = np.mean([(factor * totals(PLANS, "dem") > totals(PLANS, "rep")).sum(1) for factor in (1, 0.7, 1.3)], axis=0)
    first = findings.findings[0]
    assert (first.kind, first.quantity, first.value) == ("seats", "average.mean_seats", pytest.approx(seats[7]))
    assert seats[7] % 1 and first.as_extreme == min((seats <= seats[7]).sum(), (seats >= seats[7]).sum())
    assert first.text.startswith(f"On average over 3 elections, the plan has {seats[7]:.2f} Democratic seats of 3.")
    # The vote share and the group by rank and by place, four counts, and the partisan scores but one count of seats.
    assert findings.searches[0].looked_at == 2 * 2 * 3 + 4 + 8


def test_the_summary_opens_with_the_votes_and_has_the_people_moved(tmp_path):
    packed = PLANS[(totals(PLANS, "bvap") / totals(PLANS, "vap")).max(axis=1).argmax()]
    earlier = {"graph": with_columns(old=PLANS[0].astype(str).astype(object))}
    earlier["energy"] = [{"kind": "reference", "column": "old", "weight": 0}]
    given, path = {"packed": as_given(packed)}, tmp_path / "page.html"
    findings, page = page_of(ensemble_of(PLANS, **earlier), path, given, section="summary")
    seats, moved, *others = findings.findings
    people = np.bincount(3 * PLANS[0] + packed, state().population, 9).reshape(3, 3)
    assert (seats.kind, moved.kind, moved.value) == ("seats", "change", people.sum() - people.max(axis=1).sum())
    assert f"People moved from the earlier plan: {moved.value:,.0f}." in words(page, id="summary")
    assert any(one.quantity == "black" for one in others)
    assert [one["id"] for one in page.all(tag="figure")] == ["headline", "marginals.pres_share"]
    assert "Democratic seats" in page.text(id="headline")
    assert report(ensemble_of(PLANS, election=None, **earlier), plans=given).findings.findings[0].kind == "change"


@pytest.mark.parametrize("plans", [GIVEN, None])
def test_a_finding_that_fails_the_check_of_precision_is_marked(plans):
    findings = report(ensemble_of(PLANS[:16]), plans=plans, additions={"headline": "cut_edges"}).findings
    assert findings.by_name["cut_edges"].marginals[0].meets_rule is False
    assert "is less sure, since it fails a check of precision" in findings.findings[0].text


def test_a_map_of_differences_says_when_white_may_mean_no_value():
    graph = with_columns(**{party: state().counts(party) * (PLANS[7] > 0) for party in ("dem", "rep")})
    analysis = report(ensemble_of(PLANS[8:24], graph=graph), plans=GIVEN)
    assert [one.name for one in list_figures(analysis) if "no value" in one.caption] == ["differences.pres_share"]


@pytest.mark.parametrize("is_split", [False, True])
def test_a_plan_of_blocks_is_called_rounded_only_if_it_splits_a_unit(is_split, tmp_path):
    # The last unit has no people and no blocks, as if it were water.
    graph = with_columns(pop=np.append(state().population[:-1], 0))
    graph = replace(graph, population=graph.columns["pop"])
    units = {f"44001{unit:06d}100{block}": unit for unit in range(graph.nodes - 1) for block in range(3)}
    crosswalk = write_rows(
        tmp_path / "units.csv", [["BLOCKID", "UNIT"], *((b, graph.ids[u]) for b, u in units.items())]
    )
    rows = [[block, 1 + (PLANS[7][unit] + (is_split and not at)) % 3] for at, (block, unit) in enumerate(units.items())]
    plan = write_rows(tmp_path / "blocks.csv", [["BLOCKID", "District"], *rows])
    analysis = report(ensemble_of(PLANS[:8], graph=graph), plans=plan, additions={"crosswalk": crosswalk})
    assert analysis.compared[0].plan.as_drawn
    (caption,) = (one.caption for one in list_figures(analysis) if one.name == "maps.compared")
    title = cyclewalk.draw_plan(graph, plan, crosswalk=crosswalk).axes[0].get_title()
    assert ["rounded to whole" in text for text in (caption, title, analysis.findings.methods)] == [is_split] * 3


def test_the_two_even_splits_are_told_apart():
    # The second district is won at a statewide tie, and lost when the mean district is tied.
    first, second = np.array([[300.0, 45, 70]]), np.array([[700.0, 55, 30]])
    votes = elections.Votes.of(first, second)
    assert elections.seats_at_ties(votes.shares[0], 415 / 1_200) == (2, 1)
    assert elections.seats_after_swing(votes.shares[0], np.array([0.5 - 415 / 1_200])) == 2
    assert elections.partisan_bias(votes) == pytest.approx(1 / 3 - 0.5)


class Cautious(Spun):
    def cautions(self, ensemble, legal_plans):
        yield from cautions(ChainSpec(districts=3, county_col="county", max_splits=2))


def test_the_default_pages_for_a_judge_are_few_and_have_no_flags_or_columns(tmp_path):
    rules = {"county_col": "county", "county_weight": 5, "max_splits": 2, "whole": "county"}
    rules["energy"] = [{"kind": "hinge", "group": "bvap", "total": "vap", "targets": 0.45, "weight": 1}]
    findings, page = page_of(ensemble_of(PLANS, Cautious(), **rules), tmp_path / "page.html", GIVEN)
    judges, operators = words(page, tag="main").rsplit("Appendix C. Notes for repeating the work", 1)
    assert re.findall(r"--\w+|'(?:county|bvap|vap|dem)'|\b(?:dem|rep|bvap|pres_share)\b|regions? of", judges) == []
    for plain in ("no district enters a county twice", "at most 2 counties touch", "Hard constraints"):
        assert plain in judges
    assert "--excursions" in operators and "dem / (dem + rep)" in operators and "'county'" in findings.methods
    assert "Mean-median difference (McDonald and Best 2015)" in judges and "Election Law Journal 14(4)" in judges
    assert "the average district is tied" in words(page, id="seats_votes.pres") and "evenly split" not in judges
    assert len(page.all(tag="figure")) == 8 and not page.all(id="omitted")


def test_with_many_districts_the_default_tables_have_only_the_rows_that_stand_out(tmp_path):
    plans = wedges(42, districts=24)
    ensemble, given = ensemble_of(plans[1:], tally=None), {"one": as_given(plans[0])}
    findings, page = page_of(ensemble, tmp_path / "page.html", given, section="election")
    rows = [one for one in page.all(tag="tr") if one.get("data-quantity") == "pres_share"]
    whole = sum(one.get("class") == "rare" for one in page.all(tag="tr")) - len(rows)
    assert rows and all(one["class"] == "rare" for one in rows) and len(rows) + whole == findings.searches[0].stand_out


def test_plain_names_leave_other_text_alone():
    plain = PlainWords(Measurer(ensemble_of(PLANS[:4]), {"label": "x=wards"}))
    for text, expected in {
        "A plan's share of 'bvap' / 'vap' isn't": "A plan's share of Black voting-age population / voting-age population isn't",  # noqa: E501
        "each region of 'x' and a region of 'county'": "each of the wards and a county",
        "regions of 'other', in column 'county'": "regions of 'other', in column 'county'",
    }.items():
        assert plain(text) == expected
    assert plain.for_a_reader("It is odd. Use --whole county. So it goes.") == "It is odd. So it goes."
    for command in ("resume", "study", "search", "score", "balance", "generate"):
        assert plain.for_a_reader(f"It is odd. Try 'cyclewalk {command}'. We {command}.") == f"It is odd. We {command}."
    assert [rank_words(rank, 50) for rank in (1, 2, 11, 22, 30, 50)] == [
        *("lowest", "second-lowest", "11th-lowest", "22nd-lowest", "21st-highest", "highest")
    ]


def test_a_rank_gets_the_article_that_its_sound_needs():
    with_an = [rank for rank in range(1, 200) if article(rank_words(rank, 400)) == "an"]
    assert with_an == [8, 11, 18, *range(80, 90)]


def test_an_error_in_the_tail_is_the_one_that_its_interval_rests_on():
    values = np.random.default_rng(0).random(13_312)
    counter = PercentileCounter(0.0035, 1, 1, len(values))
    counter.add(0, 0, values)
    slow, fast = counter.standing("plan", ess=150), counter.standing("plan", ess=len(values))
    share = slow.percentile / 100
    assert slow.mcse == fast.mcse < 0.07 and slow.interval[1] > 3
    assert float(records.percentile(slow)[1]) == pytest.approx(100 * np.sqrt(share * (1 - share) / 150), abs=0.1)
    assert records.is_lopsided(slow) and not records.is_lopsided(fast)


def test_an_error_is_never_more_than_that_of_one_plan():
    counter = PercentileCounter(0.5, 1, 1, 400)
    counter.add(0, 0, np.repeat([0.0, 1.0], [300, 100]))
    standing = counter.standing("plan", ess=2)
    assert standing.mcse <= standing.error == pytest.approx(100 * np.sqrt(0.75 * 0.25))


def test_a_value_has_the_figures_that_matter_and_none_of_rounding():
    findings = report(ensemble_of(PLANS[[0] * 50]), plans=GIVEN).findings
    found = {one.name: one for one in findings.quantities}
    assert records.amount_text(0.02091, found["pres.gerrymandering_index"]) == "0.021"
    assert records.amount_text(1.3e-6, found["population.deviation"]) == "0.00013%"


def test_a_verdict_agrees_with_the_counts_beside_it():
    narrow = {"quantity": "county_pieces", "value": 36, "median": 35, "verdict": "comparable"}
    for looser, stricter, expected in [
        (0, 13_312, "Plan is looser, by a narrow margin"),
        (13_000, 0, "Plan is stricter, by a narrow margin"),
        (0, 4_000, "Comparable"),
    ]:
        assert verdict_words(records.Criterion(looser=looser, stricter=stricter, **narrow), 13_312) == expected


class Brought(Spun):
    noun, has_distribution, has_tolerance = "imported plans", False, False

    def rules(self, ensemble):
        return ["Their rules are not known."]


def test_nothing_unknown_is_claimed_of_imported_plans(tmp_path):
    sections = ["rules", "fairness", "groups", "methods", "terms", "convergence"]
    _, page = page_of(ensemble_of(PLANS, Brought()), tmp_path / "page.html", GIVEN, section=sections)
    text = words(page, tag="main")
    claims = r"(?i)sampled|at random|likelier|converged|chains agree|Voting Rights|keeps all|90% of equal|run again"
    assert re.findall(claims, text) == [] and "Of the 80 imported plans" in text and "rules are not known" in text


class Picked(Brought):
    noun, is_sample, why_unreliable = "searched plans", False, "These are not a random sample."


def test_plans_that_were_chosen_get_their_scores_and_no_percentiles(tmp_path):
    ensemble = ensemble_of(PLANS[:2], Picked())
    sheet = report_on_kept_plans(ensemble, tmp_path / "page.html", plans=GIVEN)
    assert [one.name for one in sheet.plans] == ["Act 1", "Searched plan 1", "Searched plan 2"]
    seats = (totals(PLANS, "dem") > totals(PLANS, "rep")).sum(axis=1)
    assert [one.values["pres.seats"] for one in sheet.plans] == seats[[7, 0, 1]].tolist()
    text = words(Page((tmp_path / "page.html").read_text(encoding="utf-8")), tag="main")
    assert Picked.why_unreliable in text and "ercentile" not in text and "stands out" not in text
    with pytest.raises(InputError, match="takes no --headline"):
        report_on_kept_plans(ensemble, additions={"headline": "cut_edges"})
    with pytest.raises(InputError, match="chosen, not sampled"):
        report(ensemble)


def test_bounds_on_population_are_given_as_numbers():
    ensemble = ensemble_of(PLANS[:4], pop_min=1_000, pop_max=int(state().population.sum()) - 5)
    first, *_ = plainly(ensemble.target, Measurer(ensemble, {}))
    assert first.endswith(f"with from 1,000 to {state().population.sum() - 5:,.0f} people in each.")


def test_the_page_says_which_plans_it_cannot_rank_or_repeat(tmp_path):
    plans = GIVEN | {"Two": as_given(PLANS[7].clip(0, 1))}
    _, page = page_of(ensemble_of(PLANS[:8]), tmp_path / "page.html", plans, section="repeating")
    summary = words(page, id="summary")
    assert "Two has 2 districts, not 3. So it is scored, but is not ranked" in summary and "Act 1 has 3" not in summary
    assert "not read from a file: Act 1, Two." in words(page, id="unsaved")
