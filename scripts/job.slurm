#!/usr/bin/env bash
# A long run in a chain of Slurm jobs:  sbatch scripts/job.slurm CASE.toml FOLDER [more arguments]
#SBATCH --job-name=fluxwise
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Load here the modules that Fluxwise was set up with, and put its environment's bin/ on the PATH.
# If srun cannot start Open MPI, as on Debian, also export SLURM_MPI_TYPE=pmix.

# Five minutes before the limit, Slurm sends the ranks SIGUSR1. They write a checkpoint and exit with 4.
srun fluxwise run "$1" --out "$2" --resume "${@:3}"
status=$?
if [ "$status" = 4 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
