"""Ensembles that need no sampler: a map cut into wedges at random angles, so that the plans are independent."""

from functools import cache

import numpy as np

from cyclewalk.core.description import distribution
from cyclewalk.core.recording import Recording, observables
from cyclewalk.core.scoring import score
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.analysis.description import Description
from cyclewalk.orchestrator.analysis.ensemble import Ensemble, Origin
from cyclewalk.orchestrator.report.output import report
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.orchestrator.output_files import Page


@cache
def state():
    return synthetic_state(300)


def wedges(count, districts=3, seed=0):
    """Give plans by (plan, unit). Each is numbered in an order of its own."""
    rng, (x, y) = np.random.default_rng(seed), (state().columns[axis] - state().columns[axis].mean() for axis in "xy")
    plans = []
    for _ in range(count):
        turn = (np.arctan2(y + rng.normal(0, y.std() / 4), x + rng.normal(0, x.std() / 4)) + rng.uniform(0, 7)) % np.pi
        plans.append(rng.permutation(districts)[turn.argsort().argsort() * districts // len(turn)])
    return np.array(plans, np.uint8)


def as_given(plan):
    return dict(zip(state().ids, (plan + 1).tolist(), strict=True))


def totals(plans, column):
    return np.array([np.bincount(plan, state().counts(column)) for plan in plans])


class _Held:
    location, chunk_draws = "wedges", 64

    def __init__(self, plans, graph, target, recording, chains):
        self.graph, self.observables = graph, observables(graph, target, recording)
        self._plans, self._recorded = np.split(plans, chains), np.split(score(graph, target, recording, plans), chains)

    def plans(self, chain, span):
        return self._plans[chain][span]

    def recorded(self, chain, span):
        return self._recorded[chain][span]

    def check_unchanged(self):
        pass


class Spun(Origin):
    name, how_made, state, verdict = "wedges", "were spun", "finished", "unknown"
    label, why_unreliable = "Spun", None

    def describe(self, ensemble):
        known = {"name": self.name, "run_id": "", "created": "", "graph_sha256": "", "files": (), "settings": {}}
        stated = distribution(ensemble.target) if self.has_distribution else ()
        versions = {"versions": {}, "latest_versions": {}}
        return Description.of(ensemble.graph, ensemble.target, distribution=stated, **versions, **known)

    def method(self, ensemble):
        return ["A wheel was spun.", *self.describe(ensemble).distribution]


def ensemble_of(plans, origin=None, graph=None, election="pres=dem,rep", tally="black=bvap/vap", chains=1, **rules):
    target = Target(districts=int(plans.max()) + 1, pop_dev=0.9, **rules)
    recording = Recording(**{key: value for key, value in {"election": election, "tally": tally}.items() if value})
    held = _Held(plans, graph or state(), target, recording, chains)
    return Ensemble(held, target, recording, origin or Spun(), tuple(range(chains)), range(len(plans) // chains))


def page_of(ensemble, path, plans=None, **options):
    """Write a report. Give its findings and its page."""
    findings = report(ensemble, path, plans=plans, overwrite=True, additions=options).findings
    return findings, Page(path.read_text(encoding="utf-8"))


def words(page, **wanted):
    return " ".join(page.text(**wanted).split())
