import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

import parakin
from parakin.cli.main import main
from parakin.parallel.launcher import fresh_environment, launch_command

ROOT = Path(__file__).parent.parent
TEMPERATURE = 0.433 / 3

SMALL = """\
[grid]
points = 14
length = 4.0
[kernel]
type = "landau"
coefficient = 0.03
[initial]
type = "bimaxwellian"
anisotropy = 1.5
[time]
end = 1.0
tolerance = 1e-5
[output]
every = 0.25
"""


def small_case(folder):
    (folder / "small.toml").write_text(SMALL)
    return folder / "small.toml"


def case(points, length, initial="gmm", kernel=None, **tables):
    kernel = {"file": str(kernel)} if isinstance(kernel, str | Path) else {"type": "landau", **(kernel or {})}
    initial = {"type": initial} if isinstance(initial, str) else initial
    return {"grid": {"points": points, "length": length}, "initial": initial, "kernel": kernel} | tables


def in_units(tables, velocity, density, time):
    """A case of the Coulomb Landau kernel, with its velocities, densities and times multiplied by these."""
    plain = parakin.load_case(tables)
    changes = {
        "grid.length": plain.grid.length * velocity,
        "initial.temperature": plain.initial.temperature * velocity**2,
        "initial.drift": [u * velocity for u in plain.initial.drift],
        "initial.mass": plain.initial.mass * density,
        "kernel.coefficient": plain.kernel.coefficient * velocity**3 / (density * time),
        "time.end": plain.time.end * time,
        "output.every": plain.output_interval * time,
    }
    return parakin.load_case(tables, changes | ({"time.step": plain.time.step * time} if plain.time.step else {}))


def write_random_kernel(path, names=("g0", "g1", "g2"), modes=1, box=4):
    rng = np.random.default_rng(1)
    with h5py.File(path, "w") as file:
        file.attrs["format"], file.attrs["version"] = "parakin-kernel", 1
        file["u"], file["speed"] = np.linspace(0, box, 7), np.linspace(0, 0.625 * box, 5)
        for name in names:
            for table, samples in (("L", 7), ("M", 5), ("N", 5)):
                file[f"{name}/{table}"] = rng.uniform(0.3, 0.6, (modes, samples))
    return path


def lookup(values, length):
    """A start function that returns these global values."""
    n = len(values)
    return lambda *v: values[tuple(np.rint(x * n / length).astype(int) + n // 2 for x in v)]


def rate_of(values, tables, comm=MPI.COMM_SELF, **options):
    start = lookup(values, tables["grid"]["length"])
    with parakin.Simulation(tables, start=start, comm=comm, **options) as simulation:
        return simulation.rate()


def relative(found, expected):
    return abs(found - expected).max() / abs(expected).max()


def contents(folder):
    """Every file and folder in it, hidden ones too."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def distance_from_maxwellian(simulation):
    """In L1, from the Maxwellian of the textbook formula. On one rank."""
    row = simulation.diagnostics()
    mass, temperature = row["mass"], np.mean([row[f"temperature_{axis}"] for axis in "xyz"])
    square = sum(
        (v - row[f"momentum_{axis}"] / mass) ** 2 for v, axis in zip(simulation.velocities, "xyz", strict=True)
    )
    maxwellian = mass * (2 * np.pi * temperature) ** -1.5 * np.exp(-square / (2 * temperature))
    return simulation.integrate(abs(simulation.f - maxwellian)) / mass


def last_f(folder):
    return parakin.open_run(folder, comm=MPI.COMM_SELF).snapshots[-1][...]


def cli(*arguments):
    """The command line, in this process."""
    return main([str(argument) for argument in arguments])


def start(*arguments, ranks=0, program=("-m", "parakin"), env=None, **options):
    """The command line as a job of its own; ranks=0 uses no launcher."""
    command = [*(launch_command(ranks) if ranks else ()), sys.executable, *map(str, (*program, *arguments))]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=fresh_environment() | (env or {}), text=True, **pipes | options)


def finish(job):
    """Status, output and errors; a job that hangs fails the test."""
    try:
        out, err = job.communicate(timeout=150)
    finally:
        job.kill()
    return job.returncode, out, err


def line_case(cells=8, points=16, coefficient=0.0, **changes):
    """A Langmuir wave on a small grid. Write a key such as initial.wave.mode as initial__wave__mode."""
    keys = {"space.cells": cells, "grid.points": points, "grid.length": 12.0, "kernel.coefficient": coefficient}
    keys |= {"time.end": 1.0, "output.every": 0.5}
    return parakin.load_case(
        "landau-damping", keys | {k.replace("__", "."): v for k, v in changes.items()}, comm=MPI.COMM_SELF
    )


def history(simulation, until):
    """The columns of the diagnostics, over the steps to this time."""
    rows = [simulation.diagnostics()]
    while simulation.time < until:
        rows.append(simulation.step(until))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def solved(case, until=None, **options):
    with parakin.Simulation(case, **{"comm": MPI.COMM_SELF} | options) as simulation:
        simulation.advance(until or simulation.case.time.end)
        return simulation.f


def cell_solver_of(simulation):
    """That of a uniform plasma."""
    return simulation._solver.time_scheme.cell_solver


def operator_of(simulation):
    return cell_solver_of(simulation).equation.collisions.operators[0]
