"""`cyclewalk.Chain`: a wrapper of `core.chain.Chain` that takes users' maps and settings, and returns xarray data."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from cyclewalk.core.draws import plan_dtype
from cyclewalk.core.errors import InputError, check_integer, some
from cyclewalk.core.graph import Graph
from cyclewalk.core.pilot import tuned
from cyclewalk.core.spec import MAX_STEPS, ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.settings.config import expanded_settings, parse_groups, session_keys
from cyclewalk.orchestrator.settings.groups import with_keywords
from cyclewalk.orchestrator.settings.typed import ChainSettings

if TYPE_CHECKING:
    import xarray

# Compiled code cannot be interrupted, so it runs in short slices.
_SLICE_STEPS = 20_000


class Chain:
    """One chain in this process, with no Ray, no store and no test of convergence.

    `graph` and the keywords are those of `run` that read the graph or say what to sample. With the same seed,
    `thin` and `warmup`, it gives the draws of chain `index` of a run. It can be pickled or copied, and goes on from
    where it was. `notes` lists what was assumed or repaired in reading the graph.
    """

    @with_keywords
    def __init__(self, graph: Any, *, index: int = 0, **settings: Unpack[ChainSettings]) -> None:
        check_integer("index", index, 0, 2**32 - 1)
        source, values, notes = expanded_settings(graph, settings)
        if misplaced := session_keys(settings):
            raise InputError(f"These settings are for cyclewalk.run, not for one Chain: {some(misplaced)}.")
        groups = parse_groups(values, "chain", "read")
        loaded = read_graph(source, groups["read"], groups["chain"])
        spec = tuned(loaded, groups["chain"], say=lambda _: None, thinning=False)
        self.__setstate__((loaded, spec, int(index), notes, None))  # with no snapshot, the chain starts afresh

    def __getstate__(self) -> tuple[Any, ...]:
        return self._graph, self._spec, self._index, self.notes, self._chain.snapshot()

    def __setstate__(self, state: tuple[Graph, ChainSpec, int, tuple[str, ...], Any]) -> None:
        from cyclewalk.core.chain import Chain as CoreChain

        self._graph, self._spec, self._index, notes, snapshot = state
        self.notes: tuple[str, ...] = tuple(dict.fromkeys([*notes, *self._graph.provenance.get("notes", ())]))
        self._chain = CoreChain(self._graph, self._spec, self._index, snapshot)

    def __repr__(self) -> str:
        return f"<cyclewalk.Chain: {self._spec.districts} districts, {self.steps:,} steps, {self.draws:,} draws>"

    @property
    def settings(self) -> dict[str, Any]:
        """What is sampled, with the seed, warm-up and thinning filled in."""
        return self._spec.model_dump()

    @property
    def steps(self) -> int:
        """Steps taken, warm-up included."""
        return self._chain.steps

    @property
    def draws(self) -> int:
        """Draws taken."""
        return self._chain.draws

    def counters(self) -> dict[str, int]:
        """How many steps ended in each way."""
        return self._chain.counters()

    def plan(self) -> dict[str, int]:
        """The present plan, from unit id to district."""
        return dict(zip(self._graph.ids, self._chain.plan().tolist(), strict=True))

    def sample(self, draws: int, plans: bool = True) -> "xarray.Dataset":
        """The next `draws` draws, after any warm-up that is left: each observable, and `assignment`."""
        import xarray

        check_integer("draws", draws, 1, MAX_STEPS)
        layout, first = self._spec.observables(self._graph), self.draws
        if plans and (clashes := [one.name for one in layout if one.name in ("assignment", "node")]):
            raise InputError(
                f"The plans need the name {clashes[0]!r}, which a recorded quantity has. Give that another "
                "name, or sample with plans=False."
            )
        values = np.empty((draws, layout[-1].stop))
        assignment = np.empty((draws if plans else 0, self._graph.nodes), plan_dtype(self._spec.districts))
        while self.draws < first + draws:
            steps = min(_SLICE_STEPS, 1_000 * (self._spec.thin or 1))  # at most 1,000 draws at a time
            new_draws = self._chain.advance(steps, first + draws)
            rows = slice(new_draws.first - first, new_draws.first - first + len(new_draws))
            values[rows] = new_draws.values
            if plans:
                assignment[rows] = new_draws.plans

        variables: dict[str, Any] = {}
        for one in layout:
            columns = values[:, one.start : one.stop].astype(np.int64 if one.discrete else np.float64)
            variables[one.name] = (("draw", "rank"), columns) if one.ranked else ("draw", columns[:, 0])
        coordinates = {"draw": first + np.arange(draws), "rank": 1 + np.arange(self._spec.districts)}
        if plans:
            variables["assignment"] = (("draw", "node"), assignment)
            coordinates["node"] = np.array(self._graph.ids, dtype=object)
        return xarray.Dataset(variables, coordinates)
