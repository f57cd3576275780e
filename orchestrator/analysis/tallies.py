"""The scores of each tally. A tally that is a group's share of a population also gives counts of districts.

A tally's two *sides* are the terms of its numerator and of its denominator. A plain total has no denominator.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Floats, Graph, amounts, difference
from cyclewalk.core.scoring import ratio_of
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.additions import Additions, check_name
from cyclewalk.orchestrator.analysis.elections import Election
from cyclewalk.orchestrator.analysis.scores import OTHER, Batch, Catalogue, Score

USUAL_SHARES = (0.4, 0.5)  # the thresholds for a group, if --above gives it none


@dataclass(frozen=True)
class Tally:
    name: str
    title: str
    is_group: bool  # the tally is a group's share of a population, such as bvap/vap

    @property
    def topic(self) -> str:
        return f"Group {self.name}" if self.is_group else OTHER


def add_tallies(
    catalogue: Catalogue,
    given: Mapping[str, tuple[Graph, Sequence[Sequence[str]]]],
    elections: Sequence[Election],
    additions: Additions,
) -> list[Tally]:
    """Add the scores of each tally. `given` has each tally's graph and sides, by name."""
    ratios = [name for name, (_, sides) in given.items() if sides[1]]
    for name in filter(None, (name for name, _ in additions.above)):
        check_name("--above", name, ratios, "no tally that is a ratio")
    for name in additions.perform:
        check_name("--perform", name, [one.name for one in elections], "no election")
    contests = [one for one in elections if one.name in additions.perform] or elections[:1]
    title_of = titles.distinct({name: additions.label.get(name) or _title(name, *given[name]) for name in given})
    tallies = []
    for name, (graph, sides) in given.items():
        numerator, denominator = (amounts(graph, side) for side in sides)
        own_shares = [share for tally_name, share in additions.above if tally_name == name]
        # A ratio is a group if --above names it, or if it looks like a share. A margin between parties does not.
        is_margin = numerator.min() < 0 and any(len(difference(term, graph.columns)) > 1 for term in sides[0])
        is_group = name in ratios and bool(own_shares or (not is_margin and numerator.sum() <= denominator.sum()))
        tallies.append(tally := Tally(name, title_of[name], is_group))
        _add_tally(catalogue, tally, sides, numerator, denominator)
        shares = [*own_shares, *(share for tally_name, share in additions.above if tally_name is None)] or USUAL_SHARES
        for share in sorted(set(shares)) if is_group else ():
            _add_counts(catalogue, tally, share, contests)
    if (additions.above or additions.perform) and not any(one.is_group for one in tallies):
        raise InputError("--above and --perform count districts by a group's share. Give one: --tally black=bvap/vap.")
    return tallies


def _title(name: str, graph: Graph, sides: Sequence[Sequence[str]]) -> str:
    numerator, denominator = ([difference(term, graph.columns) for term in side] for side in sides)
    return titles.group(numerator, denominator) or name.replace("_", " ")


def _add_tally(
    catalogue: Catalogue, tally: Tally, sides: Sequence[Sequence[str]], numerator: Floats, denominator: Floats
) -> None:
    top_text, bottom_text = (" + ".join(side) for side in sides)

    def formula(batch: Batch) -> Floats:
        totals = batch.total(numerator)
        return ratio_of(totals, batch.total(denominator), if_nothing=0.0) if bottom_text else totals

    meaning = f"A district's total of {top_text}" + (f", over its total of {bottom_text}." if bottom_text else ".")
    if tally.is_group and tally.title != tally.name.replace("_", " "):  # the title is a label or a recognised group
        meaning = f"A district's {tally.title}, as a share."
    title, columns = titles.capitalised(tally.title), f"({top_text}) / ({bottom_text})" if bottom_text else top_text
    score = Score(tally.name, title, meaning, formula, tally.topic, ranked=True, is_share=bool(bottom_text))
    catalogue.add(score, columns=columns)


def _add_counts(catalogue: Catalogue, tally: Tally, share: float, contests: Sequence[Election]) -> None:
    """Add the count of districts above `share`, and for each contest how many of them its first party wins."""
    percent = f"{100 * share:.10g}"
    name, title = f"{tally.name}.above_{percent}", f"Districts above {percent}% {tally.title}"
    meaning = f"Districts with more than {percent}% {tally.title}."

    def is_above(batch: Batch) -> NDArray[np.bool_]:
        return batch[tally.name] > share

    catalogue.add(Score(name, title, meaning, lambda batch: is_above(batch).sum(axis=1), tally.topic, discrete=True))
    for contest in contests:

        def performing(batch: Batch, contest: Election = contest) -> Floats:
            votes = batch.once(contest.votes)
            return (is_above(batch) & (votes.first > votes.second)).sum(axis=1)

        party, other = contest.parties
        win_title = f"{title} that vote {party}" + (f" ({contest.title})" if len(contests) > 1 else "")
        win_meaning = f"{meaning[:-1]}, and more {party} than {other} votes ({contest.title})."
        catalogue.add(Score(f"{name}.{contest.name}", win_title, win_meaning, performing, tally.topic, discrete=True))
