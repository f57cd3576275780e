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
_INSTRUCTION = re.compile(
    r"^Give |(?<![\w-])--[a-z]|\bcyclewalk (?:run|resume|status|verify|inspect|report|export|import|tune)\b"
)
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
        ensemble, labels = measurer.ensemble, measurer.additions.label
        derived = {one.column: one.noun for one in derived_from(ensemble.graph) if one.column}
        regions = {one.column: one.noun for one in measurer.regions if one.noun != f"regions of {one.column}"}
        # By column: the plural noun for the things that it labels, such as "counties".
        self.nouns = {column: noun for column, noun in derived.items() if noun} | labels | regions
        names = {column: titles.column(column) for column in measurer.graph.columns}
        names |= {REFERENCE_PLAN_COLUMN: "the earlier plan"} | {key: f"the {noun}" for key, noun in regions.items()}
        for election in measurer.elections:
            votes = (f"{party} votes ({election.title})" for party in election.parties)
            names |= dict(zip(election.columns, votes, strict=False))
        self._regions = {repr(column): noun for column, noun in self.nouns.items()}
        self._names = {  # by the `kind` that _NAMED matched, and then by the quoted name
            None: {repr(column): name for column, name in (names | labels).items() if name},
            "Column ": {repr(column): "The map" for column in derived},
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
        return self._names.get(match["kind"], {}).get(match["name"], match[0])

    def _region(self, match: re.Match[str]) -> str:
        if (noun := self._regions.get(match["name"])) is None:
            return match[0]
        article = match["article"] or ""
        if match["plural"] or noun in _SINGULARS:
            return article + (noun if match["plural"] else _SINGULARS[noun])
        return f"{ {'A ': 'One ', 'each ': 'each '}.get(article, 'one ') }of the {noun}"
