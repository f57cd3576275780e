"""How soon legislatures, soft rules and hard measures converge, beside the plain job and a release.

    python -m benchmarks.legal DATA [--only senate like-sc] [--release ""] [--minutes 15] [--keep FOLDER]

DATA is a folder with the graphs and plans that `JOBS` names. Each job is the real `cyclewalk run`, with no flag
but its rules. ESS is the bulk ESS of the sorted vote shares, over all the CPU time of the chains' processes.
"""

import argparse
import json
import tempfile
from pathlib import Path

from benchmarks.whole_runs import RELEASE, TITLES, Race, cells, table_head, table_row

_NC, _SC = (f"graphs/{state}_2020_vtd.json" for state in ("NC", "SC"))
_HINGE = '[[energy]]\nkind = "hinge"\ngroup = "bvap"\ntotal = "vap"\ntargets = 0.4\nweight = 5'
JOBS = {
    "plain": f"{_NC} --districts 14",
    "senate": f"{_NC} --districts 50 --pop-dev 0.05 --whole county",
    "house": f"{_NC} --districts 120 --pop-dev 0.05 --whole county",
    "hinge": f"{_SC} --districts 7 --pop-dev 0.005 --whole county",
    "like-nc": f"{_NC} --like plans/NC_2022_Congress_Official_Proxy.csv",
    "like-sc": f"{_SC} --like plans/SC_2022_Congress_Official_Proxy.csv",
    "weighted": f"{_NC} --districts 14 --pop-dev 0.005 --county-col county --county-weight 20 --max-splits 13",
    "max-splits": f"{_NC} --districts 14 --pop-dev 0.005 --county-col county --max-splits 13",
    "ct": "graphs/CT_pct20.json --districts 5 --gamma 1 --iso-weight 0.9 --rungs auto",
    "gamma-0.7": f"{_NC} --districts 14 --gamma 0.7 --iso-weight 0.245 --rungs auto",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with; empty for none")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=15, help="the longest that one job may run")
    parser.add_argument("--release-minutes", type=float, default=6, help="the same, for the release")
    parser.add_argument("--keep", type=Path, help="a folder to leave the stores in")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        race = Race(given.data, Path(scratch), given.release, given.minutes, given.release_minutes)
        print(table_head(["Job", "Over the plain job", *TITLES]))
        plain, config = 0.0, Path(scratch, "job.toml")
        for job in dict.fromkeys(["plain", *given.only]):
            graph, *rules = JOBS[job].split()
            config.write_text(f"graph = {json.dumps(str(given.data.resolve() / graph))}\n{_HINGE * (job == 'hinge')}")
            votes = "G20PREDEM,G20PREREP" if job == "ct" else "dem,rep"
            arguments = [str(config), *rules, "--election", f"pres={votes}", "--seed", str(given.seed)]
            ours, release = race.run(arguments, given.keep and given.keep / f"{job}.zarr")
            plain = plain or ours.seconds
            print(table_row([job, f"{ours.seconds / plain:.1f}", *cells(ours, release)]), flush=True)


if __name__ == "__main__":
    main()
