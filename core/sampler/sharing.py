"""The kernel's record of which districts share a region, filled in for one plan."""

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.kernel.forest.sharing import LINE_TICKETS, Sharing
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.sampler.model import Model
from cyclewalk.core.sampler.tables import bit_rows


def build_sharing(model: Model, plan: NDArray[np.integer]) -> Sharing:
    """`plan` is in the kernels' order."""
    spec, districts = model.spec, model.spec.districts
    if not any(MOVES[name].follows_regions for name in spec.move_shares):
        return Sharing()
    region = np.zeros(len(model.ends), np.int64)  # with no regions the whole map is one
    if (column := spec.whole[0] if spec.whole else spec.county_col) is not None:
        one, other = model.graph.regions(column)[model.node_order][model.ends.T]
        region = np.where(one == other, one, -1)
    inner, cut = region >= 0, np.not_equal(*plan[model.ends.T])
    edges = np.zeros((districts, districts), np.int32)
    np.add.at(edges, tuple(plan[model.ends[inner & cut].T]), 1)
    edges += edges.T
    # A cut's boundary grows as the root of its region's size, and so each of its edges is less often drawn as a joint.
    weight = np.log2(model.net.inverse_beta / np.sqrt(np.bincount(region + 1)[region + 1]))
    weight -= np.median(weight[inner]) if inner.any() else 0
    tickets = np.where(inner, 1, LINE_TICKETS)
    return Sharing(
        tracked=True,
        inner=inner,
        cut_weight=inner * 2.0 ** np.clip(np.rint(weight), -2, 2),
        ticket=np.repeat(np.arange(len(inner)), tickets),
        cut_tickets=tickets[cut].sum(),
        inner_edges=edges,
        neighbours=bit_rows(edges != 0),
        **{name: np.zeros(districts) for name in ("reached", "distance", "paths")},
    )
