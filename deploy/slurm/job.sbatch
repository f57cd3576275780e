#!/bin/bash
# One run on a Ray cluster of its own, over as many time limits as it takes. docs/deploy.md has the steps.
# Its arguments are those of a run, and the store must be on a file system that every node mounts:
#
#   sbatch deploy/slurm/job.sbatch study.toml --chains 64 --out "$SCRATCH/study.zarr"
#
#SBATCH --job-name=cyclewalk
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
# Ray's ports are fixed, so two clusters cannot share a node.
#SBATCH --exclusive
# Five minutes before the limit, this script is told to save the run and join the queue again.
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Other users can reach Ray's ports. The token goes to the nodes in the environment, never in a command.
RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# Ray measures the memory of the whole node, and SLURM already limits this job's.
export RAY_memory_monitor_refresh_ms=0
# Ray is stopped only after the run, so it has no work to wait for.
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0

run='' out_of_time=''
trap 'out_of_time=yes; [ -z "$run" ] || kill -TERM "$run"' USR1

# SLURM runs this script on the job's first node, which becomes the head.
head=$SLURMD_NODENAME
node=(--block --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus=0 --object-store-memory=200000000)
ray start --head --port=6379 --include-dashboard=false --temp-dir="/tmp/ray-$SLURM_JOB_ID" "${node[@]}" &
ray_head=$!
# Without cgroups, SLURM loses track of what outlives this script, and a head that is left keeps its port.
trap 'for pid in $run $ray_head; do kill "$pid" 2>/dev/null; wait "$pid"; done' EXIT
until ray health-check --address="$head:6379" 2>/dev/null; do
    kill -0 "$ray_head" || exit 1
    sleep 2
done
workers=$((SLURM_JOB_NUM_NODES - 1))
if [ "$workers" -gt 0 ]; then
    srun --nodes="$workers" --ntasks="$workers" --cpus-per-task="$SLURM_CPUS_PER_TASK" --exclude="$head" \
        ray start --address="$head:6379" "${node[@]}" &
    ray_workers=$!
    # --chains auto counts the CPUs that have joined when the run begins.
    count='import ray, sys; ray.init(sys.argv[1]); print(sum(node["Alive"] for node in ray.nodes()))'
    deadline=$((SECONDS + 300))
    while sleep 2; [ -z "$out_of_time" ]; do
        if ! kill -0 "$ray_workers" 2>/dev/null || [ "$SECONDS" -ge "$deadline" ]; then
            echo "Not every node has joined Ray. The run begins with those that have." >&2
            break
        fi
        [ "$(python3 -c "$count" "$head:6379" 2>/dev/null)" != "$SLURM_JOB_NUM_NODES" ] || break
    done
fi

status=130
if [ -z "$out_of_time" ]; then
    cyclewalk run "$@" --address "$head:6379" --resume &
    run=$!
    # A signal ends the first wait early. The second gives the run's own status.
    wait "$run"
    wait "$run"
    status=$? run=''
fi
# 130 is a run that saved itself, and 143 one that had not begun.
if [ -n "$out_of_time" ] && [ "$status" -ge 128 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
