"""How often the ensemble's own plans stand out, against putting each of them through a report of its own."""

import tempfile

import numpy as np
import pytest

from cyclewalk.orchestrator.report import chance
from cyclewalk.orchestrator.report.gathering import Spool, gather
from cyclewalk.orchestrator.report.output import prepare, report
from tests.orchestrator.report.wedges import as_given, ensemble_of, totals, wedges


def test_the_count_by_chance_is_what_each_plan_gets_in_a_report_against_the_others():
    plans = wedges(41)

    def search(others, plan):
        return report(ensemble_of(others, election=None), plans={"one": as_given(plan)}).findings.searches[0]

    each = np.array([search(np.delete(plans, place, 0), plan).stand_out for place, plan in enumerate(plans)])
    found = search(plans, plans[each.argmax()])
    assert found.stand_out and len(set(each)) > 2
    assert (found.tried, found.by_chance) == (41, pytest.approx(each.mean()))
    assert found.as_many == (each >= found.stand_out).sum()
    assert f"on average {each.mean():.1f} of their values stood out" in found.text


def test_ranks_stand_out_one_time_in_twenty_and_matched_districts_less_often():
    plans = wedges(1_000, districts=6)
    measurer, _ = prepare(ensemble_of(plans), None, {})
    with tempfile.TemporaryFile() as file:
        gathered = gather(Spool(file, 1, len(plans)), measurer, [], lambda done, total: None)
        counts = chance.standing_out([("pres_share", False), ("pres_share", True)], gathered, measurer)
    by_rank, by_place = (count / 6 for count in counts.values())
    assert len(by_rank) == 200 and len({plan.tobytes() for plan in gathered.chance_sample.plans}) > 190
    assert by_rank.mean() == pytest.approx(0.05, abs=3 * by_rank.std() / np.sqrt(200))
    assert 0 < by_place.mean() < by_rank.mean()


def test_a_plan_that_is_extreme_at_one_rank_is_found_by_its_rank():
    plans = wedges(200)
    shares = totals(plans, "dem") / (totals(plans, "dem") + totals(plans, "rep"))
    place = np.sort(shares)[:, 1].argmax()
    findings = report(ensemble_of(plans, tally=None), plans={"one": as_given(plans[place])}).findings
    (found,) = (one for one in findings.findings if one.rank == 2)
    holder = shares[place].argsort()[1] + 1
    assert (found.district, found.side, found.value) == (None, "high", pytest.approx(np.sort(shares[place])[1]))
    assert found.text.startswith(f"District {holder} has the plan's second-highest Democratic vote share")
    assert findings.comparison(found)[2].as_extreme == found.as_extreme
