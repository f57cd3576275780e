"""Build the kernel's state, save it and restore it.

`restore` builds every state, even a new one, from a snapshot: a dictionary of arrays. The kernel cannot allocate, so
its working arrays are all made here. Their fields are explained where their `Struct`s are defined, in `core/kernel`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.draws import COUNTERS, EXCURSION_COUNTERS, LONGEST_EXCURSION, PROPOSAL_BINS
from cyclewalk.core.kernel.counts.surrogate import FULL_EXPOSURE, Regression, Surrogate
from cyclewalk.core.kernel.counts.trees import Front, Members, count_all_trees
from cyclewalk.core.kernel.counts.window import Window
from cyclewalk.core.kernel.forest.boundaries import empty_boundaries
from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.cycle import MOST_PARTS, Cycle
from cyclewalk.core.kernel.forest.links import Links
from cyclewalk.core.kernel.forest.random_trees import Redraw
from cyclewalk.core.kernel.forest.trees import ARCS_A_ROUND, DEEPER, Forest
from cyclewalk.core.kernel.state import BINS, BlockStart, Ledger, State
from cyclewalk.core.kernel.walk import finish_state
from cyclewalk.core.sampler.first_plans import grow_random, spanning_space
from cyclewalk.core.sampler.model import Model, kernel_layers
from cyclewalk.core.sampler.tables import build_sharing, build_terms, move_counts, set_moves, totals

Snapshot = Mapping[str, NDArray[Any]]


def first_snapshot(model: Model, plan: NDArray[np.integer], rng: np.random.Generator) -> dict[str, NDArray[Any]]:
    """Make the snapshot before the first step, with a random forest on a plan in the input's node order."""
    district = plan[model.node_order]
    inside = np.equal(*district[model.ends.T])
    edges = np.flatnonzero(inside)
    space = spanning_space(model.ends[edges], model.net.mass)
    # Edges inside regions that are kept whole weigh far more, so the forest spans those regions first.
    grow_random(space, model.net.alpha[edges] * DEEPER ** model.net.depth[edges], rng)
    parent_edge = np.append(edges, -1)[space.parent_edge]  # to the whole graph's edge numbers; a root's -1 stays -1
    return {
        "district": district,
        "parent_edge": parent_edge,
        "spare": all_spares(len(model.ends), parent_edge),
        "cut_edges": np.flatnonzero(~inside),
        "rng": new_stream(rng),
        "counters": np.zeros(len(COUNTERS), np.int64),
        "proposals": np.zeros((2, len(PROPOSAL_BINS) * BINS)),
    }


def new_stream(rng: np.random.Generator) -> NDArray[np.uint64]:
    """Return the state of an SFC64 generator, seeded by the next child of `rng`'s SeedSequence."""
    return np.random.SFC64(rng.spawn(1)[0].bit_generator.seed_seq).state["state"]["state"]  # type: ignore[arg-type]


def join_rungs(by_rung: Sequence[Snapshot]) -> dict[str, NDArray[Any]]:
    """Merge the snapshots of a tempering ladder's rungs into one. The last rung's names get no prefix."""
    return {_prefix(rung, len(by_rung)) + name: saved[name] for rung, saved in enumerate(by_rung) for name in saved}


def split_by_rung(snapshot: Snapshot, rungs: int) -> list[Snapshot]:
    """Undo `join_rungs`. The last rung's snapshot also keeps the others' prefixed entries, which `restore` ignores."""
    prefixes = [_prefix(rung, rungs) for rung in range(rungs)]
    return [{name.removeprefix(p): snapshot[name] for name in snapshot if name.startswith(p)} for p in prefixes]


def _prefix(rung: int, rungs: int) -> str:
    return "" if rung == rungs - 1 else f"rung{rung}_"


def all_spares(edges: int, parent_edge: NDArray[np.integer]) -> NDArray[np.integer]:
    """List the spare edges: those that are in no district's tree."""
    # Adding 1 puts the roots' -1 in a bin of its own, which is dropped.
    return np.flatnonzero(np.bincount(parent_edge + 1, minlength=edges + 1)[1:] == 0)


def take_snapshot(s: State) -> dict[str, NDArray[Any]]:
    """Copy everything that a later random choice depends on, list orders included. `restore` computes the rest."""
    lists = s.boundaries
    pairs = lists.adjacent[: lists.pairs]
    return {
        "district": s.forest.district.copy(),
        "parent_edge": s.forest.parent_edge.copy(),
        # With blocks, no spare edges or links are saved, since each block makes its own.
        "spare": s.forest.spare[: 0 if s.block else s.forest.spares].copy(),
        "cut_edges": np.concatenate([lists.arena[lists.start[p] :][: lists.size[p]] for p in pairs]),
        "rng": s.rng.copy(),
        "links": s.links.edge[: s.links.edges if s.links.drawn and not s.block else 0].copy(),
        "counters": np.array(counters(s)),
        "excursion_counters": np.array([getattr(s.ledger, name) for name in EXCURSION_COUNTERS]),
        "energy_floor": np.array([s.energy_floor]),
        "move_counts": move_counts(s),
        "proposals": np.stack([s.ledger.proposed, s.ledger.accepted]),
    }


def counters(s: State) -> list[int]:
    """Return the counters, in the order of `cyclewalk.core.draws.COUNTERS`."""
    return [s.ledger.steps, *s.ledger.outcomes.tolist(), s.ledger.blocks, s.ledger.blocks_kept]


def restore(model: Model, snapshot: Snapshot) -> State:
    """Build the kernel's state from a snapshot. What `first_snapshot` leaves out gets a default."""
    spec, nodes, edges = model.spec, model.graph.nodes, len(model.ends)
    forest = _forest(model, snapshot)
    shape = model.shape(forest.district)
    proposed, accepted = np.array(snapshot["proposals"], np.int64)
    steps, *outcomes, blocks, blocks_kept = snapshot["counters"].tolist()
    s = State(
        net=model.net,
        layers=kernel_layers(model.regions, spec, model.edge_order),
        forest=forest,
        boundaries=empty_boundaries(spec.districts, edges),
        sharing=build_sharing(model, forest.district),
        shape=shape,
        terms=build_terms(model, model.priced_terms, forest.district, shape),
        imbalance=model.imbalance(),
        redraw=_redraw(model),
        members=Members(),
        front=Front(),
        surrogate=Surrogate(),
        regression=Regression(),
        saved=BlockStart(),
        window=_window(model, reach=0),
        links=_links(spec.districts, snapshot.get("links", _ints(0))),
        ledger=Ledger(
            steps=steps,
            blocks=blocks,
            blocks_kept=blocks_kept,
            outcomes=outcomes,
            proposed=proposed,
            accepted=accepted,
            bins_per_person=BINS * spec.districts / model.bounds.populations.sum(),
            **dict(zip(EXCURSION_COUNTERS, snapshot.get("excursion_counters", ()), strict=False)),
        ),
        rng=snapshot["rng"].copy(),
        cycle=_cycle(nodes),
        change=_change(nodes, edges, spec.districts),
        gamma=spec.gamma,
        iso_weight=spec.iso_weight,
        cut_edge_weight=spec.cut_edge_weight,
        energy_scale=1.0,
        penalty=np.inf,
        energy_floor=-np.inf,
        searching=model.search is not None,
        longest_excursion=LONGEST_EXCURSION,
        counts_trees=any(rung.gamma for rung in spec.path),
        linking_power=spec.linking_power,
    )
    set_moves(s, spec, snapshot.get("move_counts"))
    s.screens_cuts = bool(spec.levels or spec.excursions) or any(table.by_touching for table in s.terms.by_region)
    cut_edges = snapshot["cut_edges"]
    s.change.cut[: len(cut_edges)] = cut_edges  # borrowed, to hand them to `finish_state`
    finish_state(s, len(cut_edges))
    if s.counts_trees or "log_trees" in spec.record:
        _start_counting_trees(model, s)
    if s.counts_trees or spec.excursions:
        s.saved = BlockStart(
            accepted=s.ledger.accepted.copy(),
            changed=np.zeros(spec.districts),
            **{name: _ints(nodes) for name in ("district", "parent", "parent_edge", "mass", "exposure")},
        )
    if spec.excursions:
        set_excursions(s, spec.excursions)
        if any(energy.weight for energy in spec.energies):
            s.energy_floor = snapshot.get("energy_floor", [totals(s.terms)[0]])[0]
    return s


def set_excursions(s: State, weight: float) -> None:
    """Change the weight of excursions, which are detours through plans that break a rule.

    The one weight serves for the population bounds and for the constraints.
    """
    s.imbalance.weight, s.penalty = weight, -np.log(weight)


def _start_counting_trees(model: Model, s: State) -> None:
    nodes, districts = model.graph.nodes, model.spec.districts
    s.front = model.front()
    s.members = Members(
        marked=np.zeros(nodes // 64 + 1),  # a bit for each node
        **{name: np.zeros(districts) for name in ("first", "log_trees", "proposed")},
        **{name: _ints(nodes) for name in ("following", "region")},
    )
    set_blocks(model, s, length=0, reach=0)
    count_all_trees(s.net, s.front, s.members, s.forest)


def set_blocks(model: Model, s: State, length: int, reach: int) -> None:
    """Take later steps in blocks of `length`, or singly if that is 0.

    Within a block, a cheap estimate (the surrogate) stands in for the count of spanning trees, which is made only at
    the block's end. `reach` is the mass of the ball that picks a block's window, or 0 for the whole map.
    """
    nodes, members = model.graph.nodes, s.members
    if s.block and not length:  # a block listed only its window's spare edges
        set_spares(s.forest, all_spares(len(model.ends), s.forest.parent_edge))
    if s.block or length:
        s.links.drawn = False
    s.block, s.window = length, _window(model, reach)
    members.region[:], members.region_size = np.arange(nodes), nodes  # the nodes that a block may change: all, so far
    s.surrogate.end_share = share = np.rint(model.end_shares() * FULL_EXPOSURE).astype(np.int32)
    cut = np.not_equal(*s.forest.district[model.ends.T])
    s.surrogate.exposure = np.bincount(model.ends[cut].ravel(), share[cut].ravel(), nodes).astype(np.int32)


def set_spares(forest: Forest, spare: NDArray[np.integer]) -> None:
    forest.spare[: len(spare)], forest.spares = spare, len(spare)
    forest.spare_slot[spare] = np.arange(len(spare))


def _ints(size: int) -> NDArray[np.int32]:
    return np.zeros(size, np.int32)


def _window(model: Model, reach: int) -> Window:
    nodes, districts = model.graph.nodes, model.spec.districts
    whole_map = {"held": np.ones(districts), "district": np.arange(districts), "districts": districts}
    return Window(reach=reach, ball=_ints(nodes + 1), in_ball=_ints(nodes), **whole_map)


def _links(districts: int, drawn: NDArray[np.integer]) -> Links:
    return Links(
        edge=np.pad(drawn, (0, districts - len(drawn))),
        edges=len(drawn),
        drawn=len(drawn) > 0,
        every_district=np.arange(districts),
        matrix=np.zeros(districts * districts),
        joined=_ints(districts),
        toward=_ints(districts),
    )


def _change(nodes: int, edges: int, districts: int) -> Change:
    by_node = ("source", "target", "node", "node_end", "cut_end", "heal_end", "outer_end", "added", "removed")
    return Change(
        border_gained=_ints(districts * districts),
        role=_ints(districts),
        **{name: _ints(nodes + 1) for name in by_node},
        **{name: _ints(2 * edges + ARCS_A_ROUND) for name in ("arc", "cut", "healed", "outer", "third")},
        **{name: _ints(districts + 1) for name in ("district", "near", "mass_gained")},
    )


def _forest(model: Model, snapshot: Snapshot) -> Forest:
    nodes, edges, parent_edge = model.graph.nodes, len(model.ends), snapshot["parent_edge"]
    node = np.arange(nodes)  # a parent is the other end of the parent edge: the sum of its ends, less the node
    forest = Forest(
        district=snapshot["district"].copy(),
        parent=np.where(parent_edge < 0, node, model.ends[parent_edge].sum(axis=1) - node),
        parent_edge=parent_edge.copy(),
        mass=np.zeros(nodes),
        district_mass=np.zeros(model.spec.districts),
        spare=_ints(edges + 1),
        spare_slot=_ints(edges),
        path=_ints(2 * nodes),
        weight=np.zeros(nodes),
    )
    set_spares(forest, snapshot["spare"])
    return forest


def _redraw(model: Model) -> Redraw:
    net, nodes = model.net, model.graph.nodes
    # Running totals of the weights of each node's edges, for drawing a neighbour. One cumsum over all nodes would
    # carry the rounding of earlier nodes into later ones.
    running, degree = net.alpha[net.arc_edge], np.diff(net.first_arc)
    for place in range(1, degree.max()):
        arcs = net.first_arc[:-1][degree > place] + place
        running[arcs] += running[arcs - 1]
    by_node = ("status", "joined", "parent", "parent_edge", "mass")
    return Redraw(node=_ints(nodes + 1), arc_weight_through=running, **{name: _ints(nodes) for name in by_node})


def _cycle(nodes: int) -> Cycle:
    return Cycle(
        node=_ints(2 * nodes),
        edge=_ints(2 * nodes),
        mass_before=np.zeros(2 * nodes + 4, np.int64),
        weight=np.ones(nodes),
        weight_before=np.arange(nodes + 1),
        lowest=_ints(2 * nodes),
        beyond=_ints(2 * nodes),
        anchor=_ints(nodes + 1),
        running=np.zeros(nodes),
        ways=np.zeros((MOST_PARTS + 1) * (nodes + 1)),
        **{name: _ints(MOST_PARTS + 1) for name in ("district", "joint", "start", "apex", "gap")},
        **{name: _ints(MOST_PARTS) for name in ("first_gap", "beyond_gap")},
        **{name: _ints(2 * MOST_PARTS + 1) for name in ("kept", "stretch_end", "old_part", "new_part")},
    )
