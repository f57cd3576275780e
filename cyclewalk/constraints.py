"""Terms for the setting `constraint`. Each takes the keys of its table in a configuration file."""

from cyclewalk.core.terms.districts import MaxIsoperimetric, Unpaired
from cyclewalk.core.terms.groups import GroupDistricts
from cyclewalk.core.terms.splits import Cap, MaxSplits, Pack

__all__ = ["Cap", "GroupDistricts", "MaxIsoperimetric", "MaxSplits", "Pack", "Unpaired"]
