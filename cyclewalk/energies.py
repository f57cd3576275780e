"""Terms for the setting `energy`. Each takes the keys of its table in a configuration file."""

from cyclewalk.core.terms.custom import Custom
from cyclewalk.core.terms.districts import Incumbents, Linking, Population
from cyclewalk.core.terms.groups import Contest, Hinge, Opportunity, Performance
from cyclewalk.core.terms.splits import Pieces, Reference, Splits
from cyclewalk.core.terms.votes import Competitiveness

__all__ = [
    "Competitiveness",
    "Contest",
    "Custom",
    "Hinge",
    "Incumbents",
    "Linking",
    "Opportunity",
    "Performance",
    "Pieces",
    "Population",
    "Reference",
    "Splits",
]
