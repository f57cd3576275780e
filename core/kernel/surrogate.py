"""A cheap stand-in for the log tree count: a constant, less a cost for each cut edge."""

from core.kernel.change import Change
from core.kernel.jit import inlined
from core.kernel.struct import F64, Struct


class Surrogate(Struct):
    arc_cost: F64
    drift: float  # the surrogate's gain since the block began


@inlined
def surrogate_gain(surrogate: Surrogate, change: Change) -> float:
    gain = 0.0
    for i in range(change.heals):
        gain += surrogate.arc_cost[change.healed[i]]
    for i in range(change.cuts):
        gain -= surrogate.arc_cost[change.cut[i]]
    return gain
