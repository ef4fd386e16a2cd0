#!/usr/bin/env bash
#SBATCH --job-name=parakin-weak
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=64
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --distribution=block
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
# Weak scaling from FIRST ranks (1), doubling up to the allocation:  sbatch jobs/weak-scaling.slurm CASE DIR [OPTIONS...]
# --mem=0 takes all of each node's memory, which the smallest counts of ranks may need.
# Add your site's account and partition, load its modules, and activate parakin's environment here.
set -euo pipefail

# Each rank stays on its own cores, and so near its memory. Some versions of srun do not inherit --cpus-per-task.
export SLURM_CPU_BIND=${SLURM_CPU_BIND:-cores} SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

counts=()
for ((count = ${FIRST:-1}; 0 < count && count <= SLURM_NTASKS; count *= 2)); do counts+=("$count"); done
mpi=$(parakin slurm mpi)
# Without --wait, the other ranks would wait out the job for one that crashed.
srun --mpi="$mpi" --wait=60 parakin scale "${1:?give a case}" -o "${2:?give a study folder}" \
    --ranks "${counts[@]}" --weak "${@:3}"
