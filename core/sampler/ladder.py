"""Parallel tempering: each rung of a ladder of measures has a forest, and neighbouring rungs try to swap them.

Rounds of swaps take the even and the odd pairs of rungs in turn. The scheme and the spacing follow Syed,
Bouchard-Côté, Deligiannidis and Doucet's non-reversible tempering.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.draws import Tempering
from cyclewalk.core.graph import Floats
from cyclewalk.core.kernel.state import State
from cyclewalk.core.kernel.walk import log_links
from cyclewalk.core.sampler.tables import totals
from cyclewalk.core.sampler.walker import Snapshot
from cyclewalk.core.spec import ChainSpec

# The fields of `State` that move with a forest. A swap exchanges these pointers, and copies nothing.
REPLICA = ("forest", "boundaries", "sharing", "links", "shape", "terms", "members", "window")
_UNMARKED, _FROM_TARGET, _FROM_EASIEST = range(3)  # the end that a forest last visited, to count round trips
_FEWEST_SWAPS = 8  # that every pair must have tried, before the rungs are moved


class Ladder:
    """Swaps forests between rungs, and spaces the rungs. Rung 0 is the easiest and the last is the target."""

    def __init__(self, spec: ChainSpec, states: list[State], snapshot: Snapshot) -> None:
        self._states, self._fixed_spacing = states, spec.rungs is None  # a `ladder` with no `rungs` is used as given
        self._corners = corners(spec)
        self._bits = np.random.SFC64(0)  # the seed is a dummy: the next line replaces the state
        self._bits.state = {**self._bits.state, "state": {"state": snapshot["swap_rng"]}}
        self._rng = np.random.Generator(self._bits)
        self._place = np.array(snapshot.get("rung_place", np.linspace(0, 1, len(states))))  # 0 to 1 along the path
        self._origin = np.array(snapshot.get("rung_origin", np.full(len(states), _UNMARKED)))
        # For each pair of adjacent rungs: swaps proposed, accepted, and the sum of their chances.
        self._swaps = np.array(snapshot.get("swaps", np.zeros((3, len(states) - 1))))
        # For each pair, logs of two sums that estimate the normalising constant half-way between them, relative to the
        # lower rung and to the upper. They give `Tempering.log_ratio`, by bridge sampling.
        self._bridges = np.array(snapshot.get("bridges", np.full((2, len(states) - 1), -np.inf)))
        self._rounds, self._round_trips = np.array(snapshot.get("rounds", [0, 0])).tolist()
        self._set_measures()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {
            "swap_rng": np.array(self._bits.state["state"]["state"]),
            "rung_place": self._place.copy(),
            "rung_origin": self._origin.copy(),
            "swaps": self._swaps.copy(),
            "bridges": self._bridges.copy(),
            "rounds": np.array([self._rounds, self._round_trips]),
        }

    def report(self) -> Tempering:
        proposed, accepted = self._swaps[:2].astype(np.int64).tolist()
        gamma, iso_weight, energy_scale = self._measures.T.tolist()
        below, above = self._bridges.sum(axis=1).tolist()
        log_ratio = below - above if math.isfinite(below) else None  # None until every pair has tried a swap
        return Tempering(gamma, iso_weight, energy_scale, proposed, accepted, self._round_trips, log_ratio)

    def _set_measures(self) -> None:
        self._measures = measures_at(self._corners, self._place)
        self._measures[-1] = self._corners[-1]  # exactly the target, with no rounding
        for s, measure in zip(self._states, self._measures, strict=True):
            set_measure(s, measure)

    def swap(self) -> None:
        for low in range(self._rounds % 2, len(self._states) - 1, 2):
            one, other = self._states[low], self._states[low + 1]
            delta, lower, upper = self._measures[low + 1] - self._measures[low], potentials(one), potentials(other)
            log_weights_half_way = -(delta * lower).sum() / 2, (delta * upper).sum() / 2
            self._bridges[:, low] = np.logaddexp(self._bridges[:, low], log_weights_half_way)
            chance = math.exp(min(0.0, log_swap_ratio(delta, lower, upper)))
            accepted = self._rng.random() < chance
            self._swaps[:, low] += 1, accepted, chance
            if accepted:
                _exchange(one, other)
                self._origin[[low, low + 1]] = self._origin[[low + 1, low]]
        self._rounds += 1
        # A round trip runs from the target to the easiest rung and back.
        if self._origin[0] == _FROM_TARGET:
            self._origin[0] = _FROM_EASIEST
        self._round_trips += int(self._origin[-1] == _FROM_EASIEST)
        self._origin[-1] = _FROM_TARGET

    def respace(self) -> None:
        """Move the rungs toward equal swap rates, if enough swaps have been tried to tell."""
        proposed, _, chances = self._swaps
        if self._fixed_spacing or proposed.min() < _FEWEST_SWAPS:
            return
        # With normal energies, a swap rate gives the distance between two rungs, and distances add up.
        rates = np.clip(chances / proposed, 1e-6, 0.99)
        distance = np.append(0, np.cumsum([-NormalDist().inv_cdf(rate / 2) for rate in rates]))
        even = np.interp(np.linspace(0, distance[-1], len(distance)), distance, self._place)
        self._place[1:-1] = (0.3 * self._place + 0.7 * even)[1:-1]  # damped
        self._set_measures()
        self._swaps[:], self._bridges[:] = 0, -np.inf

    def forget_warm_up(self) -> None:
        self._swaps[:], self._bridges[:], self._round_trips = 0, -np.inf, 0


def corners(spec: ChainSpec) -> Floats:
    """Return `spec.path`, along which the rungs lie, as rows of gamma, isoperimetric weight and energy scale."""
    return np.array([[rung.gamma, rung.iso_weight, rung.energy_scale] for rung in spec.path])


def measures_at(path: Floats, places: Floats) -> Floats:
    """Interpolate measures along the path. Places run from 0 to 1, with the corners evenly spaced."""
    return np.column_stack([np.interp(places, np.linspace(0, 1, len(path)), values) for values in path.T])


def set_measure(s: State, measure: Floats) -> None:
    s.gamma, s.iso_weight, s.energy_scale = measure


def log_swap_ratio(delta: Floats, lower: Floats, upper: Floats) -> float:
    """Return a swap's log acceptance ratio, from two `potentials` and `delta`, the upper measure minus the lower."""
    return float((delta * (upper - lower)).sum())


def potentials(s: State) -> Floats:
    """Return the three sums that gamma, the isoperimetric weight and the energy scale multiply."""
    shape, lists = s.shape, s.boundaries
    ratios = (shape.perimeter * shape.length_unit) ** 2 / (shape.area * shape.area_unit)
    energy = s.cut_edge_weight * int(lists.size.sum()) + totals(s.terms)[0]
    if s.linking_power:
        energy -= s.linking_power * log_links(s)
    return np.array([s.members.log_trees.sum() if s.counts_trees else 0.0, ratios.sum(), energy])


def _exchange(one: State, other: State) -> None:
    for name in REPLICA:
        held = getattr(one, name)
        setattr(one, name, getattr(other, name))
        setattr(other, name, held)
    # A rung keeps its own fitted surrogate, but the exposures belong to the forest.
    one.surrogate.exposure, other.surrogate.exposure = other.surrogate.exposure, one.surrogate.exposure
