"""What the author of a report chooses: its title, what it leads with, and which sections it has."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from cyclewalk.core.errors import InputError
from cyclewalk.core.settings import only_given
from cyclewalk.orchestrator.analysis.additions import check_name
from cyclewalk.orchestrator.settings.commands import DEFAULT_SECTIONS, SECTIONS, ReportOptions, ScoringOptions
from cyclewalk.orchestrator.settings.validation import parse_group, refuse_unknown

_SETS_OF_SECTIONS = {"default": DEFAULT_SECTIONS, "all": SECTIONS, "summary": ()}


@dataclass(frozen=True)
class Choices:
    options: ReportOptions
    sections: tuple[str, ...]  # those that follow the summary, in the page's order

    @classmethod
    def parsed(cls, given: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Split a report's options in two: the author's choices, and the remaining options, which say what to score."""
        given = only_given(given)
        refuse_unknown(given, [*ReportOptions.model_fields, *ScoringOptions.model_fields])
        of_report = {key: value for key, value in given.items() if key in ReportOptions.model_fields}
        options = parse_group(ReportOptions, of_report)
        if "summary" in options.omit:
            raise InputError("The summary holds the verdict and the cautions, so it cannot be omitted.")
        wanted = _sections("--section", options.section or ("default",)) - _sections("--omit", options.omit)
        scoring = {key: value for key, value in given.items() if key not in of_report}
        return cls(options, tuple(name for name in SECTIONS if name in wanted)), scoring

    @property
    def settings(self) -> dict[str, Any]:
        """The choices that were made, as the command line takes them."""
        return self.options.model_dump(exclude_defaults=True)


def _sections(flag: str, names: tuple[str, ...]) -> set[str]:
    known = {name: (name,) for name in SECTIONS} | _SETS_OF_SECTIONS
    for name in names:
        check_name(flag, name, known, "no section")
    return {section for name in names for section in known[name]}
