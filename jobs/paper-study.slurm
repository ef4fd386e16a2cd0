#!/usr/bin/env bash
#SBATCH --job-name=parakin-paper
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
# The paper's whole convergence study, for GMM and RM:  sbatch jobs/paper-study.slurm DIR [OPTIONS...]
# Add your site's account and partition, load its modules, and activate parakin's environment here.
set -euo pipefail

# Each rank stays on its own cores, and so near its memory. Some versions of srun do not inherit --cpus-per-task.
export SLURM_CPU_BIND=${SLURM_CPU_BIND:-cores} SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

mpi=$(parakin slurm mpi)
for case in gmm rm; do
    # SLURM sends its warning signal once, and only to a running step; the wall time stops a step that missed it.
    seconds=$(parakin slurm wall-time)
    status=0
    # Without --wait, the other ranks would wait out the job for one that crashed.
    srun --mpi="$mpi" --wait=60 parakin converge $case -o "${1:?give a study folder}/$case" \
        --points 48 64 80 96 128 160 192 224 256 --wall-time "$seconds" "${@:2}" || status=$?
    # 75 means stopped with progress made. A job that gained no step ends with 1, and stays out of the queue.
    if [[ $status == 75 ]]; then scontrol requeue "$SLURM_JOB_ID"; fi
    if [[ $status != 0 ]]; then exit "$status"; fi
done
