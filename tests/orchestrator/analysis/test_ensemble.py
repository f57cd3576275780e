"""Reports and exports need only an ensemble, and a score needs only its one definition."""

import json

import numpy as np
import pytest

import cyclewalk
from cyclewalk.core.recording import Recording, observables
from cyclewalk.core.scoring import score
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.analysis import criteria, elections
from cyclewalk.orchestrator.analysis.description import Description
from cyclewalk.orchestrator.analysis.ensemble import Ensemble, Origin
from cyclewalk.orchestrator.analysis.scores import SPLITS, Citation, ScoreTable
from cyclewalk.orchestrator.exports.export import export
from cyclewalk.orchestrator.report.output import report
from cyclewalk.orchestrator.synthetic.state import synthetic_state

TARGET, RECORDING = Target(districts=2, pop_dev=0.9), Recording(election="pres=dem,rep")


class StraightCuts:
    """Plans that no chain drew and no store holds: the map cut in two at each of 40 angles."""

    location, chunk_draws = "straight cuts", 16

    def __init__(self):
        self.graph = graph = synthetic_state(200)
        self.observables = observables(graph, TARGET, RECORDING)
        x, y = (graph.columns[axis] - graph.columns[axis].mean() for axis in "xy")
        self.all = np.array([x * np.cos(angle) > y * np.sin(angle) for angle in np.linspace(0, 3, 40)], np.uint8)

    def plans(self, chain, span):
        return self.all[span]

    def recorded(self, chain, span):
        return score(self.graph, TARGET, RECORDING, self.all[span])

    def check_unchanged(self):
        pass


class Ruler(Origin):
    name, how_made, state, verdict = "cuts", "were drawn with a ruler", "finished", "not_converged"
    label, why_unreliable = "NOT A SAMPLE", "These are not a random sample."

    def describe(self, ensemble):
        versions = {"cyclewalk": cyclewalk.__version__}
        known = {"name": self.name, "run_id": "", "created": "", "graph_sha256": "", "files": (), "settings": {}}
        return Description.of(
            ensemble.graph, TARGET, distribution=(), versions=versions, latest_versions=versions, **known
        )

    def method(self, ensemble):
        return ["A ruler drew the plans."]


@pytest.fixture(scope="module")
def cuts():
    return Ensemble(StraightCuts(), TARGET, RECORDING, Ruler(), chains=(0,), draws=range(40))


def test_plans_from_elsewhere_get_a_report_that_claims_no_sampler(cuts, tmp_path):
    first = dict(zip(cuts.graph.ids, cuts.source.all[0].tolist(), strict=True))
    findings = report(cuts, tmp_path / "cuts.html", plans={"first": first}).findings
    cut_edges = np.not_equal(*cuts.source.all.T[cuts.graph.edges.T]).sum(axis=0)
    (marginal,) = next(one for one in findings.quantities if one.name == "cut_edges").marginals
    assert (marginal.mean, marginal.standings[0].below) == (
        pytest.approx(cut_edges.mean()),
        sum(cut_edges < cut_edges[0]),
    )
    assert findings.methods.startswith("A ruler drew the plans.") and findings.cautions[0] == Ruler.why_unreliable
    page = (tmp_path / "cuts.html").read_text()
    assert "that were drawn with a ruler" in page and "NOT A SAMPLE" in page
    assert [words for words in ("Cycle Walk", "computer drew", "warm-up", "NOT CONVERGED") if words in page] == []


def test_plans_from_elsewhere_are_exported(cuts, tmp_path):
    export(cuts, tmp_path / "cuts.jsonl", "jsonl")
    written = [json.loads(line)["assignment"] for line in (tmp_path / "cuts.jsonl").read_text().splitlines()]
    assert written == (cuts.source.all + 1).tolist()
    export(cuts, tmp_path / "atlas.jsonl", "atlas")
    assert "NOT A SAMPLE" in (tmp_path / "atlas.jsonl").read_text().splitlines()[1]


def test_one_definition_gives_a_score_its_values_title_sign_and_citation(cuts, monkeypatch):
    monkeypatch.setattr(criteria, "PLAN_SCORES", of_plans := ScoreTable(criteria.PLAN_SCORES))
    monkeypatch.setattr(elections, "ELECTION_SCORES", partisan := ScoreTable(elections.ELECTION_SCORES))
    work = Citation(short="A work 2000", full="A work (2000).")
    of_plans.define("units", "Most units", "In one district.", topic=SPLITS)(
        lambda batch: batch.total(np.ones(200)).max(1)
    )
    partisan.define("best", "Best {first} share", "The highest.", sign="favours_first_party", citation=work)(
        lambda votes: votes.shares.max(axis=1)
    )
    findings = report(cuts).findings
    units, best = ({one.name: one for one in findings.quantities}[name] for name in ("units", "pres.best"))
    sizes = cuts.source.all.sum(axis=1)
    assert units.marginals[0].mean == pytest.approx(np.maximum(sizes, 200 - sizes).mean())
    assert (best.title, best.meaning) == ("Best Democratic share", "The highest. Higher favours the Democratic side.")
    assert "Best Democratic share (A work 2000)" in findings.methods and work.full in findings.references
