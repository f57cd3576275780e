"""Every figure that the project's speed is judged by, each beside its baseline.

    python -m benchmarks.speed [GRAPH] [--set districts=14 --set election=pres=dem,rep] [--repeats 3]

With no graph it generates a state. Repeats differ in their seed. Give the machine nothing else to do.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks import system
from benchmarks.races import PAPERS_STEP, RACES, TARGETS, Track
from benchmarks.whole_runs import RELEASE, unpack
from cyclewalk.orchestrator.settings.config import load_config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph", nargs="?", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting of the run")
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=5, help="scales the length of every measurement")
    parts = [*RACES, *system.MEASUREMENTS]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    given = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        job = system.Job(given.graph, {"districts": 14}) if given.graph else system.generated_job(Path(scratch))
        job.options.update(setting.split("=", 1) for setting in given.set)
        config = load_config(job.graph, {**job.options, "out": "unused"})
        graph, release = config.load_graph(), unpack(given.release, Path(scratch, "release"))
        for part in given.only:
            if part in RACES:
                figures = defaultdict(list)
                for seed in range(1, given.repeats + 1):
                    spec = config.chain.model_copy(update={"seed": seed, **PAPERS_STEP})
                    track = Track(graph, spec, release, given.seconds)
                    for figure, value in RACES[part](track).items():
                        figures[figure].append(value)
            else:
                # Memory is still settling for the first half minute.
                figures = system.measure(job, given.repeats, given.seconds * (15 if part == "memory" else 4), [part])
            print(f"\n{system.table(figures, TARGETS)}", flush=True)


if __name__ == "__main__":
    main()
