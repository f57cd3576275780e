"""Choosing a ladder: whether one pays, where it starts, and how many rungs it has.

A ladder of N rungs costs N times as much a step, and mixes no faster than its lowest rung. So it pays only if the
target is well over N times as slow as that rung. N grows with the "barrier" of Syed, Bouchard-Côté, Deligiannidis and
Doucet, which is the sum of the swaps' rejection rates on a ladder of very many rungs.
"""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from cyclewalk.core.chain import Chain
from cyclewalk.core.diagnostics.marginals import diagnose
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.pilot.thinning import TRIAL_CHAIN
from cyclewalk.core.sampler.ladder import corners, measures_at, potentials, set_measure
from cyclewalk.core.spec import MAX_RUNGS, ChainSpec, Rung, usual_thinning

# The lowest rung must give every marginal this ESS in this many draws per chain, at the usual thinning. Trapped chains
# can show an ESS of 30 by chance. Asking for more starts the ladder lower, and a round trip costs its length squared.
_DRAWS, _LOWEST_RUNG_ESS = 1_500, 50
# The target needs no ladder if it reaches this ESS in as many draws as all the rungs would take. It is lower than the
# above, because on a ladder plans spend most of their time travelling between its ends.
_TARGET_ESS = 30
_HOPELESS = 0.75  # a trial ends early if it is on course for less than this share of the ESS that it needs
_CHAINS = 4  # two would too often be stuck among the same plans, and so seem to agree
_WARM_UP, _SLICE = 400, 10  # in draws
_FEWEST_RUNGS = 3
# Gaps between rungs, per unit of barrier. About a third of swaps then succeed. If energies are normal, that is within a
# few percent of the most round trips per step, and fewer rungs leave fewer plans to warm up.
_GAPS_PER_BARRIER = 1.25
_HALVINGS = 4  # of the path, in the search for the lowest rung


def with_ladder(graph: Graph, spec: ChainSpec, say: Callable[[str], None], cpus: int) -> ChainSpec:
    """Choose a ladder for `spec`, or none if it would not pay. `spec` is resolved, but its rungs are "auto"."""
    untempered = spec.model_copy(update={"rungs": 1, "ladder": ()})
    if not spec.can_be_tempered:
        return untempered
    say("Trying the walk, to see whether tempering pays.")
    with ThreadPoolExecutor(min(cpus, _CHAINS)) as pool:
        target = Trial(graph, spec, 1.0, pool)
        if target.mixes(_TARGET_ESS, _FEWEST_RUNGS * _DRAWS):
            say("The target mixes by itself, so the run has no ladder.")
            return untempered
        tried = _find_lowest_rung(lambda place: Trial(graph, spec, place, pool), say)
        tried.append(target)
        barrier = sum(low.barrier_to(high) + high.barrier_to(low) for low, high in itertools.pairwise(tried)) / 2
        rungs = min(MAX_RUNGS, max(_FEWEST_RUNGS, math.ceil(_GAPS_PER_BARRIER * barrier) + 1))
        if target.mixes(_TARGET_ESS, rungs * _DRAWS):
            say(f"The target is slow, but {rungs} rungs would cost more than they gain, so the run has no ladder.")
            return untempered
    lowest, path = tried[0], spec.path
    gamma, iso_weight, energy_scale = (float(f"{value:.6g}") for value in lowest.measure)
    above = path[math.floor(lowest.place * (len(path) - 1)) + 1 : -1]
    say(f"Tempering over {rungs} rungs, from {_describe_measure(lowest, spec)}. The barrier is {barrier:.1f}.")
    ladder = (Rung(gamma=gamma, iso_weight=iso_weight, energy_scale=energy_scale), *above)
    return spec.model_copy(update={"rungs": rungs, "ladder": ladder})


class Trial:
    """Untempered chains at one place on the path from the easiest measure, at 0, to the target, at 1."""

    def __init__(self, graph: Graph, spec: ChainSpec, place: float, pool: Executor) -> None:
        self.place, self.measure = place, measures_at(corners(spec), np.array([place]))[0]
        self._thin, self._pool = usual_thinning(graph.nodes, spec.districts), pool
        spec = spec.model_copy(update={"thin": self._thin, "warmup": _WARM_UP * self._thin, "superchains": None})
        self._chains = [Chain(graph, spec, TRIAL_CHAIN + index) for index in range(_CHAINS)]
        for chain in self._chains:
            set_measure(chain.state, self.measure)
        # Stuck chains may agree on all that is recorded, so four sums of random signs over cut edges are tested too.
        self._edges, self._signs = graph.edges.T, np.random.default_rng(0).choice([-1, 1], (len(graph.edges), 4))
        self._values: list[list[Floats]] = [[] for _ in self._chains]
        self._potentials: list[list[Floats]] = []
        self.draws, self._ess = 0, 0.0

    def mixes(self, least_ess: float, most_draws: int) -> bool:
        """Whether every marginal reaches `least_ess` within `most_draws`. A later call goes on from this one."""
        while self._ess < least_ess and self.draws < most_draws:
            if self.draws >= _DRAWS / 2 and self._ess * most_draws < _HOPELESS * least_ess * self.draws:
                return False
            self._extend(min(most_draws, max(_DRAWS // 4, self.draws * 3 // 2)))
        return self._ess >= least_ess

    def _extend(self, draws: int) -> None:
        self.draws = draws
        while any(chain.draws < draws for chain in self._chains):
            for slices, values in zip(self._values, self._pool.map(self._advance_briefly, self._chains), strict=True):
                slices.append(values)
            self._potentials.append([potentials(chain.state) for chain in self._chains])
        # The first draws may not have left the start behind.
        values = np.array([np.concatenate(slices) for slices in self._values])[:, draws // 5 :]
        diagnosis = diagnose(values.transpose(2, 0, 1))
        varying = ~diagnosis.constant
        self._ess = float(np.nan_to_num(diagnosis.ess_bulk[varying]).min()) if varying.any() else 0.0

    def _advance_briefly(self, chain: Chain) -> Floats:
        """Take a few draws and return their marginals. Compiled code cannot be interrupted, so calls are short."""
        draws = chain.advance(_SLICE * self._thin, self.draws)
        sums = [self._signs[np.not_equal(*plan[self._edges])].sum(axis=0) for plan in draws.plans]
        return np.hstack([draws.values, np.reshape(sums, (len(draws), self._signs.shape[1]))])

    def barrier_to(self, other: "Trial") -> float:
        """Estimate the barrier between this measure and another's, from this trial's plans.

        It is half the mean difference between two plans' log density ratios. If those are normal, that is sigma / √π.
        """
        later = np.concatenate(self._potentials[len(self._potentials) // 2 :])
        return float((later * (other.measure - self.measure)).sum(axis=1).std()) / math.sqrt(math.pi)


def _find_lowest_rung(trial_at: Callable[[float], Trial], say: Callable[[str], None]) -> list[Trial]:
    """Bisect the path. Return the highest trial that mixed, or else the easiest, and then those above it."""
    lowest, slow = None, list[Trial]()
    for number in range(1, _HALVINGS + 1):
        say(f"The target mixes slowly. Trying an easier measure, {number} of {_HALVINGS}.")
        trial = trial_at(((lowest.place if lowest else 0) + (slow[0].place if slow else 1)) / 2)
        if trial.mixes(_LOWEST_RUNG_ESS, _DRAWS):
            lowest = trial
        else:
            slow.insert(0, trial)
    if lowest is None:
        (lowest := trial_at(0)).mixes(_LOWEST_RUNG_ESS, _DRAWS)
    return [lowest, *slow]


def _describe_measure(trial: Trial, spec: ChainSpec) -> str:
    gamma, iso_weight, energy_scale = trial.measure
    others = f", other energies at {energy_scale:.0%}" if spec.has_other_energy else ""
    return f"gamma {gamma:.3g}, iso weight {iso_weight:.3g}{others}"
