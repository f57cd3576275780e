"""How the ensembles' rules differ: in plain words, and setting by setting."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cyclewalk.core.target import Target
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.report import methods
from cyclewalk.orchestrator.report.comparing.members import Member
from cyclewalk.orchestrator.settings.groups import all_settings

_NUMBER = re.compile(r"\d[\d,.]*")


def plain_rules(member: Member) -> list[str]:
    ensemble = member.ensemble
    return list(map(member.plain, member.origin.rules(ensemble) or methods.plainly(ensemble.target, member.measurer)))


def changes(member: Member, first: Member) -> list[str]:
    """Say how an ensemble differs from the first. If either's distribution is not known, give its own rules."""
    own, base = plain_rules(member), plain_rules(first)
    if not (member.origin.has_distribution and first.origin.has_distribution):
        return [*own, *_of_the_map(member, first)]
    found = [*differing(own, base), *_leanings(member.ensemble.target, first.ensemble.target)]
    if not found and member.description.distribution != first.description.distribution:
        found.append("It weighs its rules differently.")
    return [*(found or ["Its stated rules are the same."]), *_of_the_map(member, first)]


def differing(own: Sequence[str], base: Sequence[str]) -> list[str]:
    """Give the sentences that are new, and then deny those of `base` that none of them restates with other numbers."""
    new = [one for one in own if one not in base]
    restated = [_NUMBER.sub("", one) for one in new]
    dropped = [one for one in base if one not in own and _NUMBER.sub("", one) not in restated]
    return [*new, *(f"This does not apply to it: “{one}”" for one in dropped)]


def _leanings(own: Target, base: Target) -> Iterator[str]:
    """Compare the strength of the two usual preferences, which the plain rules leave out."""
    for what, weights in (("compact districts", _compactness_weights), ("whole counties", _county_weights)):
        signs = set(np.sign(np.subtract(weights(own), weights(base)))) - {0}
        if len(signs) == 1:
            yield f"It leans {'more' if 1 in signs else 'less'} toward {what}."
        elif signs:
            yield f"It leans toward {what} in another way."


def _compactness_weights(target: Target) -> list[float]:
    return [1 - target.gamma, target.iso_weight, target.cut_edge_weight]


def _county_weights(target: Target) -> list[float]:
    # The county weight is on spanning trees, so gamma weakens it.
    return [(1 - target.gamma) * math.log(target.county_weight), target.split_weight]


def _of_the_map(member: Member, first: Member) -> Iterator[str]:
    if differing := len(member.aligned.edges ^ first.aligned.edges):
        yield f"It differs on whether some units are neighbours ({differing:,} of the pairs)."
    people = member.aligned.in_common_order(member.ensemble.graph.population)
    if not np.allclose(people, first.ensemble.graph.population):
        yield "It uses another count of the population."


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
