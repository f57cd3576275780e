"""How soon ensembles of legal plans, and hard measures, converge, beside the plain job.

    python -m benchmarks.legal DATA [--only whole like-sc] [--seed 1] [--minutes 15] [--keep FOLDER]

DATA is a folder with the graphs and plans that `JOBS` names. Each job is the real `cyclewalk run`, with no flag
but its rules. ESS is the bulk ESS of the sorted vote shares, over all the CPU time of the chains' processes.
"""

import argparse
import json
import os
import signal
import statistics
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.system import CYCLEWALK
from cyclewalk.core.kernel.compiling import compile_kernels

_NC, _SC, _PA = (f"graphs/{name}.json" for name in ("NC_2020_vtd", "SC_2020_vtd", "PA_2020_vtd_noperim"))
_HINGE = '[[energy]]\nkind = "hinge"\ngroup = "bvap"\ntotal = "vap"\ntargets = 0.4\nweight = 5'
JOBS = {
    "plain": f"{_NC} --districts 14",
    "whole": f"{_NC} --districts 14 --pop-dev 0.005 --whole county",
    "pa": f"{_PA} --districts 17 --pop-dev 0.005 --whole county",
    "senate": f"{_NC} --districts 50 --pop-dev 0.05 --whole county",
    "house": f"{_NC} --districts 120 --pop-dev 0.05 --whole county",
    "hinge": f"{_SC} --districts 7 --pop-dev 0.005 --whole county",
    "like-nc": f"{_NC} --like plans/NC_2022_Congress_Official_Proxy.csv",
    "like-sc": f"{_SC} --like plans/SC_2022_Congress_Official_Proxy.csv",
    "max-splits": f"{_NC} --districts 14 --pop-dev 0.005 --county-col county --max-splits 13",
    "tx": "graphs/TX_2010_vtd.json --districts 36 --pop-dev 0.005 --whole county",
    "ct": "graphs/CT_pct20.json --districts 5 --gamma 1 --iso-weight 0.9 --rungs auto",
    "gamma-0.7": f"{_NC} --districts 14 --gamma 0.7 --iso-weight 0.245 --rungs auto",
    "gamma-1": f"{_NC} --districts 14 --gamma 1 --iso-weight 0.35 --rungs auto",
}
_TITLES = ("Job", "Seconds", "Over plain", "Verdict", "Worst R-hat", "ESS a CPU s: median", "slowest", "MB a chain")


def measure(data: Path, job: str, seed: int, limit: float, keep: Path | None) -> tuple[float, list[str]]:
    """The time from the command to its exit, and the other cells of its row. A run is interrupted at the limit."""
    with tempfile.TemporaryDirectory() as scratch:
        out, began = str(Path(keep or scratch, f"{job}.zarr").resolve()), time.monotonic()
        votes = "G20PREDEM,G20PREREP" if job == "ct" else "dem,rep"
        flags = ["--election", f"pres={votes}", "--seed", str(seed), "--out", out, "--overwrite", "--quiet"]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
        graph, *rules = JOBS[job].split()
        config = Path(scratch, "job.toml")
        config.write_text(f"graph = {json.dumps(str(data.resolve() / graph))}\n{_HINGE * (job == 'hinge')}")
        command = [*CYCLEWALK, "run", str(config), *rules, *flags]
        driver = psutil.Popen(command, cwd=data, env=environment, stdout=subprocess.DEVNULL)
        cpu, megabytes, interrupted = {}, 0.0, False
        while driver.poll() is None:
            time.sleep(0.5)
            with suppress(psutil.Error):
                for process in driver.children(recursive=True):
                    if "ChainActor" in " ".join(process.cmdline()):
                        cpu[process.pid] = sum(process.cpu_times()[:2])
                        megabytes = max(megabytes, process.memory_info().rss / 1e6)
            if time.monotonic() - began > limit and not interrupted:
                driver.send_signal(signal.SIGINT)
                interrupted = True
        seconds = time.monotonic() - began
        status = json.loads(subprocess.check_output([*CYCLEWALK, "status", out, "--json"], env=environment))
    marginals = status["diagnostics"]["marginals"]
    ess = [one["ess_bulk"] / sum(cpu.values()) for one in marginals if one["observable"] == "pres_share"]
    verdict = "converged" if status["converged"] else "NOT CONVERGED"
    rates = (f"{rate:.3g}" for rate in (statistics.median(ess), min(ess)))
    return seconds, [verdict, f"{status['rhat_max']:.3f}", *rates, f"{megabytes:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=15, help="the longest that one job may run")
    parser.add_argument("--keep", type=Path, help="a folder to leave the stores in")
    given = parser.parse_args()
    compile_kernels()
    print(f"| {' | '.join(_TITLES)} |\n{'|---' * len(_TITLES)}|")
    plain = 0.0
    for job in dict.fromkeys(["plain", *given.only]):
        seconds, cells = measure(given.data, job, given.seed, 60 * given.minutes, given.keep)
        plain = plain or seconds
        print(f"| {job} | {seconds:.0f} | {seconds / plain:.1f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
