"""The ways that a step can end, which sum to the steps taken. Importing this needs no Numba."""

OUTCOMES = (
    "accepted",  # the plan changed, and the change was kept
    "short_boundary",  # the boundaries lack the edges that the move needs
    "no_balanced_cut",  # the move found no other plan within the population bounds
    "constraint",  # the proposed plan breaks a hard constraint
    "metropolis",  # the proposal lost the acceptance draw
    "block_rejected",  # accepted, then undone with its block, or by an excursion that led to no other plan
)
ACCEPTED, SHORT_BOUNDARY, NO_BALANCED_CUT, CONSTRAINT, METROPOLIS, BLOCK_REJECTED = range(len(OUTCOMES))
