"""Each election's quantities, and those of the elections' average."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.scoring import ratio_of
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.scores import Batch, Catalogue

# MERGED: Scores of a two-party election, from each district's votes or shares, laid out (plan, district).
#
# Each is above zero, or higher, when the plan favours the first party.
SWING = 0.04  # the standard deviation of a district's share about its value, as in Dave's Redistricting
COMPETITIVE = 0.05
_ROUNDING = 1e-12


def seats(first: Floats, second: Floats) -> Floats:
    return (first > second).sum(axis=1).astype(np.float64)


def expected_seats(shares: Floats) -> Floats:
    return ndtr((shares - 0.5) / SWING).sum(axis=1)


def competitive(shares: Floats) -> Floats:
    return (np.abs(shares - 0.5) <= COMPETITIVE + _ROUNDING).sum(axis=1).astype(np.float64)


def efficiency_gap(first: Floats, second: Floats) -> Floats:
    """A loser wastes every vote, and a winner those above half. In a tie both waste as many."""
    total = first + second
    net_waste = second - first + np.sign(first - second) * total / 2
    cast = total.sum(axis=1)
    return np.divide(net_waste.sum(axis=1), cast, out=np.zeros_like(cast), where=cast > 0)


def mean_median(shares: Floats) -> Floats:
    return np.median(shares, axis=1) - shares.mean(axis=1)


def partisan_bias(shares: Floats) -> Floats:
    """The share of seats above half, once a uniform swing has made the mean share a half. A tie counts half."""
    lead = shares - shares.mean(axis=1, keepdims=True)
    return np.where(np.abs(lead) > _ROUNDING, np.sign(lead), 0).mean(axis=1) / 2


def declination(shares: Floats) -> Floats:
    """Warrington's, with the sign reversed. NaN if one party wins every seat."""
    won = shares > 0.5

    def angle(side: NDArray[np.bool_]) -> Floats:
        count = np.where(side.any(axis=1), side.sum(axis=1), np.nan)
        return np.arctan(np.abs(2 * shares - 1).sum(axis=1, where=side) * shares.shape[1] / count**2)

    return 2 * (angle(~won) - angle(won)) / np.pi


def gerrymandering_index(ranked_shares: Floats, ensemble_means: Floats) -> Floats:
    return np.linalg.norm(ranked_shares - ensemble_means, axis=-1)


def seats_after_swing(shares: Floats, swings: Floats) -> Floats:
    """Of one plan's `shares`: the seats won if every district moves by each of `swings`."""
    return (shares + swings[:, None] > 0.5).sum(axis=1)


Votes = Callable[[Batch], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Election:
    name: str
    title: str
    parties: tuple[str, str]
    source: str  # what a district's share is, in words
    statewide: float  # the first party's share of the two-party vote
    votes: Votes  # by (plan, district)

    @property
    def topic(self) -> str:
        return f"Election {self.name}"

    @property
    def share(self) -> str:
        return f"{self.name}_share"


def add_elections(
    catalogue: Catalogue, given: Mapping[str, tuple[Graph, Sequence[str]]], labels: Mapping[str, str]
) -> list[Election]:
    """`given` has each election's graph and columns. The main election comes first: the average, if there is one."""
    title_of = titles.distinct({name: labels.get(name) or titles.election(name, given[name][1]) for name in given})
    elections = [_election(name, title_of[name], *given[name], labels) for name in given]
    for election in elections:
        _add_scores(catalogue, election)
    firsts, seconds = ({one.parties[side] for one in elections} for side in (0, 1))
    # Shares of opposite parties have no meaningful mean.
    if len(elections) < 2 or firsts & seconds:
        return elections
    average = _average(catalogue.free("average", "_share"), elections, labels)
    _add_scores(catalogue, average)
    catalogue.add(
        f"{average.name}.mean_seats",
        average.topic,
        f"Mean {average.parties[0]} seats over the elections",
        "The seats won in each election, averaged.",
        lambda batch: np.mean([batch[f"{one.name}.seats"] for one in elections], axis=0),
    )
    return [average, *elections]


def _election(name: str, title: str, graph: Graph, columns: Sequence[str], labels: Mapping[str, str]) -> Election:
    first, second = map(graph.counts, columns)
    return Election(
        name=name,
        title=title,
        parties=titles.parties(columns, labels),
        source="A district's {0} / ({0} + {1}).".format(*columns),
        statewide=float(first.sum() / cast) if (cast := first.sum() + second.sum()) else 0.5,
        votes=lambda batch: (batch.total(first), batch.total(second)),
    )


def _average(name: str, elections: Sequence[Election], labels: Mapping[str, str]) -> Election:
    def votes(batch: Batch) -> tuple[Floats, Floats]:
        share = np.mean([batch[one.share] for one in elections], axis=0)
        cast = np.mean([np.add(*batch.once(one.votes)) for one in elections], axis=0)
        return share * cast, (1 - share) * cast

    agreed = len({one.parties for one in elections}) == 1
    return Election(
        name=name,
        title=labels.get(name) or f"Average of {len(elections)} elections",
        parties=elections[0].parties if agreed else ("First party", "Second party"),
        source=f"The mean of a district's shares in: {'; '.join(one.title for one in elections)}.",
        statewide=float(np.mean([one.statewide for one in elections])),
        votes=votes,
    )


def _add_scores(catalogue: Catalogue, election: Election) -> None:
    (first, second), topic = election.parties, election.topic
    favours = f"Higher favours the {first} side."

    def share(batch: Batch) -> Floats:
        own, other = batch.once(election.votes)
        return ratio_of(own, own + other, 0.5)

    def of_votes(ending: str, title: str, meaning: str, **kind: bool) -> None:
        score = globals()[ending]
        name = f"{election.name}.{ending}"
        catalogue.add(name, topic, title, meaning, lambda batch: score(*batch.once(election.votes)), **kind)

    def of_shares(ending: str, title: str, meaning: str, **kind: bool) -> None:
        score = globals()[ending]
        name = f"{election.name}.{ending}"
        catalogue.add(name, topic, title, meaning, lambda batch: score(batch[election.share]), **kind)

    catalogue.add(election.share, topic, f"{first} vote share", election.source, share, ranked=True, is_share=True)
    of_votes("seats", f"{first} seats", f"Districts with more {first} than {second} votes.", discrete=True)
    meaning = f"Wasted {second} votes less wasted {first} votes, as a share of all. {favours}"
    of_votes("efficiency_gap", "Efficiency gap", meaning, is_share=True)
    meaning = f"The median district's vote share less the mean. {favours}"
    of_shares("mean_median", "Mean-median difference", meaning, is_share=True)
    meaning = f"The sum of the districts' chances, if each share may swing by about {100 * SWING:g} points."
    of_shares("expected_seats", f"Expected {first} seats", meaning)
    meaning = f"The share of seats, less a half, that an evenly split vote would win. {favours}"
    of_shares("partisan_bias", "Partisan bias", meaning, is_share=True)
    of_shares("declination", "Declination", f"How much more lopsided one side's wins are than the other's. {favours}")
    meaning = f"Districts with a vote share from {0.5 - COMPETITIVE:.0%} to {0.5 + COMPETITIVE:.0%}."
    of_shares("competitive", "Competitive districts", meaning, discrete=True)
