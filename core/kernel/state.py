"""The sampler's state, and its counts of what became of each step."""

from typing import Annotated

from cyclewalk.core.kernel.counts.surrogate import Regression, Surrogate
from cyclewalk.core.kernel.counts.trees import Front, Members
from cyclewalk.core.kernel.counts.window import Window
from cyclewalk.core.kernel.forest.boundaries import Boundaries
from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.cycle import Cycle
from cyclewalk.core.kernel.forest.links import Links
from cyclewalk.core.kernel.forest.random_trees import Redraw
from cyclewalk.core.kernel.forest.regions import Layers, Sharing
from cyclewalk.core.kernel.forest.trees import Forest, Network
from cyclewalk.core.kernel.native import I32, I64, U16, U64, Struct, floor_log2, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED
from cyclewalk.core.kernel.pricing.districts import Imbalance, Shape
from cyclewalk.core.kernel.pricing.terms import Terms

BINS = 32  # per histogram of proposal sizes; `cyclewalk.core.draws.PROPOSAL_BINS` names the three


class Ledger(Struct):
    """Counts of how steps ended, and of proposals by size."""

    steps: int
    blocks: int
    blocks_kept: int
    outcomes: I64  # steps, by `OUTCOMES`

    excursions: int
    excursion_moves: int  # plan moves in excursions, not counting the first of each
    excursions_undone: int

    proposed: I64  # three histograms of BINS bins: by people moved, by nodes moved and by cycle length
    accepted: I64  # the same, for those that were accepted
    bins_per_person: float  # turns people moved into a bin of the first histogram


class MoveSlot(Struct):
    """One of the run's moves: the addresses of its functions (0 for any that it lacks), and its counts."""

    refresh: int
    propose: int
    keep: int
    undo: int
    share: float  # the probability of choosing it from its list, `tree_moves` or `plan_moves`

    steps: int
    accepted: int
    accepted_before_block: int  # `accepted` is reset to this if the block is undone


class BlockStart(Struct):
    """A copy of the forest from the start of a block or an excursion, for undoing it."""

    district: U16
    parent: I32
    parent_edge: I32
    mass: I64
    exposure: I32
    accepted: I64  # a copy of `Ledger.accepted`
    changed: I32  # scratch, by district; all zero between uses


class State(Struct):
    net: Network
    layers: Layers
    forest: Forest
    boundaries: Boundaries
    sharing: Sharing
    links: Links
    shape: Shape
    terms: Terms
    imbalance: Imbalance
    members: Members
    surrogate: Surrogate
    window: Window
    ledger: Ledger
    rng: U64

    cycle: Cycle  # this group is working space
    change: Change
    front: Front
    saved: BlockStart
    redraw: Redraw
    regression: Regression

    gamma: float
    iso_weight: float
    cut_edge_weight: float
    linking_power: float  # the weight of the `Linking` energy
    energy_scale: float  # multiplies the cut-edge, linking and `terms` energies; 1 except on a ladder's lower rungs
    penalty: float  # the energy per unit of constraint violation; finite only with excursions, or while searching
    energy_floor: float  # on an excursion, the energy of `terms` counts as at least this
    searching: bool  # True while looking for a first legal plan; excursions are then never undone
    counts_trees: bool  # whether tree counts enter the acceptance ratio
    screens_cuts: bool  # whether the 2-tree move chooses its cut by `moves/screen.py`

    tree_moves: Annotated[list[MoveSlot], MoveSlot]
    plan_moves: Annotated[list[MoveSlot], MoveSlot]
    inner_steps: int  # 1-tree moves in each step
    block: int  # the most steps in a block; 0 takes steps singly
    longest_excursion: int  # the most plan moves that may follow a step's first


@inlined
def count_proposal(ledger: Ledger, outcome: int, people: int, nodes: int, cycle_length: int) -> None:
    """Add a proposal to the ledger's three histograms of size."""
    by_people = min(int(people * ledger.bins_per_person), BINS - 1)
    _count(ledger, by_people, outcome)
    _count(ledger, BINS + floor_log2(nodes), outcome)
    if cycle_length:
        _count(ledger, 2 * BINS + floor_log2(cycle_length), outcome)


@inlined
def _count(ledger: Ledger, size_bin: int, outcome: int) -> None:
    ledger.proposed[size_bin] += 1
    ledger.accepted[size_bin] += outcome == ACCEPTED
