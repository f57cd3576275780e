"""The walk that `annealing.Search` drives: the sampler's moves among legal plans, with the goals' guides as energies.

A guide is an energy that stands in for a goal, because the kernel can price it. The search changes the guides' weights
as it goes, by writing straight into the kernel's tables.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.draws import plan_dtype
from cyclewalk.core.feasibility import is_coarse
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.kernel.native import Struct
from cyclewalk.core.kernel.state import State
from cyclewalk.core.kernel.walk import Recorder, walk
from cyclewalk.core.sampler import start, walker
from cyclewalk.core.sampler.first_plans import Progress
from cyclewalk.core.sampler.ladder import REPLICA
from cyclewalk.core.sampler.model import Model, elimination_positions
from cyclewalk.core.sampler.tables import totals
from cyclewalk.core.search.objective import Goal, Guide, Plans
from cyclewalk.core.spec import REGION_MOVES, ChainSpec
from cyclewalk.core.terms.base import DistrictPart, Part, Term

_MOVES = {"two-tree": 0.6, "k-tree": 0.05, "flip": 0.35}  # each move's share of the steps
_COARSE_MOVES = {"two-tree": 0.97, "k-tree": 0.03}  # on a map that is small, or has large units
_FIRST_EXCURSIONS = 0.01  # the starting weight of excursions on such a map
_FLOOR_DEPTH = 2.0  # an illegal plan's energy counts as at most this far below the present plan's
_REGION_WEIGHT = 30.0  # of an edge inside a region whose splits are to be few
_CARRIED = ("rng", "counters", "excursion_counters", "move_counts", "proposals")  # what `jump_to` keeps of a snapshot


def walk_settings(graph: Graph, spec: ChainSpec, goals: Sequence[Goal]) -> ChainSpec:
    """Return the settings of a search's walk: the user's rules, and moves that suit the map unless some were given."""
    given = spec.model_dump(include={*start.RULES, "seed", "start_col", "move", "inner_steps", "excursions"})
    regions = next((goal.guide.regions for goal in goals if goal.guide and goal.guide.regions), None)
    if regions is not None and not spec.whole and spec.county_col in (None, regions):
        given |= {"county_col": regions, "county_weight": _REGION_WEIGHT}
    rules, coarse = ChainSpec.model_validate(given), is_coarse(graph, spec)
    moves = REGION_MOVES if rules.takes_region_moves else _COARSE_MOVES if coarse else _MOVES
    usual = {
        "move": {name: weight for name, weight in moves.items() if name != "k-tree" or spec.districts > 2},
        "excursions": _FIRST_EXCURSIONS if coarse else 0.0,
    }
    not_given = {key: value for key, value in usual.items() if key in rules.left_open}
    return rules.resolved(graph.nodes).model_copy(update=not_given)  # `resolved` fills in every other default


class _Guiding(Term):
    """A guide as a term, so that the kernel's tables are built for it."""

    guide: Any

    def parts(self, graph: Graph, districts: int) -> Sequence[Part]:
        return self.guide.parts

    def describe(self) -> str:
        return "a guide"

    @property
    def needs_geometry(self) -> bool:
        return self.guide.needs_geometry


class GuidedWalk:
    def __init__(
        self,
        graph: Graph,
        spec: ChainSpec,
        goals: Sequence[Goal],
        index: int,
        snapshot: walker.Snapshot | None,
        progress: Progress,
    ) -> None:
        position = elimination_positions(graph) if snapshot is None else snapshot["position"]
        self.model = Model(graph, walk_settings(graph, spec, goals), position)
        self._guides = [goal.guide or Guide() for goal in goals]
        # The guides go before the other terms, so that `_restore` finds their tables first.
        self.model.priced_terms[:0] = [_Guiding(guide=guide) for guide in self._guides]
        self._out = Recorder(position=position)
        self._restore(snapshot or start.first_state(self.model, index, progress))

    def _restore(self, snapshot: walker.Snapshot) -> None:
        self.state = s = walker.restore(self.model, snapshot)
        by_district, by_region = iter(s.terms.by_district), iter(s.terms.by_region)
        self._tables: list[list[Any]] = [  # by goal, the kernel's table for each part of its guide
            [next(by_district) if isinstance(part, DistrictPart) else next(by_region) for part in guide.parts]
            for guide in self._guides
        ]
        self._saved: list[tuple[NDArray[Any], NDArray[Any]]] = []  # (an array of the state, its copy at `mark`)

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {"position": self.model.position, **walker.take_snapshot(self.state)}

    def jump_to(self, plan: NDArray[Any], rng: np.random.Generator) -> None:
        """Go on from another legal plan, with a new forest."""
        before = walker.take_snapshot(self.state)
        self._restore(walker.first_snapshot(self.model, plan, rng) | {name: before[name] for name in _CARRIED})

    @property
    def proposals(self) -> int:
        """The number of changes of plan that have been tried, counting each move of an excursion."""
        return self.state.ledger.steps + self.state.ledger.excursion_moves

    def plan(self) -> NDArray[Any]:
        return self.state.forest.district[self.model.position].astype(plan_dtype(self.model.spec.districts))

    def set_weights(self, weights: Floats, aims: Floats) -> None:
        """Set each guide's weight. `aims` are the costs to reach, and matter only to goals that count districts."""
        weights = weights * [guide.factor for guide in self._guides]  # negative for a score that is maximised
        self.state.cut_edge_weight = float(weights @ [guide.cut_edges for guide in self._guides])
        for guide, tables, weight, aim in zip(self._guides, self._tables, weights, aims, strict=True):
            for part, table in zip(guide.parts, tables, strict=True):
                table.weight = weight * getattr(part, "factor", 1.0)  # a RegionPart has no factor
                if guide.counted_from is not None:
                    # Such a goal's cost is `counted_from` less the districts won, so the aim gives how many to win.
                    # The table then sums only that many districts: those that are nearest to being won.
                    wanted = np.clip(guide.counted_from - aim, 0, self.model.spec.districts)
                    table.best = max(math.ceil(wanted), 1)  # 0 would mean all
                    table.weight = table.weight if wanted > 0 else 0.0

    def allow_excursions(self, weight: float, longest: int) -> None:
        """Set the excursions' weight and their limit in moves. Call this after `set_weights`."""
        s = self.state
        walker.set_excursions(s, weight)
        s.longest_excursion = longest
        if any(self._tables):  # without a floor, a cold walk would stay among illegal plans of lower energy
            energy, *_ = totals(s.terms)
            s.energy_floor = energy - _FLOOR_DEPTH

    def energy(self, goal: int) -> float:
        """Return the present value of a goal's guide, without its weight and its `Guide.factor`."""
        guide = self._guides[goal]
        energy = guide.cut_edges * float(self.state.boundaries.size.sum())
        for part, table in zip(guide.parts, self._tables[goal], strict=True):
            how_many = getattr(table, "best", 0) or len(table.value)
            counted = np.sort(table.value)[:how_many]
            energy += getattr(part, "factor", 1.0) * float(counted.sum())
        return energy

    def take(self, plans: int, spacing: int) -> Plans:
        """Walk on, and return `plans` legal plans, `spacing` steps apart."""
        out, steps, model = self._out, self.state.ledger.steps, self.model
        out.rows, out.plans = 0, np.empty(plans * model.graph.nodes, np.uint16)
        out.cut_edges = np.zeros(plans, np.int64)
        last_step, first_draw_step = steps + plans * spacing, steps + spacing
        walk(self.state, out, last_step, first_draw_step, spacing)
        return out.plans.reshape(plans, -1).astype(plan_dtype(model.spec.districts))

    def mark(self) -> None:
        """Remember the state, with its random stream, so that after `rewind` the walk takes the same steps again."""
        self._saved = self._saved or [(array, array.copy()) for array in _changing_arrays(self.state)]
        for array, copy in self._saved:
            copy[:] = array

    def rewind(self) -> None:
        for array, copy in self._saved:
            array[:] = copy


def _changing_arrays(s: State) -> list[NDArray[Any]]:
    """List the writable arrays of the random stream, and of the forest and all that follows from it (`REPLICA`)."""

    def arrays(value: Any) -> Iterator[NDArray[Any]]:
        if isinstance(value, np.ndarray) and value.size and value.flags.writeable:
            yield value
        elif isinstance(value, Struct | list):
            for part in value if isinstance(value, list) else vars(value).values():
                yield from arrays(part)

    return list(arrays([s.rng, *(getattr(s, name) for name in REPLICA)]))
