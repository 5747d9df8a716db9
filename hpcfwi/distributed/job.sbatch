#!/bin/bash
#SBATCH --job-name=hpcfwi
#SBATCH --ntasks-per-node=1
#SBATCH --export=ALL
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60

# Runs a job on every node of the allocation. A minute before the time limit, and on pre-emption,
# the job saves its work and goes back into the queue.
#
#     sbatch --nodes=2 --cpus-per-task=8 slurm/job.sbatch JOB.yaml [key.sub=value ...]

hpcfwi=(hpcfwi)

set +eux  # a trace would show the token
export RAY_AUTH_MODE=token
if [[ -z $RAY_AUTH_TOKEN$RAY_AUTH_TOKEN_PATH ]]; then
    RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
    export RAY_AUTH_TOKEN
fi

# The warning of the time limit reaches this shell alone.
driver='' warned='' nodes=${SLURM_JOB_NUM_NODES:?submit this script with sbatch}
trap 'warned=yes; kill -USR1 "$driver" 2>/dev/null' USR1
trap 'warned=yes; kill -TERM "$driver" 2>/dev/null' TERM

# On one node the job starts Ray by itself, on loopback. On several, each node starts a Ray node
# with the cores, GPUs and memory that Slurm gave it, and a temporary folder of its own.
unset RAY_ADDRESS
if ((nodes > 1)); then
    RAY_ADDRESS=$("${hpcfwi[@]}" slurm address) || [[ $warned ]] || exit  # with a free port
    export RAY_ADDRESS
    export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0  # Ray is told its addresses, and must seek no others
    srun --nodes="$nodes" --ntasks="$nodes" --export=ALL --cpu-bind=none --kill-on-bad-exit=0 \
        --wait=0 "${hpcfwi[@]}" slurm node "$SLURMD_NODENAME" &
    ray=$!
    set -- "$@" "compute.wait_for_nodes=$nodes"
fi

status=75
if [[ ! $warned ]]; then
    "${hpcfwi[@]}" run "$@" compute.address=null &
    driver=$!
    while kill -0 "$driver" 2>/dev/null; do wait "$driver"; done  # a signal ends `wait` early
    wait "$driver"
    status=$?
fi

# srun passes this signal on, and each node ends its own processes.
if ((nodes > 1)); then
    for _ in {1..40}; do
        kill -USR2 "$ray" 2>/dev/null || break
        sleep 0.5
    done
fi

# A job that was cancelled, or that Slurm has requeued itself, is no longer RUNNING.
[[ $warned ]] && ((status > 128)) && status=75
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < ${HPCFWI_MOST_REQUEUES:-100})) &&
    [[ $(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T) == RUNNING ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
