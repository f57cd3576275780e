"""Energies and hard constraints, grouped by topic. To add one, write its class and list it in a union below."""

from typing import Annotated

from pydantic import Field

from cyclewalk.core.terms.custom import Custom
from cyclewalk.core.terms.districts import Incumbents, Linking, MaxIsoperimetric, Population, Unpaired
from cyclewalk.core.terms.groups import GroupDistricts, Hinge, Opportunity, Performance
from cyclewalk.core.terms.splits import Cap, MaxSplits, Pack, Pieces, Reference, Splits
from cyclewalk.core.terms.votes import Competitiveness

AnyEnergy = Annotated[
    Population
    | Splits
    | Pieces
    | Opportunity
    | Hinge
    | Performance
    | Competitiveness
    | Incumbents
    | Reference
    | Linking
    | Custom,
    Field(discriminator="kind"),
]
AnyConstraint = Annotated[
    MaxIsoperimetric | MaxSplits | Pack | Cap | GroupDistricts | Unpaired, Field(discriminator="kind")
]
