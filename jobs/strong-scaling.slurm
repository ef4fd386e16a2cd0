#!/usr/bin/env bash
#SBATCH --job-name=parakin-strong
#SBATCH --ntasks=256
#SBATCH --exclusive
#SBATCH --time=01:00:00
# Strong scaling from FIRST ranks (1), doubling up to the allocation:  sbatch jobs/strong-scaling.slurm CASE DIR [OPTIONS...]
# Add your site's account and partition, load its modules, and activate parakin's environment here.
set -euo pipefail

counts=()
for ((count = ${FIRST:-1}; 0 < count && count <= SLURM_NTASKS; count *= 2)); do counts+=("$count"); done
mpi=$(parakin slurm mpi)
# Without --wait, the other ranks would wait out the job for one that crashed.
srun --mpi="$mpi" --wait=60 parakin scale "${1:?give a case}" -o "${2:?give a study folder}" \
    --ranks "${counts[@]}" "${@:3}"
