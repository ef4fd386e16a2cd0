"""What output.fusion adds to the time of a run. Usage: mpiexec -n 2 python benchmarks/fusion.py"""

import time

from mpi4py import MPI

import parakin

CASE = {
    "species": {
        "deuterons": {"particle": "deuteron", "density": 5e19, "temperature": "10 keV"},
        "tritons": {"particle": "triton", "density": 5e19, "temperature": "5 keV"},
    },
    "time": {"end": "100 ms"},
}


def seconds(points: int, fusion: bool) -> float:
    case = parakin.load_case(CASE, {"grid.points": points, "output.fusion": fusion})
    began = time.perf_counter()
    with parakin.Simulation(case) as simulation:
        simulation.advance(case.time.end)
    return time.perf_counter() - began


if __name__ == "__main__":
    seconds(32, fusion=True)  # so that no timed run compiles
    for points in (32, 48):
        without, with_rates = (seconds(points, fusion) for fusion in (False, True))
        if MPI.COMM_WORLD.rank == 0:
            print(f"{points} points: {without:.2f} s without the rates, and {with_rates:.2f} s with them")
