"""One function a study. Each gives a figure and the rows of a table. Steps are those of the full size."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper import plots
from benchmarks.paper.lab import Ensemble, Lab
from benchmarks.paper.plots import Labelled
from benchmarks.races import ISO_PER_GAMMA
from cyclewalk.core.diagnostics.marginals import diagnose
from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.synthetic.graphs import square_lattice, triangular_lattice

Rows = list[dict[str, str]]
Result = tuple[Figure, Rows]

NC = {"districts": 14, "election": "pres=dem,rep"}
CT = {"districts": 5, "election": "pres=G20PREDEM,G20PREREP"}
SC = {"districts": 50, "pop_dev": 0.05, "election": "pres=dem,rep", "county_col": "county", "record": "county_splits"}
SAMPLERS = {"Cycle Walk": (1e7, {}), "Forest ReCom": (1e6, {"recom_frac": 1})}
GAMMAS = (0, 0.1, 0.3, 0.5, 0.7, 1)


def _rows(ensembles: Labelled, **shared: str) -> Rows:
    return [{**shared, "Case": label, **ensemble.summary()} for label, ensemble in ensembles.items()]


def _compact(gamma: float) -> dict[str, Any]:
    return {**NC, "gamma": gamma, "iso_weight": round(ISO_PER_GAMMA * gamma, 6)}


def _mean(ensemble: Ensemble, name: str) -> str:
    found = diagnose(ensemble.series(name).mean(axis=0, keepdims=True))
    return f"{found.mean[0]:.2f} ± {found.mcse[0]:.2f}"


def _gap(one: Ensemble, other: Ensemble) -> str:
    """The largest difference between two ensembles' means of a marginal, in standard errors."""
    a, b = one.statistics, other.statistics
    return f"{np.abs((a.mean - b.mean) / np.hypot(a.mcse, b.mcse)).max():.1f}"


def samplers(lab: Lab, nc: Graph) -> Result:
    """The two samplers' marginals. The last column is their largest gap in means, in standard errors."""
    (figure, axes), rows = plots.panels(2, 2), []
    for column, gamma in enumerate((0, 0.2)):
        both = {name: lab.sample(nc, steps, **NC, gamma=gamma, **own) for name, (steps, own) in SAMPLERS.items()}
        plots.marginal_boxes(axes[0, column], f"gamma {gamma}", both, "pres_share")
        plots.quantile_pairs(axes[1, column], "quantiles of each rank", both)
        rows += [row | {"Gap": _gap(*both.values())} for row in _rows(both, gamma=f"{gamma}")]
    return figure, rows


def gamma(lab: Lab, nc: Graph) -> Result:
    """Mixing across gamma, with and without compactness."""
    (figure, axes), rows = plots.panels(2, 4), []
    for row, compact in enumerate((False, True)):
        for column, (name, (steps, own)) in enumerate(SAMPLERS.items()):
            measures = {f"{g}": _compact(g) | ({} if compact else {"iso_weight": 0}) for g in GAMMAS}
            across = {label: lab.sample(nc, steps, **measure, **own) for label, measure in measures.items()}
            title = f"{name}, {'with' if compact else 'no'} compactness, by gamma"
            plots.tv_against_steps(axes[row, column], title, across)
            plots.steps_per_sample(axes[row, 2 + column], title, across)
            rows += _rows(across, Sampler=name, Compactness="yes" if compact else "no")
    return figure, rows


def ratio(lab: Lab, nc: Graph) -> Result:
    """1-tree moves to each 2-tree move."""
    (figure, axes), rows = plots.panels(1, 2), []
    for column, (g, steps, own) in enumerate(((0, 2e6, {"thin": 200}), (0.7, 1e7, {}))):
        across = {f"{n}": lab.sample(nc, steps, **_compact(g), **own, inner_steps=n) for n in (1, 3, 9, 30)}
        plots.tv_against_steps(axes[0, column], f"gamma {g}, by 1-tree moves a step", across)
        rows += _rows(across, gamma=f"{g}")
    return figure, rows


def acceptance(lab: Lab, nc: Graph) -> Result:
    """Trees are counted at every step here, since a rejected block would blur which move was at fault."""
    figure, axes = plots.panels(1, 2)
    across = {f"gamma {g}": lab.sample(nc, 2e5, **_compact(g), tree_counts="every-step") for g in (0.1, 0.4, 0.7)}
    plots.acceptance(*axes[0], across)
    moved = {"under 1/32 of a district": slice(1), "1/8 to 1/4": slice(4, 8), "over 1/2": slice(16, None)}
    return figure, [
        {"Case": label}
        | {size: f"{one.moves[1, bins].sum() / one.moves[0, bins].sum():.1%}" for size, bins in moved.items()}
        for label, one in across.items()
    ]


def connecticut(lab: Lab, ct: Graph) -> Result:
    """Gamma 1, by the weight on compactness."""
    figure, axes = plots.panels(1, 3)
    across = {f"{iso}": lab.sample(ct, 2e7, **CT, gamma=1, iso_weight=iso) for iso in (0.3, 0.5, 0.7, 0.9)}
    plots.tv_against_steps(axes[0, 0], "gamma 1, by isoperimetric weight", across)
    for column, name in enumerate(("isoperimetric", "pres_share"), 1):
        plots.marginal_boxes(axes[0, column], "", across, name)
    return figure, _rows(across)


def lattices(lab: Lab) -> Result:
    """Five districts whose sizes differ by at most one, at gamma 0."""
    (figure, axes), rows = plots.panels(1, 2), []
    for column, (kind, make) in enumerate((("square", square_lattice), ("triangular", triangular_lattice))):
        across = {
            f"{n} by {n}": lab.sample(make(n), 2e5, districts=5, thin=10, pop_min=n * n // 5, pop_max=n * n // 5 + 1)
            for n in (4, 6, 8, 10, 16)
        }
        plots.tv_against_steps(axes[0, column], kind, across)
        rows += _rows(across, Lattice=kind)
    return figure, rows


def counties(lab: Lab, sc: Graph) -> Result:
    """South Carolina's senate, by the weight of an edge within a county."""
    figure, axes = plots.panels(1, 1)
    across = {f"weight {weight}": lab.sample(sc, 1e7, **SC, county_weight=weight) for weight in (1, 10, 40)}
    plots.histograms(axes[0, 0], across, "county_splits")
    splits = [{"Split counties": _mean(ensemble, "county_splits")} for ensemble in across.values()]
    return figure, [row | more for row, more in zip(_rows(across), splits, strict=True)]


def methods(lab: Lab, nc: Graph, ct: Graph) -> Result:
    """Measures that the paper could not sample. Each method's steps are set to take about the same time."""
    (figure, axes), rows = plots.panels(1, 3), []
    cases = {
        "CT, gamma 1, iso 0.9": (ct, {**CT, "gamma": 1, "iso_weight": 0.9}, 12),
        "NC, gamma 0.7": (nc, _compact(0.7), 16),
        "NC, gamma 1": (nc, _compact(1), 24),
    }
    for column, (title, (graph, measure, rungs)) in enumerate(cases.items()):
        across = {
            "plain": lab.sample(graph, 4e7, **measure),
            "5% Forest ReCom": lab.sample(graph, 2.5e7, **measure, recom_frac=0.05),
            f"{rungs} rungs": lab.sample(graph, 4e7 / rungs, **measure, rungs=rungs),
        }
        plots.tv_against_time(axes[0, column], title, across)
        for row, one in zip(_rows(across, Measure=title), across.values(), strict=True):
            trips = f"{one.round_trips}" if one.spec.rungs else ""
            gap = "" if one is across["plain"] else _gap(one, across["plain"])
            rows.append(row | {"Round trips": trips, "Gap to plain": gap})
    return figure, rows


# Each with the graphs that it takes.
STUDIES: dict[str, tuple[Callable[..., Result], tuple[str, ...]]] = {
    study.__name__: (study, graphs)
    for study, graphs in [
        (samplers, ("nc",)),
        (gamma, ("nc",)),
        (ratio, ("nc",)),
        (acceptance, ("nc",)),
        (connecticut, ("ct",)),
        (lattices, ()),
        (counties, ("sc",)),
        (methods, ("nc", "ct")),
    ]
}
