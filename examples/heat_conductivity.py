"""The heat conductivity of a laser plasma against the wavenumber. Usage: mpiexec -n 2 python heat_conductivity.py

A small wave in the temperature decays at the rate (2/3) kappa k^2. Each wave is measured between the times t and 2 t,
once its fast electrons have settled.
"""

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import parakin

# Those of the case heat-wave. Braginskii's collision time is 6 sqrt(2 m) (pi T)^1.5 eps0^2 / (Z n e^4 ln Lambda).
# For ions of charge Z, set species.ions.charge, and divide these two and species.ions.density by Z.
COLLISION_TIME = 1.6167e-12  # in seconds
FREE_PATH = 2.1441e-5  # in metres

# For each k lambda, the time t in collision times.
SETTLING_TIMES = {0.002: 200, 0.01: 100, 0.03: 100, 0.1: 25, 0.2: 10}
# The conductivity over the local one, from the linearised kinetic equation in Burnett functions, with no grid.
LINEAR_THEORY = {0.002: 1.000, 0.01: 0.996, 0.03: 0.969, 0.1: 0.803, 0.2: 0.610}


def amplitude_at(simulation, time):
    simulation.advance(time)
    return abs(np.fft.rfft(simulation.moments()["electrons.temperature"])[1])


def conductivity(k_lambda):
    k = k_lambda / FREE_PATH
    time = SETTLING_TIMES[k_lambda] * COLLISION_TIME
    case = parakin.load_case("heat-wave", {"space.length": 2 * np.pi / k, "time.end": 2 * time})
    with parakin.Simulation(case) as simulation:
        rate = np.log(amplitude_at(simulation, time) / amplitude_at(simulation, 2 * time)) / time
    return 1.5 * rate / k**2


def draw(shares):
    figure, axes = plt.subplots(figsize=(5, 3.4), layout="constrained")
    axes.semilogx(list(LINEAR_THEORY), list(LINEAR_THEORY.values()), "k--", label="linear theory")
    axes.semilogx(list(SETTLING_TIMES), shares, "o", label="parakin")
    axes.set(xlabel="k λ", ylabel="conductivity, over Spitzer and Härm's")
    axes.legend()
    figure.savefig("heat-conductivity.png", dpi=110)


if __name__ == "__main__":
    local = parakin.transport("heat-wave").heat_conductivity
    shares = [conductivity(k_lambda) / local for k_lambda in SETTLING_TIMES]
    if MPI.COMM_WORLD.rank == 0:
        print(*(f"{share:.2f}" for share in shares))
        draw(shares)
