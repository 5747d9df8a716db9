#!/bin/bash
#SBATCH --job-name=hpcfwi-tune --time=24:00:00
#SBATCH --exclusive --ntasks-per-node=1
#SBATCH --requeue --signal=B:USR1@60 --open-mode=append --export=ALL

# A sweep. As many trials run at once as fit; compute.workers_per_trial sets their size.
#
#     sbatch --nodes=4 --gres=gpu:4 slurm/tune.sbatch JOB.yaml [key.sub=value ...]

# Load modules and activate the environment here. job.sbatch starts Ray, and saves and requeues.
exec bash "$(hpcfwi slurm script)" "$@"
