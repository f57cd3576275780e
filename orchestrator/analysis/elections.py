"""The partisan scores, and the elections that they are computed for.

To add a partisan score, write one more function under `@ELECTION_SCORES.define`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.scoring import ratio_of
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.scores import Batch, Catalogue, Citation, Score, ScoreTable

SWING = 0.04  # the assumed standard deviation of a district's vote share, as in Dave's Redistricting
COMPETITIVE = 0.05  # a district is competitive if its vote share is within this distance of a half
_ROUNDING = 1e-12  # shares that are this close count as equal

HERSCHLAG = Citation(
    short="Herschlag et al. 2020",
    full="Gregory Herschlag, Han Sung Kang, Justin Luo, Christy Vaughn Graves, Sachet Bangia, Robert Ravier and "
    "Jonathan C. Mattingly (2020). Quantifying Gerrymandering in North Carolina. Statistics and Public Policy 7(1), "
    "30-38.",
)
KATZ = Citation(
    short="Katz, King and Rosenblatt 2020",
    full="Jonathan N. Katz, Gary King and Elizabeth Rosenblatt (2020). Theoretical Foundations and Empirical "
    "Evaluations of Partisan Fairness in District-Based Democracies. American Political Science Review 114(1), "
    "164-178.",
)


class Votes(NamedTuple):
    """The two parties' votes, and the first party's share of them, each by (plan, district).

    A district with no votes has the share NaN. Nobody wins it, and the scores are of the other districts.
    """

    first: Floats
    second: Floats
    shares: Floats

    @classmethod
    def of(cls, first: Floats, second: Floats) -> "Votes":
        return cls(first, second, ratio_of(first, first + second, np.nan))

    @property
    def voted(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.shares)

    def mean(self, values: Floats) -> Floats:
        """Average `values` over each plan's districts that have votes."""
        return ratio_of(values.sum(axis=1, where=self.voted), self.voted.sum(axis=1).astype(np.float64), np.nan)


# Every election gets each of these. In a title or a meaning, {first} and {second} stand for its parties.
ELECTION_SCORES = ScoreTable[Votes]()


@ELECTION_SCORES.define("seats", "{first} seats", "Districts with more {first} than {second} votes.", discrete=True)
def seats(votes: Votes) -> Floats:
    return (votes.first > votes.second).sum(axis=1).astype(np.float64)


@ELECTION_SCORES.define(
    "efficiency_gap",
    "Efficiency gap",
    "Wasted {second} votes less wasted {first} votes, as a share of the two sides' votes. A vote is wasted if it "
    "is for a loser, or is more than the winner needed.",
    sign="favours_first_party",
    is_share=True,
    citation=Citation(
        short="Stephanopoulos and McGhee 2015",
        full="Nicholas O. Stephanopoulos and Eric M. McGhee (2015). Partisan Gerrymandering and the Efficiency Gap. "
        "University of Chicago Law Review 82, 831-900.",
    ),
)
def efficiency_gap(votes: Votes) -> Floats:
    # A loser wastes every vote, and a winner wastes those above half. In a tie both sides waste equally.
    total = votes.first + votes.second
    net_waste = votes.second - votes.first + np.sign(votes.first - votes.second) * total / 2
    return ratio_of(net_waste.sum(axis=1), total.sum(axis=1), if_nothing=0.0)


@ELECTION_SCORES.define(
    "mean_median",
    "Mean-median difference",
    "The {first} vote share in the middle district, less its average over all the districts.",
    sign="favours_first_party",
    is_share=True,
    citation=Citation(
        short="McDonald and Best 2015",
        full="Michael D. McDonald and Robin E. Best (2015). Unfair Partisan Gerrymanders in Politics and Law: A "
        "Diagnostic Applied to Six Cases. Election Law Journal 14(4), 312-330.",
    ),
)
def mean_median(votes: Votes) -> Floats:
    median = np.median if votes.voted.all() else np.nanmedian  # nanmedian is far slower
    return median(votes.shares, axis=1) - votes.mean(votes.shares)


@ELECTION_SCORES.define(
    "expected_seats",
    "Expected {first} seats",
    f"The seats that would be won on average, if each district's vote could move by about {100 * SWING:g} points.",
)
def expected_seats(votes: Votes) -> Floats:
    return ndtr((votes.shares - 0.5) / SWING).sum(axis=1, where=votes.voted)


@ELECTION_SCORES.define(
    "partisan_bias",
    "Partisan bias",
    "The {first} share of seats, less a half, if all districts' votes moved equally until the average district was "
    "tied. That is not a tie in the statewide vote, since turnout differs between districts.",
    sign="favours_first_party",
    is_share=True,
    citation=KATZ,
)
def partisan_bias(votes: Votes) -> Floats:
    return votes.mean(_wins(votes.shares - votes.mean(votes.shares)[:, None]) - 0.5)


def _wins(leads: Floats) -> Floats:
    """Give 1 for a district that is won, 0 for one that is lost, and a half for a tie."""
    return np.where(np.abs(leads) > _ROUNDING, leads > 0, 0.5)


def seats_at_ties(shares: Floats, statewide: float) -> tuple[float, float]:
    """Count a plan's seats after a uniform swing that ties the statewide vote, and one that ties the mean district."""
    return float(_wins(shares - statewide).sum()), float(_wins(shares - shares.mean()).sum())


@ELECTION_SCORES.define(
    "declination",
    "Declination",
    "How much more lopsided one side's wins are than the other's.",
    sign="favours_first_party",
    citation=Citation(
        short="Warrington 2018",
        full="Gregory S. Warrington (2018). Quantifying Gerrymandering Using the Vote Distribution. Election Law "
        "Journal 17(1), 39-57.",
        remark="with its sign reversed",
    ),
)
def declination(votes: Votes) -> Floats:
    def angle(won: NDArray[np.bool_]) -> Floats:
        """Return the angle whose tangent is one party's mean winning margin over its share of the seats."""
        count = np.where(won.any(axis=1), won.sum(axis=1), np.nan)  # undefined if the other party wins every seat
        return np.arctan(np.abs(2 * votes.shares - 1).sum(axis=1, where=won) * votes.voted.sum(axis=1) / count**2)

    return 2 * (angle(votes.shares <= 0.5) - angle(votes.shares > 0.5)) / np.pi


@ELECTION_SCORES.define(
    "competitive",
    "Competitive districts",
    f"Districts with a vote share from {0.5 - COMPETITIVE:.0%} to {0.5 + COMPETITIVE:.0%}.",
    discrete=True,
)
def competitive(votes: Votes) -> Floats:
    return (np.abs(votes.shares - 0.5) <= COMPETITIVE + _ROUNDING).sum(axis=1).astype(np.float64)


# The index measures a plan against the whole ensemble, so a report works it out after every other score.
GERRYMANDERING_INDEX = Score[Votes](
    "gerrymandering_index",
    "Gerrymandering index",
    "How far the districts' vote shares, in order, are from their averages over the ensemble.",
    citation=HERSCHLAG,
)


def gerrymandering_index(ranked_shares: Floats, ensemble_means: Floats) -> Floats:
    """Return each plan's Euclidean distance from the ensemble's mean share at each rank."""
    return np.linalg.norm(ranked_shares - ensemble_means, axis=-1)


def seats_after_swing(shares: Floats, swings: Floats) -> Floats:
    """Count the seats that one plan's `shares` win if every district moves by each of `swings`."""
    return (shares + swings[:, None] > 0.5).sum(axis=1)


@dataclass(frozen=True)
class Election:
    name: str
    title: str
    parties: tuple[str, str]
    share_meaning: str  # what a district's share is, in words
    columns: tuple[str, ...]  # the two parties' vote columns; empty for the average of several elections
    statewide: float  # the first party's share of the two-party vote
    votes: Callable[[Batch], Votes]

    @property
    def topic(self) -> str:
        return f"Election {self.name}"

    @property
    def share_name(self) -> str:
        """The name of the quantity that is the first party's vote share."""
        return f"{self.name}_share"

    def version_of(self, score: Score[Votes]) -> Score[Batch]:
        """Apply a partisan score to this election, by filling in the election's name, parties and votes."""
        parties, formula = dict(zip(("first", "second"), self.parties, strict=True)), score.formula
        return replace(
            cast(Score[Batch], score),
            name=f"{self.name}.{score.name}",
            title=score.title.format(**parties),
            meaning=score.meaning.format(**parties),
            formula=(lambda batch: formula(batch.once(self.votes))) if formula else None,
            topic=self.topic,
        )


def add_elections(
    catalogue: Catalogue, given: Mapping[str, tuple[Graph, Sequence[str]]], labels: Mapping[str, str]
) -> list[Election]:
    """Add the scores of each election, and of their average. `given` has each election's graph and vote columns.

    Return the elections with the main one first. The average, if there is one, is the main election.
    """
    title_of = titles.distinct({name: labels.get(name) or titles.election(name, given[name][1]) for name in given})
    elections = [_election(name, title_of[name], *given[name], labels) for name in given]
    for election in elections:
        _add_scores(catalogue, election)
    first_parties, second_parties = ({one.parties[side] for one in elections} for side in (0, 1))
    # If a party is first in one election and second in another, the mean of the shares means nothing.
    if len(elections) < 2 or first_parties & second_parties:
        return elections
    average = _average(catalogue.unused_name("average", "_share"), elections, labels)
    _add_scores(catalogue, average)
    on_averaged_votes = catalogue.quantities[f"{average.name}.seats"]
    title = f"{on_averaged_votes.title} on the averaged votes"
    catalogue.quantities[on_averaged_votes.name] = on_averaged_votes.model_copy(update={"title": title})

    def mean_seats(batch: Batch) -> Floats:
        return np.mean([batch[f"{one.name}.seats"] for one in elections], axis=0)

    title, meaning = f"Mean {average.parties[0]} seats over the elections", "The seats won in each election, averaged."
    catalogue.add(Score(f"{average.name}.mean_seats", title, meaning, mean_seats, average.topic))
    return [average, *elections]


def _election(name: str, title: str, graph: Graph, columns: Sequence[str], labels: Mapping[str, str]) -> Election:
    first, second = map(graph.counts, columns)
    parties = titles.parties(columns, labels)
    return Election(
        name=name,
        title=title,
        parties=parties,
        share_meaning="The {0} share of a district's {0} and {1} votes.".format(*parties),
        columns=tuple(columns),
        statewide=float(first.sum() / total) if (total := first.sum() + second.sum()) else 0.5,
        votes=lambda batch: Votes.of(batch.total(first), batch.total(second)),
    )


def _average(name: str, elections: Sequence[Election], labels: Mapping[str, str]) -> Election:
    """Make an election in which each district has its mean share and its mean turnout over `elections`."""

    def votes(batch: Batch) -> Votes:
        shares = np.array([batch[one.share_name] for one in elections])
        share = ratio_of(np.nansum(shares, axis=0), (~np.isnan(shares)).sum(axis=0).astype(np.float64), if_nothing=0.0)
        total = np.mean([batch.once(one.votes).first + batch.once(one.votes).second for one in elections], axis=0)
        return Votes.of(share * total, (1 - share) * total)

    same_parties = len({one.parties for one in elections}) == 1
    return Election(
        name=name,
        title=labels.get(name) or f"Average of {len(elections)} elections",
        parties=elections[0].parties if same_parties else ("First party", "Second party"),
        share_meaning=f"The mean of a district's shares in: {'; '.join(one.title for one in elections)}.",
        columns=(),
        statewide=float(np.mean([one.statewide for one in elections])),
        votes=votes,
    )


def _add_scores(catalogue: Catalogue, election: Election) -> None:
    def share(batch: Batch) -> Floats:
        return batch.once(election.votes).shares

    party = election.parties[0]
    title = f"{party} vote share"
    share_score = Score(
        election.share_name, title, election.share_meaning, share, election.topic, ranked=True, is_share=True
    )
    catalogue.add(share_score, columns="{0} / ({0} + {1})".format(*election.columns) if election.columns else "")
    for score in ELECTION_SCORES:
        catalogue.add(election.version_of(score), party)
