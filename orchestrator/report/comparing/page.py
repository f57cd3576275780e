"""The comparison's HTML page: choose its figures, and gather the values that `templates/comparing.html` shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.analysis.criteria import DEVIATION
from cyclewalk.orchestrator.analysis.description import InputFile
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.report.chance import TAIL
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.comparing import findings, rules
from cyclewalk.orchestrator.report.comparing.differences import HOLM, LEVEL
from cyclewalk.orchestrator.report.comparing.figures import headline_figure, list_figures
from cyclewalk.orchestrator.report.comparing.members import Member, Sample, SharedScore, names, samples_among
from cyclewalk.orchestrator.report.comparing.records import Comparison
from cyclewalk.orchestrator.report.figures import listing
from cyclewalk.orchestrator.report.figures.canvas import ReportFigure
from cyclewalk.orchestrator.report.findings import rank_words
from cyclewalk.orchestrator.report.page import environment
from cyclewalk.orchestrator.report.printing import Images
from cyclewalk.orchestrator.report.records import Stamp, amount_text
from cyclewalk.orchestrator.settings.commands import DEFAULT_SECTIONS

# The sections that hold only figures.
_HEADINGS = {
    "election": "Votes and seats",
    "groups": "Groups",
    "scores": "Other scores",
    "fairness": "Population, splits and compactness",
    "compactness": "Compactness, district by district",
    "maps": "Maps",
}


@dataclass(frozen=True)
class _Change:
    """How one sample differs from the first on one score, as a cell of a table."""

    means: str  # the first sample's mean and this sample's, at the rank where they differ most
    ranks: str  # which rank that is, and how many ranks differ; empty for a score of the whole plan


class ComparisonPage:
    def __init__(
        self, comparison: Comparison, members: Sequence[Member], scores: Sequence[SharedScore], choices: Choices
    ) -> None:
        self._comparison, self._members, self._scores, self._choices = comparison, members, scores, choices
        self._samples = samples = samples_among(members)
        maps = [one for one in listing.list_figures(samples[0].analysis) if one.name == listing.COMPARED_MAP]
        self.figures = [
            *headline_figure(samples, scores, comparison.rows),
            *list_figures(samples, scores),
            *(replace(one, section="maps") for one in maps),
        ]
        self._lead = self._first_figure()

    @property
    def stamp(self) -> Stamp:
        alarm = "NOT ALL CONVERGED" if any(one.has_failed for one in self._samples) else None
        source = ", ".join(one.name for one in self._samples)
        return Stamp(source, alarm, any(one.description.synthetic for one in self._members))

    def text(self, images: Images) -> str:
        members, samples, sections = self._members, self._samples, self._choices.sections
        first, figures = samples[0].findings, [one for one in self.figures if one.name != self._lead.name]
        chapters = {name: [one for one in figures if one.section == name] for name in _HEADINGS if name in sections}
        templates = environment(images, self.stamp, self._choices)
        templates.filters["amount_text"] = amount_text
        templates.globals.update(
            comparison=self._comparison,
            members=members,
            samples=samples,
            failed=[one for one in samples if one.has_failed],
            plans=first.plans,
            lead=self._lead,
            chapters={_HEADINGS[name]: in_section for name, in_section in chapters.items() if in_section},
            further=[one for one in figures if one.section == "further"],
            omitted=[name for name in DEFAULT_SECTIONS if name not in sections],
            standards=list(self._standards()),
            differences=list(self._differences()),
            settings=rules.differing_settings(members),
            scoring_method=self._scoring_method(),
            references=self._references(),
            files=list(dict.fromkeys(file for one in members for file in _files(one))),
            notes=list(dict.fromkeys(note for one in members for note in _notes(one))),
            advice=self._advice(),
            own_scores=first.own_scores,
            table=findings,
            names=names,
            plain=samples[0].plain,
            tail=wording.percent(TAIL),
            level=f"{LEVEL:.0%}",
        )
        return templates.get_template("comparing.html").render()

    def _first_figure(self) -> ReportFigure:
        named = {one.name: one for one in self.figures}
        if not named:
            raise InputError("These ensembles read the map so differently that they have no score in common.")
        if (chosen := self._choices.options.first_figure) is None:
            return self.figures[0]
        return listing.chosen_figure(chosen, named)

    def _standards(self) -> Iterator[SharedScore]:
        """Yield the scores of population, splits and compactness, which show the effect of each ensemble's rules."""
        named = {one.quantity.name: one for one in self._scores}
        compactness = "polsby_popper.mean" if "polsby_popper.mean" in named else "cut_edges"
        splits = [one.splits for one in self._samples[0].measurer.regions]
        criteria = (one for sample in self._samples for plan in sample.findings.plans for one in plan.fairness)
        not_like_for_like = [one.quantity for one in criteria if one.verdict != "comparable"]
        wanted = dict.fromkeys([DEVIATION, *splits, compactness, *not_like_for_like])
        yield from (named[name] for name in wanted if name in named)

    def _differences(self) -> Iterator[tuple[SharedScore, dict[Sample, _Change]]]:
        """Yield each score on which some sample differs from the first, by topic."""
        first, *others = self._samples
        topics, tested = list(first.findings.headings), [one for one in self._scores if first in one.reports]
        for score in sorted(tested, key=lambda one: topics.index(one.quantity.topic)):
            if changes := {one: change for one in others if (change := self._change(one, score))}:
                yield score, changes

    def _change(self, sample: Sample, score: SharedScore) -> _Change | None:
        key, count = (sample.name, score.quantity.name), len(score.quantity.marginals)
        differing = [one for one in self._comparison.differences if (one.ensemble, one.quantity) == key]
        if not differing:
            return None
        largest = max(differing, key=lambda one: abs(one.means[1] - one.means[0]))
        continuous = score.quantity.model_copy(update={"discrete": False})  # the mean of a count needs decimals
        means = " → ".join(amount_text(mean, continuous) for mean in largest.means)
        ranks = f"{rank_words(largest.rank, count)}; {len(differing)} of {count} differ" if largest.rank else ""
        return _Change(means, ranks)

    def _advice(self) -> dict[str, list[Sample]]:
        """Map each caution or piece of advice that the summary does not give in full to the samples it is about."""
        samples_by_sentence: dict[str, list[Sample]] = {}
        for sample in self._samples:
            report = sample.findings
            for sentence in (*report.cautions, *(report.convergence.advice if report.convergence else ())):
                # The summary puts the names of the ensembles before each caution, so compare the ends.
                if not any(brief.endswith(sentence) for brief in self._comparison.cautions):
                    samples_by_sentence.setdefault(sentence, []).append(sample)
        return samples_by_sentence

    def _scoring_method(self) -> str:
        """Return the first sample's paragraph of methods, without its opening on how the plans were made."""
        first = self._samples[0]
        return first.findings.methods.removeprefix(" ".join(first.origin.method(first.ensemble)))

    def _references(self) -> list[str]:
        works = {work for one in self._samples for work in one.findings.references}
        for one in self._members:
            method = " ".join(one.origin.method(one.ensemble))
            works |= {work.full for work in one.origin.citations if work.short in method}
        return sorted(works | ({HOLM.full} if self._comparison.tests else set()))


def _files(member: Member) -> Sequence[InputFile]:
    return member.findings.files if isinstance(member, Sample) else member.description.files


def _notes(member: Member) -> list[str]:
    of_plans = [note for one in member.compared for note in one.plan.notes]
    return [*member.description.notes, *member.measurer.notes, *of_plans]
