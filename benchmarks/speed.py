"""Evaluations against baselines, for docs/evidence/speed.md. Usage: python benchmarks/speed.py NAME...

`scaling`, `whole_run` and `peer` need mpiexec -n 2.
"""

import logging
import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from baselines import Floor, TermByTerm, Textbook, median_times
from machine_limit import limit_of
from mpi4py import MPI

import parakin
from parakin.collision.direct import direct_rate
from parakin.kernels.file import read_kernel
from parakin.parallel.collective import on_root
from parakin.simulation.solver import Solver
from parakin.terms.collisions import Combination

WORLD, OPEN = MPI.COMM_WORLD, ExitStack()


def simulation(points: int, kernel: str = "", comm: MPI.Intracomm = WORLD, threads: int = 1, **keys: object) -> Solver:
    """Unless the keys say otherwise, f fills its box, and there is no coarse lattice."""
    changes = {"grid.points": points, "grid.length": 2.4, "scheme.coarsening": 1}
    changes |= {"kernel.file": kernel} if kernel else {"kernel.type": "landau"}
    case = parakin.load_case(
        "gmm", changes | {key.replace("_", ".", 1): value for key, value in keys.items()}, comm=comm
    )
    return OPEN.enter_context(Solver(case, threads=threads, comm=comm))


def evaluation(made: Solver) -> Callable[[], None]:
    cell = made.time_scheme.cell_solver
    out = np.empty_like(cell.f)
    return lambda: cell.stepper.rate(cell.f, out)


def f_of(made: Solver) -> np.ndarray:
    return made.state.f[0][0]


def rate_of(made: Solver) -> np.ndarray:
    return made.rate()[0][0]


def difference(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def landau() -> None:
    """Against the textbook path and the FFT floor."""
    own = simulation(128, scheme_mobility_cap=0)
    textbook = Textbook(own.case.grid, 0.03)
    print(f"parakin and the textbook path differ by {difference(textbook(f_of(own)), rate_of(own)):.1e}")
    t = median_times(
        {"parakin": evaluation(simulation(128)), "textbook": lambda: textbook(f_of(own)), "floor": Floor(128)}, 11
    )
    print(t, f"textbook / parakin {t['textbook'] / t['parakin']:.2f}, parakin / floor {t['parakin'] / t['floor']:.2f}")


def kernels() -> None:
    """Cost against Landau at 64^3."""
    made = {name: simulation(64, name) for name in ("", "ocp-fast", "ocp-paper")}
    t = median_times({name: evaluation(s) for name, s in made.items()})
    for name, s in made.items():
        transforms = parakin.plan(s.case).transforms
        print(f"{name or 'Landau'}: {transforms} transforms, {t[name]:.3f} s, {t[name] / t['']:.1f} x")


def compression() -> None:
    """The error of the compressed operator at the spacing of 64^3, in the half of the box that holds f."""
    exact, compressed = (rate_of(simulation(32, "ocp-paper", grid_length=4, kernel_tolerance=t)) for t in (0, 1e-3))
    print(f"relative L2 error {difference(compressed, exact):.1e}")


def sizes() -> None:
    """Time over N log N."""
    t = median_times({str(n): evaluation(simulation(n)) for n in (64, 96, 128, 192, 256)}, rounds=3)
    for n, seconds in t.items():
        print(f"{n}^3: {seconds:.3f} s, {1e9 * seconds / (int(n) ** 3 * math.log2(int(n) ** 3)):.1f} ns per N log2 N")


def setup() -> None:
    """Plans, spectra and compression, in evaluations. Run it alone: FFTW remembers plans within a process."""
    for name in ("", "ocp-paper"):
        start = time.perf_counter()
        made = simulation(128, name)
        seconds = time.perf_counter() - start
        once = median_times({"": evaluation(made)}, rounds=1)[""]
        print(f"{name or 'Landau'}: set-up {seconds:.1f} s, evaluation {once:.2f} s, ratio {seconds / once:.1f}")
        OPEN.close()


def paper() -> None:
    """The direct sum and the paper's own expansion, with ocp-paper."""
    kernel = read_kernel("ocp-paper")
    for points in (9, 13, 17):
        own = simulation(points, "ocp-paper", grid_length=3.0)
        start = time.perf_counter()
        direct_rate(f_of(own), own.case.grid.box, kernel)
        direct = time.perf_counter() - start
        print(f"{points}^3: direct sum {direct:.2f} s, parakin {median_times({'': evaluation(own)})['']:.4f} s")
    exact = simulation(17, "ocp-paper", grid_length=3.0, kernel_tolerance=0, scheme_mobility_cap=0)
    terms = TermByTerm(exact.case.grid, kernel)
    print(f"term by term differs from parakin's exact path by {difference(terms(f_of(exact)), rate_of(exact)):.1e}")
    t = median_times(
        {"term by term": lambda: terms(f_of(exact)), "exact": evaluation(exact), "compressed": evaluation(own)}, 1
    )
    print(f"17^3: {terms.transforms} transforms term by term;", t)


def local_evaluation(made: Solver) -> Callable[[], None]:
    """Under a forecast from three convolutions."""
    cell = made.time_scheme.cell_solver
    out = np.empty_like(cell.f)
    known = [cell.equation.new_convolved() for _ in range(3)]
    for convolved in known:
        cell.equation.evaluate(cell.f, convolved, out)
    return lambda: cell.equation.apply(cell.f, Combination(known, {0: [3, -3, 1]}), out)


def local() -> None:
    """A local evaluation in the log form, for each node, against the limits of this machine."""
    for points, ratio in ((128, 1), (128, 2), (128, 3), (128, 4), (48, 3)):
        made = simulation(points, scheme_coarsening=ratio)
        tasks = {"local": local_evaluation(made)} | limit_of(points, ratio)
        t = {name: 1e9 * seconds / points**3 for name, seconds in median_times(tasks, rounds=9).items()}
        shown = ", ".join(f"{name} {nanoseconds:.1f} ns" for name, nanoseconds in t.items())
        print(f"{points}^3, ratio {ratio}: {shown}; {t['local'] / max(t['copy'], t['arithmetic']):.1f} times the limit")
        OPEN.close()


def whole_run() -> None:
    """GMM to t = 2 at 192^3 on all ranks, against a serial copy on each at once. They take their steps in turns."""
    as_built_in = {"grid_length": 8, "scheme_coarsening": "auto"}
    runs = {
        "copies": simulation(192, "ocp-paper", MPI.COMM_SELF, **as_built_in),
        "shared": simulation(192, "ocp-paper", **as_built_in),
    }
    seconds = dict.fromkeys(runs, 0.0)
    while runs["shared"].time < 2:
        for name, made in runs.items():
            WORLD.Barrier()
            start = time.perf_counter()
            made.step(2.0)
            seconds[name] += WORLD.allreduce(time.perf_counter() - start) / WORLD.size
    if WORLD.rank == 0:
        print(seconds, f"{seconds['copies'] / seconds['shared'] / WORLD.size:.0%} of what serial copies achieve")


def scaling() -> None:
    """One rank against two, in turns. The floor on both cores at once shows what the machine itself allows."""
    alone, floor = evaluation(simulation(128, comm=MPI.COMM_SELF)) if WORLD.rank == 0 else None, Floor(128)
    tasks: dict[str, Callable[[], object]] = {
        "one": lambda: on_root(WORLD, alone),
        "strong": evaluation(simulation(128)),
        "weak": evaluation(simulation(160)),
        "floor": lambda: on_root(WORLD, floor),
        "floor on both": floor,
    }
    t = median_times(tasks, rounds=11)
    work = 160**3 * math.log(160) / (128**3 * math.log(128))
    if WORLD.rank == 0:
        print(t, f"\nstrong {t['one'] / t['strong'] / 2:.0%}, weak {work * t['one'] / t['weak'] / 2:.0%}")
        print(f"the floor itself scales at {t['floor'] / t['floor on both']:.0%}")


def threads() -> None:
    made = {count: simulation(128, threads=count) for count in (1, 2)}
    for label, task in (("whole", evaluation), ("local", local_evaluation)):
        t = median_times({str(count): task(one) for count, one in made.items()}, rounds=11)
        print(t, f"a {label} evaluation is {t['1'] / t['2']:.2f} times as fast on two threads")


def peer() -> None:
    """Landau at the sizes that suit the JAX code."""
    t = median_times({str(points): evaluation(simulation(points)) for points in (63, 113)}, rounds=9)
    if WORLD.rank == 0:
        print(t)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for benchmark in (landau, kernels, compression, sizes, setup, paper, local, scaling, whole_run, threads, peer):
        if benchmark.__name__ in sys.argv[1:]:
            with OPEN:
                benchmark()
