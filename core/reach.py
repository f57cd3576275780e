"""Find legal plans that a run should have drawn often, and did not.

The weight of any plan can be computed exactly. Plans that recur among the draws show what share of the draws a given
weight earns, and so how often any other plan should have been drawn. Other plans to try come from "scouts", which are
short chains from random starts. Importing this needs no Numba.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logsumexp

from cyclewalk.core.errors import InputError
from cyclewalk.core.feasibility import modest_excursions
from cyclewalk.core.graph import Floats, Graph, Ints
from cyclewalk.core.pilot.thinning import TRIAL_CHAIN
from cyclewalk.core.scoring import score
from cyclewalk.core.spec import ChainSpec

if TYPE_CHECKING:
    from cyclewalk.core.chain import Chain

Plans = NDArray[Any]  # (plan, node)
Keys = NDArray[np.uint64]  # a hash of each plan; see `plan_keys`

_REFERENCE_PLANS = 500  # this many of the commonest plans show what share of the draws a weight earns
_LEAST_RECURRENCES = 16  # how often those plans must be drawn again, in all, for that share to be trusted
_LEAST_EXPECTED = 10  # effective draws; a plan expected this often is missed by chance once in 22,000 times
_LEAST_ESS = 1_000  # assumed even if a run has less, so that a missed plan with 1% of the probability is reported
_SELDOM = 0.1  # a plan is missed if it has less than this much of its expected share
_NEARLY_ALL = 0.99  # the share of the draws, and of the weight, that makes a plan dominant

_SCOUTS, _SCOUT_DRAWS, _SCOUT_THIN = 64, 50, 20
_FIRST_SCOUT = TRIAL_CHAIN + 1_000  # a chain number, which gives the scouts random streams of their own
# No more scouts start once the searches for their first plans have reported progress this many times in all. A search
# reports every few thousand moves, so this limits the work without using a clock.
_MOST_PROGRESS_CALLS = 3_000


@dataclass(frozen=True)
class Scout:
    """The distinct plans that a short chain visited from a random start, the start included."""

    plans: Plans
    keys: Keys
    log_weights: Floats


@dataclass(frozen=True)
class Shortfall:
    """Some plans that were drawn far less often than their weight calls for."""

    plan: NDArray[Any]  # the likeliest of those that were missed
    plans: int  # how many were missed
    probability: float  # of them all, estimated from their weight
    drawn: float  # their share of the draws


class PlanCounts:
    """Counts how often a run drew each plan, to compare with the plans' weights.

    `read(chain, draws)` gives the plans of some draws, in blocks. `can_weigh` says whether plans recur often enough to
    turn a weight into a probability. If not, no shortfall is ever found.
    """

    def __init__(
        self,
        graph: Graph,
        spec: ChainSpec,
        read: Callable[[int, Ints], Iterable[Plans]],
        chains: Sequence[int],
        draws: range,
        ess: float | None,
    ) -> None:
        self._graph, self._spec, draw_numbers = graph, _spec_for_weights(spec), np.array(draws)
        keys = np.array([np.concatenate([plan_keys(graph, part) for part in read(c, draw_numbers)]) for c in chains])
        self._keys, counts = np.unique(keys, return_counts=True)
        self._shares = counts / keys.size  # each distinct plan's share of the draws
        self._effective_draws = min(max(ess or 0, _LEAST_ESS), keys.size)

        # Half of the draws choose the reference plans, and the other half counts them, so that the count is unbiased.
        choosing, counting = np.array_split(keys.ravel(), 2)
        candidates, first_seen, counts = np.unique(choosing, return_index=True, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:_REFERENCE_PLANS]
        recurring = counting[np.isin(counting, candidates[commonest])]
        share = len(recurring) / len(counting)
        # The independent draws that `share` rests on: by the ESS, but at least one for each distinct plan.
        recurrences = max(len(np.unique(recurring)), share * self._effective_draws / 2)
        self.can_weigh = recurrences >= _LEAST_RECURRENCES
        if self.can_weigh:
            row, column = np.divmod(np.sort(first_seen[commonest]), len(draw_numbers))  # in `keys`, by (chain, draw)
            plans = [part for r in np.unique(row) for part in read(chains[r], draw_numbers[column[row == r]])]
            # The total weight of all plans is the reference plans' weight over their share of the draws.
            self._log_total = logsumexp(self.log_weights(np.concatenate(plans))) - math.log(share)
            self._caution_factor = 1 - 3 / math.sqrt(recurrences)  # allows for three standard errors in `share`

    def log_weights(self, plans: Plans) -> Floats:
        return _log_weights(self._graph, self._spec, score(self._graph, self._spec.target, self._spec.recording, plans))

    def shortfall_of_plan(self, plan: NDArray[Any]) -> Shortfall | None:
        """Return the shortfall of a legal plan, if it was drawn far less often than its weight calls for."""
        plans = plan[None]
        return self.shortfall([Scout(plans, plan_keys(self._graph, plans), self.log_weights(plans))])

    def shortfall(self, scouts: Iterable[Scout]) -> Shortfall | None:
        """Return the most probable set of one scout's plans that was drawn far too seldom, or None if there is none."""
        shortfalls = [each for scout in scouts for each in self._shortfalls(scout)] if self.can_weigh else []
        return max(shortfalls, key=lambda shortfall: shortfall.probability, default=None)

    def has_dominant_plan(self, scouts: Iterable[Scout]) -> bool:
        """Whether one plan has nearly all the draws, and nearly all the weight of the several that scouts found."""
        weights = {key: weight for scout in scouts for key, weight in zip(scout.keys, scout.log_weights, strict=True)}
        commonest = self._keys[self._shares.argmax()]
        if len(weights) < 2 or commonest not in weights or self._shares.max() < _NEARLY_ALL:
            return False
        return bool(weights[commonest] - logsumexp(list(weights.values())) >= math.log(_NEARLY_ALL))

    def _shortfalls(self, scout: Scout) -> Iterator[Shortfall]:
        index = np.searchsorted(self._keys, scout.keys).clip(max=len(self._keys) - 1)
        drawn = np.where(self._keys[index] == scout.keys, self._shares[index], 0.0)
        log_expected = scout.log_weights - self._log_total
        least_expected = np.exp(np.minimum(log_expected, 0)) * self._caution_factor
        underdrawn_alone = self._is_underdrawn(least_expected, drawn)
        underdrawn_together = self._is_underdrawn(least_expected.sum(), drawn.sum())
        # Two sets of plans are tried: those that are each drawn too seldom, and all of them if their total is.
        for missed in (underdrawn_alone, np.full_like(underdrawn_alone, underdrawn_together)):
            if missed.any():
                likeliest = scout.plans[missed][log_expected[missed].argmax()]
                # The estimated total lacks the missed weight w, so the probability is w / (total + w).
                probability = float(expit(logsumexp(log_expected[missed])))
                yield Shortfall(likeliest, int(missed.sum()), probability, float(drawn[missed].sum()))

    def _is_underdrawn(self, expected: Any, drawn: Any) -> Any:
        return (expected * self._effective_draws >= _LEAST_EXPECTED) & (drawn < _SELDOM * expected)


def send_scouts(graph: Graph, spec: ChainSpec, check: Callable[[], None]) -> list[Scout]:
    """Run short chains from random plans, and return the plans that each visited.

    The result depends only on the graph and the settings. There are fewer scouts where first plans are hard to find,
    and those that begin at the same plan share one walk. `check` is called often, and may raise.
    """
    from cyclewalk.core.chain import Chain
    from cyclewalk.core.kernel.compiling import compile_kernels
    from cyclewalk.core.sampler.model import Model, elimination_positions
    from cyclewalk.core.sampler.start import first_state

    short = {"warmup": 0, "thin": _SCOUT_THIN, "start_col": None, "superchains": None, "tree_counts": "auto"}
    excursions = spec.excursions or modest_excursions(spec.districts)
    spec = _spec_for_weights(spec).model_copy(update={**short, "excursions": excursions})
    compile_kernels()
    model = Model(graph, spec, elimination_positions(graph))
    scouts, by_start, calls = list[Scout](), dict[int, Scout](), 0

    def on_progress(_: float) -> None:
        nonlocal calls
        calls += 1
        check()

    for number in range(_SCOUTS):
        if calls >= _MOST_PROGRESS_CALLS:
            break
        with suppress(InputError):  # the search may fail, or find a plan whose energy is undefined
            snapshot = first_state(model, _FIRST_SCOUT + number, on_progress)
            start = int(plan_keys(graph, snapshot["district"][None, model.position])[0])
            if start not in by_start:
                by_start[start] = _run_scout(Chain(graph, spec, snapshot={"position": model.position, **snapshot}))
            scouts.append(by_start[start])
    return scouts


def _run_scout(chain: "Chain") -> Scout:
    graph, spec, first = chain.model.graph, chain.model.spec, chain.plan()[None]
    chain.state.longest_excursion //= _SCOUTS  # the scouts share one chain's allowance, to stay quick
    draws = chain.advance(_SCOUT_DRAWS * _SCOUT_THIN)
    plans = np.concatenate([first, draws.plans])
    values = np.concatenate([score(graph, spec.target, spec.recording, first), draws.values])
    keys, distinct = np.unique(plan_keys(graph, plans), return_index=True)
    return Scout(plans[distinct], keys, _log_weights(graph, spec, values[distinct]))


def plan_keys(graph: Graph, plans: Plans) -> Keys:
    """Hash each plan's cut edges. The hash does not depend on how the districts are numbered."""
    salt = np.random.default_rng(0).integers(2**64, size=len(graph.edges), dtype=np.uint64)
    cut = plans[:, graph.edges[:, 0]] != plans[:, graph.edges[:, 1]]
    keys: Keys = np.einsum("pe,e->p", cut, salt)  # the sum of the cut edges' salts, modulo 2^64
    return keys


def _spec_for_weights(spec: ChainSpec) -> ChainSpec:
    """Return settings for the same distribution that record what is needed to compute a plan's weight."""
    return spec.model_copy(update={"election": {}, "tally": {}, "record": ("log_trees",), "rungs": None, "ladder": ()})


def _log_weights(graph: Graph, spec: ChainSpec, values: Floats) -> Floats:
    """Return (1 - gamma) · log Trees - J for each row of recorded `values`: the plan's log weight."""
    weights = {"log_trees": spec.gamma - 1, "isoperimetric": spec.iso_weight, "cut_edges": spec.cut_edge_weight}
    weights |= {energy.recorded_as: energy.weight for energy in spec.energies}
    total = np.zeros(len(values))
    for observable in spec.observables(graph):
        if weight := weights[observable.name]:
            total -= weight * values[:, observable.start : observable.stop].sum(axis=1)
    return total
