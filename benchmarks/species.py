"""The figures of docs/species.md. Usage: mpiexec -n 2 python benchmarks/species.py"""

import tempfile

from mpi4py import MPI

import parakin

WORLD = MPI.COMM_WORLD

for name in ("alpha-slowing", "spitzer", "electron-ion"):
    with tempfile.TemporaryDirectory() as folder:
        result, plan = parakin.run(name, WORLD.bcast(folder)), parakin.plan(name)
        columns = parakin.open_run(result.path, comm=WORLD).diagnostics
        WORLD.Barrier()
    if WORLD.rank == 0:
        last = {key: round(float(values[-1]), 2) for key, values in columns.items() if key.endswith("temperature_z")}
        print(f"{name}: planned {plan.memory / 2**20:.0f} MiB; {last}\n{result}", flush=True)
