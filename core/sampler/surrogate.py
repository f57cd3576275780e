"""The surrogate's cost for cutting each edge: its features, and their fit to blocks seen in warm-up."""

import numpy as np

from core.graph import Floats
from core.kernel.forest import Forest
from core.kernel.resistance import Resistances, find_resistances
from core.kernel.tree_count import Factor, factor_graph
from core.sampler.model import Model

# Coefficients of the edge features, then of exposure². Removing one edge multiplies the tree count by
# exactly 1 - p, where p is the share of trees that hold it; the rest is what neighbouring cuts add.
PRIOR = np.array([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])
# The features are nearly collinear, so the fit leans on the prior by this much of a squared error.
_RIDGE = 0.01


def tree_shares(model: Model) -> Floats:
    """The probability that each edge is in a random spanning tree of the whole graph."""
    nodes, front = model.graph.nodes, model.front()
    whole, factor = Forest(district=np.zeros(nodes)), Factor(column_start=np.zeros(nodes + 1), pivot=np.zeros(nodes))
    factor_graph(model.net, front, whole, factor)
    factor.row, factor.multiplier = np.zeros(factor.column_start[-1], np.int32), np.zeros(factor.column_start[-1])
    factor_graph(model.net, front, whole, factor)
    out = Resistances(
        by_edge=np.zeros(len(model.ends)), **{n: np.zeros(nodes) for n in ("diagonal", "column", "product")}
    )
    find_resistances(model.net, factor, out)
    return model.net.alpha * out.by_edge


def edge_features(model: Model) -> Floats:
    share = np.clip(tree_shares(model), 0, 0.98)
    one, other = model.end_shares().T
    return np.column_stack([-np.log1p(-share), np.ones_like(share), share, share**2, one + other, one * other])


def fit(moments: Floats) -> Floats:
    """Ridge regression of blocks' gains in log trees on their features."""
    gram, target = moments[:-1, :-1], moments[:-1, -1]
    ridge = (_RIDGE + 1e-10 * np.trace(gram)) * np.eye(len(PRIOR))
    return PRIOR + np.linalg.solve(gram + ridge, target - gram @ PRIOR)
