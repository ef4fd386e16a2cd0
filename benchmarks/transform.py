"""The pruned transform alone. Usage: python benchmarks/transform.py floor|threads|ranks [POINTS...].

`ranks` needs mpiexec -n 2. Every figure is a ratio of tasks that take turns.
"""

import sys
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from baselines import Floor, median_times
from mpi4py import MPI

from parakin.convolution.free_space import FreeSpace
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS_OF, SOURCES
from parakin.plasma.box import Box

WORLD, OPEN = MPI.COMM_WORLD, ExitStack()


def open_domain(points: int, comm: MPI.Intracomm = MPI.COMM_SELF, margin: int = 1, threads: int = 1) -> Domain:
    return OPEN.enter_context(Domain(Box.cube(points, 8.0), comm, margin, threads))


def convolution(domain: Domain, sources: int = SOURCES) -> Callable[[], object]:
    """With one radial function, as for Landau. The time does not depend on the values."""
    free_space = FreeSpace(domain, 1)
    spectra = free_space.spectra(lambda _, __, out: out.fill(1), np.ones((1, 1, 1)), domain.zeros(3))
    given, results = domain.zeros(sources) + 1, domain.zeros(RESULTS_OF[sources])
    return lambda: free_space.convolve(spectra, None, given, results)


def rounds(points: int) -> int:
    return max(7, min(99, 4_000_000 // points**3))


def floor(points: int) -> None:
    """The log form's 13 transforms, and the 7 of order 8, over the floor of 13."""
    tasks = {"13": convolution(open_domain(points)), "7": convolution(open_domain(points, margin=4), 1)}
    t = median_times(tasks | {"floor": Floor(points)}, rounds(points))
    ratios = ", ".join(f"{name} transforms {t[name] / t['floor']:.2f}" for name in tasks)
    print(f"{points}^3, in floors of {1e3 * t['floor']:.1f} ms: {ratios}")


def threads(points: int) -> None:
    tasks = {str(count): convolution(open_domain(points, threads=count)) for count in (1, 2)}
    t = median_times(tasks, rounds(points))
    print(f"{points}^3: two threads are {t['1'] / t['2']:.2f} times as fast as one")


def ranks(points: int) -> None:
    """All ranks on one grid, against a serial copy on each at once."""
    shared = open_domain(points, WORLD)
    tasks = {"copies": convolution(open_domain(points)), "shared": convolution(shared)}
    tasks["shared"]()
    shared.stopwatch.reset()
    t, parts = median_times(tasks, rounds(points)), shared.stopwatch.seconds()
    if WORLD.rank == 0:
        efficiency = t["copies"] / t["shared"] / WORLD.size
        waiting = parts["transfers"] / (parts["transfers"] + parts["transforms"])
        print(f"{points}^3 on {WORLD.size} ranks: {efficiency:.0%} of serial copies, {waiting:.0%} in transfers")


if __name__ == "__main__":
    benchmark = {"floor": floor, "threads": threads, "ranks": ranks}[sys.argv[1]]
    for size in sys.argv[2:] or ["128"]:
        with OPEN:
            benchmark(int(size))
