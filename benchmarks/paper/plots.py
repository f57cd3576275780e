"""The kinds of panel that the studies draw. Each takes ensembles by their labels."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper.lab import Ensemble
from cyclewalk.core.draws import PROPOSAL_BINS

Labelled = dict[str, Ensemble]


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((5.2 * columns, 3.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _colours(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def _label_tv(axes: Axes, title: str, effort: str) -> None:
    axes.set(title=title, xlabel=effort, ylabel="TV between chains")
    axes.tick_params(axis="x", which="minor", labelbottom=False)  # on a short axis they overlap
    axes.legend(fontsize="small")


def tv_against_steps(axes: Axes, title: str, ensembles: Labelled) -> None:
    for (label, ensemble), colour in zip(ensembles.items(), _colours(len(ensembles)), strict=True):
        axes.loglog(*ensemble.tv_curve(), label=label, color=colour)
    _label_tv(axes, title, "steps a chain")


def tv_against_time(axes: Axes, title: str, ensembles: Labelled) -> None:
    """For methods whose steps differ in cost."""
    for (label, ensemble), colour in zip(ensembles.items(), _colours(len(ensembles)), strict=True):
        steps, tv = ensemble.tv_curve()
        axes.loglog(steps / ensemble.steps * ensemble.seconds, tv, label=label, color=colour)
    _label_tv(axes, title, "CPU seconds, over all chains")


def steps_per_sample(axes: Axes, title: str, ensembles: Labelled) -> None:
    axes.boxplot([one.steps_per_sample for one in ensembles.values()], tick_labels=[*ensembles], whis=(10, 90))
    axes.set(title=title, yscale="log", ylabel="steps an effective sample")


def marginal_boxes(axes: Axes, title: str, ensembles: Labelled, name: str) -> None:
    width = 0.8 / len(ensembles)
    for place, ((label, ensemble), colour) in enumerate(zip(ensembles.items(), _colours(len(ensembles)), strict=True)):
        series = ensemble.series(name)
        axes.boxplot(
            series.reshape(len(series), -1).T,
            positions=np.arange(1, len(series) + 1) - 0.4 + width * (place + 0.5),
            widths=0.85 * width,
            whis=(1, 99),
            showfliers=False,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": colour},
            label=label,
        )
    axes.set(title=title, xlabel="rank", ylabel=name, xticks=np.arange(1, len(series) + 1))
    axes.legend(fontsize="small")


def quantile_pairs(axes: Axes, title: str, ensembles: Labelled) -> None:
    levels = np.linspace(0.01, 0.99, 50)
    across, up = (np.quantile(one.marginals, levels, axis=(1, 2)).T for one in ensembles.values())
    for x, y, colour in zip(across, up, _colours(len(across)), strict=True):
        axes.plot(x, y, ".", color=colour, markersize=3)
    axes.axline((0.5, 0.5), slope=1, color="grey", linewidth=0.5)
    axes.set(title=title, **dict(zip(("xlabel", "ylabel"), ensembles, strict=True)))


def acceptance(axes: Axes, below: Axes, ensembles: Labelled) -> None:
    edges = PROPOSAL_BINS["population_moved"]
    for (label, ensemble), colour in zip(ensembles.items(), _colours(len(ensembles)), strict=True):
        proposed, accepted = ensemble.moves
        seen = proposed >= 100
        axes.plot(edges[seen] + edges[1] / 2, accepted[seen] / proposed[seen], label=label, color=colour)
        below.semilogy(edges[seen] + edges[1] / 2, proposed[seen] / proposed.sum(), color=colour)
    axes.set(xlabel="population moved, in districts", ylabel="share of proposals kept")
    below.set(xlabel="population moved, in districts", ylabel="share of all proposals")
    axes.legend(fontsize="small")


def histograms(axes: Axes, ensembles: Labelled, name: str) -> None:
    for (label, ensemble), colour in zip(ensembles.items(), _colours(len(ensembles)), strict=True):
        values, counts = np.unique(ensemble.series(name), return_counts=True)
        axes.bar(values, counts / counts.sum(), label=label, color=colour, alpha=0.7)
    axes.set(xlabel=name, ylabel="share of plans")
    axes.legend(fontsize="small")
