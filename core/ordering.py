"""The order in which the kernels number nodes."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

from core.graph import Graph


def elimination_positions(graph: Graph) -> NDArray[np.int32]:
    """Each node's place in a minimum-degree order, which keeps the factor of every district sparse."""
    half = sparse.coo_array((np.ones(len(graph.edges)), graph.edges.T.astype(np.int32)), (graph.nodes,) * 2)
    adjacency = half + half.T
    matrix = (sparse.diags_array(adjacency.sum(axis=1) + 1) - adjacency).tocsc()
    # SciPy offers the order only with a factorisation. An incomplete one that drops everything is cheapest.
    factor = spilu(
        matrix,
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return factor.perm_c.astype(np.int32)
