"""Quick checks before sampling: whether no legal plan can exist, and whether the walk may miss some that do.

`bounds` is always a `Balance`. Its `populations`, one for each unit, are scaled to whole numbers like its `lowest` and
`highest`, and `bounds.format` formats such a number for a message.
"""

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Floats, Graph, broken_pieces, connected_regions, label_of
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.legality import Zones, plan_faults, zones, zoning_flags
from cyclewalk.core.population import Balance, balance
from cyclewalk.core.recording import has_compactness
from cyclewalk.core.rounding import ceil_div
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.target import Target
from cyclewalk.core.terms.base import Constraint, RegionPart
from cyclewalk.core.terms.borders import CORE_COLUMN, ConnectedPieces, Merged
from cyclewalk.core.terms.districts import Unpaired
from cyclewalk.core.terms.groups import GroupDistricts
from cyclewalk.core.weights import edge_weights

_MAX_WILSON_RATIO = 10_000  # of the heaviest edge weight to the lightest, for moves that draw whole trees
_MAX_OVERLAPS = 50_000_000  # regions times districts, which is the size of a table in the kernel

# `reach` looks for missed plans with "scouts", short chains from random starts. With fewer, finding none means little.
ENOUGH_SCOUTS = 16
_SMALL_MAP = 100  # units
_SMALL_DISTRICT = 12  # units
_FEW_CUTS = 0.5  # a map is coarse if one cycle is expected to have fewer balanced cuts than this


def check(graph: Graph, spec: ChainSpec) -> None:
    """Raise InputError if the graph lacks what the settings need, or plainly has no plan that meets them."""
    if spec.districts > graph.nodes:
        raise InputError(f"The graph has {graph.nodes:,} units, too few for {spec.districts:,} districts.")
    bounds = balance(graph, spec)
    _check_connected(graph, bounds)
    _check_bounds(graph, spec, bounds)
    alpha, _ = edge_weights(graph, spec)
    if any(MOVES[name].draws_trees for name in spec.move_shares) and alpha.max() > _MAX_WILSON_RATIO * alpha.min():
        raise InputError(
            f"Wilson's algorithm, which the moves wilson and forest-recom use, all but stops when edge weights "
            f"differ by more than {_MAX_WILSON_RATIO:,} times, and these differ by {alpha.max() / alpha.min():,.0f}."
        )
    for column in spec.count_columns(graph.columns):
        graph.counts(column, signed=True)  # raises if a value is missing; elections and terms check the sign
    for name, (dem, rep) in spec.election.items():
        if not (graph.counts(dem) + graph.counts(rep)).any():
            raise InputError(f"Election {name!r} has no votes: columns {dem!r} and {rep!r} are all zero.")
    if spec.needs_geometry:
        _check_geometry(graph, spec)
    for term in spec.terms:
        for part in term.parts(graph, spec.districts):
            if isinstance(part, RegionPart) and (regions := part.region.max() + 1) * spec.districts > _MAX_OVERLAPS:
                raise InputError(
                    f"{regions:,} regions in {spec.districts:,} districts are too many for {term.describe()}."
                )
    _check_constraints(graph, spec, bounds)
    if spec.start_col is not None:
        start_plan(graph, spec)


def start_plan(graph: Graph, spec: ChainSpec) -> NDArray[np.int64]:
    """Return the plan in `spec.start_col`, or raise InputError if it is not legal."""
    assert spec.start_col is not None
    plan = graph.regions(spec.start_col)
    if faults := plan_faults(graph, spec, plan):
        raise InputError(f"The plan in column {spec.start_col!r} cannot start a chain. {' '.join(faults)}")
    return plan


def _check_connected(graph: Graph, bounds: Balance) -> None:
    component = graph.components()
    sizes = np.bincount(component)
    if len(sizes) == 1:
        return
    totals = bounds.by_district(component, len(sizes))
    lines = [
        f"  {plural(sizes[c], 'unit')}, population {bounds.format(totals[c])}: {graph.name_nodes(component == c)}"
        for c in np.argsort(-sizes, kind="stable")[:10]
    ]
    raise InputError(
        f"The graph is not connected: it has {len(sizes):,} components. Join them with bridge edges.\n"
        + "\n".join(lines)
    )


def _check_bounds(graph: Graph, target: Target, bounds: Balance) -> None:
    total, districts = int(bounds.populations.sum()), target.districts
    lowest, highest = bounds.format(bounds.lowest), bounds.format(bounds.highest)
    if not districts * bounds.lowest <= total <= districts * bounds.highest:
        raise InputError(
            f"{districts:,} districts, each of at least {lowest} and at most {highest} people, cannot sum "
            f"to the population of {bounds.format(total)}. Widen the bounds (--pop-dev, --pop-min, --pop-max)."
        )
    heavy = np.flatnonzero(bounds.populations > bounds.highest)
    if heavy.size:
        named = [f"{graph.ids[v]} ({bounds.format(bounds.populations[v])})" for v in heavy]
        raise InputError(
            f"A district may have at most {highest} people, but these units alone have more: {some(named)}. "
            "Use fewer districts, a larger --pop-dev or smaller units."
        )
    if (inhabited := np.count_nonzero(bounds.populations)) < districts:
        raise InputError(f"Only {inhabited:,} units have any people, too few for {districts:,} districts.")


def _check_geometry(graph: Graph, target: Target) -> None:
    if graph.geometry is None:
        raise InputError(
            "The isoperimetric ratio needs each unit's area and each edge's length, and this graph lacks them."
        )
    if not has_compactness(graph, target):
        raise InputError(
            "A district could have no area, and so no isoperimetric ratio: these units have none: "
            f"{graph.name_nodes(graph.geometry.area == 0)}."
        )


def _check_constraints(graph: Graph, target: Target, bounds: Balance) -> None:
    """Refuse hard constraints that the map's populations rule out, or that leave only one plan."""
    zoning = zones(graph, target)
    if (zoning.districts == 1).all():
        raise InputError(
            f"With {zoning_flags(target)}, all {target.districts} districts are fixed, so there is one plan and "
            "nothing to sample."
        )
    for rule in target.constraints:
        if isinstance(rule, GroupDistricts):
            _check_group(graph, rule, bounds)
        if isinstance(rule, Unpaired):
            _check_incumbents(graph, rule, target, zoning)
        if isinstance(rule, ConnectedPieces):
            _check_fixed_pieces(graph, rule, zoning)
        for part in rule.parts(graph, target.districts):
            if isinstance(part, RegionPart) and part.by_touching:
                _check_regions(graph, rule, part, bounds, zoning)


def _check_regions(graph: Graph, rule: Constraint, part: RegionPart, bounds: Balance, zoning: Zones) -> None:
    """Refuse a rule that is broken even if each region touches only as many districts as its people need."""
    units = np.flatnonzero(part.region >= 0)
    if not len(units):
        return
    # A cell is the part of one region in one zone. No district leaves its zone, so a region's cells share no district.
    cells, cell = np.unique(part.region[units] * len(zoning.districts) + zoning.zone[units], return_inverse=True)
    region, cell_people = cells // len(zoning.districts), np.bincount(cell, bounds.populations[units])
    min_districts = np.bincount(region, np.maximum(1, ceil_div(cell_people, bounds.highest)))
    people = np.bincount(region, cell_people)
    parameters = np.zeros(len(min_districts)) if part.parameters is None else part.parameters
    # The part is `by_touching`, so its function ignores the two zeros, and is least at the fewest districts.
    min_values = np.array([part.function(t, 0.0, 0.0, p) for t, p in zip(min_districts, parameters, strict=True)])
    if min_values.sum() > part.allowance:
        column, first_unit = rule.label_columns()[-1], units[np.unique(part.region[units], return_index=True)[1]]
        causes = [
            f"{label_of(graph, column, first_unit[r])} ({bounds.format(people[r])} people) needs {min_districts[r]:.0f}"
            for r in np.argsort(-min_values, kind="stable")[: np.count_nonzero(min_values)]
        ]
        borders = ", and none may cross a border of --within or --freeze" if len(zoning.districts) > 1 else ""
        limits_total = "most" in type(rule).model_fields  # it caps a sum over regions
        ending = f" That makes at least {min_values.sum():,.0f}." if limits_total else ""
        if rule == Merged(column=CORE_COLUMN):
            ending = " A larger --core-depth makes the cores smaller, and --pseudo-counties divides them by town."
        raise InputError(
            f"No plan keeps the rule that {rule.describe()}. A district holds at most "
            f"{bounds.format(bounds.highest)} people{borders}, so of the districts {some(causes)}.{ending}"
        )


def _check_fixed_pieces(graph: Graph, rule: ConnectedPieces, zoning: Zones) -> None:
    """Refuse a rule that pieces be connected if a fixed district, the only one in its zone, already breaks it."""
    broken = broken_pieces(graph, connected_regions(graph, rule.columns), plan=zoning.zone)  # zones as districts
    if len(broken := broken[zoning.districts[zoning.zone[broken]] == 1]):
        regions = [f"{label_of(graph, rule.columns[-1], unit)} (at unit {graph.ids[unit]})" for unit in broken]
        raise InputError(
            f"No plan keeps the rule that {rule.describe()}. A district that --freeze or --within fixes has "
            f"separate parts of {some(regions)}. Use --max-splits in place of --whole."
        )


def _check_incumbents(graph: Graph, rule: Unpaired, target: Target, zoning: Zones) -> None:
    """Refuse two incumbents in one unit or undividable region, or more incumbents than districts in a zone."""
    counts, homes = graph.counts(rule.column), graph.provenance.get("homes", ())  # homes: each incumbent's (name, unit)

    def refuse(units: NDArray[np.bool_], place: str, remedy: str = "") -> None:
        names = [label for label, unit in homes if units[unit]] or [graph.name_nodes(units & (counts > 0))]
        raise InputError(
            f"No plan keeps the rule that {rule.describe()}. There are {counts[units].sum():,.0f} in {place}: "
            f"{some(names, 10)}. {remedy}Leave out any who will not stand, or give an [[energy]] of kind incumbents "
            "a weight, which only discourages pairs."
        )

    if (shared := counts > 1).any():
        refuse(np.arange(graph.nodes) == shared.argmax(), f"unit {graph.name_node(int(shared.argmax()))}")
    undivided = {
        column: connected_regions(graph, target.whole[:depth])
        for depth, column in enumerate(target.whole, 1)
        if target.max_extra_pieces.get(column) == 0
    }
    if target.merge is not None:
        undivided[target.merge] = graph.regions(target.merge)
    for column, region in undivided.items():
        if (crowded := np.bincount(region + 1, counts)[1:] > 1).any():
            units = region == crowded.argmax()
            place = f"{column} {label_of(graph, column, int(units.argmax()))}, which is never divided"
            refuse(units, place, "A larger --core-depth may part them. " if column == CORE_COLUMN else "")
    if (crowded := np.bincount(zoning.zone, counts) > zoning.districts).any():
        zone = int(crowded.argmax())
        place = "a map" if len(crowded) == 1 else "a part of the map that --within or --freeze sets apart,"
        refuse(zoning.zone == zone, f"{place} with {plural(zoning.districts[zone], 'district')}")


def _check_group(graph: Graph, rule: GroupDistricts, bounds: Balance) -> None:
    """Refuse a group rule if even the units with the highest shares, wherever they lie, fall short of it."""
    group, total = rule.tallies(graph)
    if (share := highest_share(group, total, rule.target, bounds, rule.districts)) is not None:
        raise InputError(
            f"No plan keeps the rule that {rule.describe()}. Those districts need "
            f"{bounds.format(rule.districts * bounds.lowest)} people, and the units with the highest shares, "
            f"wherever they lie, give that many a share of only {share:.3f}."
        )


def highest_share(group: Floats, total: Floats, target: float, bounds: Balance, districts: int) -> float | None:
    """Return None if `districts` districts might have a share `group / total` above `target`; else the share reached.

    Ignoring geography, this fills the districts with the most favourable units: all those above the target, and then
    those with the least shortfall per person. The last unit may be taken in part.
    """
    surplus, people = group - target * total, bounds.populations
    order = np.argsort(-surplus / np.maximum(people, 1e-9), kind="stable")
    still_needed = districts * bounds.lowest - (np.cumsum(people[order]) - people[order])
    taken = np.where(surplus[order] > 0, 1.0, np.clip(still_needed / np.maximum(people[order], 1e-9), 0, 1))
    falls_short = taken @ surplus[order] <= 0
    return float(taken @ group[order] / float(taken @ total[order] or 1)) if falls_short else None


def is_small(graph: Graph, target: Target) -> bool:
    """Whether the map has so few units that some plans may be out of reach, however well the walk moves."""
    return free_units_and_districts(graph, target)[0] <= _SMALL_MAP


def is_coarse(graph: Graph, target: Target) -> bool:
    """Whether the map is small, or its units are large compared with a district or with the population tolerance."""
    units, districts = free_units_and_districts(graph, target)
    if units <= max(_SMALL_MAP, _SMALL_DISTRICT * districts):
        return True
    bounds = balance(graph, target)
    relative_width = (bounds.highest - bounds.lowest + 1) / (bounds.populations.sum() / target.districts)
    # A path through a tree of n units has about n^(5/8) edges. A cut is a pair of edges, so a cycle has about n^1.25
    # cuts, and the share of them that is balanced is about `relative_width`.
    return bool((units / districts) ** 1.25 * relative_width < _FEW_CUTS)


def modest_excursions(districts: int) -> float:
    """Suggest an excursion weight without a trial. With more districts, more can be illegal at once."""
    return 0.1 / districts


def free_units_and_districts(graph: Graph, target: Target) -> tuple[int, int]:
    """Count the units and districts that the rules do not fix. Units that are never parted count as one."""
    zoning = zones(graph, target)
    free = zoning.districts[zoning.zone] > 1
    undivided = [depth for depth, column in enumerate(target.whole, 1) if target.max_extra_pieces.get(column) == 0]
    # A merged group is never divided either, and is the last of the levels.
    depth = min(undivided, default=len(target.levels) if target.merge is not None else 0)
    # Each free unit's outermost region that is never divided, or -1 if it has none.
    group = (connected_regions(graph, target.levels[:depth]) if depth else np.full(graph.nodes, -1))[free]
    units = np.count_nonzero(group < 0) + len(np.unique(group[group >= 0]))
    return int(units), int(zoning.districts[zoning.districts > 1].sum())
