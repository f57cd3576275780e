"""All that one walk knows."""

from core.kernel.boundaries import Boundaries
from core.kernel.change import Change
from core.kernel.cycle import Cycle
from core.kernel.forest import Forest
from core.kernel.ledger import Ledger
from core.kernel.network import Network
from core.kernel.shape import Shape
from core.kernel.struct import I32, I64, U16, U64, Struct
from core.kernel.surrogate import Surrogate
from core.kernel.tree_count import TreeCounts


class Saved(Struct):
    """The two districts of a block as it began, in the order of `TreeCounts.region`."""

    district: U16
    parent: I32
    parent_edge: I32
    mass: I64
    accepted: I64


class State(Struct):
    net: Network
    forest: Forest
    boundaries: Boundaries
    shape: Shape
    trees: TreeCounts
    surrogate: Surrogate
    ledger: Ledger
    rng: U64

    cycle: Cycle
    change: Change
    saved: Saved

    gamma: float
    iso_weight: float
    inner_steps: int
    block: int  # the most steps in a block; 0 takes steps singly
