"""Choose the settings that the user did not give, from the graph's size or from short trial chains.

Trials have random streams of their own and read no clock, so the result is a function of the graph and the settings.
It is computed once and stored, since all chains must share it. It never changes the distribution.
"""

from collections.abc import Callable

from cyclewalk.core.feasibility import is_coarse
from cyclewalk.core.graph import Graph
from cyclewalk.core.kernel import cache
from cyclewalk.core.kernel.compiling import visible_cpus
from cyclewalk.core.pilot.thinning import (
    may_be_slow,
    warmed_trial,
    with_less_thinning,
    with_short_warm_up,
    with_tried_thinning,
)
from cyclewalk.core.spec import ChainSpec


def tuned(
    graph: Graph, spec: ChainSpec, say: Callable[[str], None], thinning: bool = True, cpus: int | None = None
) -> ChainSpec:
    """Return `spec` with every open setting filled in. `say` gets a message before each trial.

    With `thinning` False the usual thinning is kept, so that a run of a given length has a known number of draws.
    """

    def announce(sentence: str) -> None:
        if not cache.is_compiled():
            say("Compiling the kernel, which is done once on a machine.")
        say(sentence)

    chosen, trial = spec.resolved(graph.nodes), None  # `spec` stays as given, to tell what the user left open
    if spec.excursions is None and spec.tree_counts != "blocks" and is_coarse(graph, spec):
        from cyclewalk.core.pilot.moves import with_tried_excursions

        announce("Trying the walk, to fit it to a coarse map.")
        chosen = with_tried_excursions(graph, chosen)
    elif spec.excursions:
        from cyclewalk.core.pilot.moves import check_given_excursions

        announce("Trying the walk, to see that its excursions end.")
        check_given_excursions(graph, chosen)
    if spec.takes_region_moves:
        from cyclewalk.core.pilot.moves import with_tried_moves

        announce("Trying the walk, to fit its moves to the map.")
        trial = warmed_trial(graph, chosen)
        chosen = with_tried_moves(trial, chosen, keep_inner_steps=spec.inner_steps is not None)
    if spec.rungs == "auto":
        from cyclewalk.core.pilot.rungs import with_ladder

        chosen = with_ladder(graph, chosen, announce, cpus or visible_cpus())
    # A ladder keeps the usual thinning, since its swaps often bring a different plan between draws.
    if not thinning or spec.thin is not None or chosen.rung_count > 1:
        return chosen
    if not may_be_slow(chosen):
        if spec.warmup is None and not spec.move:  # the user's own moves may mix more slowly
            chosen = with_short_warm_up(chosen)
        return with_less_thinning(graph, chosen)
    announce("Trying the walk, to choose how often to take a draw.")
    return with_tried_thinning(trial or warmed_trial(graph, chosen), chosen, keep_warmup=spec.warmup is not None)
