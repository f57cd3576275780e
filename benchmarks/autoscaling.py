"""Watch Ray's real autoscaler serve a run that was sent through Ray Jobs, stopped, and sent again.

    python -m benchmarks.autoscaling

The nodes are those of Ray's fake multi-node provider. Everything runs in a namespace with only loopback.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ray
from ray._private import ray_constants
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID
from ray.job_submission import JobSubmissionClient

from cyclewalk.chain_actor.store.reader import RunStore
from tests.chain_actor.hand_run import assert_unbroken
from tests.orchestrator.cluster.local_cluster import ADDRESS, RAY, LocalCluster
from tests.orchestrator.small_runs import FLAGS, ROOT, isolated, lattice, shared_draws, wait_until

CHAINS, MOST_NODES, THIN, DRAWS = 3, 2, 5_000, 1_500
DASHBOARD = "http://127.0.0.1:8265"

WORKER = {"resources": {"CPU": 1, "object_store_memory": 80 << 20}, "node_config": {}, "max_workers": MOST_NODES}
CONFIG = {
    "cluster_name": "fake",
    "max_workers": MOST_NODES,
    "idle_timeout_minutes": 0.1,
    "provider": {
        # Ray's wheel lacks the defaults file that the type "fake_multinode" reads.
        "type": "external",
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": FAKE_HEAD_NODE_ID,
        "gcs_address": ADDRESS,
    },
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {**WORKER, "min_workers": 0},
    },
    "head_node_type": "ray.head.default",
    "auth": {},
    "cluster_synced_files": [],
    "docker": {},
    "file_mounts": {},
    **{f"{name}_commands": [] for name in ("initialization", "setup", "head_setup", "worker_setup")},
    **{f"{name}_start_ray_commands": [] for name in ("head", "worker")},
}


def story(folder: Path) -> None:
    began, out = time.monotonic(), folder / "run.zarr"

    def say(text: str) -> None:
        print(f"[{time.monotonic() - began:4.0f} s] {workers()} worker nodes. {text}", flush=True)

    def workers() -> int:
        return sum(node["Alive"] and "CPU" in node["Resources"] for node in ray.nodes())

    def submit(name: str) -> None:
        """The submitting process exits at once, as if its laptop had been closed."""
        run = [Path(sys.executable).with_name("cyclewalk"), "run", folder / "graph.json", *FLAGS, f"--out={out}"]
        run += [f"--chains={CHAINS}", f"--thin={THIN}", f"--steps={DRAWS * THIN}", "--address=auto", "--resume"]
        command = [*RAY, "job", "submit", f"--address={DASHBOARD}", f"--submission-id={name}", "--no-wait", "--", *run]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        say(f"Submitted job {name}.")

    (folder / "cluster.json").write_text(json.dumps(CONFIG))
    LocalCluster(
        folder,
        f"--autoscaling-config={folder / 'cluster.json'}",
        RAY_FAKE_CLUSTER="1",
        RAY_enable_autoscaler_v2="1",
        RAY_CLOUD_INSTANCE_ID=FAKE_HEAD_NODE_ID,
        AUTOSCALER_UPDATE_INTERVAL_S="1",
    )
    ray_constants.ENABLE_RAY_CLUSTER = False  # Ray was imported before the environment said so
    ray.init(address=ADDRESS, log_to_driver=False)
    jobs = JobSubmissionClient(DASHBOARD)
    assert workers() == 0

    def ended(name: str) -> bool:
        return jobs.get_job_status(name).is_terminal()

    submit("first")
    wait_until(lambda: ended("first") or (workers() == MOST_NODES and shared_draws(out) > 20), 400)
    assert not ended("first"), jobs.get_job_logs("first")
    say(f"All {CHAINS} chains have draws.")
    jobs.stop_job("first")
    wait_until(lambda: ended("first"))
    stopped = RunStore(out)
    say(f"Stopped the job: the run is {stopped.state}, with {stopped.draws} draws a chain.")

    submit("retry")
    wait_until(lambda: ended("retry") or time.sleep(1), 600)
    assert jobs.get_job_status("retry") == "SUCCEEDED", jobs.get_job_logs("retry")
    finished = RunStore(out)
    assert (finished.run_id, finished.session.number) == (stopped.run_id, 1)
    say("The retry resumed the run and finished it.")
    wait_until(lambda: workers() == 0, 200)
    say("The autoscaler has dropped its nodes.")
    assert_unbroken(out, CHAINS, DRAWS, lattice())
    say(f"The {CHAINS} chains of {DRAWS:,} draws are identical to undisturbed ones.")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        story(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(subprocess.call(isolated(sys.executable, "-m", "benchmarks.autoscaling", scratch), cwd=ROOT))
