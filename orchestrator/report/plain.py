"""Rewrites the program's sentences for a report's reader, who has never seen the data files or the command line."""

import re

from cyclewalk.core.terms.borders import REFERENCE_PLAN_COLUMN
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.inputs.rules.derived import derived_from

_QUOTED = r"""(?P<name>'[^']*'|"[^"]*")"""
# _REGIONS matches phrases such as "a region of 'county'". _NAMED matches any quoted name, and a word for its kind.
_REGIONS = re.compile(rf"\b(?P<article>[Aa] |each |one )?(?:region|cluster|merged group)(?P<plural>s?) of {_QUOTED}")
_NAMED = re.compile(rf"(?<!\w)(?P<kind>[Cc]olumn |election )?{_QUOTED}")
_COMMANDS = "run|resume|status|verify|inspect|report|export|import|tune|study|search|score|balance|generate"
_INSTRUCTION = re.compile(rf"^Give |(?<![\w-])--[a-z]|\bcyclewalk (?:{_COMMANDS})\b")
_SINGULARS = {"counties": "county", "pseudo-counties": "pseudo-county", "towns": "town", "cores": "core"}


class Detailed(str):
    """A caution in full, with the `brief` form that a report's summary gives."""

    brief: str

    def __new__(cls, text: str, brief: str) -> "Detailed":
        caution = super().__new__(cls, text)
        caution.brief = brief
        return caution


class PlainWords:
    """Replaces the quoted column names in a sentence with plain names. A column with no plain name stays as it is."""

    def __init__(self, measurer: Measurer) -> None:
        labels = measurer.additions.label  # from --label
        derived = {one.column: one.noun for one in derived_from(measurer.ensemble.graph) if one.column}
        # Of the columns whose splits are counted, those that have a better noun than the fallback.
        counted = {one.column: one.noun for one in measurer.regions if one.noun != f"regions of {one.column}"}
        # By column: the plural noun for the things that it labels, such as "counties". Later sources win.
        self.nouns = {column: noun for column, noun in derived.items() if noun} | labels | counted
        titled = {column: titles.column(column) for column in measurer.graph.columns}  # what to call the column itself
        titled |= {REFERENCE_PLAN_COLUMN: "the earlier plan"} | {key: f"the {noun}" for key, noun in counted.items()}
        for election in measurer.elections:
            votes = (f"{party} votes ({election.title})" for party in election.parties)
            titled |= dict(zip(election.columns, votes, strict=False))  # an average of elections has no columns
        # The keys below are in quotes, as sentences have them.
        self._quoted_nouns = {repr(column): noun for column, noun in self.nouns.items()}
        self._replacements = {  # by the word before the name; "column 'x'" has no entry, and so is left as it is
            None: {repr(column): title for column, title in (titled | labels).items() if title},
            "Column ": {repr(column): "The map" for column in derived},  # made by an option, and in no user's file
            "election ": {repr(one.name): f"election ({one.title})" for one in measurer.elections},
        }

    def __call__(self, text: str) -> str:
        return _NAMED.sub(self._name, _REGIONS.sub(self._region, text))

    def regions(self, column: str) -> str:
        """Name a column's regions in the plural, as in "counties"."""
        return self.nouns.get(column, f"regions of {column}")

    def for_a_reader(self, caution: str) -> str:
        """Put a caution plainly, without the sentences that tell the operator what to type."""
        if isinstance(caution, Detailed):
            return self(caution.brief)
        first, *others = re.split(r"(?<=\.) (?=[A-Z'])", caution)
        return self(" ".join([first, *(one for one in others if not _INSTRUCTION.search(one))]))

    def _name(self, match: re.Match[str]) -> str:
        return self._replacements.get(match["kind"], {}).get(match["name"], match[0])

    def _region(self, match: re.Match[str]) -> str:
        if (noun := self._quoted_nouns.get(match["name"])) is None:
            return match[0]
        article = match["article"] or ""
        if match["plural"] or noun in _SINGULARS:
            return article + (noun if match["plural"] else _SINGULARS[noun])
        which = {"A ": "One", "each ": "each"}.get(article, "one")  # the noun has no known singular
        return f"{which} of the {noun}"
