"""Scoring an ensemble's plans and those compared with it, and matching their districts."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.recording import Observable, observables
from cyclewalk.core.scoring import score
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.target import MAX_DISTRICTS, Target
from cyclewalk.core.terms.base import Evaluator
from cyclewalk.core.terms.splits import Reference
from cyclewalk.orchestrator.analysis import criteria, titles
from cyclewalk.orchestrator.analysis.additions import Additions, Condition
from cyclewalk.orchestrator.analysis.elections import add_elections
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.own_scores import add_own_scores
from cyclewalk.orchestrator.analysis.scores import (
    COMPACTNESS,
    OTHER,
    OWN,
    SPLITS,
    Batch,
    Catalogue,
    Formula,
    Quantity,
    Score,
)
from cyclewalk.orchestrator.analysis.tallies import add_tallies
from cyclewalk.orchestrator.inputs.graph import prepare_columns
from cyclewalk.orchestrator.inputs.plans.parts import AsDrawn
from cyclewalk.orchestrator.inputs.plans.sources import Plan, read_plan
from cyclewalk.orchestrator.inputs.tables.attributes import join_columns
from cyclewalk.orchestrator.inputs.tables.formats import split_choices

_SAMPLER_TITLES = {  # the title and meaning of what only a sampler records
    "log_trees": ("Log spanning trees", "The natural logarithm of a district's weighted spanning-tree count."),
    "tree_diameter": ("Tree diameter", "The longest path in a district's tree. A plan alone has none."),
}
_PEOPLE_MOVED = (
    "People moved from the earlier plan",
    "People count as moved unless they are in the largest part of their earlier district that stays together.",
)
# An export's columns begin with the recorded and added quantities, each followed by these scores that come from it.
_AFTER = {"isoperimetric": ("polsby_popper.mean", "polsby_popper.least")}
_AFTER_A_SHARE = ("seats", "efficiency_gap", "mean_median")


@dataclass(frozen=True, eq=False)
class Matching:
    """How each plan of a batch pairs its districts with a given plan's. Both arrays are by (plan, given district)."""

    partner: NDArray[np.intp]  # the sampled district that is matched to it
    shared: Floats  # the people who are in both

    @classmethod
    def of(cls, batch: Batch, given: NDArray[Any]) -> "Matching":
        """Find the one-to-one matching that keeps the most people in their district."""
        districts, rows = batch.districts, given * batch.districts
        partner = np.empty((len(batch.plans), districts), np.intp)
        shared = np.empty(partner.shape)
        for place, plan in enumerate(batch.plans):
            overlap = np.bincount(rows + plan, batch.graph.population, districts**2).reshape(districts, districts)
            own, partner[place] = linear_sum_assignment(overlap, maximize=True)
            shared[place] = overlap[own, partner[place]]
        return cls(partner, shared)

    def ordered(self, values: Floats) -> Floats:
        """Put (plan, district) values in the order of the given plan's districts."""
        return np.take_along_axis(values, self.partner, axis=1)

    def renumbered(self, plans: NDArray[Any]) -> NDArray[Any]:
        return np.take_along_axis(np.argsort(self.partner).astype(plans.dtype), plans, axis=1)


class Measurer:
    """Scores an ensemble's plans, and plans from outside it, by the same definitions."""

    def __init__(self, ensemble: Ensemble, options: Mapping[str, Any]) -> None:
        """`options` are those of `Additions`."""
        self.ensemble, self.districts = ensemble, ensemble.target.districts
        self.additions = additions = Additions.parsed(options)
        target, recording, added = ensemble.target, ensemble.recording, additions.recording
        self.graph = graph = _with_added_columns(ensemble.graph, additions)

        recorded = [one.name for one in ensemble.source.observables]
        new = [*(f"{name}_share" for name in added.election), *added.tally]
        if clashes := [name for name in new if name.casefold() in map(str.casefold, recorded)]:
            raise InputError(f"The run already recorded {some(clashes)}. Give the new election or tally another name.")
        # A joined column may replace one that the ensemble used, so what was recorded is scored on its own graph.
        catalogue, both = Catalogue(recorded, new), ((ensemble.graph, recording), (graph, added))
        elections = {name: (its_graph, pair) for its_graph, one in both for name, pair in one.election.items()}
        self.elections = add_elections(catalogue, elections, additions.label)
        tallies = {name: (its_graph, sides) for its_graph, one in both for name, sides in one.tally.items()}
        self.tallies = add_tallies(catalogue, tallies, self.elections, additions)
        criteria.add_plan_scores(catalogue, ensemble.graph, recording, has_ratio="isoperimetric" in recorded)
        columns = criteria.county_columns(graph, target, additions.county_col)
        graphs = {column: ensemble.graph if column in target.label_columns() else graph for column in columns}
        self.regions = criteria.add_regions(catalogue, graphs, target, recording, additions.label)
        _add_other_recorded(catalogue, ensemble, additions.label)
        add_own_scores(catalogue, additions.scores, graph, additions.label)

        self._formulas = catalogue.formulas
        order = [*_leading_columns([*recorded, *new], elections), *catalogue.quantities]
        self.quantities = tuple(catalogue.quantities[name] for name in dict.fromkeys(order))
        self.conditions = [Condition.parsed(text, catalogue.quantities, self.districts) for text in additions.where]

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the additions."""
        earlier = self.ensemble.graph.provenance.get("notes", [])
        return [note for note in self.graph.provenance.get("notes", []) if note not in earlier]

    @property
    def headings(self) -> dict[str, str]:
        """The heading of each topic, in the order that a reader wants them."""
        headings = {one.topic: one.title for one in self.elections[:1]}
        headings |= {one.topic: titles.capitalised(one.title) for one in self.tallies if one.is_group}
        headings |= {topic: topic for topic in (OWN, OTHER, SPLITS, COMPACTNESS)}
        return headings | {one.topic: one.title for one in self.elections}

    @property
    def of_districts(self) -> list[Quantity]:
        """The quantities that can be given by district. Those with no formula were stored only in sorted order."""
        return [one for one in self.quantities if one.ranked and one.name in self._formulas]

    @property
    def main_quantities(self) -> list[str]:
        """The quantities in which findings are sought by district: the main election's share, and each tally."""
        return [*(one.share_name for one in self.elections[:1]), *(one.name for one in self.tallies)]

    @property
    def seats(self) -> str | None:
        """The name of the main election's seats. For an average, which has no `columns`, it is the mean seats."""
        return next((f"{one.name}.{'seats' if one.columns else 'mean_seats'}" for one in self.elections), None)

    @property
    def changes(self) -> list[str]:
        """The quantities that say how far a plan is from an earlier one."""
        moved = [one.recorded_as for one in self.ensemble.target.energy if isinstance(one, Reference)]
        return [one.name for one in self.quantities if one.name in (*moved, criteria.RETENTION)]

    def in_full(self, quantity: Quantity) -> str:
        """Give a quantity's title, with its election if it has one."""
        if quantity.name == self.seats and not quantity.discrete:  # the mean seats, which are of every election
            return quantity.title
        return quantity.title + "".join(f" ({one.title})" for one in self.elections if one.topic == quantity.topic)

    def of_draws(self, chain: int, span: range) -> Batch:
        """Score a range of one chain's draws."""
        source = self.ensemble.source
        recorded = _by_name(source.recorded(chain, span), source.observables)
        return self.of_plans(source.plans(chain, span), recorded)

    def of_plans(self, plans: NDArray[Any], recorded: Mapping[str, Floats]) -> Batch:
        """Score (plan, unit) districts. `recorded` has, as (plan, rank), any recorded values that will be asked for."""
        return Batch(self.ensemble.graph, self._formulas, plans, self.districts, recorded)

    def read_plan(self, source: Any) -> Plan:
        """Read a plan that the user brings, to compare or to match with."""
        plan = read_plan(source, self.graph, self.additions.reading)
        if len(plan.labels) > MAX_DISTRICTS:
            raise InputError(f"{plan.name} has {len(plan.labels):,} districts, and the most is {MAX_DISTRICTS:,}.")
        return plan

    def sources(self, plans: Iterable[Plan]) -> list[str]:
        """List the files and folders that are being read, which no output may replace."""
        paths = [*self.additions.paths, *self.additions.score_files, *(plan.path for plan in plans if plan.path)]
        return [self.ensemble.source.location, *(str(split_choices(path)[0]) for path in paths)]

    def of_plan(self, plan: Plan) -> Batch:
        """Score any plan, legal or not. What it does not determine is NaN, or is left out.

        `Batch.population` and the splits are those of the plan as drawn. All else is of the rounded plan.
        """
        graph, recording, plans = self.ensemble.graph, self.ensemble.recording, plan.assignment[None]
        target = self.ensemble.target.model_copy(update={"districts": len(plan.labels)})
        target = target.model_copy(update={"energy": tuple(_applicable_energies(target, graph))})
        with np.errstate(all="ignore"):
            recorded = _by_name(score(graph, target, recording, plans), observables(graph, target, recording))
            splits = self._splits_as_drawn(plan.as_drawn) if plan.as_drawn else {}
            formulas = self._formulas | splits
            if plan.as_drawn:  # a recorded value would hide the formula's, and is of the rounded plan
                as_drawn = [*splits, *(name for name, formula in formulas.items() if formula is criteria.population)]
                recorded = {name: values for name, values in recorded.items() if name not in as_drawn}
            batch = Batch(graph, formulas, plans, target.districts, recorded)
            if plan.as_drawn:
                people = plan.as_drawn.people
                batch.population = np.full((1, target.districts), np.nan if people is None else people, np.float64)
            for formula in formulas.values():  # compute them now, while NumPy's warnings are silenced
                batch.once(formula)
        return batch

    def _splits_as_drawn(self, as_drawn: AsDrawn) -> dict[str, Formula]:
        """Count the splits and pieces of a plan's own blocks or shapes, as formulas that return those counts."""
        counts: dict[str, Any] = {}
        for regions in self.regions:
            districts = as_drawn.districts_in(regions.codes)
            counts |= {regions.splits: (districts > 1).sum(), regions.pieces: districts.sum()}
        return {name: _constant(count) for name, count in counts.items()}

    def check_conditions(self, plan: Plan | None) -> None:
        """Refuse a condition on a district that `plan` does not have."""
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
        """Mark the plans of `batch` that meet every condition. `matching` is with `plan`."""
        kept = np.ones(len(batch.plans), bool)
        for condition in self.conditions:
            name = condition.quantity.name
            if condition.district is not None and plan and matching:
                kept &= condition.holds(matching.ordered(batch[name])[:, plan.labels.index(condition.district)])
            else:
                kept &= condition.holds(batch.ranked(name)[:, (condition.rank or 1) - 1])
        return kept


def _with_added_columns(graph: Graph, additions: Additions) -> Graph:
    """Join the tables of `additions`, and check and convert the columns that they name, as a run would."""
    reading = additions.reading
    for path in reading.attributes:
        graph = join_columns(graph, path, reading, additions.county_col)
    # `prepare_columns` takes a spec, so each need is written as one. Its districts and its tally's name are dummies.
    of_scores = ({"tally": {"score": ((column,), ())}} for one in additions.scores for column in one.tallies)
    for needed in (dict(additions.recording), *of_scores, *({"county_col": one} for one in additions.county_col)):
        graph = prepare_columns(graph, ChainSpec(districts=2, **needed), reading.decimal)
    return graph


def _add_other_recorded(catalogue: Catalogue, ensemble: Ensemble, labels: Mapping[str, str]) -> None:
    """Add the recorded quantities that are not yet in the catalogue, such as energies."""
    energies = ensemble.target.energies_with(ensemble.recording.record)
    meanings = {energy.recorded_as: f"{titles.capitalised(energy.describe())}." for energy in energies}
    moved = [energy.recorded_as for energy in energies if isinstance(energy, Reference)]
    for one in ensemble.source.observables:
        if one.name not in catalogue.quantities:
            plain = titles.capitalised(one.name.replace("_", " ")), meanings.get(one.name, "Recorded by the run.")
            title, meaning = plain if one.name in meanings else _SAMPLER_TITLES.get(one.name, plain)
            title, meaning = _PEOPLE_MOVED if moved == [one.name] else (title, meaning)  # if there is no other
            catalogue.add(
                Score(one.name, labels.get(one.name, title), meaning, ranked=one.ranked, discrete=one.discrete)
            )


def _leading_columns(names: Iterable[str], elections: Iterable[str]) -> list[str]:
    following = _AFTER | {f"{one}_share": [f"{one}.{score}" for score in _AFTER_A_SHARE] for one in elections}
    return [found for name in names for found in (name, *following.get(name, ()))]


def _constant(values: Any) -> Formula:
    return lambda _: np.array([values], np.float64)


def _by_name(rows: Floats, layout: Iterable[Observable]) -> dict[str, Floats]:
    return {one.name: rows[:, one.start : one.stop] for one in layout}


def _applicable_energies(target: Target, graph: Graph) -> Iterable[Any]:
    """Yield the energies that this many districts allow. One on the best five districts cannot score four."""
    for energy in target.energy:
        with suppress(InputError):
            Evaluator(energy, graph, target.districts)
            yield energy
