"""A stored run as an ensemble: its plans, and what can truly be said of how they were sampled."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import PurePath, PurePosixPath, PureWindowsPath
from typing import Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.store.manifest import check_same_run, version_changes
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core import description
from cyclewalk.core.diagnostics.distance import POOLS
from cyclewalk.core.errors import plural
from cyclewalk.core.feasibility import is_coarse
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.reach import Census
from cyclewalk.orchestrator.analysis.description import Description, InputFile, attribute_files, file_names, id_title
from cyclewalk.orchestrator.analysis.ensemble import Ensemble, Origin
from cyclewalk.orchestrator.analysis.scores import Citation
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.rules.derived import derived_from
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.monitoring.status import stored_progress
from cyclewalk.orchestrator.settings.groups import settings_of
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
_PLAN_FILES = {"start_plan": "starting plan", "reference_plan": "reference plan"}
_RULE_FILES = {
    "drop_edge_file": "dropped edges",
    "towns": "towns",
    "communities": "communities",
    "cores": "plan of the cores",
    "incumbents": "incumbents",
}
_OTHER_FILES = _RULE_FILES | {"crosswalk": "crosswalk", "block_pop": "people of blocks"}
# Settings whose effect is already in an exported graph.
_IN_THE_EXPORT = (
    "attributes",
    "bridge",
    "bridge_nearest",
    "drop_edge",
    "drop_border",
    *_RULE_FILES,
    "pseudo_counties",
    "core_depth",
    "main_parts",
    "area_col",
    "boundary_col",
    "length_col",
)


def open_ensemble(location: str | os.PathLike[str]) -> Ensemble:
    """Open the draws that a run's verdict covers or, if it has none, every draw that its chains share."""
    store = RunStore(location)
    origin = SampledRun(store)
    judged = origin.progress.final_diagnostics
    draws = range(judged.first_draw, judged.draws) if judged else range(store.draws)
    chains = tuple(range(store.chains))
    return Ensemble(StoredPlans(store), store.spec.target, store.spec.recording, origin, chains, draws)


class StoredPlans:
    def __init__(self, store: RunStore) -> None:
        self._store, self.location = store, store.location
        self.chunk_draws, self.observables = store.manifest.chunk_draws, store.observables

    @cached_property
    def graph(self) -> Graph:
        return self._store.graph()

    def plans(self, chain: int, span: range) -> NDArray[Any]:
        _, block = next(self._store.plan_blocks(chain, span[0], span[-1] + 1))
        return block[:: span.step]

    def recorded(self, chain: int, span: range) -> Floats:
        return self._store.values(chain, span[0], span[-1] + 1)[:: span.step]

    def check_unchanged(self) -> None:
        check_same_run(self._store.files, self._store.manifest)


class SampledRun(Origin):
    how_made = "a computer drew at random, under stated rules"
    citations = (_CYCLE_WALK, _RHAT)
    progress: Progress

    def __init__(self, store: RunStore) -> None:
        # What is made from a run gets passed on, so it names the run and not the folders above it.
        self._store, self.name = store, text_of(PurePath(store.location).name)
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
        if self._store.chains == 1:
            return "The run has one chain, which cannot show convergence."
        return "The run ended without meeting its stop rule."

    def step(self, draw: int) -> int:
        spec = self._store.spec
        return (spec.warmup or 0) + (draw + 1) * (spec.thin or 1)

    def describe(self, ensemble: Ensemble) -> Description:
        store, graph = self._store, ensemble.graph
        return Description.of(
            graph,
            ensemble.target,
            name=self.name,
            run_id=store.run_id,
            created=store.created,
            distribution=_exact_statement(ensemble),
            graph_sha256=store.graph_sha256,
            files=_input_files(store, graph),
            settings=_settings_to_repeat(store, graph),
            versions=store.versions,
            latest_versions=store.session.versions,
        )

    def method(self, ensemble: Ensemble) -> list[str]:
        spec = self._store.spec
        sentences = [
            f"An ensemble of {ensemble.size:,} districting plans was drawn from a map of {ensemble.graph.nodes:,} "
            f"units by the Metropolized Cycle Walk ({_CYCLE_WALK.short}), a Markov chain Monte Carlo method, as "
            f"implemented in cyclewalk {self._store.versions['cyclewalk']}.",
            "The method samples a stated probability distribution, which was the following.",
            *_exact_statement(ensemble),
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
        store, rule, usual = self._store, self.rule, StopRule()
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
        store, ess = self._store, self.progress.ess_min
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


def _exact_statement(ensemble: Ensemble) -> list[str]:
    """State the distribution, and then how its columns and edges were derived."""
    return [*description.distribution(ensemble.target), *(one.statement for one in derived_from(ensemble.graph))]


def _short_names(store: RunStore, graph: Graph) -> dict[str, str]:
    """Give a short name to the path of each file that the run read, on whatever system it ran."""
    read = store.settings["read"]
    paths = [path for key in _path_keys(read) for path in (read[key] if isinstance(read[key], list) else [read[key]])]
    kind = PureWindowsPath if store.versions.get("platform", "").startswith("Windows") else PurePosixPath
    return file_names(paths, [graph.provenance.get("file", "graph.json")], kind)


def _path_keys(read: dict[str, Any]) -> list[str]:
    return [one.name for one in settings_of(ReadOptions) if one.is_path and one.name != "like" and read.get(one.name)]


def _input_files(store: RunStore, graph: Graph) -> list[InputFile]:
    provenance, read, names = graph.provenance, store.settings["read"], _short_names(store, graph)
    files = attribute_files(graph, [names[path] for path in read.get("attributes", ())])
    if "file" in provenance:
        files.insert(0, InputFile(role="graph", name=provenance["file"], sha256=provenance["file_sha256"]))
    for key, role in _PLAN_FILES.items():
        if read.get(key) and (plan := provenance.get(key)):
            files.append(InputFile(role=role, name=names[read[key]], sha256=plan["file_sha256"]))
    hashes = {key: found for plan in _PLAN_FILES for key, found in provenance.get(plan, {}).items()}
    hashes |= {key: found for one in derived_from(graph) for key, found in one.files.items()}
    tables = [key for key in _OTHER_FILES if key in hashes and read.get(key)]
    return files + [InputFile(role=_OTHER_FILES[key], name=names[read[key]], sha256=hashes[key]) for key in tables]


def _settings_to_repeat(store: RunStore, graph: Graph) -> dict[str, Any]:
    provenance = graph.provenance
    chain, read = store.spec.model_dump(mode="json", exclude_none=True), dict(store.settings["read"])
    chain.setdefault("excursions", 0.0)  # a run from before there were any
    # Columns that were found are named, so that nothing rests on another version's finding the same.
    read |= {key: read.get(key) or provenance.get(key) for key in ("pop_col", "id_col")}
    read.pop("like", None)  # the settings that it stood for are written out
    names = _short_names(store, graph)
    for key in _path_keys(read):
        read[key] = [names[path] for path in read[key]] if isinstance(read[key], list) else names[read[key]]
    if read.get("start_plan"):
        chain.pop("start_col", None)
    if "file" not in provenance:  # the graph's export stands for it
        read = {key: value for key, value in read.items() if key not in _IN_THE_EXPORT} | {"id_col": id_title(graph)}
    # A fixed length gives the same draws however the run was stopped and extended.
    length = {"chains": store.chains, "steps": store.draws * chain["thin"]}
    settings = {"graph": provenance.get("file", "graph.json"), **read, **chain, **length}
    settings |= store.settings["stop"]
    return {key: value for key, value in settings.items() if value is not False and value not in (None, [], {})}
