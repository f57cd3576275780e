"""What can truly be said of a run of our own sampler: its verdict, its method and its cautions."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.store.manifest import version_changes
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core import description
from cyclewalk.core.diagnostics.distance import POOLS
from cyclewalk.core.errors import plural
from cyclewalk.core.feasibility import is_coarse
from cyclewalk.core.reach import Census
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.scores import Citation
from cyclewalk.orchestrator.analysis.stored import StoredOrigin
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.status import stored_progress
from cyclewalk.orchestrator.settings.run import StopRule

_CYCLE_WALK = Citation(
    short="DeFord, Herschlag and Mattingly 2025",
    full="Daryl R. DeFord, Gregory Herschlag and Jonathan C. Mattingly (2025). A Cycle Walk for Sampling Measures on "
    "Spanning Forests for Redistricting. arXiv:2509.08629.",
)
_RHAT = Citation(
    short="Vehtari et al. 2021",
    full="Aki Vehtari, Andrew Gelman, Daniel Simpson, Bob Carpenter and Paul-Christian Bürkner (2021). "
    "Rank-Normalization, Folding, and Localization: An Improved R-hat for Assessing Convergence of MCMC. Bayesian "
    "Analysis 16(2), 667-718.",
)
_UNFINISHED = {"interrupted": "was interrupted", "failed": "failed", "lost": "was killed, or is out of touch"}


class SampledRun(StoredOrigin):
    how_made = "a computer drew at random, under stated rules"
    citations = (_CYCLE_WALK, _RHAT)
    progress: Progress

    def __init__(self, store: RunStore) -> None:
        super().__init__(store)
        self.progress = progress = stored_progress(store, name=self.name)
        self.state, self.verdict, self.rule = progress.state, progress.verdict, progress.rule
        self.label, self.caution = "Converged", None
        if not self.converged:
            self.label = "NOT CONVERGED" + {"stuck": ": stuck", "pending": ": unfinished"}.get(self.verdict, "")
            self.caution = (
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
        return (spec.warmup or 0) + (draw + 1) * (spec.thin or 1)

    @property
    def draws(self) -> range:
        """The draws that the verdict covers or, if there is none, every draw that the chains share."""
        judged = self.progress.final_diagnostics
        return range(judged.first_draw, judged.draws) if judged else super().draws

    def statement(self, ensemble: Ensemble) -> list[str]:
        return description.distribution(ensemble.target)

    def settings(self) -> dict[str, Any]:
        store = self.store
        chain = store.spec.model_dump(mode="json", exclude_none=True)
        chain.setdefault("excursions", 0.0)  # a run from before there were any
        # A fixed length gives the same draws however the run was stopped and extended.
        return {**chain, "chains": store.chains, "steps": store.draws * chain["thin"], **store.settings["stop"]}

    def status(self, name: str) -> Progress:
        return stored_progress(self.store, name)

    def command(self, ensemble: Ensemble, settings_file: str, out: str) -> str:
        return f"cyclewalk run {settings_file} --out {out}"

    def method(self, ensemble: Ensemble) -> list[str]:
        spec = self.store.spec
        sentences = [
            f"An ensemble of {ensemble.size:,} districting plans was drawn from a map of {ensemble.graph.nodes:,} "
            f"units by the Metropolized Cycle Walk ({_CYCLE_WALK.short}), a Markov chain Monte Carlo method, as "
            f"implemented in cyclewalk {self.store.versions['cyclewalk']}.",
            "The method samples a stated probability distribution, which was the following.",
            *self.exact_statement(ensemble),
            f"The run had {plural(len(ensemble.chains), 'chain')} and the random seed {spec.seed}. Each chain took "
            f"{self.step(ensemble.draws.start - 1):,} steps that were discarded, and then gave a plan every "
            f"{plural(spec.thin or 1, 'step')}.",
        ]
        if spec.excursions:
            sentences.append(
                "To reach plans that no legal move connects, a step could pass through plans that break the rules. "
                "Those were never drawn, and the distribution is the same with or without them."
            )
        return [*sentences, self._test_of_convergence(len(ensemble.chains))]

    def _test_of_convergence(self, chains: int) -> str:
        progress, rule, between = self.progress, self.progress.thresholds, "chains"
        if chains > POOLS and progress.tv_pooled is not None:
            between = (
                "four pools of chains, and between the rest and any one chain that differed from them beyond chance"
            )
        test = (
            "Convergence was tested on every recorded quantity, by the rank-normalised split R-hat and the effective "
            f"sample size ({_RHAT.short}) and by the total variation distance between {between}."
        )
        if not self.converged:
            return f"{test} The run has NOT CONVERGED. {self.caution}"
        if progress.rhat_max is None:
            return (
                "No recorded quantity varied, so the chains could not be compared on any. They were called converged "
                "because they all drew one plan, which has at least 99% of the weight of the legal plans that a search "
                "from other random plans found."
            )
        return (
            f"{test} The largest R-hat was {wording.rhat(progress.rhat_max)} (at most {rule.max_rhat:g} was required), "
            f"the least effective sample size {wording.ess(progress.ess_min)} (at least {rule.min_ess:,.0f}), and the "
            f"largest distance {wording.tv(progress.tv_tested)} (at most {rule.max_tv:g})."
        )

    def cautions(self, ensemble: Ensemble, legal_plans: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        store, rule, usual = self.store, self.rule, StopRule()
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
        if not legal_plans:
            return
        store, ess = self.store, self.progress.ess_min
        census = Census(ensemble.graph, store.spec, store.chosen_plans, ensemble.chains, ensemble.draws, ess)
        for name, plan in legal_plans.items():
            if (shortfall := census.shortfall_of_plan(plan)) is not None:
                drawn = round(shortfall.drawn * ensemble.size)
                how_often = f"drawn only {plural(drawn, 'time')}" if drawn else "never drawn"
                yield (
                    f"{name} keeps every rule, and by its weight should be about "
                    f"{wording.percent(shortfall.probability)} of the sampled plans, yet it was {how_often}. The "
                    "sampler has missed part of the distribution, so do not conclude that the plan is an outlier."
                )
