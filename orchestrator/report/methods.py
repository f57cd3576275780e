"""A paragraph of method, in the past tense and with its sources, that can stand alone in a declaration."""

from cyclewalk.core.diagnostics.distance import POOLS
from cyclewalk.core.errors import plural
from cyclewalk.orchestrator.ensemble.description import Description
from cyclewalk.orchestrator.ensemble.measuring import Measurer
from cyclewalk.orchestrator.ensemble.selection import Ensemble
from cyclewalk.orchestrator.progress import wording
from cyclewalk.orchestrator.report.records import Where

_SOURCES = {
    "DeFord, Herschlag and Mattingly 2025": (
        "Daryl R. DeFord, Gregory Herschlag and Jonathan C. Mattingly (2025). A Cycle Walk for Sampling Measures on "
        "Spanning Forests for Redistricting. arXiv:2509.08629."
    ),
    "Vehtari et al. 2021": (
        "Aki Vehtari, Andrew Gelman, Daniel Simpson, Bob Carpenter and Paul-Christian Bürkner (2021). "
        "Rank-Normalization, Folding, and Localization: An Improved R-hat for Assessing Convergence of MCMC. Bayesian "
        "Analysis 16(2), 667-718."
    ),
    "Herschlag et al. 2020": (
        "Gregory Herschlag, Han Sung Kang, Justin Luo, Christy Vaughn Graves, Sachet Bangia, Robert Ravier and "
        "Jonathan C. Mattingly (2020). Quantifying Gerrymandering in North Carolina. Statistics and Public Policy "
        "7(1), 30-38."
    ),
    "Stephanopoulos and McGhee 2015": (
        "Nicholas O. Stephanopoulos and Eric M. McGhee (2015). Partisan Gerrymandering and the Efficiency Gap. "
        "University of Chicago Law Review 82, 831-900."
    ),
    "Katz, King and Rosenblatt 2020": (
        "Jonathan N. Katz, Gary King and Elizabeth Rosenblatt (2020). Theoretical Foundations and Empirical "
        "Evaluations of Partisan Fairness in District-Based Democracies. American Political Science Review 114(1), "
        "164-178."
    ),
    "Warrington 2018": (
        "Gregory S. Warrington (2018). Quantifying Gerrymandering Using the Vote Distribution. Election Law Journal "
        "17(1), 39-57."
    ),
}
_EXCURSIONS = (
    "To reach plans that no legal move connects, a step could pass through plans that break the rules. Those were "
    "never drawn, and the distribution is the same with or without them."
)


def methods(
    ensemble: Ensemble, run: Description, measurer: Measurer, compares: bool, where: Where | None
) -> tuple[str, tuple[str, ...]]:
    """The paragraph, and the works that it cites."""
    settings, chains = run.settings, plural(len(ensemble.chains), "chain")
    sentences = [
        f"An ensemble of {ensemble.size:,} districting plans was drawn from a map of {run.units:,} units by the "
        "Metropolized Cycle Walk (DeFord, Herschlag and Mattingly 2025), a Markov chain Monte Carlo method, as "
        f"implemented in cyclewalk {run.versions['cyclewalk']}.",
        "The method samples a stated probability distribution, which was the following.",
        *run.distribution,
        f"The run had {chains} and the random seed {settings['seed']}. Each chain took "
        f"{settings['warmup'] + ensemble.draws.start * settings['thin']:,} steps that were discarded, and then gave a "
        f"plan every {plural(settings['thin'], 'step')}.",
        *[_EXCURSIONS] * bool(settings["excursions"]),
        _convergence(ensemble),
    ]
    if where:
        sentences.append(f"Only the {where.size:,} plans that met this were used: {'; '.join(where.conditions)}.")
    if compares:
        sentences.append(
            "Each plan under study was scored in the same way as the sampled plans, and the sampled plans with a value "
            "as extreme or more were counted (Herschlag et al. 2020). Districts were compared both by rank within "
            "their plan and by number, after matching each sampled plan's districts one to one with those of the plan "
            "under study so that the most people stayed in the same district."
        )
    if measurer.elections:
        sentences.append(
            "Past votes were added up within each district. The partisan scores include the efficiency gap "
            "(Stephanopoulos and McGhee 2015), partisan bias and the seats-votes curve under uniform swing (Katz, King "
            "and Rosenblatt 2020), the declination, with its sign reversed (Warrington 2018), and the gerrymandering "
            "index (Herschlag et al. 2020)."
        )
    text = " ".join(sentences)
    return text, tuple(_SOURCES[key] for key in sorted(_SOURCES) if key in text)


def _convergence(ensemble: Ensemble) -> str:
    progress, rule = ensemble.progress, ensemble.progress.thresholds
    between = "chains"
    if len(ensemble.chains) > POOLS and progress.tv_pooled is not None:
        between = "four pools of chains, and between the rest and any one chain that differed from them beyond chance"
    test = (
        "Convergence was tested on every recorded quantity, by the rank-normalised split R-hat and the effective "
        f"sample size (Vehtari et al. 2021) and by the total variation distance between {between}."
    )
    if not progress.converged:
        return f"{test} The run has NOT CONVERGED. {ensemble.caution}"
    if progress.rhat_max is None:
        return (
            "No recorded quantity varied, so the chains could not be compared on any. They were called converged "
            "because they all drew one plan, which has at least 99% of the weight of the legal plans that a search "
            "from other random plans found."
        )
    return (
        f"{test} The largest R-hat was {wording.rhat(progress.rhat_max)} (at most {rule.max_rhat:g} was required), the "
        f"least effective sample size {wording.ess(progress.ess_min)} (at least {rule.min_ess:,.0f}), and the largest "
        f"distance {wording.tv(progress.tv_tested)} (at most {rule.max_tv:g})."
    )
