"""The cost of several species, for docs/evidence/speed.md.

mpiexec -n 2 python benchmarks/species.py cases   the built-in cases, beside what `parakin plan` projects
python benchmarks/species.py sharing              transforms, time and memory, against the species and their grids
"""

import json
import statistics
import subprocess
import sys
import tempfile
from time import perf_counter

from mpi4py import MPI

import parakin
from parakin.support.machine import peak_memory

WORLD = MPI.COMM_WORLD
POINTS = 48


def cases() -> None:
    for name in ("alpha-slowing", "spitzer", "ion-acoustic", "electron-ion"):
        with tempfile.TemporaryDirectory() as folder:
            result, plan = parakin.run(name, WORLD.bcast(folder)), parakin.plan(name)
            columns = parakin.open_run(result.path, comm=WORLD).diagnostics
            WORLD.Barrier()
        if WORLD.rank == 0:
            last = {key: round(float(row[-1]), 2) for key, row in columns.items() if key.endswith("temperature_z")}
            print(f"{name}: planned {plan.memory / 2**20:.0f} MiB, {plan.projection}; {last}\n{result}", flush=True)


def on_grids(species: int, grids: int, kernel: dict) -> dict:
    """Ions of one temperature, dealt out to masses that differ tenfold."""
    masses = (10 ** (n % grids) * (1 + n / 40) for n in range(species))
    named = {f"s{n}": {"mass": m, "charge": 1, "density": 1e20, "temperature": 100} for n, m in enumerate(masses)}
    return {"species": named, "grid": {"points": POINTS}, "kernel": kernel, "time": {"end": 1e-9}}


def point(species: str, grids: str) -> None:
    """In a process of its own, for its peak memory."""
    with parakin.Simulation(on_grids(int(species), int(grids), {"coulomb_log": 15})) as simulation:
        seconds = []
        for _ in range(5):
            began = perf_counter()
            simulation.species["s0"].rate()
            seconds.append(perf_counter() - began)
        simulation.step(1e-9)
        boxes = len({view.velocities[0].max() for view in simulation.species.values()})
    print(json.dumps([boxes, statistics.median(seconds), peak_memory()]))


def sharing() -> None:
    print("species, grids, transforms (with the formulary's logarithms), seconds an evaluation, peak MiB (planned)")
    for species, grids in ((1, 1), (8, 1), (2, 2), (4, 2), (8, 2), (4, 4), (8, 4), (8, 8)):
        output = subprocess.check_output([sys.executable, __file__, "point", str(species), str(grids)])
        boxes, seconds, memory = json.loads(output.splitlines()[-1])
        plan, other = (parakin.plan(on_grids(species, grids, kernel)) for kernel in ({"coulomb_log": 15}, {}))
        cost = f"{seconds:.2f} | {memory / 2**20:.0f} ({plan.memory / 2**20:.0f})"
        print(f"| {species} | {boxes} | {plan.transforms} ({other.transforms}) | {cost} |", flush=True)


if __name__ == "__main__":
    {"cases": cases, "sharing": sharing, "point": point}[sys.argv[1]](*sys.argv[2:])
