"""The batch script, with the oldest Ray and a real run, and stand-ins for SLURM's commands that record their calls.

`python -m benchmarks.schedulers slurm` runs it under SLURM itself.
"""

import os
import subprocess
import sys
from pathlib import Path

from ray.scripts.scripts import start

import cyclewalk
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.kernel import cache
from cyclewalk.orchestrator.cluster.support import OLDEST_RAY
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from tests.chain_actor.hand_run import assert_unbroken
from tests.deploy.files import DEPLOY
from tests.orchestrator.small_runs import ENDLESS, FLAGS, ROOT, SETTINGS, isolated, lattice, oldest_ray

# As SLURM does at the time limit, once the run has a checkpoint of this job's.
LIMIT = """
mount -t tmpfs tmpfs /dev/shm; mkdir /dev/shm/ray; ln -s /dev/shm/ray "/tmp/ray-$SLURM_JOB_ID"
bash "$@" & job=$!
until grep -qs '"session":1,.*"draws":[0-9]\\{3\\}' run.zarr/journal/chains/0/commits/*; do
    kill -0 $job || break; sleep 0.5
done
kill -USR1 $job; wait $job; status=$?
cat /proc/[0-9]*/comm > left
rm "/tmp/ray-$SLURM_JOB_ID"; exit $status
"""


def test_a_job_resumes_its_run_saves_it_at_the_time_limit_and_joins_the_queue_again(tmp_path):
    write_graph(lattice(), tmp_path / "graph.json")
    first = cyclewalk.run(tmp_path / "graph.json", quiet=True, chains=1, steps=200, **SETTINGS)
    first.save(tmp_path / "run.zarr")
    for name in ("srun", "scontrol"):
        (tmp_path / name).write_text(f'#!/bin/sh\necho "$@" > {name}.called\n')
        (tmp_path / name).chmod(0o755)
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")  # else the head asks cloud metadata addresses
    environment = os.environ | {
        "PATH": os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]]),
        "PYTHONPATH": os.pathsep.join([oldest_ray()["PYTHONPATH"], str(ROOT)]),
        "HOME": str(tmp_path),
        "CYCLEWALK_CACHE_DIR": str(cache.directory().parent),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:1",
        "RAY_worker_niceness": "0",
        "SLURM_JOB_ID": f"test{os.getpid()}",
        "SLURM_JOB_NUM_NODES": "3",
        "SLURM_CPUS_PER_TASK": "1",
        "SLURMD_NODENAME": "127.0.0.1",
    }
    job = [DEPLOY / "slurm/job.sbatch", "graph.json", *FLAGS, "--chains=1", f"--steps={ENDLESS}", "--out=run.zarr"]
    command = isolated("sh", "-c", LIMIT, "sh", *job)
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=400)
    assert done.returncode == 130, done.stdout + done.stderr
    left = (tmp_path / "left").read_text().split()
    assert "sh" in left and not {"gcs_server", "raylet"} & set(left)  # they would keep the next job's ports
    assert "Not every node has joined" in done.stderr  # the stand-in starts none
    store = RunStore(tmp_path / "run.zarr")
    assert (store.state, store.draws > first.draws) == ("interrupted", True)
    assert store.session.versions["ray"].startswith(OLDEST_RAY)
    assert_unbroken(tmp_path / "run.zarr", 1, store.draws, lattice())
    assert (tmp_path / "scontrol.called").read_text().split() == ["requeue", environment["SLURM_JOB_ID"]]
    options, _, worker = (tmp_path / "srun.called").read_text().partition(" ray start ")
    assert {"--nodes=2", "--exclude=127.0.0.1"} <= set(options.split())
    assert start.make_context("start", worker.split()).params["address"] == "127.0.0.1:6379"
