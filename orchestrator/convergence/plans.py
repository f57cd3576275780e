"""The part of the verdict that looks at plans, since chains' plans can differ though every recorded quantity agrees.

Plans are read from the store, so the result depends on the draws alone, whichever version of cyclewalk took them.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.tasks import edge_shares
from cyclewalk.core.diagnostics.cuts import BATCHES, extremes, unmoved_districts
from cyclewalk.core.diagnostics.mixing import Ints
from cyclewalk.core.feasibility import ENOUGH_SCOUTS, is_coarse
from cyclewalk.core.graph import Graph
from cyclewalk.core.legality import fixed_units
from cyclewalk.core.reach import PlanCounts, Scout, send_scouts
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.convergence.draws import TaskSplitter
from cyclewalk.orchestrator.monitoring.progress import EdgeGap, EdgeTest, MissedPlans, ReachTest, Unmoved

_CUT_TESTS = 2**28  # the budget for tests of whether a plan cuts an edge, over all chains: about half a second
_CUT_TESTS_PER_VALUE = 20  # this many such tests take as long as diagnosing one value
_LEAST_BATCH = 16  # draws in a batch, however small the budget
_NAMED_UNITS = 10  # how many of an unmoved district's units are listed
_UNMOVED_PER_DISTRICT = 4  # the most unmoved districts to keep track of, for each district in a plan


class PlanCheck:
    """Compares the chains' plans. Each method looks at draws `first:stop` of every chain."""

    def __init__(self, load_graph: Callable[[], Graph], spec: ChainSpec, chains: int, splitter: TaskSplitter) -> None:
        self._load_graph, self._spec, self._chains, self._splitter = load_graph, spec, chains, splitter
        self._read = splitter.source.plans
        self.compare_edges = lru_cache(maxsize=1)(self._compare_edges)  # one check may ask twice

    def _compare_edges(self, first: int, stop: int, max_tv: float) -> EdgeTest | None:
        """Count the edges that two chains cut at rates that differ by more than both noise and `max_tv`."""
        if self._chains < 2:
            return None
        edges, spacing = self._graph.edges, (stop - first) // BATCHES
        # A batch is consecutive draws, so only a few of a long chain's chunks must be read from the store.
        batch = min(spacing, max(_LEAST_BATCH, _CUT_TESTS // (BATCHES * self._chains * len(edges))))
        # The last `batch` draws of each of BATCHES equal stretches.
        draws = (stop - spacing * np.arange(BATCHES)[::-1, None] - np.arange(batch, 0, -1)).ravel()
        task = partial(edge_shares, edges, draws, batch)
        parts = self._splitter.map(task, len(draws) * len(edges) // _CUT_TESTS_PER_VALUE)
        shares = (chain_shares for _, part in parts for chain_shares in part)
        spread = extremes(shares, len(edges), batch)
        excess = spread.gap / np.maximum(spread.noise, max_tv)  # by edge; above 1 where the chains disagree
        settled = spread.settled & (excess > 1)  # some chains always cut the edge, and the rest never do
        worst = int(np.argmax(settled if settled.any() else excess))
        return EdgeTest(
            plans=len(draws),
            apart=int((excess > 1).sum()),
            settled=int(settled.sum()),
            worst=EdgeGap(
                units=[self._graph.ids[unit] for unit in edges[worst]],
                chains=spread.chain[:, worst].tolist(),
                shares=spread.share[:, worst].tolist(),
                noise=spread.noise[worst],
            ),
        )

    def look_for_missed(self, first: int, stop: int, ess: float | None) -> ReachTest | None:
        """Search for likely plans that the chains missed, with short "scout" chains from fresh random plans.

        Return None unless the map is coarse and its plans recur often. `core.reach` has the method.
        """
        if not is_coarse(self._graph, self._spec):
            return None
        counts = PlanCounts(self._graph, self._spec, self._read, range(self._chains), range(first, stop), ess)
        if not counts.can_weigh:
            return None
        shortfall, missed = counts.shortfall(self._scouts), None
        if shortfall is not None:
            ids = np.array(self._graph.ids, object)
            districts = [ids[shortfall.plan == district].tolist() for district in range(self._spec.districts)]
            missed = MissedPlans(
                plans=shortfall.plans, probability=shortfall.probability, drawn=shortfall.drawn, districts=districts
            )
        dominant = len(self._scouts) >= ENOUGH_SCOUTS and counts.has_dominant_plan(self._scouts)
        return ReachTest(scouts=len(self._scouts), missed=missed, dominant_plan=dominant)

    def unmoved(self, first: int, stop: int, anywhere: bool = False) -> tuple[Unmoved, ...]:
        """Find the districts that are in every plan; or with `anywhere`, in every plan of some chain."""
        by_units: dict[bytes, tuple[Ints, list[int]]] = {}  # a district's units, and the chains that never change it
        watched = self._free_units
        for chain in range(self._chains):
            if not watched.any():
                break
            plan = next(self._read(chain, np.array([first])))[0]
            blocks = self._read(chain, np.arange(first, stop))
            unchanged = unmoved_districts(plan, blocks, self._graph.edges, watched)
            for district in unchanged:
                units = np.flatnonzero(plan == district)
                if units.tobytes() in by_units or len(by_units) < _UNMOVED_PER_DISTRICT * self._spec.districts:
                    by_units.setdefault(units.tobytes(), (units, []))[1].append(chain)
            if not anywhere:  # a district that this chain changed need not be watched in the others
                watched = watched & np.isin(plan, unchanged)
        kept = [(units, chains) for units, chains in by_units.values() if anywhere or len(chains) == self._chains]
        kept.sort(key=lambda entry: (-len(entry[1]), entry[0][0]))  # most chains first, and then by first unit
        return tuple(self._describe_unmoved(units, chains) for units, chains in kept)

    @property
    def has_common_start(self) -> bool:
        return self._spec.start_col is not None

    @cached_property
    def _graph(self) -> Graph:
        return self._load_graph()

    @cached_property
    def _scouts(self) -> list[Scout]:
        return send_scouts(self._graph, self._spec, self._splitter.check_abort)

    @cached_property
    def _free_units(self) -> NDArray[np.bool_]:
        return ~fixed_units(self._graph, self._spec)

    def _describe_unmoved(self, units: Ints, chains: list[int]) -> Unmoved:
        graph, label = self._graph, None
        if self._spec.start_col is not None:
            labels = graph.columns[self._spec.start_col]
            if np.array_equal(np.flatnonzero(labels == labels[units[0]]), units):
                label = str(labels[units[0]]).removesuffix(".0" if labels.dtype.kind == "f" else "")
        return Unmoved(
            label=label,
            size=len(units),
            units=[graph.ids[unit] for unit in units[:_NAMED_UNITS]],
            population=graph.population[units].sum(),
            chains=chains,
        )
