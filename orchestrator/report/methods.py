"""What was sampled and how, in words for a declaration, and the commands that make a report again."""

import hashlib
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Self

from cyclewalk.core.diagnostics.distance import POOLS
from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.settings import as_flags
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import Constraint, Energy
from cyclewalk.core.terms.borders import ConnectedPieces, ExtraPieces, Frozen, Merged, Within
from cyclewalk.core.terms.districts import Population
from cyclewalk.core.terms.groups import GroupDistricts, Hinge, OfGroup, Opportunity
from cyclewalk.core.terms.splits import MaxSplits, Pieces, Splits
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.description import Description, InputFile, attribute_files, file_names
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.inputs.tables.formats import split_choices
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.report.comparison import Compared
from cyclewalk.orchestrator.report.records import Where

# MERGED: What was sampled, for a reader with no mathematics. `cyclewalk.core.description` has the exact statement.
# Any other term may carry race or party, if only through the lines of an earlier plan.
_BLIND = (ConnectedPieces, ExtraPieces, MaxSplits, Pieces, Population, Splits)


def plainly(spec: ChainSpec, measurer: Measurer) -> list[str]:
    words = _Words(measurer.additions.label | {one.column: one.noun for one in measurer.regions})
    equal = f"populations within {_percent(spec.pop_dev)} of equal"
    sizes = equal if spec.pop_min is None and spec.pop_max is None else "populations within set bounds"
    weighted = [energy for energy in spec.energies if energy.weight]
    sentences = [
        f"Each has {spec.districts:,} connected districts, with {sizes}.",
        *(words.rule(one) for one in spec.constraints if not isinstance(one, ConnectedPieces)),
        *_leanings(spec, words),
        *map(words.preference, weighted),
    ]
    if not spec.alpha_col and all(isinstance(term, _BLIND) for term in (*weighted, *spec.constraints)):
        sentences.append(
            "The rules use no count of votes, or of any racial or other group, and so leave out the Voting Rights Act."
        )
    return sentences


@dataclass(frozen=True)
class _Words:
    labels: dict[str, str]  # by column; in the plural for a column of regions

    def regions(self, column: str) -> str:
        return self.labels.get(column, f"regions of {column}")

    def group(self, term: OfGroup) -> str:
        total = term.total or "population"
        return self.labels.get(term.group) or titles.group([[term.group]], [[total]]) or f"{term.group} (of {total})"

    def rule(self, rule: Constraint) -> str:
        match rule:
            case ExtraPieces():
                return (
                    f"Each keeps {self.regions(rule.columns[-1])} whole, but for at most "
                    f"{plural(rule.most, 'division')} in all (one shared by three districts is divided twice), and "
                    "no district has two separate pieces in any of them."
                )
            case MaxSplits():
                return f"Each splits at most {rule.most:,} of the {self.regions(rule.column)}."
            case Merged():
                return f"None of the {self.regions(rule.column)} is ever divided."
            case Within():
                return (
                    f"No district crosses a border between the {self.regions(rule.column)}, each of which has the "
                    "number of districts that its population calls for."
                )
            case Frozen():
                which = (
                    "Districts {} of an earlier plan are" if rule.labels[1:] else "District {} of an earlier plan is"
                )
                return f"{which.format(', '.join(rule.labels))} kept unchanged, and only the rest is redrawn."
            case GroupDistricts():
                count, share = plural(rule.districts, "district"), _percent(rule.target)
                return f"Each has at least {count} with more than {share} {self.group(rule)}."
        return f"In each, {rule.describe()}."

    def preference(self, energy: Energy) -> str:
        likely = f"A plan is {'less' if energy.weight > 0 else 'more'} likely to be drawn"
        match energy:
            case Hinge():
                side = "rise above" if energy.inverse else "fall short of"
                targets = "the nearest of " * (len(energy.targets) > 1) + ", ".join(map(_percent, energy.targets))
                return f"{likely} the further its districts {side} {targets} {self.group(energy)}."
            case Opportunity():
                goal = f"{plural(energy.districts, 'district')} with {_percent(energy.target)} {self.group(energy)}"
                return f"{likely} the further it is from having {goal}."
            case Splits():
                return f"{likely} the more {self.regions(energy.column)} it splits."
            case Pieces():
                return f"{likely} the more pieces it cuts the {self.regions(energy.column)} into."
            case Population():
                return f"{likely} the less equal its districts' populations are."
        return f"{likely} the greater this is: {energy.describe()}."


def _leanings(spec: ChainSpec, words: _Words) -> Iterator[str]:
    compactness = (1 - spec.gamma, spec.iso_weight, spec.cut_edge_weight)
    if min(compactness) >= 0 < max(compactness):
        yield "Plans with compact districts are likelier to be drawn."
    if spec.county_col and spec.county_weight > 1 and spec.gamma < 1:
        yield f"Plans that split fewer {words.regions(spec.county_col)} are likelier to be drawn."


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


# MERGED: A paragraph of method, in the past tense and with its sources, that can stand alone in a declaration.
_SOURCES = {
    "DeFord, Herschlag and Mattingly 2025": (
        "Daryl R. DeFord, Gregory Herschlag and Jonathan C. Mattingly (2025). A Cycle Walk for Sampling Measures on "
        "Spanning Forests for Redistricting. arXiv:2509.08629."
    ),
    "Vehtari et al. 2021": (
        "Aki Vehtari, Andrew Gelman, Daniel Simpson, Bob Carpenter and Paul-Christian Bürkner (2021). "
        "Rank-Normalization, Folding, and Localization: An Improved R-hat for Assessing Convergence of MCMC. Bayesian "
        "Analysis 16(2), 667-718."
    ),
    "Herschlag et al. 2020": (
        "Gregory Herschlag, Han Sung Kang, Justin Luo, Christy Vaughn Graves, Sachet Bangia, Robert Ravier and "
        "Jonathan C. Mattingly (2020). Quantifying Gerrymandering in North Carolina. Statistics and Public Policy "
        "7(1), 30-38."
    ),
    "Stephanopoulos and McGhee 2015": (
        "Nicholas O. Stephanopoulos and Eric M. McGhee (2015). Partisan Gerrymandering and the Efficiency Gap. "
        "University of Chicago Law Review 82, 831-900."
    ),
    "Katz, King and Rosenblatt 2020": (
        "Jonathan N. Katz, Gary King and Elizabeth Rosenblatt (2020). Theoretical Foundations and Empirical "
        "Evaluations of Partisan Fairness in District-Based Democracies. American Political Science Review 114(1), "
        "164-178."
    ),
    "Warrington 2018": (
        "Gregory S. Warrington (2018). Quantifying Gerrymandering Using the Vote Distribution. Election Law Journal "
        "17(1), 39-57."
    ),
}
_EXCURSIONS = (
    "To reach plans that no legal move connects, a step could pass through plans that break the rules. Those were "
    "never drawn, and the distribution is the same with or without them."
)


def methods(
    ensemble: Ensemble, run: Description, measurer: Measurer, compares: bool, where: Where | None
) -> tuple[str, tuple[str, ...]]:
    """The paragraph, and the works that it cites."""
    settings, chains = run.settings, plural(len(ensemble.chains), "chain")
    sentences = [
        f"An ensemble of {ensemble.size:,} districting plans was drawn from a map of {run.units:,} units by the "
        "Metropolized Cycle Walk (DeFord, Herschlag and Mattingly 2025), a Markov chain Monte Carlo method, as "
        f"implemented in cyclewalk {run.versions['cyclewalk']}.",
        "The method samples a stated probability distribution, which was the following.",
        *run.distribution,
        f"The run had {chains} and the random seed {settings['seed']}. Each chain took "
        f"{settings['warmup'] + ensemble.draws.start * settings['thin']:,} steps that were discarded, and then gave a "
        f"plan every {plural(settings['thin'], 'step')}.",
        *[_EXCURSIONS] * bool(settings["excursions"]),
        _convergence(ensemble),
    ]
    if where:
        sentences.append(f"Only the {where.size:,} plans that met this were used: {'; '.join(where.conditions)}.")
    if compares:
        sentences.append(
            "Each plan under study was scored in the same way as the sampled plans, and the sampled plans with a value "
            "as extreme or more were counted (Herschlag et al. 2020). Districts were compared both by rank within "
            "their plan and by number, after matching each sampled plan's districts one to one with those of the plan "
            "under study so that the most people stayed in the same district."
        )
    if measurer.elections:
        sentences.append(
            "Past votes were added up within each district. The partisan scores include the efficiency gap "
            "(Stephanopoulos and McGhee 2015), partisan bias and the seats-votes curve under uniform swing (Katz, King "
            "and Rosenblatt 2020), the declination, with its sign reversed (Warrington 2018), and the gerrymandering "
            "index (Herschlag et al. 2020)."
        )
    text = " ".join(sentences)
    return text, tuple(_SOURCES[key] for key in sorted(_SOURCES) if key in text)


def _convergence(ensemble: Ensemble) -> str:
    progress, rule = ensemble.progress, ensemble.progress.thresholds
    between = "chains"
    if len(ensemble.chains) > POOLS and progress.tv_pooled is not None:
        between = "four pools of chains, and between the rest and any one chain that differed from them beyond chance"
    test = (
        "Convergence was tested on every recorded quantity, by the rank-normalised split R-hat and the effective "
        f"sample size (Vehtari et al. 2021) and by the total variation distance between {between}."
    )
    if not progress.converged:
        return f"{test} The run has NOT CONVERGED. {ensemble.caution}"
    if progress.rhat_max is None:
        return (
            "No recorded quantity varied, so the chains could not be compared on any. They were called converged "
            "because they all drew one plan, which has at least 99% of the weight of the legal plans that a search "
            "from other random plans found."
        )
    return (
        f"{test} The largest R-hat was {wording.rhat(progress.rhat_max)} (at most {rule.max_rhat:g} was required), the "
        f"least effective sample size {wording.ess(progress.ess_min)} (at least {rule.min_ess:,.0f}), and the largest "
        f"distance {wording.tv(progress.tv_tested)} (at most {rule.max_tv:g})."
    )


# MERGED: The commands that make a report again, and the names that they give its files.
SETTINGS_FILE = "repeat.toml"


@dataclass(frozen=True)
class RepeatCommands:
    commands: tuple[str, str]
    arguments: dict[str, str]  # by plan: what `--plan` takes to find it again
    plan_files: dict[str, InputFile]
    added_files: tuple[InputFile, ...]

    @classmethod
    def of(cls, run: Description, measurer: Measurer, compared: Sequence[Compared]) -> Self:
        additions, from_files = measurer.additions, {one.name: one.plan.path for one in compared if one.plan.path}
        joined = additions.reading.attributes
        hashes = {one.name: one.sha256 for one in attribute_files(measurer.graph, joined)}
        hashes |= {one.plan.path: one.plan.sha256 for one in compared if one.plan.path}
        # A file that the run read too keeps its name. No other may take one of the run's.
        own = {(PurePath(one.name).name, one.sha256): one.name for one in run.files}
        paths = [*additions.paths, *from_files.values()]
        names = {path: own[key] for path in paths if (key := (PurePath(path).name, hashes.get(path))) in own}
        names |= file_names([path for path in paths if path not in names], [one.name for one in run.files])

        arguments = {one.name: found for one in compared if (found := names.get(one.plan.path or "", one.column))}
        words = as_flags({"plan": list(arguments.values()), **additions.settings(names), "out": "repeat.html"})
        added = attribute_files(measurer.graph, [names[path] for path in joined], "added columns")
        tables = {"crosswalk": additions.reading.crosswalk, "people of blocks": additions.reading.block_pop}
        added += [InputFile(role=role, name=names[path], sha256=_sha256(path)) for role, path in tables.items() if path]
        return cls(
            (f"cyclewalk run {SETTINGS_FILE} --out repeat.zarr", f"cyclewalk report repeat.zarr {shlex.join(words)}"),
            arguments,
            {
                plan: InputFile(role="compared plan", name=names[at], sha256=hashes[at])
                for plan, at in from_files.items()
            },
            tuple(added),
        )


def _sha256(path: str) -> str:
    try:
        with split_choices(path)[0].expanduser().open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
