"""The ways that a step can end. Each step has exactly one. Importing this needs no Numba."""

OUTCOMES = (
    "accepted",  # the plan changed, and the change was kept
    "short_boundary",  # the boundaries lack the edges that the move needs
    "no_balanced_cut",  # the move found no other plan within the population bounds
    "constraint",  # the proposed plan breaks a hard constraint
    "metropolis",  # the proposal failed the Metropolis test
    "block_rejected",  # it left the block's window, its block was undone, or its excursion found no other plan
)
ACCEPTED, SHORT_BOUNDARY, NO_BALANCED_CUT, CONSTRAINT, METROPOLIS, BLOCK_REJECTED = range(len(OUTCOMES))
