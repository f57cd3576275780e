"""Race `cyclewalk search` against GerryChain's short bursts, on the same goals for the same CPU time.

    python -m benchmarks.search [--seconds 60] [--seeds 3] [--job iowa]

Each side has one process and begins at the same legal plan. GerryChain gets its own ReCom, its `Gingleator`'s reward
for the next district, and the best of three burst lengths, each for the full time. Both are scored by one function.
Where both reach the same scores, the one that got there sooner is the better.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gerrychain
import networkx
import numpy as np
from gerrychain.optimization import Gingleator, SingleMetricOptimizer

from cyclewalk.core.graph import Graph
from cyclewalk.core.legality import PlanRules
from cyclewalk.core.search.annealing import Search
from cyclewalk.core.search.objective import Objective, best_of
from cyclewalk.core.search.stopping import with_rounds
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis.goals import Goals
from cyclewalk.orchestrator.settings.search import load_search
from tests.shared_data import SHARED

Finds = Iterator[tuple[Any, float]]  # plans, each with the CPU seconds by which it was found

BURSTS = (5, 10, 25)
_ALABAMA = {"districts": 7, "tally": "black=bvap/vap", "maximize": "black.above_50", "minimize": "cut_edges"}
JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "iowa": ("wild/IA_counties.json", {"districts": 4, "minimize": "cut_edges"}),
    "alabama": ("states/AL.json.gz", _ALABAMA | {"whole": "county"}),
    # GerryChain has no rule like --whole, so this job shows that the result does not rest on that.
    "alabama-free": ("states/AL.json.gz", _ALABAMA),
}


@dataclass(frozen=True)
class Job:
    graph: Graph
    spec: ChainSpec
    objective: Objective
    seconds: float

    def ours(self) -> Finds:
        search = Search(self.graph, self.spec, self.objective)
        began = time.process_time()
        while True:
            plans = search.advance(1).plans
            if (spent := time.process_time() - began) > self.seconds:
                return
            yield from ((plan, spent) for plan in plans)

    def short_bursts(self, burst: int) -> Finds:
        optimizer, best = self._optimizer(), None
        began = time.process_time()
        for _ in optimizer.short_bursts(burst, 10**9):
            if (spent := time.process_time() - began) > self.seconds:
                return
            if optimizer.best_part is not best:
                yield self._plan_of(best := optimizer.best_part), spent

    def result(self, finds: Finds) -> tuple[float, ...]:
        """Return the best plan's costs, and then the seconds that it took to reach them."""
        plans, seconds = zip(*finds, strict=True)
        return tuple(best_of(np.column_stack([self.objective.costs(np.array(plans)), seconds])).tolist())

    def _optimizer(self) -> Any:
        graph, spec = self.graph, self.spec
        columns = {name: graph.columns[name] for name in ("county", "bvap", "vap") if name in graph.columns}
        columns["pop"] = graph.population
        network = networkx.Graph()
        network.add_nodes_from((v, {name: columns[name].item(v) for name in columns}) for v in range(graph.nodes))
        network.add_edges_from(graph.edges.tolist())
        updaters = {"cut_edges": gerrychain.updaters.cut_edges}
        if spec.tally:
            updaters |= {name: gerrychain.updaters.Tally(name, alias=name) for name in ("bvap", "vap")}
            updaters["black"] = lambda plan: {d: plan["bvap"][d] / plan["vap"][d] for d in plan.parts}
        first = Search(graph, spec, self.objective).plan()
        start = gerrychain.Partition(network, dict(enumerate(first.tolist())), updaters)
        options = {"region_surcharge": {"county": 1.0}} if spec.whole else {}
        ideal = graph.population.sum() / spec.districts
        recom = gerrychain.proposals.ReCom.cut_edges_mst(
            "pop", ideal, spec.pop_dev, allow_pair_reselection=True, **options
        )
        rules = PlanRules(graph, spec)
        constraints = [lambda plan: not rules.faults(self._plan_of(plan))] if spec.whole else []

        def score(plan: Any) -> float:
            if not spec.tally:
                return -len(plan["cut_edges"])
            # Two districts are all that Alabama is known to allow, so from there it is told to seek few cut edges.
            reward = Gingleator.reward_partial_dist(plan, "black", 0.5)
            return reward if reward < 2 else 3 + 1 / len(plan["cut_edges"])

        return SingleMetricOptimizer(recom, constraints, start, score, maximize=True, rng=spec.seed)

    def _plan_of(self, partition: Any) -> Any:
        plan = np.zeros(self.graph.nodes, np.int64)
        for node, district in partition.assignment.items():
            plan[partition.graph.original_nx_node_id_for_internal_node_id(node)] = district
        return plan


def race(name: str, seed: int, seconds: float) -> tuple[Any, Any]:
    """Return our result, and GerryChain's."""
    path, settings = JOBS[name]
    config, options = load_search(SHARED / "data" / path, settings | {"pop_dev": 0.005, "seed": seed}, out="unused")
    graph = config.load_graph()
    spec = with_rounds(graph, config.chain, None)
    job = Job(graph, spec, Goals(graph, spec, options).objective, seconds)
    return job.result(job.ours()), min(job.result(job.short_bursts(burst)) for burst in BURSTS)


def _words(result: tuple[float, ...]) -> str:
    return f"{' and '.join(f'{abs(cost):g}' for cost in result[:-1])} after {result[-1]:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time, for each side and seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--job", choices=JOBS, action="append")
    given = parser.parse_args()
    for name in given.job or JOBS:
        for seed in range(1, given.seeds + 1):
            ours, theirs = race(name, seed, given.seconds)
            result = "better" if ours < theirs else "WORSE"
            if ours[:-1] == theirs[:-1]:
                result += f", in {ours[-1] / theirs[-1]:.3f} of its time"
            elif ours[:-2] == theirs[:-2]:
                result += f", with {ours[-2] / theirs[-2]:.3f} of its cut edges"
            print(f"{name}, seed {seed}: ours {_words(ours)}, GerryChain's {_words(theirs)}: {result}", flush=True)


if __name__ == "__main__":
    main()
