"""The `Origin` of plans that our own sampler drew: the run's verdict, method and cautions."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.store.manifest import version_changes
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core import description
from cyclewalk.core.errors import plural
from cyclewalk.core.feasibility import is_coarse
from cyclewalk.core.reach import PlanCounts
from cyclewalk.orchestrator.analysis import methods
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.stored import StoredOrigin
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.status import stored_progress
from cyclewalk.orchestrator.settings.run import StopRule

_UNFINISHED = {"interrupted": "was interrupted", "failed": "failed", "lost": "was killed, or is out of touch"}


class SampledRun(StoredOrigin):
    how_made = "a computer drew at random, under stated rules"
    citations = methods.WORKS
    progress: Progress

    def __init__(self, store: RunStore) -> None:
        super().__init__(store)
        self.progress = progress = stored_progress(store, name=self.name)
        self.state, self.verdict, self.stop_rule = progress.state, progress.verdict, progress.rule
        self.label, self.why_unreliable = "Converged", None
        if not self.converged:
            self.label = "NOT CONVERGED" + {"stuck": ": stuck", "pending": ": unfinished"}.get(self.verdict, "")
            self.why_unreliable = (
                f"{self._why_not_converged()} Its plans may not represent the distribution, so do not rely on figures "
                "made from them."
            )

    def _why_not_converged(self) -> str:
        if self.state != "finished":
            return f"The run {_UNFINISHED.get(self.state, 'is still going')}, and has no verdict."
        if self.progress.missed is not None:
            return "The run missed legal plans that it should have drawn often."
        if self.verdict == "stuck":
            return "The run is stuck: a chain has stopped moving."
        if self.store.chains == 1:
            return "The run has one chain, which cannot show convergence."
        return "The run ended without meeting its stop rule."

    def step(self, draw: int) -> int:
        spec = self.store.spec
        return (spec.warmup or 0) + (draw + 1) * (spec.thin or 1)  # draw -1 gives the end of warm-up

    @property
    def draws(self) -> range:
        """The draws that the verdict covers or, if there is none, every draw that the chains share."""
        judged = self.progress.final_diagnostics
        return range(judged.first_draw, judged.draws) if judged else super().draws

    def statement(self, ensemble: Ensemble) -> list[str]:
        return description.distribution(ensemble.target)

    def settings(self) -> dict[str, Any]:
        store = self.store
        spec = store.spec.model_dump(mode="json", exclude_none=True)
        spec.setdefault("excursions", 0.0)  # a store that lacks this setting was sampled without excursions
        # A fixed length gives the same draws however the run was stopped and extended.
        return {**spec, "chains": store.chains, "steps": store.draws * spec["thin"], **store.settings["stop"]}

    def status(self, name: str) -> Progress:
        return stored_progress(self.store, name)

    def command(self, ensemble: Ensemble, settings_file: str, out: str) -> str:
        return f"cyclewalk run {settings_file} --out {out}"

    def method(self, ensemble: Ensemble) -> list[str]:
        spec, chains = self.store.spec, self.store.chains
        return [
            f"An ensemble of {ensemble.size:,} districting plans was drawn from a map of {ensemble.graph.nodes:,} "
            f"units by {methods.sampler(spec)}, as implemented in cyclewalk {self.store.versions['cyclewalk']}.",
            "The method is designed to draw plans from a stated probability distribution, which was the following.",
            *self.exact_statement(ensemble),
            *methods.steps(spec, self.progress),
            f"The run had {plural(chains, 'chain')}, {methods.starts(spec, chains)}, and the random seed {spec.seed}. "
            f"Each chain took {self.step(self.draws.start - 1):,} steps that were discarded, and then gave a plan "
            f"every {plural(spec.thin or 1, 'step')}.",
            *methods.convergence(self.progress, self.why_unreliable),
        ]

    def cautions(self, ensemble: Ensemble, legal_plans: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        store, rule, usual = self.store, self.stop_rule, StopRule()
        if rule.max_rhat > usual.max_rhat or rule.max_tv > usual.max_tv or rule.min_ess < usual.min_ess:
            yield (
                f"The stop rule was set looser than the default, which is R-hat at most {usual.max_rhat:g}, TV at most "
                f"{usual.max_tv:g} and ESS at least {usual.min_ess:,.0f}."
            )
        if ensemble.draws.start:
            yield (
                f"Warm-up was too short. The verdict and this report leave out each chain's first "
                f"{plural(ensemble.draws.start, 'draw')}."
            )
        if store.spec.start_col is not None:
            yield "All chains began at one plan, so their agreement is weaker evidence than from random starts."
        yield from self.progress.warnings
        yield from description.cautions(store.spec)
        if changes := version_changes(store.versions, store.session.versions):
            yield f"The run was resumed with other software ({'; '.join(changes)}), so a repeat may give other draws."
        if is_coarse(ensemble.graph, ensemble.target):
            yield from self._missed_plans(ensemble, legal_plans)
            if self.converged and self.progress.predates_reach_test:
                yield (
                    "On a map as coarse as this one, chains can agree and still miss legal plans. This verdict is from "
                    "a version that did not look for those. 'cyclewalk resume' gives it again, with that test."
                )

    def _missed_plans(self, ensemble: Ensemble, legal_plans: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        """Warn of each of the user's legal plans that was drawn far less often than its probability implies."""
        if not legal_plans:
            return
        store, ess = self.store, self.progress.ess_min
        counts = PlanCounts(ensemble.graph, store.spec, store.chosen_plans, ensemble.chains, ensemble.draws, ess)
        for name, plan in legal_plans.items():
            if (shortfall := counts.shortfall_of_plan(plan)) is not None:
                drawn = round(shortfall.drawn * ensemble.size)
                how_often = f"drawn only {plural(drawn, 'time')}" if drawn else "never drawn"
                yield (
                    f"{name} keeps every rule, and by its weight should be about "
                    f"{wording.percent(shortfall.probability)} of the sampled plans, yet it was {how_often}. The "
                    "sampler has missed part of the distribution, so do not conclude that the plan is an outlier."
                )
