"""How the ensembles' rules differ: in plain words, and setting by setting."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cyclewalk.core.errors import plural
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.report.comparing.members import Member
from cyclewalk.orchestrator.settings.groups import all_settings

_NUMBER = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)*%?(?!\w)")
_DISCLAIMER = "Voting Rights Act"  # names the one plain sentence that states no rule


def changes(member: Member, first: Member) -> list[str]:
    """Say how an ensemble differs from the first. If either's distribution is not known, give its own rules."""
    own, base = member.rules, first.rules
    if not (member.origin.has_distribution and first.origin.has_distribution):
        return [*own, *_of_the_map(member, first)]
    found = list(_reworded(own, base))
    bounds = [one.description.population_bounds or () for one in (member, first)]
    if own[0] == base[0] and bounds[0] != bounds[1]:
        spans = [" to ".join(f"{end:,.10g}" for end in ends) for ends in bounds]
        found.append(f"Each district has from {spans[0]} people (in the first, {spans[1]}).")
    found += map(member.plain, _strengths(member.ensemble.target, first.ensemble.target))
    if not found and member.description.distribution != first.description.distribution:
        found.append("Its exact rules differ in a detail.")
    return [*found, *_of_the_map(member, first)]


def _reworded(own: Sequence[str], base: Sequence[str]) -> Iterator[str]:
    """Give the sentences that are new, with any numbers that they replace, and then those that are dropped."""

    def wording(sentence: str) -> str:
        return re.sub(r"s\b", "", _NUMBER.sub("#", sentence))

    dropped = [one for one in base if one not in own]
    for sentence in (one for one in own if one not in base):
        if old := next((one for one in dropped if wording(one) == wording(sentence)), None):
            dropped.remove(old)
            for new, number in reversed(list(zip(_NUMBER.finditer(sentence), _NUMBER.findall(old), strict=False))):
                if new[0] != number:
                    sentence = f"{sentence[: new.end()]} (in the first, {number}){sentence[new.end() :]}"
        yield sentence
    for old in dropped:
        is_rule = _DISCLAIMER not in old
        yield f"It lacks this rule of the first: “{old}”" if is_rule else "Its rules may reflect race or party."


def _strengths(own: Target, base: Target) -> Iterator[str]:
    """Compare the strengths of the preferences, which the plain rules leave out."""
    gaps = base.gamma - own.gamma, own.iso_weight - base.iso_weight, own.cut_edge_weight - base.cut_edge_weight
    if len(signs := {gap > 0 for gap in gaps if gap}) == 1:
        yield f"It leans {'more' if signs.pop() else 'less'} toward compact districts."
    elif signs:
        yield "It weighs compactness by another formula."
    # The county weight is on spanning trees, so gamma weakens it.
    pulls = [(1 - one.gamma) * math.log(one.county_weight) for one in (own, base)]
    only_one_leans = min(pulls) == 0 and max(pulls) > 0  # the plain rules already say so
    if own.county_col == base.county_col and pulls[0] != pulls[1] and not only_one_leans:
        leaning = f"{'more' if pulls[0] > pulls[1] else 'less'} toward keeping regions of {own.county_col!r} whole"
        is_chosen = own.county_weight != base.county_weight
        yield f"It leans {leaning}." if is_chosen else f"As a side effect, it leans {leaning}."
    weights, before = _energy_weights(own), _energy_weights(base)
    for phrase, weight in weights.items():
        if (old := before.get(phrase, weight)) != weight:
            yield f"Its weight against {phrase} is {weight:g} (in the first, {old:g})."
    if own.alpha_col != base.alpha_col:
        yield "It gives other weights to the borders between units."


def _energy_weights(target: Target) -> dict[str, float]:
    weights: dict[str, float] = {}
    for energy in (one for one in target.energies if one.weight):
        weights[energy.describe()] = weights.get(energy.describe(), 0) + energy.weight
    return weights


def _columns_of_rules(member: Member) -> dict[str, list[str]]:
    """Give the values, in the first graph's order, of each column that an ensemble's rules read."""
    target, columns = member.ensemble.target, member.ensemble.graph.columns
    terms = [*target.constraints, *(one for one in target.energies if one.weight)]
    used = [column for term in terms for column in (*term.label_columns(), *term.count_columns())]
    used += [target.county_col or ""] if target.county_weight != 1 else []
    return {one: list(map(text_of, member.aligned.in_common_order(columns[one]))) for one in used if one in columns}


def _of_the_map(member: Member, first: Member) -> Iterator[str]:
    if differing := len(member.aligned.edges ^ first.aligned.edges):
        yield f"Its map differs from the first's on which units are neighbours, for {plural(differing, 'pair')}."
    people = member.aligned.in_common_order(member.ensemble.graph.population)
    if not np.allclose(people, first.ensemble.graph.population):
        yield "It uses another count of the population."
    base = _columns_of_rules(first)
    for column, values in _columns_of_rules(member).items():
        if base.get(column, values) != values:
            yield member.plain(f"Its rules use other data for {column!r}.")


def differing_settings(members: Sequence[Member]) -> list[tuple[str, str, list[str]]]:
    """List each setting on which the ensembles differ: its name, its meaning, and its value in each."""
    settings, found = all_settings(), []
    for key in (*Target.model_fields, *ReadOptions.model_fields):
        values = [_setting(member, key, settings[key].field.default) for member in members]
        if len(set(values)) > 1 and any(member.description.settings.get(key) is not None for member in members):
            found.append((key, settings[key].description.removesuffix(" Repeatable."), values))
    # What an import leaves unstated is worth a row only where another ensemble states something.
    usual = {key: {"not stated", _written(settings[key].field.default)} for key, _, _ in found}
    return [row for row in found if row[0] in ("gamma", "pop_dev") or not set(row[2]) <= usual[row[0]]]


def _setting(member: Member, key: str, default: Any) -> str:
    value, origin = member.description.settings.get(key, default), member.origin
    if key == "pop_dev":
        return _written(value) if origin.has_tolerance else "not stated"
    is_unknown = not origin.has_distribution and key in Target.model_fields and _written(value) == _written(default)
    return "not stated" if is_unknown else _written(value)


def _written(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if isinstance(value, dict):
        return ", ".join(f"{key} {_written(one)}" for key, one in value.items() if one is not None) or "none"
    if isinstance(value, list | tuple):
        return "; ".join(map(_written, value)) or "none"
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
