#!/usr/bin/env bash
#SBATCH --job-name=parakin-converge
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
# A convergence study:  sbatch jobs/converge.slurm CASE DIR --points 64 96 128 [OPTIONS...]
# Add your site's account and partition, load its modules, and activate parakin's environment here.
set -euo pipefail

status=0
srun parakin converge "${1:?give a case}" -o "${2:?give a study folder}" "${@:3}" || status=$?
if [[ $status == 75 ]]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit "$status"
