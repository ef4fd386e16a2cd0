"""A screened Coulomb kernel, and a convergence study with it. It runs under mpiexec too."""

import numpy as np
from mpi4py import MPI

import parakin

parakin.write_kernel("screened.h5", isotropic=lambda u: 0.03 * np.exp(-(u**2) / 9) / u)
parakin.plot("screened.h5")

case = {
    "kernel": {"file": "screened.h5"},
    "initial": {"type": "gmm"},
    "grid": {"points": 32, "length": 4.4},
    "scheme": {"form": "gradient", "order": 8},
    "time": {"end": 0.5},
    "output": {"every": 0.5},
}
study = parakin.converge(case, [32, 40, 48, 64], "screened-study")
if MPI.COMM_WORLD.rank == 0:
    print(study)
