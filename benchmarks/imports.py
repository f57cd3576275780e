"""The time and memory of `cyclewalk import` in each format, as the plans grow, and whether they come back the same.

python -m benchmarks.imports NC_2020_vtd.json

The baseline is `cyclewalk export --format csv` of the same plans. The matrix has a column for each plan, as redist's.
100,000 plans of North Carolina need 2 GB of disk, or 8 GB with `--formats atlas`.
"""

import argparse
import hashlib
import multiprocessing
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.report import measured

FORMATS = ("csv", "matrix", "jsonl", "ben", "bendl", "atlas")
CHAINS, THIN = 2, 20


def digest(store: Path) -> str:
    import cyclewalk

    found = hashlib.sha256()
    for chain in cyclewalk.open_run(store).plans:
        found.update(chain.values.tobytes())
    return found.hexdigest()


def write_matrix(store: Path, path: Path) -> None:
    import numpy as np

    import cyclewalk

    plans = cyclewalk.open_run(store).plans.values
    np.savetxt(path, plans.reshape(-1, plans.shape[2]).T + 1, "%d", ",")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph")
    parser.add_argument("--districts", default="14")
    parser.add_argument("--plans", type=int, nargs="+", default=[25_000, 100_000])
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS[:4])
    given = parser.parse_args()
    rules = ["--election=pres=dem,rep", "--pop-dev=0.02"]
    sampling = [f"--districts={given.districts}", f"--chains={CHAINS}", f"--thin={THIN}", "--seed=1", "--exit-zero"]
    print("| Plans | Format | Seconds | CPU seconds | Over `export` | Peak MB |\n|---|---|---|---|---|---|")
    # A command's peak memory includes that of the process that started it, so this one never holds plans.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as aside:
        for plans in given.plans:
            with tempfile.TemporaryDirectory() as folder:
                run, file, back = (Path(folder, name) for name in ("run.zarr", "plans", "back.zarr"))
                measured("run", given.graph, *rules, *sampling, f"--steps={plans // CHAINS * THIN}", "--out", run)
                expected = aside.submit(digest, run).result()
                _, baseline, _ = measured("export", run, "--format=csv", "--out", file)
                for name in given.formats:
                    if name == "matrix":
                        aside.submit(write_matrix, run, file).result()
                    else:
                        measured("export", run, f"--format={name}", "--overwrite", "--out", file)
                    seconds, cpu, peak = measured("import", file, "--graph", given.graph, *rules, "--out", back)
                    if aside.submit(digest, back).result() != expected:
                        raise SystemExit(f"The plans did not come back the same from {name}.")
                    shutil.rmtree(back)
                    figures = f"{seconds:.1f} | {cpu:.1f} | {cpu / baseline:.1f} | {peak:.0f}"
                    print(f"| {plans:,} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
