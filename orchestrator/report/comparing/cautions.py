"""The ensembles' cautions, brief enough for a summary. An appendix gives each in full."""

import re
from collections.abc import Iterator, Sequence

from cyclewalk.orchestrator.report.comparing.members import Member, Sample, listed, names

_FIGURES = re.compile(r", [\d.,%]+ against [\d.,%]+(?=[;)])")  # the table of standards has them
_NUMBER = re.compile(r"((?<![\w.,-])\d+(?:[.,]\d+)*(?![\w-]))")
_MARKED = "Each is marked where it appears.", "Any that is in the first table has a star."


def cautions(members: Sequence[Member], unlike: Sequence[str]) -> Iterator[str]:
    """Say only once what several ensembles share, even if one number in it differs."""
    groups: list[dict[Member, list[str]]] = []  # each owner's caution, split at its numbers
    for member in members:
        for pieces in map(_NUMBER.split, _own(member)):
            group = next((one for one in groups if member not in one and _are_alike([*one.values(), pieces])), None)
            if group is None:
                groups.append(group := {})
            group[member] = pieces
    for group in groups:
        text = "".join(" or ".join(dict.fromkeys(piece)) for piece in zip(*group.values(), strict=True))
        yield f"{'Every ensemble' if len(group) == len(members) else names(list(group))}: {text}"
    if unlike:
        yield (
            "The ensembles read the map or its columns differently, so these scores do not mean the same in each, and "
            f"are not compared: {listed(unlike)}."
        )


def _are_alike(texts: Sequence[list[str]]) -> bool:
    """Whether texts have the same words, and differ in at most one number."""
    if len({tuple(pieces[::2]) for pieces in texts}) > 1:
        return False
    return sum(len(set(piece)) > 1 for piece in zip(*texts, strict=True)) <= 1


def _own(member: Member) -> Iterator[str]:
    if not isinstance(member, Sample):
        yield from filter(None, [member.origin.caution])
        return
    whose = "The rules" if member.origin.has_distribution else "The rules that the plans were checked against"
    yield from (f"{whose} would not allow {plan.name}." for plan in member.findings.plans if not plan.allowed)
    yield from (_FIGURES.sub("", one).replace(*_MARKED) for one in member.findings.plain_cautions)
