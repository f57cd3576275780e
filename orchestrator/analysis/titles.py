"""Readable names for elections, parties and groups, from the usual names of their columns.

A name is made only where the columns leave no doubt. The report always lists the columns too.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

# Each table maps a title to a pattern that must match one whole word of a column's name, as `_words` splits it.
_PARTIES = {"Democratic": r"d|dems?|democrat(ic|s)?|[an]dv", "Republican": r"r|reps?|gop|republicans?|[an]rv"}
_OFFICES = {
    "President": r"pre|pres|president(ial)?",
    "Senate": r"sen|senate",
    "U.S. Senate": r"uss",
    "Governor": r"gov|governor",
    "Lieutenant Governor": r"ltg",
    "Attorney General": r"ag|atg",
    "Secretary of State": r"sos",
    "U.S. House": r"ush|cong",
}
_GROUPS = {
    "Black": r"black(alone)?|b(c?vap|pop)",
    "Hispanic": r"hisp(anic)?|h(c?vap|pop)",
    "Asian": r"asian(alone)?(c?vap)?",
    "Native American": r"native(alone)?|aian|aminvap",
    "Pacific Islander": r"pacific(alone)?|nhpi",
    "white": r"white|w(c?vap|pop)",
}
_POPULATIONS = {
    "citizen voting-age population": r"([bhw]|asian(alone)?)?cvap",
    "voting-age population": r"([bhw]|asian(alone)?|amin)?vap",
    "population": r"([bhw]|tot)?pop(ulation)?|cens|acs",
}
# A column counts everyone, and not some unrecognised group, if its name has only these words.
_WORDS_OF_A_TOTAL = {"v", "t", "10", "20", "total", "tot", "totpop", "pop", "population", "cens", "vap", "cvap"}
# The other words that a count may have. Any else, such as "male", could mean that it counts only some of the people.
_NEUTRAL_WORDS = r"[tv]|\d+|tot(al)?|adj|nh|ap|any|part|alone"
# A column of the Voting and Election Science Team, as G20PREDBID: general election, year, office, party, candidate.
_VEST = re.compile(r"G(\d\d)([A-Z]{3})([DR])[A-Za-z]{2,3}")


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def parties(columns: Sequence[str], labels: Mapping[str, str]) -> tuple[str, str]:
    """Name the parties of two vote columns. A label comes first, then a recognised party, then the column's name."""
    recognised = [_title_of(_PARTIES, column) for column in columns]
    names = recognised if set(recognised) == set(_PARTIES) else columns
    first, second = (labels.get(column) or name or column for column, name in zip(columns, names, strict=True))
    return first, second


def election(name: str, columns: Sequence[str]) -> str:
    """Name an election, as in "2020 President", from its vote columns or else from its own name."""
    first, second = map(_years, columns)
    office = _title_of(_OFFICES, *columns) or _title_of(_OFFICES, name)
    years = first if first and first == second else _years(name)
    if office is None or len(years) > 1:
        return f"Election {name.replace('_', ' ')}"
    # There is one year or none. Two digits mean a year from 1960 to 2059.
    year = "".join(f"{word if len(word) == 4 else ('20' if word < '60' else '19') + word} " for word in years)
    return f"{year}{office}"


def group(above: Sequence[Sequence[str]], below: Sequence[Sequence[str]]) -> str | None:
    """Name a ratio, as in "Black voting-age population", or return None.

    `above` and `below` are the terms of its numerator and denominator. A term `[a, b]` is column a minus column b.
    """
    if [len(term) for term in below] != [1] or _title_of(_GROUPS, below[0][0]) or not _is_understood(below[0][0]):
        return None
    ((total,),) = below
    names, people = [_group_of(term[-1]) for term in above], _title_of(_POPULATIONS, total)
    counted = {title for term in above for title in _matching(_POPULATIONS, _words(term[-1]))}
    if people is None or None in names or counted - {people}:  # bvap/totpop is no share of one population
        return None
    if all(len(term) == 1 for term in above):
        return f"{' and '.join(map(str, names))} {people}"
    is_total_minus_group = [list(term[:-1]) for term in above] == [[total]]
    return f"non-{names[0]} {people}" if is_total_minus_group else None


def column(name: str) -> str | None:
    """Name a count of people, as in "Black voting-age population"."""
    group, people = _group_of(name), _title_of(_POPULATIONS, name)
    is_total = set(_words(name)) <= _WORDS_OF_A_TOTAL
    return people and (f"{group} {people}" if group else people if is_total else None)


def distinct(titles: Mapping[str, str]) -> dict[str, str]:
    """Make the titles differ, by adding its key in brackets to any title that occurs twice."""
    every = list(titles.values())
    return {name: f"{title} ({name})" if every.count(title) > 1 else title for name, title in titles.items()}


def _group_of(name: str) -> str | None:
    return _title_of(_GROUPS, name) if _is_understood(name) else None


def _is_understood(name: str) -> bool:
    """Whether every word in the name of a count is known. A share times a total, as in black_pct*vap, is a count."""
    known = [*_GROUPS.values(), *_POPULATIONS.values(), _NEUTRAL_WORDS, *(["pct|share"] if "*" in name else [])]
    return all(re.fullmatch("|".join(known), word) for word in _words(name))


def _words(name: str) -> list[str]:
    name = " ".join(match.groups()) if (match := _VEST.fullmatch(name)) else name
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def _years(name: str) -> set[str]:
    return {word for word in _words(name) if re.fullmatch(r"(19|20)?\d\d", word)}


def _title_of(patterns: Mapping[str, str], *names: str) -> str | None:
    """Return the title whose pattern matches all of `names`, or None unless each name matches that title alone."""
    title_sets = {frozenset(_matching(patterns, _words(name))) for name in names}
    return next(iter(titles)) if len(title_sets) == 1 and len(titles := title_sets.pop()) == 1 else None


def _matching(patterns: Mapping[str, str], words: Sequence[str]) -> Iterable[str]:
    """Yield the titles whose pattern matches a word. A negated name, such as "non_white", matches none."""
    if not {"non", "not", "no"} & set(words):
        yield from (title for title, pattern in patterns.items() if any(re.fullmatch(pattern, word) for word in words))
