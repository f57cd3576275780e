"""The batch script under slurmctld and two slurmd, through time limits and requeues."""

import json
import os
import re
import secrets
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.schedulers.programs import Daemons, attempt, output, say
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.chain import Chain
from cyclewalk.core.kernel import cache
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from tests.deploy.files import DEPLOY
from tests.orchestrator.small_runs import ENDLESS, SETTINGS, lattice, run, without_ray

Settings = dict[str, Any]

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "sinfo", "srun")
SCRIPT = DEPLOY / "slurm/job.sbatch"
HOSTS = {"controller": "127.0.0.2", "node1": "127.0.0.3", "node2": "127.0.0.4"}
NODES = ("node1", "node2")
CPUS = 4  # that each node claims to have
REQUEUES, DRAWS = 2, 1_000
# SLURM looks at time limits every 30 seconds, and the run must outlast that wait at each limit.
CPU_SECONDS = 50 * (REQUEUES + 1)
LONG_LIMIT = 60  # minutes
WARNING_MINUTES = 5

# Without cgroups, SLURM loses track of a process whose parent has ended. The script must cope with that.
CONFIG = """\
ClusterName=check
SlurmctldHost=controller
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=5
NodeName=node1 Port=6821 CPUs={cpus} RealMemory=8192
NodeName=node2 Port=6822 CPUs={cpus} RealMemory=8192
PartitionName=all Nodes=ALL Default=YES
"""

# Each node has its own name, its own processes and its own writes to /tmp.
NODE = """\
set -e
hostname "$1"
mkdir "$2/$1-tmp" "$2/$1-work"
mount -t overlay overlay -o "lowerdir=/tmp,upperdir=$2/$1-tmp,workdir=$2/$1-work" /tmp
slurmd -D -N "$1" & wait
"""

# Ray learns a node's address from the route to a public one, and its loopback mode has no worker nodes. This is
# Ray's own command, with the address taken from the node's name. The processes that it starts are in loopback mode.
RAY = """\
#!{python}
import socket, sys
from ray._private import ray_constants, services
from ray.scripts.scripts import main
services.node_ip_address_from_perspective = lambda address=None: socket.gethostbyname(socket.gethostname())
ray_constants.ENABLE_RAY_CLUSTER = True
sys.exit(main())
"""


def seal_ray(folder: Path) -> None:
    """Set the environment that sbatch gives to jobs, so that their Ray contacts nothing."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}")  # else the head asks cloud metadata addresses
    (folder / "bin").mkdir()
    (folder / "bin/ray").write_text(RAY.format(python=sys.executable))
    (folder / "bin/ray").chmod(0o755)
    os.environ.update(
        CYCLEWALK_CACHE_DIR=str(cache.directory().parent),
        HOME=str(folder),
        PATH=os.pathsep.join([str(folder / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]),
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:1",
    )


def start_slurm(folder: Path) -> Daemons:
    hosts = {"localhost": "127.0.0.1", **HOSTS}
    (folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in hosts.items()))
    (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")  # no name server is asked
    for name in ("hosts", "nsswitch.conf"):
        output("mount", "--bind", folder / name, f"/etc/{name}")
    for address in HOSTS.values():
        output("ip", "address", "add", f"{address}/8", "dev", "lo")
    socket.sethostname("controller")
    for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH", "SRUN", "RAY_"))]:
        del os.environ[name]
    seal_ray(folder)
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder, cpus=CPUS))
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))

    daemons = Daemons(folder)
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    daemons.start("munged", "munged", "-F", *(f"--{key}={folder}/munge.{end}" for key, end in files.items()))
    daemons.wait_for("munged", (folder / "munge.socket").exists)
    daemons.start("slurmctld", "slurmctld", "-D")
    for node in NODES:
        daemons.start(node, "unshare", "--uts", "--pid", "--fork", "--mount-proc", "sh", "-c", NODE, "sh", node, folder)
    daemons.wait_for("the nodes", lambda: attempt("sinfo", "-Nho", "%t").stdout.split() == ["idle"] * len(NODES), 90)
    return daemons


class Job:
    """The script as it is shipped. Its size and its time limit are set on sbatch's command line."""

    def __init__(self, daemons: Daemons, settings: Settings, *options: str) -> None:
        self._daemons = daemons
        size = [f"--nodes={len(NODES)}", "--cpus-per-task=1", f"--time={LONG_LIMIT}"]
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in (SETTINGS | settings).items()]
        self.id = output("sbatch", "--parsable", "--output=job-%j.log", *size, *options, SCRIPT, "graph.json", *flags)

    def __getitem__(self, field: str) -> str:
        return dict(re.findall(r"(\w+)=(\S*)", output("scontrol", "show", "job", self.id)))[field]

    def set_limit(self, minutes: int) -> None:
        output("scontrol", "update", f"JobId={self.id}", f"TimeLimit={minutes}")

    def has_ended(self) -> bool:
        return self["JobState"] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")

    def wait_for(self, what: str, condition: Callable[[], object]) -> None:
        self._daemons.wait_for(what, lambda: self.has_ended() or condition(), 600)
        assert not self.has_ended(), f"the job ended as {self['JobState']} during the wait for {what}"

    def wait_for_draws(self, out: Path, before: int) -> None:
        self.wait_for("new draws on every node", lambda: live_draws(out) > before and sampling_nodes() == set(NODES))

    def bring_limit_near(self) -> None:
        """Ray's start takes an unknown time, so the limit is set afterwards. SLURM itself sends the signal."""
        hours, minutes, _ = map(int, self["RunTime"].split(":"))
        self.set_limit(60 * hours + minutes + WARNING_MINUTES)

    def check_nothing_is_left(self) -> None:
        self._daemons.wait_for("the job's processes to end", lambda: not job_processes(), 10)

    def check_ending(self, state: str, exit_code: int | None = None) -> None:
        self._daemons.wait_for("the job's end", self.has_ended, 1800)
        ending = self["JobState"], self["ExitCode"]
        assert ending[0] == state and (exit_code is None or ending[1] == f"{exit_code}:0"), ending
        self.check_nothing_is_left()


def job_processes() -> list[tuple[str, str]]:
    """Return the node and the command of every process that a job has started."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if node := process.environ().get("SLURMD_NODENAME"):
                found.append((node, " ".join(process.cmdline())))
    return found


def sampling_nodes() -> set[str]:
    return {node for node, command in job_processes() if "ChainActor" in command}


def live_draws(out: Path) -> int:
    """Return the draws that every chain has taken, saved or not."""
    records = out.glob("journal/sessions/*.progress.json")
    return max((json.loads(path.read_bytes())["value"]["draws"] for path in records), default=0)


def run_here(settings: Settings) -> RunStore:
    with without_ray():
        return RunStore(run(**settings, cpus=1).location)


def thinning(folder: Path) -> int:
    """Return the steps between draws at which the run takes about CPU_SECONDS on this machine."""
    spec = run_here({"out": folder / "trial.zarr", "chains": 1, "thin": 1_000, "steps": 10_000}).spec
    chain = Chain(lattice(), spec, 0)
    chain.advance(spec.warmup + spec.thin)
    began, before = time.thread_time(), chain.steps
    while (spent := time.thread_time() - began) < 2:
        chain.advance(spec.thin)
    return round((chain.steps - before) / spent * CPU_SECONDS / (len(NODES) * DRAWS))


def saved_draws(out: Path, before: int) -> int:
    store = RunStore(out)
    assert store.state == "interrupted" and before < store.draws < DRAWS, (store.state, before, store.draws)
    return store.draws


def check_time_limits(daemons: Daemons, folder: Path) -> None:
    out, thin = folder / "run.zarr", thinning(folder)
    # No checkpoint falls due, so the draws that are kept were saved at the limit.
    settings = {"out": out, "chains": len(NODES), "thin": thin, "steps": thin * DRAWS, "checkpoint_seconds": 3_600}

    job = Job(daemons, settings, "--no-requeue")
    job.wait_for_draws(out, 0)
    job.bring_limit_near()
    job.check_ending("FAILED", 130)
    draws, run_id = saved_draws(out, 0), RunStore(out).run_id
    say(f"Job {job.id} may not be requeued. At its time limit it saved {draws} draws a chain, and ended.")

    job = Job(daemons, settings)
    for restarts in range(1, REQUEUES + 1):
        job.wait_for_draws(out, draws)
        job.bring_limit_near()
        job.wait_for("the requeue", lambda: job["JobState"] == "PENDING")
        job.set_limit(LONG_LIMIT)
        job.check_nothing_is_left()
        assert job["Restarts"] == str(restarts)
        draws = saved_draws(out, draws)
        say(f"Job {job.id} resumed the run. At its time limit it saved {draws} draws a chain, and was requeued.")
    job.check_ending("COMPLETED", 0)
    store = RunStore(out)
    assert (store.run_id, store.state, store.draws) == (run_id, "finished", DRAWS)
    assert (job["Restarts"], store.session.number) == (str(REQUEUES), REQUEUES + 1)
    say(f"Job {job.id} resumed the run and finished it.")

    unbroken = run_here(settings | {"out": folder / "unbroken.zarr"})
    for group in ("plans", "posterior"):
        assert store.open_group(group).equals(unbroken.open_group(group)), f"{group} differs"
    plans = store.open_group("plans").assignment.values
    distinct = len(np.unique(plans.reshape(-1, store.nodes), axis=0))
    assert distinct > DRAWS  # chains that stood still would agree too
    say(f"Its {store.chains} chains of {DRAWS:,} draws ({distinct:,} distinct) are identical to an unbroken run's.")


def check_every_cpu_is_counted(daemons: Daemons, folder: Path) -> None:
    out = folder / "auto.zarr"
    job = Job(daemons, {"out": out, "chains": "auto", "steps": 200}, f"--cpus-per-task={CPUS}")
    job.check_ending("COMPLETED", 0)
    chains = RunStore(out).chains
    assert chains == CPUS * len(NODES), f"--chains auto gave {chains} chains"
    say(f"Job {job.id}, with --chains auto on {len(NODES)} nodes of {CPUS} CPUs, ran {chains} chains.")


def check_early_endings(daemons: Daemons, folder: Path) -> None:
    out = folder / "endless.zarr"
    job = Job(daemons, {"out": out, "districts": 1})
    job.check_ending("FAILED", 2)
    assert job["Restarts"] == "0"
    say(f"Job {job.id}, with a bad setting, failed and was not requeued.")

    job = Job(daemons, {"out": out, "chains": len(NODES), "thin": 1_000, "steps": ENDLESS})
    job.wait_for_draws(out, 0)
    output("scancel", job.id)
    job.check_ending("CANCELLED")
    assert job["Restarts"] == "0"
    say(f"Job {job.id} was cancelled, and was not requeued.")


def check(folder: Path) -> None:
    os.chdir(folder)
    write_graph(lattice(), folder / "graph.json")
    # On one core, the run cannot take less than its CPU time.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    daemons = start_slurm(folder)
    say(f"{output('sinfo', '--version')} is up, with {len(NODES)} nodes.")
    check_time_limits(daemons, folder)
    check_every_cpu_is_counted(daemons, folder)
    check_early_endings(daemons, folder)
    say("No job left a process behind.")
