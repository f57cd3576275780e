"""How often the printed 95% intervals of runs that the stop rule ended hold the exact means.

For a larger study than the test's: python -m tests.orchestrator.convergence.calibration --seeds 1000
"""

import argparse
import dataclasses

import numpy as np

from cyclewalk.core.scoring import score
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.synthetic.graphs import square_lattice
from tests.core.enumeration import exact_law
from tests.orchestrator.convergence.stand_in_coordinator import run_chains


def with_votes(graph):
    dem = np.random.default_rng(0).integers(5, 96, graph.nodes).astype(float)
    return dataclasses.replace(graph, columns={"dem": dem, "rep": 100 - dem})


def intervals(seeds, thin, chains=4):
    """Each (seed, column): the mean's error, its printed half-width, and that of independent draws."""
    graph = with_votes(square_lattice(4))
    spec = ChainSpec(districts=4, pop_dev=0, election="x=dem,rep", thin=thin, warmup=500)
    plans, probabilities = exact_law(graph, spec)
    exact = probabilities @ score(graph, spec.target, spec.recording, plans)
    rows = []
    for seed in seeds:
        ended = run_chains(graph, spec.model_copy(update={"seed": seed}), max_draws=100_000, chains=chains)
        assert ended.converged
        draws = chains * (ended.draws - ended.diagnostics.first_draw)
        marginals = zip(ended.diagnostics.marginals, exact, strict=True)
        rows.append([(m.mean - mean, m.margin, 1.96 * m.sd / draws**0.5) for m, mean in marginals])
    return np.moveaxis(rows, 2, 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--thin", type=int, default=10, help="an effective sample takes 15 to 60 steps")
    parser.add_argument("--chains", type=int, default=4)
    given = parser.parse_args()
    errors, half_widths, _ = intervals(range(given.first, given.first + given.seeds), given.thin, given.chains)
    covered = np.abs(errors) <= half_widths
    scores = 1.96 * errors / half_widths
    print(f"covered {covered.mean():.1%}, standard error {covered.mean(axis=1).std(ddof=1) / given.seeds**0.5:.1%}")
    print("by column:", *(f"{share:.1%}" for share in covered.mean(axis=0)))
    print("errors, in standard errors: mean", *scores.mean(axis=0).round(2), "s.d.", *scores.std(axis=0).round(2))
