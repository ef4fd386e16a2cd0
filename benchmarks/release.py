"""This checkout against release 0.1.0, in turns. Usage: python benchmarks/release.py FOLDER NAME...

The release is unpacked from the git history into FOLDER. Both solve the same case, and set-up is not timed.
"""

import itertools
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from unpacking import unpack

import parakin
from parakin.parallel.launcher import fresh_environment, launch_command
from parakin.support.lagrange import interpolation_matrix
from parakin.support.orders import ROUND_OFF

RELEASE, HERE, FOLDER = "b55f015", Path(__file__).resolve().parent, Path(sys.argv[1]).resolve()
LANDAU, ORDER_8 = {"kernel.type": "landau"}, {"scheme.form": "gradient", "scheme.order": 8}


class Worker:
    def __init__(self, source: Path, ranks: int) -> None:
        command = [*launch_command(ranks), sys.executable, str(HERE / "worker.py")]
        environment = fresh_environment() | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
        self._job = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def ask(self, task: str, **arguments: object) -> dict:
        print(json.dumps([task, arguments]), file=self._job.stdin, flush=True)
        return json.loads(self._job.stdout.readline())

    def solve(self, name: str, keys: dict) -> tuple[dict, np.ndarray]:
        return self.ask("solve", name=name, keys=keys, result=str(FOLDER / "f.npy")), np.load(FOLDER / "f.npy")

    def close(self) -> None:
        self._job.communicate("\n")


@contextmanager
def workers(ranks: int) -> Iterator[list[Worker]]:
    """The release, and this checkout."""
    unpack(RELEASE, FOLDER)
    with ExitStack() as stack:
        pair = [Worker(source, ranks) for source in (FOLDER, HERE.parent)]
        for worker in pair:
            stack.callback(worker.close)
        yield pair


def race(pair: list[Worker], name: str, keys: dict, exact: np.ndarray | None = None, finer: float = 50) -> None:
    """This checkout's tolerance is tightened until its relative L1 error is no larger than the release's.

    In the log form both have one operator, so a solve at a `finer` tolerance shows their errors in time.
    """
    tolerance = parakin.load_case(name, keys).time.tolerance
    if exact is None:
        exact = pair[1].solve(name, keys | {"time.tolerance": min(tolerance, 1e-4) / finer})[1]

    def solve(worker: Worker, tolerance: float) -> dict:
        counts, f = worker.solve(name, keys | {"time.tolerance": tolerance})
        return counts | {"error": abs(f - exact).sum() / exact.sum(), "tolerance": tolerance}

    old = solve(pair[0], tolerance)
    for tighter in 10 ** (np.arange(7) / 2):
        if (new := solve(pair[1], tolerance / tighter))["error"] <= max(old["error"], ROUND_OFF):
            break
    shown = " ".join(f"{key}={value}" for key, value in keys.items() if not key.startswith("initial."))
    print(
        f"{name} {shown}: {old['seconds'] / new['seconds']:.2f} times as fast; "
        f"release {old['seconds']:.2f} s, {old['convolutions']} convolutions, error {old['error']:.1e}; "
        f"now {new['seconds']:.2f} s, {new['convolutions']} and {new['local']} local, error {new['error']:.1e} "
        f"at tolerance {new['tolerance']:.0e}",
        flush=True,
    )


def quickstart() -> None:
    with workers(2) as pair:
        race(pair, "gmm", {})


def log_form() -> None:
    with workers(2) as pair:
        race(pair, "gmm", LANDAU | {"grid.points": 128, "output.every": 2})


def order_8() -> None:
    """The two differ in space too, so the error is against h = 1/20, in a box that holds all but 1e-9 of f."""
    keys = LANDAU | ORDER_8 | {"grid.points": 96, "time.end": 1, "output.every": 1}
    finer = keys | {"grid.length": 4.8, "time.tolerance": 2e-6}
    onto = interpolation_matrix(*(parakin.load_case("rm", changes).grid.nodes for changes in (finer, keys)))
    with workers(2) as pair:
        exact = np.einsum("ai,bj,ck,ijk->abc", onto, onto, onto, pair[1].solve("rm", finer)[1], optimize=True)
        race(pair, "rm", keys, exact)


def relaxation() -> None:
    with workers(2) as pair:
        race(
            pair,
            "gmm",
            LANDAU | {"grid.points": 64, "grid.length": 4, "time.end": 200, "output.every": 200},
            finer=1000,
        )


def cases() -> None:
    """Every other built-in case as it ships. Both start from one array, since `uniform` has a wider rim now."""
    with workers(2) as pair:
        for name in ("rm", "bkw", "maxwellian", "bimaxwellian", "uniform", "shell", "ring", "beams"):
            with parakin.Simulation(parakin.load_case(name, LANDAU)) as simulation:
                np.save(FOLDER / "start.npy", simulation.f)
            race(pair, name, {"initial.type": "file", "initial.file": str(FOLDER / "start.npy")})


def tolerances() -> None:
    """Each kind of kernel, from the loosest tolerance to a tight one, on one rank."""
    kernels = [(LANDAU, 32), ({"kernel.file": "ocp-landau-onset"}, 32), ({"kernel.file": "ocp-fast"}, 28), ({}, 20)]
    with workers(1) as pair:
        for (kernel, points), tolerance in itertools.product(kernels, (0.1, 1e-2, 1e-3, 1e-5, 1e-7)):
            keys = {"grid.points": points, "grid.length": 4.5, "output.every": 2, "time.tolerance": tolerance}
            race(pair, "beams", kernel | keys)


def evaluation() -> None:
    """One whole evaluation at order 8, on one rank."""
    with workers(1) as pair:
        for points, repeats in ((32, 30), (128, 1)):
            request = {"name": "gmm", "keys": LANDAU | ORDER_8 | {"grid.points": points}, "repeats": repeats}
            turns = [[worker.ask("evaluate", **request)["seconds"] for worker in pair] for _ in range(10)]
            old, new = np.median(turns[1:], axis=0)
            print(f"{points}^3: {old / new:.2f} times as fast; release {1e3 * old:.1f} ms, now {1e3 * new:.1f} ms")


def space() -> None:
    """A step of `landau-damping` for each of 64 cells, over one of the release's evaluations at 32^3, on one rank."""
    with workers(1) as (old, new):
        turns = [
            [
                new.ask("step", name="landau-damping", keys={"space.cells": 64})["seconds"] / 64,
                *(
                    old.ask("evaluate", name="gmm", keys=LANDAU | scheme | {"grid.points": 32}, repeats=64)["seconds"]
                    for scheme in (ORDER_8, {})
                ),
            ]
            for _ in range(10)
        ]
    step, order_8, log = 1e3 * np.median(turns[1:], axis=0)
    print(f"{step:.1f} ms a cell: {step / order_8:.2f} evaluations at order 8, or {step / log:.2f} in the log form")


if __name__ == "__main__":
    for benchmark in (quickstart, log_form, order_8, relaxation, cases, tolerances, evaluation, space):
        if benchmark.__name__ in sys.argv[2:]:
            benchmark()
