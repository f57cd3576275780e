"""Read columns of votes or people, find the pairs of columns that are elections, and notice misleading counts."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Floats
from cyclewalk.orchestrator.inputs.columns import Caution, Columns

# Each pair is a pattern for a Democratic column's title, and a template for the Republican one's. The two groups
# capture the text before and after the party, and fill the template. ALARM and VEST are publishers of election data.
_PARTY_TITLES = (
    (r"([a-z]+_\d\d)_dem()_[a-z]{3}", r"{}_rep{}_[a-z]{{3}}"),  # ALARM: pre_20_dem_bid
    (r"([A-Z]\d\d[A-Z]{3})D()(?!EM)[A-Z]{3}", r"{}R{}[A-Z]{{3}}"),  # VEST: G20PREDBID
    (r"(.*)dem(.*)", "{}rep{}"),
    (r"(.*)DEM(.*)", "{}REP{}"),
    (r"(.*)Dem(.*)", "{}Rep{}"),
    (r"(.*)D()", "{}R{}"),
    (r"(.*)_d()", "{}_r{}"),
    (r"(.*)dv(_\d\d|)", "{}rv{}"),
)
_SHARE = re.compile(r"pct|perc|share|prop(ortion)?(\b|_)|frac|%", re.IGNORECASE)
_TOTAL = re.compile(r"tot|votes|ballots|turnout", re.IGNORECASE)
_DISTRICT_RACE = re.compile(r"house|ush|con(g|\b|_)|sld|assembl|leg|(?<![a-z])(hd|sd|cd)(?![a-z])")  # not statewide
# An election counts as uncontested if more than this share of the people live where a party had no vote. In the 2020
# presidential race, that share was at most 0.31% in each of 26 states.
_UNCONTESTED_SHARE = 0.005


def read_counts(nodes: Columns, name: str, population: Floats, notes: list[str], signed: bool = False) -> Floats:
    """Read a column that is added up over districts. A blank counts as 0 in a unit where nobody lives.

    With `signed`, a column with "adj" in its name may be below 0, as counts that are adjusted for prisoners can be.
    """
    values = nodes.numbers(name)
    if population.any() and (blank := np.isnan(values) & (population == 0)).any():
        notes.append(f"Column {name!r} is blank, and was read as 0, in {plural(blank.sum(), 'unit')} with no people.")
        values = np.where(blank, 0.0, values)
    signed = signed and "adj" in name.casefold()
    if signed and (negative := values < 0).any():
        notes.append(
            f"Column {name!r} is below 0, as a count that is adjusted for prisoners can be, for "
            f"{plural(negative.sum(), 'unit')}: {nodes.describe(negative)}."
        )
    nodes.check_amounts(np.abs(values) if signed else values, name)
    return values


def uncontested_warning(name: str, first: Floats, second: Floats, population: Floats) -> Caution | None:
    """Return a warning if many people live where a party had no votes. `first` and `second` are the parties' votes."""
    no_votes, one_party = (first == 0) & (second == 0), (first == 0) != (second == 0)
    if population[no_votes | one_party].sum() <= _UNCONTESTED_SHARE * population.sum():
        return None
    cases = {"neither party has any votes": no_votes, "only one party has votes": one_party}
    shares = {words: population[units].sum() / population.sum() for words, units in cases.items()}
    facts = [f"{100 * share:.3g}% of the people live where {words}" for words, share in shares.items() if share]
    return Caution(
        f"In the election {name!r}, {', and '.join(facts)}. That happens where a race was not contested, and it "
        "distorts vote shares, seats and every partisan score. Prefer a statewide race that both parties contested."
    )


def find_elections(nodes: Columns, population: Floats) -> tuple[dict[str, list[str]], dict[str, Caution]]:
    """Find the pairs of columns of votes whose titles differ only in the party and the candidate.

    Also return a warning for each of those elections that was not contested everywhere.
    """
    elections: dict[str, list[str]] = {}
    warnings = {}
    for name, pair in _party_column_pairs(list(nodes.values)):
        try:
            votes = {column: read_counts(nodes, column, population, notes=[]) for column in pair}
            refuse_shares(nodes, votes, population)
        except InputError:
            continue
        if name not in elections and all(counts.any() for counts in votes.values()):
            elections[name] = pair
            if warning := uncontested_warning(name, votes[pair[0]], votes[pair[1]], population):
                warnings[name] = warning
    return elections, warnings


def _party_column_pairs(titles: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield a name for each election that the titles suggest, and its Democratic and Republican columns' titles."""
    for dem in titles:
        for dem_pattern, rep_template in _PARTY_TITLES:
            if (parts := re.fullmatch(dem_pattern, dem)) and not re.search("[,=]", dem):  # these would break --election
                reps = list(filter(re.compile(rep_template.format(*map(re.escape, parts.groups()))).fullmatch, titles))
                if len(reps) == 1:
                    name = re.sub(r"[^A-Za-z0-9]+", "_", "".join(parts.groups())).strip("_").lower()[:60]
                    yield name or "votes", [dem, *reps]
                    break


def main_election(elections: Sequence[str]) -> list[str]:
    """Return a list of the one election to suggest, if any: the latest for president, or else the latest statewide."""

    def order(name: str) -> tuple[bool, bool, int]:
        year = re.search(r"(?:19|20)?(\d\d)", name)
        since_1960 = (int(year[1]) + 40) % 100 if year else 0  # two digits mean 1960 to 2059
        return "pre" in name, not _DISTRICT_RACE.search(name), since_1960

    return sorted(elections, key=order)[-1:]


def refuse_shares(nodes: Columns, counts: Mapping[str, Floats], population: Floats) -> None:
    """Refuse columns that would be summed over a district, but hold each unit's shares or percentages."""
    titles, values = list(counts), list(counts.values())
    nonzero = np.sum(values, axis=0) > 0
    if any("*" in title for title in titles) or not nonzero.any():  # SHARE*TOTAL is already a count
        return
    # On a lattice with one person a unit, fractions are counts.
    is_lattice = population.any() and population.mean() < 5
    fractional, largest = any((column % 1).any() for column in values), np.max(values)
    total = np.sum(values, axis=0)[nonzero]
    by_title = largest <= 100 and all(map(_SHARE.search, titles))
    # A pair of columns is also judged by its values: fractions up to 1, or percentages that mostly sum to nearly 100.
    by_values = fractional and (largest <= 1 or (total.max() < 100.5 and np.quantile(total, 0.1) > 85))
    if by_title or (len(titles) == 2 and by_values and not is_lattice):
        total_titles = [name for name in nodes.values if _TOTAL.search(name) and name not in titles]
        factor = total_titles[0] if len(total_titles) == 1 else "TOTAL"
        raise InputError(
            f"The values of {some([repr(title) for title in titles])} are shares, which cannot be added up over a "
            f"district. Give counts, or multiply by the column of each unit's total: "
            f"'{','.join(f'{title}*{factor}' for title in titles)}'."
        )
