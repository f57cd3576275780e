"""A grid of 48 precincts in 4 counties, with plans for it that no sampler drew."""

import warnings

import networkx
import numpy as np

import cyclewalk
from cyclewalk.orchestrator.inputs.graph import read_graph

ROWS, COLUMNS, DISTRICTS = 6, 8, 4
UNITS = ROWS * COLUMNS
LAKE = 20  # the one unit where nobody lives
IDS = [f"01{number:09d}" for number in np.random.default_rng(0).permutation(UNITS) * 7]
COUNTIES = [("Ash", "Birch", "Cañon", "Dale")[unit // COLUMNS // 3 * 2 + unit % COLUMNS // 4] for unit in range(UNITS)]
PRECINCTS = [f"{unit // COLUMNS % 3}-{unit % 4}" for unit in range(UNITS)]  # unique only within a county

GRID = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(ROWS, COLUMNS))
for unit, record in GRID.nodes(data=True):
    record |= {"GEOID20": IDS[unit], "county": COUNTIES[unit], "prec": PRECINCTS[unit]}
    record |= {"pop": 0 if unit == LAKE else 100 + unit % 5, "dem": 10 + unit, "rep": 30 + unit % 7}
MAP = read_graph(GRID)


def grown(count, seed=0):
    """Plans of connected districts, each grown from four random units."""
    rng, plans = np.random.default_rng(seed), np.full((count, UNITS), -1)
    for plan in plans:
        plan[rng.choice(np.delete(np.arange(UNITS), LAKE), DISTRICTS, replace=False)] = range(DISTRICTS)
        while (plan < 0).any():
            for near, far in rng.permutation(np.r_[MAP.edges, MAP.edges[:, ::-1]]).tolist():
                if plan[near] >= 0 > plan[far]:
                    plan[far] = plan[near]
    return plans


PLANS = grown(9)


def imported(*sources, graph=MAP, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        return cyclewalk.import_plans(*sources, graph=graph, **settings)


def stored(run):
    """The run's plans as (chain, draw, unit)."""
    store = run._store
    return np.array([np.concatenate([block for _, block in store.plan_blocks(c)]) for c in range(run.chains)])


def table(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)
