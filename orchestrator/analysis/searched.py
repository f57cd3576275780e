"""The `Origin` of the few plans that a search kept: the search's goals, its method and how it ended."""

import shlex
from typing import Any

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core import description
from cyclewalk.core.errors import plural
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.methods import CYCLE_WALK, FOREST_RECOM, sampler
from cyclewalk.orchestrator.analysis.scores import Citation
from cyclewalk.orchestrator.analysis.stored import StoredOrigin
from cyclewalk.orchestrator.monitoring import searches
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.status import stored_progress
from cyclewalk.orchestrator.settings.search import SearchOptions

_SHORT_BURSTS = Citation(
    short="Cannon et al. 2023",
    full="Sarah Cannon, Ari Goldbloom-Helzner, Varun Gupta, JN Matthews and Bhushan Suwal (2023). Voting Rights, "
    "Markov Chains, and Optimization by Short Bursts. Methodology and Computing in Applied Probability 25, 36.",
)


class SearchedPlans(StoredOrigin):
    how_made = "a computer searched for, as the best that it could find by stated goals"
    noun, label = "searched plans", "NOT A RANDOM SAMPLE"
    why_unreliable = "A search chose these plans for their scores, so they show nothing about what is typical."
    citations = (CYCLE_WALK, FOREST_RECOM, _SHORT_BURSTS)
    is_sample = has_distribution = False

    def __init__(self, store: RunStore) -> None:
        super().__init__(store)
        assert store.manifest.source is not None
        self._options, self._progress = SearchOptions(**store.manifest.source.details), self.status(self.name)
        self.state = self._progress.state

    def status(self, name: str) -> Progress:
        return stored_progress(self.store, name)

    def statement(self, ensemble: Ensemble) -> list[str]:
        return [*self._goals(), *description.rules(ensemble.target)]

    def rules(self, ensemble: Ensemble) -> list[str]:
        return self.statement(ensemble)

    def settings(self) -> dict[str, Any]:
        spec, search = self.store.spec, self._progress.search
        # A fixed length gives the same plans however the search was stopped and extended.
        length = {"chains": len(self._progress.chains), "steps": search and search.rounds * (spec.thin or 1)}
        changed = spec.model_dump(mode="json", exclude_defaults=True, exclude={"warmup", "energy", "constraint"})
        always_stated = spec.model_dump(mode="json", exclude_none=True, include={"pop_dev", "energy", "constraint"})
        return self._options.model_dump(mode="json") | changed | always_stated | length

    def command(self, ensemble: Ensemble, settings_file: str, out: str) -> str:
        return shlex.join(["cyclewalk", "search", settings_file, "--out", out])

    def method(self, ensemble: Ensemble) -> list[str]:
        search, store = self._progress.search, self.store
        ending = ["The search was not finished."]
        if search and self.state == "finished":
            ending = searches.how_it_ended(self._progress, search)
        added = ", and added any other moves that suited the map" if store.spec.leaves_moves_open else ""
        return [
            f"A search of a map of {ensemble.graph.nodes:,} units kept {plural(store.draws, 'districting plan')}. It "
            f"was made by cyclewalk {store.versions['cyclewalk']}, with the random seed {store.spec.seed}.",
            f"It took its moves from {sampler(store.spec)}{added}. It used simulated annealing and, for a score that "
            f"those moves cannot be weighted by, short bursts ({_SHORT_BURSTS.short}).",
            *self.exact_statement(ensemble),
            *ending,
            searches.NOT_A_SAMPLE,
        ]

    def _goals(self) -> list[str]:
        goals, options = "; then ".join(self._options.goal), self._options
        order = "goals, in order of priority, were" if len(options.goal) > 1 else "goal was"
        return [
            f"The search's {order} to {goals}.",
            f"It kept at most {plural(options.keep, 'plan')}. Between any two of them, at least "
            f"{100 * options.min_difference:g}% of the people change district.",
        ]
