"""North Carolina at gamma 1: the ladder that `--rungs auto` chooses, beside one made by hand, and with 16 chains.

    python -m benchmarks.ladders NC_2020_vtd.json [--only by-hand auto auto-16] [--seed 1] [--keep FOLDER]

Each job is the real `cyclewalk run`, and takes hours of CPU time. The steps depend only on the seed. "Means apart" is
the largest difference from the first job's mean vote share at any rank, in standard errors.
"""

import argparse
import json
import tempfile
from pathlib import Path

from benchmarks.whole_runs import Race, errors_apart, table_head, table_row

TARGET = "--districts 14 --gamma 1 --iso-weight 0.35 --election pres=dem,rep"
JOBS = {  # the flags, and the lines of the configuration file
    "by-hand": ("--rungs 8 --thin 2000 --inner-steps 9 --move two-tree", "[[ladder]]\ngamma = 0.6\niso_weight = 0.21"),
    "auto": ("--rungs auto", ""),
    "auto-16": ("--rungs auto --chains 16", ""),
}
TITLES = ("Job", "Rungs", "Million steps a rung", "A ladder", "CPU minutes", "Seconds", "Slowest ESS", "Means apart")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=240, help="the longest that one job may run")
    parser.add_argument("--keep", type=Path, help="a folder to leave the stores in")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        race, config, first = Race(Path.cwd(), Path(scratch), None, given.minutes, 0), Path(scratch, "job.toml"), None
        print(table_head(TITLES))
        for job in given.only:
            flags, lines = JOBS[job]
            config.write_text(f"graph = {json.dumps(str(given.graph.resolve()))}\n{lines}")
            arguments = [str(config), *TARGET.split(), *flags.split(), "--seed", str(given.seed)]
            ran, _ = race.run(arguments, given.keep and given.keep / f"{job}.zarr")
            first, millions = first or ran, ran.steps / 1e6
            work = [ran.rungs, f"{millions:.1f}", f"{millions * ran.rungs:.0f}", f"{ran.cpu_seconds / 60:.0f}"]
            result = [ran.time_cell, f"{ran.slowest_ess:.0f}", f"{errors_apart(ran, first):.1f}"]
            print(table_row([job, *work, *result]), flush=True)


if __name__ == "__main__":
    main()
