"""Write the sentences of a report's methods section: how a run drew its plans, and how it tested convergence.

An expert may put them in a declaration to a court, so each is chosen by what the run really did.
"""

from collections import Counter
from collections.abc import Iterator

from cyclewalk.core.diagnostics.distance import POOLS
from cyclewalk.core.diagnostics.streamed import batch_length
from cyclewalk.core.errors import plural
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis.scores import Citation
from cyclewalk.orchestrator.convergence.draws import EXACT_DRAWS, Sample
from cyclewalk.orchestrator.convergence.rule import is_wide
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Diagnostics, Progress

CYCLE_WALK = Citation(
    short="DeFord, Herschlag and Mattingly 2025",
    full="Daryl R. DeFord, Gregory Herschlag and Jonathan C. Mattingly (2025). A Cycle Walk for Sampling Measures on "
    "Spanning Forests for Redistricting. arXiv:2509.08629.",
)
FOREST_RECOM = Citation(
    short="Autry et al. 2023",
    full="Eric Autry, Daniel Carter, Gregory Herschlag, Zach Hunter and Jonathan C. Mattingly (2023). Metropolized "
    "Forest Recombination for Monte Carlo Sampling of Graph Partitions. SIAM Journal on Applied Mathematics 83(4).",
)
WILSON = Citation(
    short="Wilson 1996",
    full="David Bruce Wilson (1996). Generating Random Spanning Trees More Quickly than the Cover Time. Proceedings of "
    "the 28th ACM Symposium on Theory of Computing, 296-303.",
)
TEMPERING = Citation(
    short="Syed et al. 2022",
    full="Saifuddin Syed, Alexandre Bouchard-Côté, George Deligiannidis and Arnaud Doucet (2022). Non-Reversible "
    "Parallel Tempering: A Scalable Highly Parallel MCMC Scheme. Journal of the Royal Statistical Society B 84(2), "
    "321-350.",
)
SURROGATE = Citation(
    short="Liu 2001", full="Jun S. Liu (2001). Monte Carlo Strategies in Scientific Computing. Springer."
)
RHAT = Citation(
    short="Vehtari et al. 2021",
    full="Aki Vehtari, Andrew Gelman, Daniel Simpson, Bob Carpenter and Paul-Christian Bürkner (2021). "
    "Rank-Normalization, Folding, and Localization: An Improved R-hat for Assessing Convergence of MCMC. Bayesian "
    "Analysis 16(2), 667-718.",
)
WORKS = (CYCLE_WALK, FOREST_RECOM, WILSON, TEMPERING, SURROGATE, RHAT)

_OF_THE_PAPER = f"a variation that is described in {CYCLE_WALK.short}"
# For each move that changes the plan: what it does, and its source. A move with no source is credited to this program.
_MOVES = {
    "two-tree": ("trade units between two districts", "the Cycle Walk's own move"),
    "k-tree": ("trade units round a loop of three or more districts", _OF_THE_PAPER),
    "region-loop": ("trade units among districts that share counties or other regions", ""),
    "tree-cycle": ("trade units round a loop of any number of districts", _OF_THE_PAPER),
    "balanced-up-down": ("change one link of a tree that spans the whole map", _OF_THE_PAPER),
    "up-down": ("add one link to the districts' trees and remove another", _OF_THE_PAPER),
    "multi-edge": ("add any two links to the districts' trees and remove two", _OF_THE_PAPER),
    "flip": ("give one unit to a neighbouring district", _OF_THE_PAPER),
    "forest-recom": ("merge two districts and divide them afresh", f"Forest ReCom, of {FOREST_RECOM.short}"),
}


def _plan_moves(spec: ChainSpec) -> dict[str, float]:
    """Return the share of the steps that each plan-changing move has, largest first."""
    shares = {name: share for name, share in spec.move_shares.items() if MOVES[name].changes_plan}
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def sampler(spec: ChainSpec) -> str:
    """Name the method, in words that follow "drawn by"."""
    moves, kind = _plan_moves(spec), "a Markov chain Monte Carlo method"
    if "two-tree" in moves:
        others = ", with other moves added" if len(moves) > 1 else ""
        return f"the Metropolized Cycle Walk ({CYCLE_WALK.short}), {kind}{others}"
    return f"Metropolized Forest ReCom ({FOREST_RECOM.short}), {kind}" if list(moves) == ["forest-recom"] else kind


def step_counts(progress: Progress) -> Counter[str]:
    """Add up each counter of steps over all the chains."""
    total = Counter[str]()
    for chain in progress.chains:
        total.update(chain.counters)
    return total


def steps(spec: ChainSpec, progress: Progress) -> Iterator[str]:
    """Say what a step was: its moves, and any tempering, surrogate blocks or excursions that the run used."""
    moves, counts = _plan_moves(spec), step_counts(progress)

    def proposal(name: str) -> str:
        action, source = _MOVES.get(name, (MOVES[name].summary.lower(), ""))
        return f"to {action} ({source or 'a move of this program'})"

    if len(moves) == 1:
        yield f"Each step proposed {proposal(*moves)}."
    else:
        listed = [f"{100 * share:.3g}% proposed {proposal(name)}" for name, share in moves.items()]
        yield f"Each step chose its move at random: {'; '.join(listed)}."
    yield "A proposal was accepted or rejected with the probability that keeps to that distribution."
    if "wilson" in spec.move_shares:
        yield f"Between proposals, a district's spanning tree could be drawn afresh ({WILSON.short})."
    if spec.rung_count > 1:
        yield (
            f"Each chain was tempered ({TEMPERING.short}): it ran beside {plural(spec.rung_count - 1, 'helper')} under "
            "other distributions, meant to be easier to explore, and plans were swapped between them. Only the plans "
            "held under the stated distribution were used."
        )
    if counts["blocks"]:
        yield (
            "To save time, some or all steps were taken in blocks under an estimate of the number of spanning trees. "
            "Each block was then kept or undone by the exact number, so the estimate does not change the distribution "
            f"({SURROGATE.short})."
        )
    if counts["excursions"] or (spec.excursions and not counts["steps"]):  # with no counters, go by the setting
        yield (
            "To reach plans that no legal move connects, a step could pass through plans that break the rules. "
            "Those were never drawn, and the distribution is the same with or without them."
        )


def starts(spec: ChainSpec, chains: int) -> str:
    """Say where the chains began, in words that follow "The run had 4 chains,"."""
    if spec.start_col is not None:
        return f"which {'all ' if chains > 1 else ''}began at one given plan"
    if spec.superchains is not None:
        return f"which began in {spec.superchains:,} groups, each group at one random plan"
    return "each of which began at a random plan of its own" if chains > 1 else "which began at a random plan"


def was_streamed(progress: Progress, found: Diagnostics) -> bool:
    """Whether a run's verdict came from `diagnostics.streamed`. This follows the choices of `ConvergenceCheck`."""
    chains = len(progress.chains)
    # With a stride of 1 the monitor's sample holds every draw, so the exact figures can be computed in memory.
    holds_every_draw = Sample(chains, len(found.marginals)).stride(found.draws) == 1
    if is_wide(chains) and found.tv_pooled is not None:  # a store with no `tv_pooled` was judged as a narrow run
        at_limit = progress.max_steps is not None and found.draws >= progress.max_steps // progress.settings["thin"]
        stopped_by_rule = progress.converged and progress.steps is None and not at_limit
        return not holds_every_draw or stopped_by_rule
    return not holds_every_draw and chains * (found.draws - found.first_draw) > EXACT_DRAWS


def diagnostics(found: Diagnostics, chains: int, streamed: bool) -> Iterator[str]:
    """Say how several chains were compared, and how the figures were computed."""
    between = "each two chains"
    if chains > POOLS and found.tv_pooled is not None:
        between = "four pools of chains, and between the rest and any one chain that differed from them beyond chance"
    varied = " that varied" if any(one.constant for one in found.marginals) else ""
    yield (
        f"The chains were compared on every recorded quantity{varied}, by R-hat, which is near 1 when they agree, and "
        f"by the total variation distance, which is near 0 when histograms agree, between {between}. The effective "
        "sample size estimates how many independent plans they are worth."
    )
    if not streamed:
        yield f"R-hat (rank-normalised and split) and the effective sample size are those of {RHAT.short}."
        return
    batch = batch_length(chains, found.draws - found.first_draw)
    source = f"the means of batches of {batch:,} consecutive plans" if batch > 1 else "those same ranges"
    yield (
        f"Because the ensemble is large, both figures are approximations. R-hat follows {RHAT.short}, but with values "
        f"ranked in narrow ranges and not one by one, and the effective sample size was estimated from {source}."
    )


def convergence(progress: Progress, why_unreliable: str | None) -> Iterator[str]:
    """Say how a run was tested, and with what result."""
    final, rule, chains = progress.final_diagnostics, progress.thresholds, len(progress.chains)
    if final is not None and final.rhat_max is not None:
        yield from diagnostics(final, chains, was_streamed(progress, final))
        if progress.edge_test is not None:
            yield "The chains were also compared on how often each two neighbouring units were in different districts."
        if progress.reach_test is not None:
            yield f"A search from {progress.reach_test.scouts:,} more random plans looked for any that they missed."
        yield (
            f"The largest R-hat was {wording.rhat(final.rhat_max)} (at most {rule.max_rhat:g} was required), "
            f"the least effective sample size {wording.ess(final.ess_min)} (at least {rule.min_ess:,.0f}), and the "
            f"largest distance {wording.tv(final.tv_tested)} (at most {rule.max_tv:g})."
        )
    elif progress.converged:
        yield (
            "No recorded quantity varied, so the chains could not be compared on any. They were called converged "
            "because they all drew one plan, which has at least 99% of the weight of the legal plans that a search "
            "from other random plans found."
        )
    if not progress.converged:
        yield f"The run has NOT CONVERGED. {why_unreliable}"
