"""Accuracy for time spent: the figures of docs/evidence/accuracy.md.

Usage: mpiexec -n 2 python benchmarks/methods.py FOLDER NAME... Finished runs in FOLDER are reused.
"""

import logging
import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

import parakin
from parakin.parallel.domain import Domain
from parakin.simulation.solver import Solver
from parakin.storage.stored_field import read_onto
from parakin.terms.collisions import Combination

WORLD, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])
LANDAU = {"kernel.type": "landau", "kernel.coefficient": 0.03, "time.end": 1.0, "output.every": 1.0}
ORDER_8 = {"scheme.form": "gradient", "scheme.order": 8}


def show(text: str) -> None:
    if WORLD.rank == 0:
        print(text, flush=True)


def solve(start: str, name: str, changes: dict[str, object]) -> Path:
    if not parakin.run(parakin.load_case(start, LANDAU | changes), FOLDER / f"{start}-{name}", resume=True).finished:
        sys.exit(75)
    return FOLDER / f"{start}-{name}"


def report(folder: Path, reference: Path) -> None:
    """The relative L1 error at the end, and the time that it took."""
    run, truth = parakin.open_run(folder), parakin.open_run(reference)
    with Domain(run.case.grid.box, WORLD) as domain:
        found, expected = (read_onto(r.snapshots[-1].path, domain) for r in (run, truth))
        error, size = domain.sum([abs(found - expected).sum(), abs(expected).sum()])
    last = {name: values[-1] for name, values in run.diagnostics.items()}
    show(
        f"{folder.name}: L1 error {error / size:.2e}, {last['wall_seconds']:.2f} s, {last['evaluations']} convolved, "
        f"negative mass {run.diagnostics['negative_mass'].max():.0e}"
    )


def fine(start: str) -> Path:
    """h = 1/20, in a box that still holds all but 1e-9 of f."""
    return solve(start, "reference", ORDER_8 | {"grid.points": 96, "grid.length": 4.8, "time.tolerance": 2e-6})


def high_order() -> None:
    for start, grids in (("gmm", (48, 52, 64)), ("rm", (64, 96))):
        for points in grids:
            report(solve(start, f"order-8-{points}", ORDER_8 | {"grid.points": points}), fine(start))
    for repeat in range(3):
        quick = ORDER_8 | {"grid.points": 52, "time.tolerance": 1e-3}
        report(solve("gmm", f"order-8-52-loose-{repeat}", quick), fine("gmm"))


def paper_scheme() -> None:
    for points in (64, 256):
        report(solve("gmm", f"log-{points}", {"grid.points": points}), fine("gmm"))


def coulomb_order() -> None:
    """The order-8 operator against the NRL formulary's rate of isotropisation."""
    rates = {}
    for points in (48, 64, 96, 128):
        changes = ORDER_8 | {"grid.points": points, "grid.length": 6.4, "initial.anisotropy": 1.5}
        with parakin.Simulation(parakin.load_case("bimaxwellian", LANDAU | changes)) as simulation:
            heating = simulation.integrate(simulation.velocities[0] ** 2 * simulation.rate())
        t_par, a = simulation.case.initial.temperature * 3 / 4, 0.5
        exact = -0.03 * t_par / (np.sqrt(np.pi) * t_par**1.5 * a) * (-3 + (a + 3) * np.arctan(a**0.5) / a**0.5)
        rates[points] = abs(heating / exact - 1)
    show(f"{rates}: order {-np.polyfit(np.log(list(rates)), np.log(list(rates.values())), 1)[0]:.2f}")


def integrators() -> None:
    """Each method on a short and a long relaxation, on a coarse and a fine grid."""
    for points, end in ((64, 2.0), (64, 200.0), (32, 5000.0)):
        base = {"grid.points": points, "grid.length": 4.0, "time.end": end, "output.every": end}
        with Solver(parakin.load_case("gmm", LANDAU | base | {"initial.type": "maxwellian"})) as calm:
            cell = calm.time_scheme.cell_solver
            convolved = cell.equation.new_convolved()
            rate = np.empty_like(cell.f)
            cell.equation.evaluate(cell.f, convolved, rate)
            start = time.perf_counter()
            cell.equation.evaluate(cell.f, convolved, rate)
            once = time.perf_counter() - start
            step = 2 / cell.equation.stiffness(Combination.of_one(convolved), rate, 0)
        name = f"{points}-to-{end:g}"
        reference = solve("gmm", f"{name}-reference", base | {"time.tolerance": 1e-6})
        report(solve("gmm", f"{name}-adaptive", base), reference)
        report(solve("gmm", f"{name}-chebyshev", base | {"time.method": "chebyshev"}), reference)
        report(solve("gmm", f"{name}-implicit", base | {"time.method": "implicit", "time.step": end / 4}), reference)
        if end / step < 1000:
            report(solve("gmm", f"{name}-euler", base | {"time.method": "euler", "time.step": step / 2}), reference)
        show(f"Euler's limit is {step:.2g}: at least {end / step:.0f} evaluations of {once:.3f} s")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for benchmark in (high_order, paper_scheme, coulomb_order, integrators):
        if benchmark.__name__ in sys.argv[2:]:
            benchmark()
