"""Settings as typed keywords, written by `python -m manual`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict


class ChainSettings(TypedDict, total=False):
    districts: int | None
    """Number of districts. (required)"""
    pop_dev: float | None
    """Largest deviation from the ideal population, as a fraction. (default 0.02)"""
    gamma: float | None
    """0 weighs a plan by its spanning forests; 1 weighs all plans alike. (default 0)"""
    iso_weight: float | None
    """Weight on the sum of perimeter² / area. (default 0)"""
    county_col: str | None
    """Node column that names each unit's county."""
    county_weight: float | None
    """Weight of an edge inside a county. (default 1)"""
    whole: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Keep this column's regions, such as counties, whole but for a few. Repeatable, largest first."""
    max_extra_pieces: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Most times that whole regions are divided in all; by default districts - 1. Repeatable."""
    alpha_col: str | None
    """Edge column of spanning-tree weights (alpha)."""
    beta_col: str | None
    """Edge column of weights for choosing a cut (beta); alpha if not given."""
    pop_weight: float | None
    """Weight on the sum of abs(population / ideal - 1). (default 0)"""
    cut_edge_weight: float | None
    """Weight on the number of cut edges. (default 0)"""
    split_weight: float | None
    """Weight on the number of split counties. (default 0)"""
    competitiveness: str | None
    """Favour close districts: a weight on the sum of abs(two-party share - 1/2) in these columns."""
    energy: Sequence[Any] | None
    """Further energies, each a table with a kind."""
    pop_min: float | None
    """Least population of a district; replaces pop_dev's."""
    pop_max: float | None
    """Most population of a district; replaces pop_dev's."""
    max_iso: float | None
    """Cap on any district's perimeter² / area."""
    max_splits: int | None
    """Cap on the number of split counties."""
    within: str | None
    """Node column of clusters whose borders no district crosses."""
    freeze: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Districts of reference_plan that stay as they are."""
    merge: str | None
    """Node column: units that share a value are never parted. Blank units are free."""
    constraint: Sequence[Any] | None
    """Further hard constraints, each a table with a kind."""
    election: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Record each district's two-party share of these columns, or sums of columns. Repeatable."""
    tally: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Record each district's sum or difference of columns, or ratio of two. Repeatable."""
    record: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Also record one of: log_trees, polsby_popper, population, tree_diameter, pop_deviation, pop_deviation_squared,
    county_splits, county_pieces. Repeatable."""
    start_col: str | None
    """Node column with a plan to start every chain from, instead of random ones."""
    superchains: int | None
    """Start the chains in this many groups, each at one plan, for nested R-hat."""
    seed: int | None
    """Random seed; drawn if not given."""
    warmup: int | None
    """Steps before the first draw. Tuned."""
    thin: int | None
    """Steps between draws. Tuned."""
    inner_steps: int | None
    """1-tree moves in each step. Tuned."""
    move: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Mix the moves one-tree, wilson, two-tree, k-tree, region-loop, tree-cycle, balanced-up-down, up-down, multi-
    edge, flip, forest-recom by weight; it changes only the speed. Repeatable. Tuned."""
    excursions: float | None
    """Weight of illegal plans that the walk may pass through between draws, or 0 for none. Tuned."""
    tree_counts: Literal["auto", "blocks", "every-step"] | None
    """When to count spanning trees if gamma is not 0. All three are exact. (auto | blocks | every-step; default
    auto)"""
    recom_frac: float | None
    """Share of steps with the move forest-recom. (default 0)"""
    wilson_frac: float | None
    """Share of steps with the move wilson. (default 0)"""
    rungs: int | str | None
    """Temper each chain over this many measures. With auto, trials choose them, or find none needed."""
    ladder: Sequence[Any] | None
    """The rungs below the target, easiest first; with rungs, the path to space those along."""
    pop_col: str | None
    """Node column of population; found if not given."""
    id_col: str | None
    """Node column of unit ids, or several as {county}_{precinct}; found if not given."""
    area_col: str | None
    """Node column of areas; by default area."""
    boundary_col: str | None
    """Node column of lengths along the map's outside; by default boundary_perim or border_length."""
    length_col: str | None
    """Edge column of shared border lengths; by default shared_perim or length."""
    attributes: str | PathLike[str] | Sequence[str | PathLike[str]] | None
    """Table of more node columns, joined by id. Repeatable."""
    like: Any | None
    """Take the districts, population bounds and limits on county splits from this plan file or column."""
    start_plan: Any | None
    """Plan file to start every chain from, instead of random plans."""
    reference_plan: Any | None
    """Plan file from which the people moved are counted: recorded, or weighed by a reference energy."""
    crosswalk: str | PathLike[str] | None
    """Table of each census block's unit, to read plans of blocks on a map of precincts."""
    block_pop: str | PathLike[str] | None
    """Each block's people, as a table or the PL 94-171 zip, for a plan's own populations."""
    bridge: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Add an edge between two units, to connect an island. Repeatable."""
    bridge_nearest: bool | None
    """Connect each island to its nearest unit."""
    drop_edge: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Do not count two units as neighbours, as across water. Repeatable."""
    drop_edge_file: str | PathLike[str] | None
    """Table of pairs of units that do not count as neighbours."""
    drop_border: str | int | Sequence[Any] | Mapping[str, Any] | None
    """Drop all edges but bridges between two regions, by default counties. * is all others. Repeatable."""
    main_parts: bool | None
    """A unit in several parts has only the neighbours of its largest part."""
    layer: str | None
    """Which layer of a GeoPackage, or file of a zip."""
    crs: str | None
    """Coordinate system of shapes that state none or a wrong one, as EPSG:4269."""
    encoding: str | None
    """Code page of text files that are not Unicode, as cp1250 or mac-roman."""
    decimal: Literal["point", "comma"] | None
    """Decimal mark of numbers stored as text, where 1.234 could be read two ways. (point | comma)"""
    towns: str | PathLike[str] | None
    """Make the column town from shapes, a Census place assignment or a table."""
    communities: str | PathLike[str] | None
    """Make the column community, in the same way."""
    pseudo_counties: float | None
    """Keep counties whole, but replace one above this share of a district, such as 1, by its towns."""
    cores: str | PathLike[str] | None
    """Never divide the cores of this plan's districts: all but their borders, within each county."""
    core_depth: int | None
    """How many units deep the border outside a core is; by default 2."""
    incumbents: str | PathLike[str] | None
    """Never pair incumbents. The table has each one's unit, or lat and lon."""


class SessionSettings(TypedDict, total=False):
    out: str | PathLike[str] | None
    """Where to keep the run: a directory, s3://... or gs://... (required)"""
    chains: int | str | None
    """Number of independent chains. With auto, one for each CPU, as far as that pays. (default 4)"""
    steps: int | None
    """Steps a chain after warm-up. Without it the run goes on until converged."""
    max_steps: int | None
    """Give up on convergence after this many steps a chain; by default a million draws."""
    address: str | None
    """Ray cluster to join: HOST:PORT, or 'auto' on one of its nodes."""
    cpus: int | None
    """Most chains to run at once; by default one on each CPU."""
    checkpoint_seconds: float | None
    """Longest time between checkpoints of a chain. (default 30)"""
    max_restarts: int | None
    """Restarts in a row, with no new checkpoint, that a chain is allowed. (default 5)"""
    store_retry_seconds: float | None
    """How long to keep trying a store that is full or out of reach. (default 120)"""
    cpu_wait_seconds: float | None
    """How long to wait for a cluster that gives the run no CPU at all. (default 1800)"""
    overwrite: bool | None
    """Replace the run that is already at --out."""
    resume: bool | None
    """If --out already holds this same run, continue it. For retried jobs."""
    max_rhat: float | None
    """Largest R-hat of a converged run. (default 1.01)"""
    max_tv: float | None
    """Largest total variation between two chains of a converged run, or two of four pools of them. (default 0.1)"""
    min_ess: float | None
    """Least bulk and tail effective sample size of a converged run. (default 1000)"""
    metrics_port: int | None
    """Serve Prometheus metrics on this port; 0 picks a free one."""
    metrics_host: str | None
    """Address that the metrics endpoint listens on. (default 127.0.0.1)"""
    metrics_linger: float | None
    """Most seconds to wait for the final values to be scraped. (default 30)"""


class RunSettings(ChainSettings, SessionSettings, total=False):
    """All that `run` takes."""
