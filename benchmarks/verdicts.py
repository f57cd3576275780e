"""Run the default stop rule on random maps that can be enumerated, and compare each verdict with the exact law.

    python -m benchmarks.verdicts [--maps 300] [--first 0] [--excursions 0]

A map has 16 to 22 units of uneven population, on a grid or a triangulation, in 2 to 5 districts. Half keep counties
whole, two in five have a hinge of weight 5 to 50, and one in five a gamma. A map with fewer than two legal plans is
drawn again.

A run *misses* the probability of the plans that it never drew, beyond what as many independent draws would miss. Its
*error* is its total variation from the exact law, beyond that of as many independent draws as its least ESS.
"""

import argparse
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.pilot import tuned
from cyclewalk.core.spec import ChainSpec
from tests.core.enumeration import exact_law
from tests.core.graphs import grid
from tests.core.harness import canonical
from tests.orchestrator.convergence.stand_in_coordinator import run_with_plans

TOLERANCES = (0.005, 0.01, 0.02, 0.05, 0.1)
WRONG = 0.05
_MOST_DRAWS = 100_000


@dataclass(frozen=True)
class Result:
    number: int
    spec: ChainSpec
    plans: int
    likeliest: float
    verdict: str
    draws: int
    missed: float
    error: float

    @property
    def kinds(self) -> list[str]:
        rules = {"whole counties": self.spec.whole, "a hinge": self.spec.energy, "a gamma": self.spec.gamma}
        return ["all", f"tolerance {self.spec.pop_dev:.1%}", *(name for name, given in rules.items() if given)]


def random_map(rng: np.random.Generator) -> Graph:
    if rng.random() < 0.5:
        rows, columns = ((4, 4), (3, 6), (4, 5), (3, 7))[rng.integers(4)]
        points, edges = np.argwhere(np.ones((rows, columns))) / (rows, columns), grid(rows, columns).edges
    else:
        points = rng.random((rng.integers(16, 23), 2))
        sides = np.sort(Delaunay(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
        edges, triangles = np.unique(sides, axis=0, return_counts=True)
        edges = edges[triangles == 2]  # the hull's are long, and join units that a map would not
    nodes = len(points)
    people = np.rint(rng.uniform(500, 1_500, nodes) if rng.random() < 0.7 else 1_000 * rng.lognormal(0, 0.6, nodes))
    seats = points[rng.choice(nodes, rng.integers(4, 9), replace=False)]
    # The group lives around one place, so that only some plans can give it a majority.
    nearness = np.exp(-((points - points[rng.integers(nodes)]) ** 2).sum(axis=1) / rng.uniform(0.1, 0.6))
    group = np.rint(people * np.clip(0.95 * nearness + rng.normal(0, 0.1, nodes), 0, 1))
    dem = np.rint(people * rng.beta(3, 3, nodes))
    county = np.linalg.norm(points[:, None] - seats, axis=2).argmin(axis=1).astype(float)
    columns = {"county": county, "dem": dem, "rep": people - dem, "group": group}
    return Graph(tuple(map(str, range(nodes))), edges, people, columns=columns)


def random_job(number: int) -> tuple[Graph, ChainSpec, Any, Floats]:
    """A map, its settings, its legal plans and their probabilities."""
    rng = np.random.default_rng(number)
    settings: dict[str, Any] = {"pop_dev": TOLERANCES[number % len(TOLERANCES)], "election": "x=dem,rep"}
    if rng.random() < 0.5:
        settings["whole"] = "county"
    if rng.random() < 0.4:
        settings["energy"] = [{"kind": "hinge", "group": "group", "targets": 0.5, "weight": rng.choice([5, 20, 50])}]
    if rng.random() < 0.2:
        settings["gamma"] = rng.choice([0.5, 1])
    while True:
        graph, spec = random_map(rng), ChainSpec(districts=rng.integers(2, 6), seed=number, **settings)
        try:
            plans, probability = exact_law(graph, spec)
        except ValueError:  # there is no legal plan
            continue
        if len(plans) > 1 and not graph.components().any():
            return graph, spec, plans, probability


def judge(number: int, excursions: float | None = None) -> Result:
    graph, spec, plans, probability = random_job(number)
    spec = tuned(graph, spec.model_copy(update={"excursions": excursions}), lambda _: None)
    ended, drawn = run_with_plans(graph, spec, _MOST_DRAWS)
    counts = Counter(plan.tobytes() for plan in canonical(drawn))
    share = np.array([counts[plan.tobytes()] for plan in plans]) / len(drawn)
    if not np.isclose(share.sum(), 1):
        raise AssertionError(f"map {number} gave an illegal plan")
    missed = probability[share == 0].sum() - (probability * (1 - probability) ** len(drawn)).sum()
    effective = int(min(ended.ess_min or len(drawn), len(drawn))) + 1
    independent = np.random.default_rng(number).multinomial(effective, probability, 20) / effective
    error = (np.abs(share - probability).sum() - np.abs(independent - probability).sum(axis=1).mean()) / 2
    return Result(number, spec, len(plans), probability.max(), ended.verdict, ended.draws, missed, error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--maps", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the number of the first map, which is its seed")
    parser.add_argument("--excursions", type=float, help="0 shows what the verdict is worth without them")
    given, results = parser.parse_args(), []
    numbers = range(given.first, given.first + given.maps)
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for one in pool.map(partial(judge, excursions=given.excursions), numbers):
            results.append(one)
            if one.verdict != "converged" or max(one.missed, one.error) > WRONG / 2:
                print(
                    f"map {one.number} ({', '.join(one.kinds[1:])}; {one.plans:,} plans, the likeliest "
                    f"{one.likeliest:.4%}; excursions {one.spec.excursions}): {one.verdict} at {one.draws:,} draws, "
                    f"missed {one.missed:.1%}, error {one.error:.1%}",
                    flush=True,
                )
    print("\n| Maps | Runs | Converged | To a wrong law | Most missed | Largest error |\n|---|---|---|---|---|---|")
    for kind in sorted({kind for one in results for kind in one.kinds}):
        runs = [one for one in results if kind in one.kinds]
        converged = np.array([[one.missed, one.error] for one in runs if one.verdict == "converged"]).reshape(-1, 2)
        missed, error = converged.max(axis=0, initial=0)
        wrong = np.count_nonzero(converged.max(axis=1) > WRONG)
        print(f"| {kind} | {len(runs)} | {len(converged)} | {wrong} | {missed:.1%} | {error:.1%} |")


if __name__ == "__main__":
    main()
