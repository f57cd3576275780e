"""Add the settings that --pseudo-counties, --cores and --incumbents imply. Adding them twice changes nothing."""

import re
from collections.abc import Mapping
from typing import Any

from cyclewalk.core.errors import InputError
from cyclewalk.core.settings import as_list
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.borders import CORE_COLUMN
from cyclewalk.core.terms.districts import Incumbents, Unpaired
from cyclewalk.orchestrator.inputs.settings import INCUMBENTS_COLUMN, PSEUDO_COUNTY_COLUMN
from cyclewalk.orchestrator.settings.validation import parse_tables

_LIKE_A_COUNTY = re.compile(r"county|cnty|parish", re.IGNORECASE)


def implied_rules(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings to add to the flat `values`, which have not yet been validated."""
    added: dict[str, Any] = {}
    if "pseudo_counties" in values:
        added |= _whole_pseudo_counties(values)
    if "cores" in values:
        if values.get("merge", CORE_COLUMN) != CORE_COLUMN:
            raise InputError(
                f"--cores merges the column {CORE_COLUMN!r}, so --merge {values['merge']} cannot be given too. To keep "
                f"those regions undivided, use --whole {values['merge']} --max-extra-pieces {values['merge']}=0."
            )
        added["merge"] = CORE_COLUMN
    if "incumbents" in values:
        energies, constraints = (_parsed_tables(values, heading) for heading in ("energy", "constraint"))
        rule = Unpaired(column=INCUMBENTS_COLUMN)
        # An energy that already weighs against pairing incumbents takes the place of the constraint.
        has_energy = any(isinstance(one, Incumbents) and one.column == rule.column and one.weight for one in energies)
        if not has_energy and rule not in constraints:
            added["constraint"] = [*constraints, rule]
    return added


def _whole_pseudo_counties(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings that keep pseudo-counties whole in place of counties, unless a setting names their column."""
    whole, county = as_list(values.get("whole", ())), values.get("county_col")
    if PSEUDO_COUNTY_COLUMN in (*whole, county):
        return {}
    if whole and (whole[0] == county or _LIKE_A_COUNTY.match(str(whole[0]))):
        return {"whole": [PSEUDO_COUNTY_COLUMN, *whole[1:]], "county_col": county or whole[0]}
    return {"whole": [PSEUDO_COUNTY_COLUMN, *whole]}


def _parsed_tables(values: Mapping[str, Any], heading: str) -> list[Any]:
    return parse_tables(heading, ChainSpec.model_fields[heading].annotation, values.get(heading, ()))
