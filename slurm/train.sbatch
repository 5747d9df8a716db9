#!/bin/bash
#SBATCH --job-name=hpcfwi-train --time=12:00:00
#SBATCH --exclusive --ntasks-per-node=1
#SBATCH --requeue --signal=B:USR1@60 --open-mode=append --export=ALL

# Training, with one DDP worker for each GPU, or for each core if there are none.
#
#     sbatch --nodes=2 --gres=gpu:4 slurm/train.sbatch JOB.yaml [key.sub=value ...]

# Load modules and activate the environment here. job.sbatch starts Ray, and saves and requeues.
exec bash "$(hpcfwi slurm script)" "$@"
