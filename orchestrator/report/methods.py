"""Writes a report's account of its method: the rules in plain words, a formal paragraph, and commands to repeat it."""

import hashlib
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, Self

from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.population import balance
from cyclewalk.core.settings import as_flags
from cyclewalk.core.target import Target
from cyclewalk.core.terms.base import Constraint, Energy
from cyclewalk.core.terms.borders import ConnectedPieces, ExtraPieces, Frozen, Merged, Within
from cyclewalk.core.terms.districts import Incumbents, Population, Unpaired
from cyclewalk.core.terms.groups import GroupDistricts, Hinge, OfGroup, Opportunity
from cyclewalk.core.terms.splits import MaxSplits, Pieces, Splits
from cyclewalk.core.terms.votes import Competitiveness
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.description import Description, InputFile, attribute_files, file_names
from cyclewalk.orchestrator.analysis.elections import HERSCHLAG, KATZ
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.scores import OWN, Quantity
from cyclewalk.orchestrator.inputs.rules.derived import derived_from
from cyclewalk.orchestrator.inputs.settings import COMMUNITY_COLUMN
from cyclewalk.orchestrator.inputs.tables.formats import split_choices
from cyclewalk.orchestrator.report.chance import TAIL
from cyclewalk.orchestrator.report.comparison import Compared
from cyclewalk.orchestrator.report.plain import PlainWords
from cyclewalk.orchestrator.report.records import Search, Where

SETTINGS_FILE = "repeat.toml"
# These terms are blind to race and party. Any other may reflect them, if only through an earlier plan's borders.
_BLIND = (ConnectedPieces, ExtraPieces, MaxSplits, Pieces, Population, Splits)


def plain_rules(measurer: Measurer, plain: PlainWords) -> list[str]:
    """Say what an ensemble's plans have in common: in its origin's words if it has any, and else from its target."""
    ensemble = measurer.ensemble
    return list(map(plain, ensemble.origin.rules(ensemble) or plainly(ensemble.target, measurer)))


def plainly(target: Target, measurer: Measurer) -> list[str]:
    """Say what was sampled, for a reader with no mathematics. `cyclewalk.core.description` has the exact statement."""
    derived, plain = derived_from(measurer.ensemble.graph), PlainWords(measurer)
    sizes = f"populations within {_percent(target.pop_dev)} of equal"
    if target.pop_min is not None or target.pop_max is not None:
        bounds = balance(measurer.ensemble.graph, target)
        sizes = f"from {bounds.format(bounds.lowest)} to {bounds.format(bounds.highest)} people in each"
    weighted = [energy for energy in target.energies if energy.weight]
    sentences = [
        f"Each plan has {target.districts:,} connected districts, with {sizes}.",
        *(_constraint_sentence(one, plain) for one in target.constraints if not isinstance(one, ConnectedPieces)),
        *_weight_sentences(target, plain),
        *(_energy_sentence(one, plain) for one in weighted),
        *(one.summary for one in derived if one.summary),
    ]
    terms = [*weighted, *target.constraints]
    # Communities of interest are often drawn by race, so a term that uses their column is not blind.
    used = [*(column for term in terms for column in term.label_columns()), target.county_col]
    if not target.alpha_col and COMMUNITY_COLUMN not in used and all(isinstance(term, _BLIND) for term in terms):
        sentences.append(
            "The rules use no count of votes, or of any racial or other group. So they leave out the Voting Rights Act."
        )
    return list(map(plain, sentences))


def _group_name(term: OfGroup, plain: PlainWords) -> str:
    total = term.total or "population"
    return plain.nouns.get(term.group) or titles.group([[term.group]], [[total]]) or f"{term.group} (of {total})"


def _constraint_sentence(rule: Constraint, plain: PlainWords) -> str:
    match rule:
        case ExtraPieces():
            regions = plain.regions(rule.columns[-1])
            if not rule.most:
                return f"No plan splits any of the {regions}."
            return (
                f"{titles.capitalised(regions)} are kept whole, with few exceptions. No plan splits them more "
                f"than {plural(rule.most, 'time')} in total."
            )
        case MaxSplits():
            return f"No plan splits more than {rule.most:,} of the {plain.regions(rule.column)}."
        case Merged():
            return f"None of the {plain.regions(rule.column)} is ever divided."
        case Unpaired():
            return "No district holds the homes of two incumbents."
        case Within():
            return (
                f"No district crosses a border between the {plain.regions(rule.column)}, each of which has the "
                "number of districts that its population calls for."
            )
        case Frozen():
            noun, verb = ("Districts", "are") if len(rule.labels) > 1 else ("District", "is")
            which = f"{noun} {', '.join(rule.labels)}"
            return f"{which} of an earlier plan {verb} kept unchanged, and only the rest is redrawn."
        case GroupDistricts():
            count, share = plural(rule.districts, "district"), _percent(rule.target)
            return f"Each plan has at least {count} with more than {share} {_group_name(rule, plain)}."
    return f"In each plan, {rule.describe()}."


def _energy_sentence(energy: Energy, plain: PlainWords) -> str:
    likely = f"A plan is {'less' if energy.weight > 0 else 'more'} likely to be drawn"
    match energy:
        case Hinge():
            side = "rise above" if energy.inverse else "fall short of"
            targets = ", ".join(map(_percent, energy.targets))
            targets = f"the nearest of {targets}" if len(energy.targets) > 1 else targets
            return f"{likely} the further its districts {side} {targets} {_group_name(energy, plain)}."
        case Opportunity():
            goal = f"{plural(energy.districts, 'district')} with {_percent(energy.target)} {_group_name(energy, plain)}"
            return f"{likely} the further it is from having {goal}."
        case Splits():
            return f"{likely} the more {plain.regions(energy.column)} it splits."
        case Pieces():
            return f"{likely} the more pieces it cuts the {plain.regions(energy.column)} into."
        case Incumbents():
            return f"{likely} the more pairs of incumbents it puts in one district."
        case Competitiveness():
            return f"{likely} the further its districts' past votes are from a tie."
        case Population():
            return f"{likely} the less equal its districts' populations are."
    return f"{likely} the greater this is: {energy.describe()}."


def _weight_sentences(target: Target, plain: PlainWords) -> Iterator[str]:
    compactness = (1 - target.gamma, target.iso_weight, target.cut_edge_weight)  # each favours it if positive
    if min(compactness) >= 0 and max(compactness) > 0:
        yield "Plans with compact districts are likelier to be drawn."
    if target.county_col and target.county_weight > 1 and target.gamma < 1:
        yield f"Plans that split fewer {plain.regions(target.county_col)} are likelier to be drawn."


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def methods(
    measurer: Measurer, quantities: Iterable[Quantity], searches: Sequence[Search], where: Where | None
) -> tuple[str, tuple[str, ...]]:
    """Write the paragraph of method, fit to stand alone in an expert's declaration, and list the works it cites."""
    origin = measurer.ensemble.origin
    sentences = origin.method(measurer.ensemble)
    if where:
        sentences.append(f"Only the {where.size:,} plans that met this were used: {'; '.join(where.conditions)}.")
    if searches:
        among = ", with their districts matched among themselves" if measurer.main_quantities else ""
        sentences.append(
            f"Each plan under study was scored in the same way as the {origin.noun}, and those with a value as extreme "
            f"or more were counted ({HERSCHLAG.short}). Districts were compared both by rank within their plan and by "
            "place, after matching each plan's districts one to one with those of the plan under study so that the "
            f"most people stayed in the same district. A value was said to stand out if at most {TAIL:.1%} of the "
            f"{origin.noun} were as extreme or more. To measure how often that happens by chance, "
            f"{searches[0].tried:,} evenly spaced plans of the ensemble were searched in the same way{among}."
        )
    if measurer.elections:
        sentences.append(
            "Past votes were added up within each district, and the seats-votes curve assumes uniform swing "
            f"({KATZ.short})."
        )
    # Each of the author's scores is there twice, by district and for the whole plan. Name it once.
    if authors_scores := [one.title for one in measurer.quantities if one.topic == OWN and one.ranked]:
        sentences.append(f"The author defined these scores: {'; '.join(authors_scores)}.")
    cited = {quantity.title: quantity.citation for quantity in quantities if quantity.citation}
    if cited:
        scores = [", ".join(filter(None, [f"{title} ({work.short})", work.remark])) for title, work in cited.items()]
        sentences.append(f"These scores have published definitions: {'; '.join(scores)}.")
    text = " ".join(sentences)
    works = {work.short: work.full for work in (*origin.citations, HERSCHLAG, KATZ, *cited.values())}
    return text, tuple(works[short] for short in sorted(works) if short in text)


@dataclass(frozen=True)
class RepeatCommands:
    """The commands that make a report again, and the names that they give its files."""

    commands: tuple[str, ...]
    arguments: dict[str, str]  # by plan: what `--plan` takes to find it again
    plan_files: dict[str, InputFile]
    added_files: tuple[InputFile, ...]

    @classmethod
    def of(cls, run: Description, measurer: Measurer, compared: Sequence[Compared], chosen: Mapping[str, Any]) -> Self:
        """Write the commands. `chosen` holds the author's choices, as `Choices.settings` gives them."""
        additions, plan_paths = measurer.additions, {one.name: one.plan.path for one in compared if one.plan.path}
        joined = additions.reading.attributes
        hashes = {one.name: one.sha256 for one in attribute_files(measurer.graph, joined)}
        hashes |= {one.plan.path: one.plan.sha256 for one in compared if one.plan.path}
        # A file that the run also read keeps the name that it has there. Every other file gets a name not yet in use.
        of_run = {(PurePath(one.name).name, one.sha256): one.name for one in run.files}
        paths = [*additions.paths, *plan_paths.values()]
        names = {path: of_run[key] for path in paths if (key := (PurePath(path).name, hashes.get(path))) in of_run}
        names |= file_names([path for path in paths if path not in names], [one.name for one in run.files])

        arguments = {one.name: argument for one in compared if (argument := names.get(one.plan.path or "", one.column))}
        options = {"plan": list(arguments.values()), **additions.settings(names), **chosen, "out": "repeat.html"}
        run_command = measurer.ensemble.origin.command(measurer.ensemble, SETTINGS_FILE, "repeat.zarr")
        added = attribute_files(measurer.graph, [names[path] for path in joined], "added columns")
        tables = {"crosswalk": additions.reading.crosswalk, "people of blocks": additions.reading.block_pop}
        added += [InputFile(role=role, name=names[path], sha256=_sha256(path)) for role, path in tables.items() if path]
        commands = (*filter(None, [run_command]), f"cyclewalk report repeat.zarr {shlex.join(as_flags(options))}")
        plan_files = {
            plan: InputFile(role="compared plan", name=names[path], sha256=hashes[path])
            for plan, path in plan_paths.items()
        }
        return cls(commands, arguments, plan_files, tuple(added))


def _sha256(path: str) -> str:
    try:
        with split_choices(path)[0].expanduser().open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
