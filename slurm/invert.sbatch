#!/bin/bash
#SBATCH --job-name=hpcfwi-invert --time=4:00:00
#SBATCH --exclusive --ntasks-per-node=1
#SBATCH --requeue --signal=B:USR1@60 --open-mode=append --export=ALL

# An inversion, with one worker for each core or GPU. At most shots_per_batch are kept busy.
#
#     sbatch --nodes=2 slurm/invert.sbatch JOB.yaml [key.sub=value ...]

# Load modules and activate the environment here. job.sbatch starts Ray, and saves and requeues.
exec bash "$(hpcfwi slurm script)" "$@"
