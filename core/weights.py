"""Edge weights: alpha, which is part of the distribution, and beta, which only steers proposals."""

import numpy as np

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Floats, Graph, edges_within
from cyclewalk.core.target import Target

# The most that the heaviest edge may outweigh the lightest. A cut's weight is the product of two edges' weights, so
# beyond this ratio a random float64 would be too coarse ever to choose the lightest cut.
MAX_RATIO = 1e8
_MAX_WEIGHT = 1e50


def edge_weights(graph: Graph, target: Target) -> tuple[Floats, Floats]:
    """Return each edge's alpha and beta. A tree's weight is the product of its edges' alpha."""
    alpha = graph.edge_weights(target.alpha_col) if target.alpha_col else np.ones(len(graph.edges))
    if target.county_col is not None:
        alpha = np.where(edges_within(graph, target.county_col), alpha * target.county_weight, alpha)
    beta = graph.edge_weights(target.beta_col) if target.beta_col else alpha
    for name, weights in (("alpha", alpha), ("beta", beta)):
        least, most = weights.min(), weights.max()
        if most > least * MAX_RATIO or most > _MAX_WEIGHT or least < 1 / _MAX_WEIGHT:
            raise InputError(
                f"The edge weights ({name}) run from {least:g} on {graph.name_edges(weights == least)} to "
                f"{most:g} on {graph.name_edges(weights == most)}. To count trees accurately they must lie "
                f"within a factor of {MAX_RATIO:g} of each other, and of {_MAX_WEIGHT:g} of 1."
            )
    return alpha, beta
