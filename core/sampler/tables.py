"""The kernel's tables for one plan: its energies and constraints, its shared regions and its moves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError
from cyclewalk.core.kernel.compiling import move_addresses
from cyclewalk.core.kernel.forest.regions import LINE_TICKETS, Sharing
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.kernel.native import DISTRICT_FUNCTION, REGION_FUNCTION, callback
from cyclewalk.core.kernel.pricing.districts import DistrictTable, Shape
from cyclewalk.core.kernel.pricing.regions import RegionTable
from cyclewalk.core.kernel.pricing.terms import Terms, evaluate_terms, sum_terms
from cyclewalk.core.kernel.state import MoveSlot, State
from cyclewalk.core.sampler.model import Model, fixed_point_unit
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import BuiltInPart, Constraint, DistrictPart, Energy, RegionPart, Term
from cyclewalk.core.terms.borders import ExtraPieces, Merged

Plan = NDArray[np.integer]


def build_terms(model: Model, terms: Sequence[Term], plan: Plan, shape: Shape) -> Terms:
    """Build the tables of these energies and constraints, for a plan in the kernel's node order."""
    by_district, by_region = [], []
    for term in terms:
        hard = isinstance(term, Constraint)
        # A constraint weighs 1, except that not even an excursion may part a merged group.
        weight = term.weight if isinstance(term, Energy) else np.inf if isinstance(term, Merged) else 1.0
        for part in term.parts(model.graph, model.spec.districts):
            table: DistrictTable | RegionTable
            if isinstance(part, BuiltInPart):
                continue
            if isinstance(part, DistrictPart):
                by_district.append(table := _district_table(model, part, plan))
                # `flat` counts each district that breaks a rule as 1, so an excursion's penalty has no units.
                # The search for a first plan instead needs to know by how much the rule is broken.
                table.weight, table.flat = weight * part.factor, hard and model.search is None
            else:
                by_region.append(table := _region_table(model, part, plan))
                table.weight, table.depth = weight, len(term.columns) if isinstance(term, ExtraPieces) else 0
            table.hard = hard
    tables = Terms(any=bool(by_district or by_region), by_district=by_district, by_region=by_region)
    evaluate_terms(tables, model.net, shape)
    return tables


def _district_table(model: Model, part: DistrictPart, plan: Plan) -> DistrictTable:
    districts, width = model.spec.districts, len(part.tallies)
    unit = np.array([fixed_point_unit(tally.sum()) for tally in part.tallies])
    values = np.reshape(part.tallies, (width, model.graph.nodes))[:, model.node_order]
    node_tally = np.rint(values / unit[:, None]).astype(np.int64)
    tally = np.zeros((districts, width), np.int64)
    np.add.at(tally, plan, node_tally.T)
    try:
        function = callback(part.function, DISTRICT_FUNCTION)
    except Exception as error:  # Numba has many kinds, and only a user's own function can raise them
        raise InputError(f"Numba cannot compile the custom energy's function:\n{error}") from None
    return DistrictTable(
        function=function.address,
        parameters=part.parameters,
        unit=unit,
        node_tally=node_tally,
        tally=tally,
        value=np.zeros(districts),
        best=part.best,
        ranking=np.arange(districts if part.best else 0),
        sums=np.zeros(width),
        new_tally=np.zeros_like(tally),
        new_value=np.zeros(districts),
        ascending=np.zeros(districts + 1),
    )


def _region_table(model: Model, part: RegionPart, plan: Plan) -> RegionTable:
    districts, region = model.spec.districts, part.region[model.node_order] + 1  # 0 is no region
    regions = int(region.max()) + 1
    overlap = np.zeros((regions, districts), np.int64)
    np.add.at(overlap, (region, plan), model.net.mass)
    district_mass = overlap.sum(axis=0)
    home = (overlap == district_mass).argmax(axis=0)  # the region that holds a whole district, or else 0
    per_region = ("value", "changed", "listed", "new_touching", "new_inside", "new_value")
    return RegionTable(
        function=callback(part.function, REGION_FUNCTION).address,
        parameters=np.zeros(regions) if part.parameters is None else np.append(0, part.parameters),
        allowance=part.allowance,
        people_unit=1 / model.bounds.scale if part.needs_stray else 0.0,
        by_touching=part.by_touching,
        touched=bit_rows(overlap.T != 0),
        region=region,
        overlap=overlap,
        touching=np.count_nonzero(overlap, axis=1),
        inside=np.bincount(home, minlength=regions),
        district_mass=district_mass,
        region_sum=np.bincount(plan, region, districts),
        home=home,
        new_overlap=np.zeros_like(overlap),
        **{name: np.zeros(regions) for name in per_region},
        **{name: np.zeros(districts) for name in ("new_mass", "new_sum", "new_home")},
    )


def bit_rows(flags: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Pack each row of a table into the bits of 64-bit words."""
    return np.packbits(np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64))).ravel(), bitorder="little").view("<i8")


def totals(terms: Terms) -> tuple[float, float]:
    """Return the weighted sum of the energies, and the total violation of the constraints."""
    return sum_terms(terms, False), sum_terms(terms, True)  # the flag is `hard`


def build_sharing(model: Model, plan: Plan) -> Sharing:
    """Record which districts share a region, for a plan in the kernel's node order. `Sharing` explains the fields."""
    spec, districts = model.spec, model.spec.districts
    if not any(MOVES[name].follows_regions for name in spec.move_shares):
        return Sharing()
    region = np.zeros(len(model.ends), np.int64)  # with no regions the whole map is one
    if (column := spec.whole[0] if spec.whole else spec.county_col) is not None:
        end_a, end_b = model.graph.regions(column)[model.node_order][model.ends.T]
        region = np.where(end_a == end_b, end_a, -1)
    inner, cut = region >= 0, np.not_equal(*plan[model.ends.T])
    edges = np.zeros((districts, districts), np.int32)
    np.add.at(edges, tuple(plan[model.ends[inner & cut].T]), 1)
    edges += edges.T
    # A boundary through a region has about √size edges, so divide each edge's weight in a cut by that.
    log_weight = np.log2(model.net.inverse_beta / np.sqrt(np.bincount(region + 1)[region + 1]))
    log_weight -= np.median(log_weight[inner]) if inner.any() else 0
    tickets = np.where(inner, 1, LINE_TICKETS)
    return Sharing(
        tracked=True,
        inner=inner,
        cut_weight=inner * 2.0 ** np.clip(np.rint(log_weight), -2, 2),
        ticket=np.repeat(np.arange(len(inner)), tickets),
        cut_tickets=tickets[cut].sum(),
        inner_edges=edges,
        neighbours=bit_rows(edges != 0),
        **{name: np.zeros(districts) for name in ("reached", "distance", "paths")},
    )


def set_moves(s: State, spec: ChainSpec, counts: NDArray[np.integer] | None = None) -> None:
    """Give the state the moves of `spec`. Their counters start at `counts`, from `move_counts`, or at 0."""
    shares = spec.move_shares
    counts = np.zeros((len(shares), 2), np.int64) if counts is None else counts
    slots = [
        MoveSlot(**move_addresses(name), share=share, steps=steps, accepted=accepted)
        for (name, share), (steps, accepted) in zip(shares.items(), counts.tolist(), strict=True)
    ]
    s.tree_moves = [slot for slot in slots if slot.refresh]
    s.plan_moves = [slot for slot in slots if slot.propose]
    # If every plan move draws its own trees, 1-tree moves are not needed.
    redrawn = all(MOVES[name].draws_trees for name in shares if MOVES[name].changes_plan)
    s.inner_steps = 0 if redrawn else inner_steps(spec)


def inner_steps(spec: ChainSpec) -> int:
    """Return the number of 1-tree moves in a step. If it is not set, it is the Cycle Walk paper's 9."""
    return spec.inner_steps or 9


def move_counts(s: State) -> NDArray[np.int64]:
    """Return the steps and accepted changes of each move, in the order of `ChainSpec.move_shares`."""
    return np.array([[slot.steps, slot.accepted] for slot in (*s.tree_moves, *s.plan_moves)])
