"""Scores every plan of an ensemble in one pass, for `analysis` to summarise.

The scores go into a file, the `Spool`, so that memory does not grow with the ensemble. Each marginal is one `Series` in
that file. A plan is "kept" if it meets the conditions of --where, and only kept plans' scores are written.
"""

import tempfile
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.graph import Floats
from cyclewalk.core.rounding import ceil_div
from cyclewalk.core.scoring import ratio_of
from cyclewalk.orchestrator.analysis import elections
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.report.comparison import Compared

PIECE_DRAWS = 2**16  # the most values in one piece of a series
KEPT = "draws kept"  # the key of the series that is 1 at each kept draw, and 0 at the others
_MAPPED_PLANS, _SCATTER_PLOT_DISTRICTS = 4, 6_000
# How many of the ensemble's own plans are searched for findings. Each is matched with every other, which is slow if
# they have many districts. Both are multiples of 40, so that a tail of 2.5% is a whole number of them.
_TRIED, _TRIED_IF_MANY, _MANY_DISTRICTS = 200, 80, 60


@dataclass(frozen=True)
class Series:
    """One marginal's values in the spool's file, chain after chain.

    Draws that fail --where or have no value are left out, so the real chains may differ in length. The series is cut
    into `chains` equal parts regardless, and each part is treated as a chain.
    """

    file: IO[bytes]
    start: int  # the offset in the file, counted in values of 8 bytes
    size: int  # the number of values, over all chains
    chains: int

    @property
    def draws(self) -> int:
        return self.size // self.chains

    def between(self, start: int, stop: int) -> Floats:
        """Read values by their place in the whole series, whatever their chains."""
        self.file.seek(8 * (self.start + start))
        return np.frombuffer(self.file.read(8 * (stop - start)))

    def read(self, chain: int, start: int, stop: int) -> Floats:
        return self.between(chain * self.draws + start, chain * self.draws + stop)

    def pieces(self) -> Iterator[tuple[int, int, Floats]]:
        """Yield the chain, first draw and values of each piece. The last chain takes any draws that are left over."""
        for chain in range(self.chains):
            length = self.size - chain * self.draws if chain == self.chains - 1 else self.draws
            for start in range(0, length, PIECE_DRAWS):
                yield chain, start, self.read(chain, start, min(start + PIECE_DRAWS, length))

    def thinned(self, stride: int) -> Floats:
        """Read each chain's draws 0, `stride` and so on, by (chain, draw). Left-over draws are not included."""
        parts = [
            values[-start % stride : max(self.draws - start, 0) : stride].copy() for _, start, values in self.pieces()
        ]
        return np.concatenate(parts).reshape(self.chains, -1)


class Spool:
    """A file of float64 series, each with a key and with room for `capacity` values."""

    def __init__(self, file: IO[bytes], chains: int, capacity: int) -> None:
        self._file, self._chains, self._capacity = file, chains, capacity
        self._series: dict[Hashable, tuple[int, int]] = {}  # the start and size of each

    def append(self, key: Hashable, values: Floats) -> None:
        """Append the values that are not NaN."""
        start, size = self._series.get(key, (len(self._series) * self._capacity, 0))
        values = values[~np.isnan(values)].astype(np.float64)
        self._series[key] = start, size + len(values)
        try:
            self._file.seek(8 * (start + size))
            self._file.write(values.tobytes())
            self._file.flush()
        except OSError as error:
            raise CyclewalkError(
                f"The report needs at least {8e-6 * self._capacity * len(self._series):,.0f} MB in "
                f"{tempfile.gettempdir()}: {error.strerror or error}. Set TMPDIR to a folder with room."
            ) from None

    def __getitem__(self, key: Hashable) -> Series:
        return Series(self._file, *self._series[key], self._chains)


class _Thinned:
    """Holds at most `most` evenly spaced rows of arrays that arrive in pieces, by halving its rows when it is full."""

    def __init__(self, most: int) -> None:
        self.rows: dict[Hashable, NDArray[Any]] = {}
        self._most, self._seen, self._stride = most, 0, 1

    def add(self, arrays: Mapping[Any, NDArray[Any]], kept: NDArray[np.bool_]) -> None:
        rows = np.flatnonzero(kept)[-self._seen % self._stride :: self._stride]  # in step with the earlier pieces
        self._seen += int(kept.sum())
        self.rows = {key: np.concatenate([self.rows.get(key, new[:0]), new[rows]]) for key, new in arrays.items()}
        while ceil_div(self._seen, self._stride) > self._most:
            self.rows, self._stride = {key: values[::2] for key, values in self.rows.items()}, 2 * self._stride

    def exactly(self, count: int) -> dict[Any, NDArray[Any]]:
        """Return `count` evenly spaced rows of each array, or all its rows if it has fewer."""
        held = ceil_div(self._seen, self._stride)
        rows = np.linspace(0, held - 1, min(count, held)).round().astype(np.intp)
        return {key: values[rows] for key, values in self.rows.items()}


@dataclass(frozen=True, eq=False)
class ChanceSample:
    """Evenly spaced sampled plans. `chance` searches them for findings, to learn how many arise by chance."""

    plans: NDArray[Any]  # districts, as (plan, unit)
    ranked: dict[str, Floats]  # by quantity, as (plan, rank)
    by_district: dict[str, Floats]  # by main quantity, as (plan, district)


@dataclass(eq=False)
class Gathered:
    """What the pass over the ensemble collected.

    The spool's keys are `KEPT`, (quantity, rank - 1), and (compared plan, quantity, district). The last kind holds the
    values of the sampled districts that are matched to that district. A score of a whole plan has only rank 1.
    """

    spool: Spool
    size: int  # the number of kept plans
    shared_people: dict[str, Floats]  # by compared plan: the mean number that each district shares with its match
    unit_means: dict[str, Floats]  # by quantity: each unit's mean, over the plans, of its district's value
    scatter_values: dict[str, Floats]  # by quantity: its value in each district of some evenly spaced plans
    chance_sample: ChanceSample


def gather(
    spool: Spool, measurer: Measurer, compared: Sequence[Compared], tick: Callable[[int, int], object]
) -> Gathered:
    """Score every plan once, and append the scores to `spool`. `tick(done, total)` reports progress."""
    ensemble, comparable = measurer.ensemble, [one for one in compared if one.comparable]
    first = comparable[0] if comparable else None
    measurer.check_conditions(first.plan if first else None)
    shared_people = {one.name: np.zeros(len(one.plan.labels)) for one in comparable}
    mapped = measurer.main_quantities if compared else []  # for maps of how a compared plan differs from the mean
    unit_sums, unit_counts = ({name: np.zeros(measurer.graph.nodes) for name in mapped} for _ in range(2))
    to_try = _TRIED if measurer.districts <= _MANY_DISTRICTS else _TRIED_IF_MANY
    scatter_sample = _Thinned(max(1, _SCATTER_PLOT_DISTRICTS // measurer.districts))
    plan_sample, rank_sample, main_sample = (_Thinned(2 * to_try) for _ in range(3))  # enough even after a halving
    done, size = 0, 0
    for chain, span in ensemble.spans():
        batch = measurer.of_draws(chain, span)
        matchings = {one.name: Matching.of(batch, one.plan.assignment) for one in comparable}
        kept = measurer.kept(batch, first.plan, matchings[first.name]) if first else measurer.kept(batch)
        ranked = {one.name: batch.ranked(one.name) for one in measurer.quantities}
        main = {name: batch[name] for name in measurer.main_quantities}
        plan_sample.add({"plans": batch.plans}, kept)
        rank_sample.add(ranked, kept)
        main_sample.add(main, kept)
        scatter_sample.add(main, kept)
        size += int(kept.sum())
        spool.append(KEPT, kept.astype(np.float64))
        for name, columns in ranked.items():
            for column, values in enumerate(columns[kept].T):
                spool.append((name, column), values)
        for name, matching in matchings.items():
            shared_people[name] += matching.shared[kept].sum(axis=0)
            for quantity in measurer.of_districts:
                for district, values in enumerate(matching.ordered(batch[quantity.name])[kept].T):
                    spool.append((name, quantity.name, district), values)
        for name in mapped:
            by_unit = np.take_along_axis(batch[name][kept], batch.plans[kept], axis=1)
            defined = ~np.isnan(by_unit)
            unit_sums[name] += by_unit.sum(axis=0, where=defined)
            unit_counts[name] += defined.sum(axis=0)
        tick(done := done + len(span), ensemble.size)
    shared_people = {name: people / max(size, 1) for name, people in shared_people.items()}
    unit_means = {name: ratio_of(unit_sums[name], unit_counts[name], np.nan) for name in mapped}
    scatter_values = {name: scatter_sample.rows[name].ravel() for name in measurer.main_quantities}
    chance_sample = ChanceSample(
        plan_sample.exactly(to_try)["plans"], rank_sample.exactly(to_try), main_sample.exactly(to_try)
    )
    return Gathered(spool, size, shared_people, unit_means, scatter_values, chance_sample)


def add_gerrymandering_index(spool: Spool, share: str, name: str, districts: int) -> Floats:
    """Append each plan's index to the spool as `name`, and return the ensemble's mean `share` at each rank."""
    ranks = [spool[share, column] for column in range(districts)]
    means = np.array([sum(values.sum() for _, _, values in rank.pieces()) / rank.size for rank in ranks])
    plans_at_once = max(1, 2**20 // districts)
    for start in range(0, ranks[0].size, plans_at_once):
        shares = np.column_stack([rank.between(start, min(start + plans_at_once, rank.size)) for rank in ranks])
        spool.append((name, 0), elections.gerrymandering_index(shares, means))
    return means


def sample_places(gathered: Gathered, ensemble: Ensemble) -> list[tuple[int, int]]:
    """Find the chain and draw of the last kept plan in each quarter. A fixed rule stops anyone picking the maps."""
    wanted = np.array([max(1, (quarter + 1) * gathered.size // _MAPPED_PLANS) - 1 for quarter in range(_MAPPED_PLANS)])
    places, kept_so_far = [], 0
    for chain, start, flags in gathered.spool[KEPT].pieces():
        kept = start + np.flatnonzero(flags)
        in_piece = wanted[(wanted >= kept_so_far) & (wanted < kept_so_far + len(kept))] - kept_so_far
        places += [(ensemble.chains[chain], ensemble.draws[draw]) for draw in kept[in_piece].tolist()]
        kept_so_far += len(kept)
    return places
