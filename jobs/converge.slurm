#!/usr/bin/env bash
#SBATCH --job-name=parakin-converge
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=64
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --distribution=block
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
# A convergence study:  sbatch jobs/converge.slurm CASE DIR --points 64 96 128 [OPTIONS...]
# Add your site's account and partition, load its modules, and activate parakin's environment here.
set -euo pipefail

# Each rank stays on its own cores, and so near its memory. Some versions of srun do not inherit --cpus-per-task.
export SLURM_CPU_BIND=${SLURM_CPU_BIND:-cores} SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

mpi=$(parakin slurm mpi)
# SLURM sends its warning signal once, and only to a running step; the wall time stops a step that missed it.
seconds=$(parakin slurm wall-time)
status=0
# Without --wait, the other ranks would wait out the job for one that crashed.
srun --mpi="$mpi" --wait=60 parakin converge "${1:?give a case}" -o "${2:?give a study folder}" \
    --wall-time "$seconds" "${@:3}" || status=$?
# 75 means stopped with progress made. A job that gained no step ends with 1, and stays out of the queue.
if [[ $status == 75 ]]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit "$status"
