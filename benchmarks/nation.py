"""Legal congressional ensembles of every state in a folder, beside a release.

    python -m benchmarks.nation DATA [--only PA TX] [--minutes 20] [--write]

DATA/states has a graph for each state, such as PA.json.gz, and their seats in districts.csv. Each job is the real
`cyclewalk run --pop-dev 0.005 --whole county`, with one election. The release is stopped once its ESS can be compared.
`--write` puts the table into docs/performance.md.
"""

import argparse
import csv
import re
import statistics
import tempfile
from pathlib import Path

from benchmarks.legal import JOBS
from benchmarks.whole_runs import CHECKOUT, RELEASE, TITLES, Race, Result, cells, table_head, table_row

HARD = ("GA", "IL", "MD", "NC", "NY", "OH", "PA", "TX", "WA")
_PAGE = CHECKOUT / "docs" / "performance.md"
_IN_PAGE = re.compile(r"(?<=<!-- benchmarks.nation -->\n).*?(?=<!-- end -->)", re.DOTALL)


def summary(results: dict[str, tuple[Result, Result]], plain: Result) -> str:
    seconds, converged = (
        sum(ours.seconds for ours, _ in results.values()),
        sum(r[0].converged for r in results.values()),
    )
    sentences = [
        f"{converged} of these {len(results)} states converge. They take {seconds / 60:.0f} minutes in all, which is "
        f"{seconds / plain.seconds:.0f} times the {plain.seconds:.0f} seconds of the plain job."
    ]
    ratios = {state: ours.slowest_rate / old.slowest_rate for state, (ours, old) in results.items() if state in HARD}
    if ratios:
        sentences.append(
            f"Over {', '.join(ratios)}, the geometric mean of the ratios is "
            f"{statistics.geometric_mean(ratios.values()):.1f}, and the least is {min(ratios.values()):.1f}."
        )
    return "\n".join(sentences)


def _write(lines: list[str]) -> None:
    text = "\n".join(["", *lines, "", ""])
    _PAGE.write_text(_IN_PAGE.sub(lambda _: text, _PAGE.read_text(encoding="utf-8")), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", metavar="STATE")
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=20, help="the longest that one state may run")
    parser.add_argument("--release-minutes", type=float, default=10, help="the same, for the release")
    parser.add_argument("--write", action="store_true", help="put the table into the manual")
    given = parser.parse_args()
    with (given.data / "states" / "districts.csv").open(encoding="utf-8") as file:
        seats = {row["state"]: row["districts"] for row in csv.DictReader(file)}
    if unknown := set(given.only or ()) - seats.keys():
        parser.error(f"districts.csv has no {', '.join(sorted(unknown))}")

    common, results, rows = ["--election", "pres=dem,rep", "--seed", str(given.seed)], {}, {}
    print(head := table_head(["State", "Districts", *TITLES]))
    with tempfile.TemporaryDirectory() as scratch:
        race = Race(given.data, Path(scratch), given.release, given.minutes, given.release_minutes)
        plain, _ = race.run([*JOBS["plain"].split(), *common])
        for state in given.only or seats:
            rules = ["--districts", seats[state], "--pop-dev", "0.005", "--whole", "county"]
            ours, release = race.run([f"states/{state}.json.gz", *rules, *common])
            assert release is not None, "this benchmark needs a --release"
            results[state], rows[state] = (ours, release), table_row([state, seats[state], *cells(ours, release)])
            print(rows[state], flush=True)
            if given.write:
                _write([head, *(rows[state] for state in sorted(rows)), "", summary(results, plain)])
    print(f"\n{summary(results, plain)}")


if __name__ == "__main__":
    main()
