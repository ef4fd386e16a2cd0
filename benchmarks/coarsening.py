"""The true error of a coarse lattice beside its estimate. Usage: python benchmarks/coarsening.py KERNEL [START...]

KERNEL is "landau" or a kernel's file. The errors are the largest at any of the `TIMES`, in L1, against a ratio of 1.
"""

import logging
import sys
from pathlib import Path

import numpy as np

import parakin
from parakin.simulation.coarsening import Coarsening
from parakin.simulation.grid_watch import Warnings
from parakin.simulation.solver import Solver

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from fine_problems import HARD_STARTS

POINTS = 60
LENGTH = 3.0
TIMES = (0.05, 0.2, 0.5)
RATIOS = (2, 3)


def solve(kernel: str, name: str, ratio: int) -> tuple[list[np.ndarray], float]:
    """f at each time, and the largest estimate."""
    keys = {"grid.points": POINTS, "grid.length": LENGTH, "scheme.coarsening": ratio, "time.tolerance": 3e-5}
    keys |= {"kernel.type": "landau"} if kernel == "landau" else {"kernel.file": kernel}
    start = None
    if name in HARD_STARTS:
        nodes = (np.arange(POINTS) - POINTS // 2) * LENGTH / POINTS
        start = HARD_STARTS[name](*np.ix_(nodes, nodes, nodes))
    if name == "noise":  # its empty nodes would hold the log form to tiny steps
        keys |= {"scheme.form": "gradient", "scheme.order": 4}
    states = []
    estimates = []
    with Solver(parakin.load_case(name if start is None else "gmm", keys), start=start) as solver:
        coarsening = Coarsening(solver.problem, solver.case.time.tolerance, Warnings(solver.comm))
        for time in TIMES:
            moments = solver.measure().moments
            estimates.append(coarsening.errors(solver.phase_space, solver.state.f, moments, np.array([ratio]))[0])
            solver.advance(time)
            states.append(solver.state.f[0].copy())
    return states, max(estimates)


def compare(kernel: str, name: str) -> None:
    full, _ = solve(kernel, name, 1)
    for ratio in RATIOS:
        coarse, estimate = solve(kernel, name, ratio)
        error = max(abs(ours - theirs).sum() / abs(theirs).sum() for ours, theirs in zip(coarse, full, strict=True))
        print(f"{kernel}, {name}, ratio {ratio}: error {error:.1e}, {error / estimate:.2f} of the estimate", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for each in sys.argv[2:] or ["gmm", "rm", *HARD_STARTS]:
        compare(sys.argv[1], each)
