import argparse
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

from benchmarks import schedulers
from benchmarks.schedulers import kubernetes, slurm
from tests.orchestrator.small_runs import ROOT

# Whatever is started in the namespace ends with this program.
NAMESPACE = [
    "setpriv",
    "--pdeathsig=KILL",
    "unshare",
    "--net",
    "--uts",
    "--ipc",
    "--pid",
    "--mount-proc",
    "--kill-child",
]
SCRATCH = Path("/dev/shm")  # short enough for sockets, and private once mounted over


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.schedulers",
        description=schedulers.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scheduler", choices=("slurm", "kubernetes"))
    parser.add_argument("crds", nargs="*", type=Path, metavar="CRD_FILE", help="definitions to add to KubeRay's")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    is_slurm = given.scheduler == "slurm"
    if is_slurm and given.crds:
        parser.error("only kubernetes takes files")
    programs = ("setpriv", "unshare", "ip", *(slurm if is_slurm else kubernetes).PROGRAMS)
    if missing := [name for name in programs if not shutil.which(name)]:
        parser.error(f"{', '.join(missing)} must be on the PATH: see docs/deploy.md")
    if is_slurm and os.geteuid() != 0:
        parser.error("SLURM's daemons must be run as root")

    if not given.inside:
        user = [] if is_slurm else ["--map-root-user"]  # it forbids setting groups, as SLURM does for a job
        again = [sys.executable, "-m", "benchmarks.schedulers", given.scheduler, *map(Path.resolve, given.crds)]
        # The shell is the namespace's first process, and collects those that lose their parent.
        shell = ["sh", "-c", 'ip link set lo up && "$@" --inside; exit', "sh"]
        sys.exit(subprocess.call([*NAMESPACE, *user, *shell, *again], cwd=ROOT))

    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        parser.error("must run with only loopback")
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", SCRATCH], check=True)
    try:
        if is_slurm:
            slurm.check(SCRATCH)
        else:
            kubernetes.check(SCRATCH, given.crds)
    except Exception:
        for log in sorted(SCRATCH.glob("*.log")):
            lines = log.read_text(errors="replace").splitlines()
            print(f"--- The end of {log.name}", *lines[-60:], sep="\n", file=sys.stderr)
        raise


if __name__ == "__main__":
    main()
