"""Every quantity of stored plans and of outside ones, by one set of definitions."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.recording import Observable
from cyclewalk.core.scoring import score
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.target import MAX_DISTRICTS
from cyclewalk.core.terms.base import Evaluator
from cyclewalk.orchestrator.analysis import criteria, titles
from cyclewalk.orchestrator.analysis.additions import Additions, Condition
from cyclewalk.orchestrator.analysis.elections import add_elections
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS, OTHER, SPLITS, Batch, Catalogue, Quantity
from cyclewalk.orchestrator.analysis.tallies import add_tallies
from cyclewalk.orchestrator.inputs.graph import prepare_columns
from cyclewalk.orchestrator.inputs.plans.sources import Plan, read_plan
from cyclewalk.orchestrator.inputs.tables.attributes import join_columns
from cyclewalk.orchestrator.inputs.tables.formats import split_choices


# MERGED: Numbering a sampled plan's districts as a given plan numbers its own.
@dataclass(frozen=True, eq=False)
class Matching:
    """Of each plan of a batch, and each district of the given plan."""

    partner: NDArray[np.intp]  # the sampled district that is matched to it
    shared: Floats  # the people who are in both

    @classmethod
    def of(cls, batch: Batch, given: NDArray[Any]) -> "Matching":
        """The one-to-one matching that keeps the most people in their district."""
        districts, rows = batch.districts, given * batch.districts
        partner = np.empty((len(batch.plans), districts), np.intp)
        shared = np.empty(partner.shape)
        for place, plan in enumerate(batch.plans):
            overlap = np.bincount(rows + plan, batch.graph.population, districts**2).reshape(districts, districts)
            own, partner[place] = linear_sum_assignment(overlap, maximize=True)
            shared[place] = overlap[own, partner[place]]
        return cls(partner, shared)

    def ordered(self, values: Floats) -> Floats:
        """(plan, district) values, in the order of the given plan's districts."""
        return np.take_along_axis(values, self.partner, axis=1)

    def renumbered(self, plans: NDArray[Any]) -> NDArray[Any]:
        return np.take_along_axis(np.argsort(self.partner).astype(plans.dtype), plans, axis=1)


_OF_THE_SAMPLER = {
    "log_trees": ("Log spanning trees", "The natural logarithm of a district's weighted spanning-tree count."),
    "tree_diameter": ("Tree diameter", "The longest path in a district's tree. A plan alone has none."),
}
# What follows each recorded or added quantity among an export's columns. All else comes after them.
_FOLLOWING = {"isoperimetric": ("polsby_popper.mean", "polsby_popper.least")}
_FOLLOWING_A_SHARE = ("seats", "efficiency_gap", "mean_median")


class Measurer:
    """`options` are those of `Additions`."""

    def __init__(self, ensemble: Ensemble, options: Mapping[str, Any]) -> None:
        self._ensemble, self._spec = ensemble, ensemble.store.spec
        self.districts = self._spec.districts
        self.additions = additions = Additions.parsed(options, self.districts)
        spec, added, reading = self._spec, additions.spec, additions.reading

        # A joined column may replace one that the run used, so what was recorded is scored on the run's own graph.
        self.sampled_graph = sampled = graph = ensemble.store.graph()
        for path in reading.attributes:
            graph = join_columns(graph, path, reading, additions.county_col)
        for wanted in (added, *(ChainSpec(districts=2, county_col=column) for column in additions.county_col)):
            self.graph = graph = prepare_columns(graph, wanted, reading.decimal)

        recorded = [one.name for one in ensemble.store.observables]
        new = [*(f"{name}_share" for name in added.election), *added.tally]
        if clashes := [name for name in new if name.casefold() in map(str.casefold, recorded)]:
            raise InputError(f"The run already recorded {some(clashes)}. Give the new election or tally another name.")
        catalogue, both = Catalogue(recorded, new), ((sampled, spec), (graph, added))
        given = {name: (own, columns) for own, one in both for name, columns in one.election.items()}
        self.elections = add_elections(catalogue, given, additions.label)
        sides = {name: (own, columns) for own, one in both for name, columns in one.tally.items()}
        self.tallies = add_tallies(catalogue, sides, self.elections, additions)
        criteria.add_compactness(catalogue, sampled, spec, "isoperimetric" in recorded)
        criteria.add_population(catalogue, sampled, spec)
        columns = criteria.county_columns(graph, spec, additions.county_col)
        graphs = {column: sampled if column in spec.label_columns() else graph for column in columns}
        self.regions = criteria.add_regions(catalogue, graphs, spec, additions.label)
        _add_the_rest(catalogue, ensemble.store.observables, spec, additions.label)

        self._formulas = catalogue.formulas
        order = [*_leading([*recorded, *new], given), *catalogue.quantities]
        self.quantities = tuple(catalogue.quantities[name] for name in dict.fromkeys(order))
        self.conditions = [Condition.parsed(text, catalogue.quantities, spec.districts) for text in additions.where]

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the additions."""
        earlier = self.sampled_graph.provenance.get("notes", [])
        return [note for note in self.graph.provenance.get("notes", []) if note not in earlier]

    @property
    def headings(self) -> dict[str, str]:
        """Of the topics, in the order that a reader wants them."""
        headings = {one.topic: one.title for one in self.elections[:1]}
        headings |= {one.topic: titles.capitalised(one.title) for one in self.tallies if one.is_group}
        headings |= {topic: topic for topic in (OTHER, SPLITS, COMPACTNESS)}
        return headings | {one.topic: one.title for one in self.elections}

    @property
    def of_districts(self) -> list[Quantity]:
        """The quantities that can be given by district. A store has the sampler's own only by rank."""
        return [one for one in self.quantities if one.ranked and one.name in self._formulas]

    @property
    def main_quantities(self) -> list[str]:
        """Each tally and the main election's share: those that findings are sought in, district by district."""
        return [*(one.name for one in self.tallies), *(one.share for one in self.elections[:1])]

    def in_full(self, quantity: Quantity) -> str:
        """Its title, with its election if it has one."""
        return quantity.title + "".join(f" ({one.title})" for one in self.elections if one.topic == quantity.topic)

    def of_draws(self, chain: int, span: range) -> Batch:
        ensemble = self._ensemble
        recorded = _by_name(ensemble.recorded(chain, span), ensemble.store.observables)
        return Batch(self.sampled_graph, self._formulas, ensemble.plans(chain, span), self._spec.districts, recorded)

    def read_plan(self, source: Any) -> Plan:
        """One that the user brings, to compare or to match with."""
        plan = read_plan(source, self.graph, self.additions.reading)
        if len(plan.labels) > MAX_DISTRICTS:
            raise InputError(f"{plan.name} has {len(plan.labels):,} districts, and the most is {MAX_DISTRICTS:,}.")
        return plan

    def sources(self, plans: Iterable[Plan]) -> list[str]:
        """The files and folders that are being read, which no output may replace."""
        paths = [*self.additions.paths, *(plan.path for plan in plans if plan.path)]
        return [self._ensemble.store.location, *(str(split_choices(path)[0]) for path in paths)]

    def of_plan(self, plan: Plan) -> Batch:
        """Of any plan, legal or not. What it does not determine is NaN, or is left out."""
        graph, plans = self.sampled_graph, plan.assignment[None]
        spec = self._spec.model_copy(update={"districts": len(plan.labels)})
        spec = spec.model_copy(update={"energy": tuple(_applicable(spec, graph))})
        with np.errstate(all="ignore"):
            recorded = _by_name(score(graph, spec.target, spec.recording, plans), spec.observables(graph))
            batch = Batch(graph, self._formulas, plans, spec.districts, recorded)
            for formula in self._formulas.values():
                batch.once(formula)
        return batch

    def check_conditions(self, plan: Plan | None) -> None:
        """`plan` is the one whose district numbers they use."""
        for condition in self.conditions:
            if condition.district is None:
                continue
            if plan is None:
                raise InputError(f"--where names District {condition.district}, so it needs a plan to match with.")
            if condition.district not in plan.labels:
                raise InputError(
                    f"--where names District {condition.district}, but {plan.name} has {some(plan.labels, 20)}."
                )
            if condition.quantity not in self.of_districts:
                raise InputError(f"--where can take {condition.quantity.name} only by rank.")

    def kept(self, batch: Batch, plan: Plan | None = None, matching: Matching | None = None) -> NDArray[np.bool_]:
        """The plans of `batch` that meet every condition. `matching` is with `plan`."""
        kept = np.ones(len(batch.plans), bool)
        for condition in self.conditions:
            name = condition.quantity.name
            if condition.district is not None and plan and matching:
                kept &= condition.holds(matching.ordered(batch[name])[:, plan.labels.index(condition.district)])
            else:
                kept &= condition.holds(batch.ranked(name)[:, (condition.rank or 1) - 1])
        return kept


def _add_the_rest(
    catalogue: Catalogue, layout: Iterable[Observable], spec: ChainSpec, labels: Mapping[str, str]
) -> None:
    energies = {energy.recorded_as: f"{titles.capitalised(energy.describe())}." for energy in spec.energies}
    for one in layout:
        if one.name not in catalogue.quantities:
            plain = titles.capitalised(one.name.replace("_", " ")), energies.get(one.name, "Recorded by the run.")
            title, meaning = plain if one.name in energies else _OF_THE_SAMPLER.get(one.name, plain)
            title = labels.get(one.name, title)
            catalogue.add(one.name, OTHER, title, meaning, None, ranked=one.ranked, discrete=one.discrete)


def _leading(names: Iterable[str], elections: Iterable[str]) -> list[str]:
    following = _FOLLOWING | {f"{one}_share": [f"{one}.{score}" for score in _FOLLOWING_A_SHARE] for one in elections}
    return [found for name in names for found in (name, *following.get(name, ()))]


def _by_name(rows: Floats, layout: Iterable[Observable]) -> dict[str, Floats]:
    return {one.name: rows[:, one.start : one.stop] for one in layout}


def _applicable(spec: ChainSpec, graph: Graph) -> Iterable[Any]:
    """An energy of the best few districts has no value for a plan with fewer."""
    for energy in spec.energy:
        with suppress(InputError):
            Evaluator(energy, graph, spec.districts)
            yield energy
