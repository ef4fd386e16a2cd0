"""One rank writes a user's kernel, and all learn of its faults."""

import numpy as np
import pytest
from helpers import case, relative
from mpi4py import MPI

import parakin

pytestmark = pytest.mark.mpi(min_size=2)


def test_one_rank_writes_the_kernel_and_all_use_it(shared_path):
    calls = []

    def screened(u):
        calls.append(u)
        return 0.03 * np.exp(-(u**2) / 9) / u

    path = parakin.write_kernel(shared_path / "mine.h5", isotropic=screened)
    assert bool(calls) == (MPI.COMM_WORLD.rank == 0) and path.is_file()
    moments = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        tables = case(24, 5, "bimaxwellian", path, scheme={"form": "gradient", "order": 8})
        with parakin.Simulation(tables, comm=comm) as simulation:
            moments.append(np.array(simulation.integrate(simulation.velocities[2] ** 2 * simulation.rate())))
    assert relative(*moments) < 1e-11


def test_every_rank_gets_the_errors(shared_path):
    with pytest.raises(parakin.InputError, match="KeyError"):
        parakin.write_kernel(shared_path / "bad.h5", isotropic=lambda u: {}["missing"])
    path = parakin.write_kernel(shared_path / "short.h5", isotropic=lambda u: 1 / (u + u**2), reach=1)
    with pytest.raises(parakin.InputError, match="too short"):
        parakin.Simulation(case(16, 4, kernel=path))
