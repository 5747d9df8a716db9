#!/bin/bash
#SBATCH --job-name=hpcfwi-predict --time=1:00:00
#SBATCH --exclusive --ntasks-per-node=1
#SBATCH --requeue --signal=B:USR1@60 --open-mode=append --export=ALL

# Inference. The samples are shared among all cores or GPUs.
#
#     sbatch --gres=gpu:1 slurm/predict.sbatch JOB.yaml [key.sub=value ...]

# Load modules and activate the environment here. job.sbatch starts Ray, and saves and requeues.
exec bash "$(hpcfwi slurm script)" "$@"
