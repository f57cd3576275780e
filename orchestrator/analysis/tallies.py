"""The scores of each tally. A tally that is a group's share of a population also gives counts of districts."""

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

USUAL_SHARES = (0.4, 0.5)


@dataclass(frozen=True)
class Tally:
    name: str
    title: str
    is_group: bool

    @property
    def topic(self) -> str:
        return f"Group {self.name}" if self.is_group else OTHER


def add_tallies(
    catalogue: Catalogue,
    given: Mapping[str, tuple[Graph, Sequence[Sequence[str]]]],
    elections: Sequence[Election],
    additions: Additions,
) -> list[Tally]:
    """Add the scores of each tally, whose graph and two sides are `given`."""
    ratios = [name for name, (_, sides) in given.items() if sides[1]]
    for name in filter(None, (name for name, _ in additions.above)):
        check_name("--above", name, ratios, "no tally that is a ratio")
    for name in additions.perform:
        check_name("--perform", name, [one.name for one in elections], "no election")
    contests = [one for one in elections if one.name in additions.perform] or elections[:1]
    title_of = titles.distinct({name: additions.label.get(name) or _title(name, *given[name]) for name in given})
    tallies = []
    for name, (graph, sides) in given.items():
        above, below = (amounts(graph, side) for side in sides)
        own = [share for tally, share in additions.above if tally == name]
        # A margin between two parties is a ratio too, but is nobody's share.
        is_margin = above.min() < 0 and any(difference(term, graph.columns)[1:] for term in sides[0])
        is_group = name in ratios and bool(own or (not is_margin and above.sum() <= below.sum()))
        tallies.append(tally := Tally(name, title_of[name], is_group))
        _add_tally(catalogue, tally, sides, above, below)
        shares = [*own, *(share for tally, share in additions.above if tally is None)] or USUAL_SHARES
        for share in sorted(set(shares)) if is_group else ():
            _add_counts(catalogue, tally, share, contests)
    if (additions.above or additions.perform) and not any(one.is_group for one in tallies):
        raise InputError("--above and --perform count districts by a group's share. Give one: --tally black=bvap/vap.")
    return tallies


def _title(name: str, graph: Graph, sides: Sequence[Sequence[str]]) -> str:
    above, below = ([difference(term, graph.columns) for term in side] for side in sides)
    return titles.group(above, below) or name.replace("_", " ")


def _add_tally(
    catalogue: Catalogue, tally: Tally, sides: Sequence[Sequence[str]], above: Floats, below: Floats
) -> None:
    upper, lower = (" + ".join(side) for side in sides)

    def formula(batch: Batch) -> Floats:
        return ratio_of(batch.total(above), batch.total(below), 0.0) if lower else batch.total(above)

    meaning = f"A district's total of {upper}" + (f", over its total of {lower}." if lower else ".")
    if tally.is_group and tally.title != tally.name.replace("_", " "):
        meaning = f"A district's {tally.title}, as a share."
    title, columns = titles.capitalised(tally.title), f"({upper}) / ({lower})" if lower else upper
    score = Score(tally.name, title, meaning, formula, tally.topic, ranked=True, is_share=bool(lower))
    catalogue.add(score, columns=columns)


def _add_counts(catalogue: Catalogue, tally: Tally, share: float, contests: Sequence[Election]) -> None:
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
        own_title = f"{title} that vote {party}" + (f" ({contest.title})" if len(contests) > 1 else "")
        own_meaning = f"{meaning[:-1]}, and more {party} than {other} votes ({contest.title})."
        catalogue.add(Score(f"{name}.{contest.name}", own_title, own_meaning, performing, tally.topic, discrete=True))
