"""Times whatever parakin is on the path, through its public API alone. `release.py` sends it requests, one a line."""

import json
import logging
import sys
import time

import numpy as np
from mpi4py import MPI

import parakin

WORLD = MPI.COMM_WORLD
OPEN: dict[str, parakin.Simulation] = {}


def solve(name: str, keys: dict, result: str) -> dict:
    """The time of the steps from the start to the end, through every output time. The last f goes to `result`."""
    case = parakin.load_case(name, keys)
    with parakin.Simulation(case) as simulation:
        WORLD.Barrier()
        start = time.perf_counter()
        for until in case.output_times():
            simulation.advance(until)
        seconds, row = WORLD.allreduce(time.perf_counter() - start, op=MPI.MAX), simulation.diagnostics()
        if slabs := WORLD.gather(simulation.f.copy()):
            np.save(result, np.concatenate(slabs, axis=1))
    return {"seconds": seconds, "convolutions": row["evaluations"], "local": row.get("local_evaluations", 0)}


def evaluate(name: str, keys: dict, repeats: int) -> dict:
    if (label := json.dumps([name, keys])) not in OPEN:
        OPEN[label] = parakin.Simulation(parakin.load_case(name, keys))
    start = time.perf_counter()
    for _ in range(repeats):
        OPEN[label].rate()
    return {"seconds": (time.perf_counter() - start) / repeats}


def step(name: str, keys: dict) -> dict:
    if (label := json.dumps([name, keys])) not in OPEN:
        OPEN[label] = parakin.Simulation(parakin.load_case(name, keys))
    start = time.perf_counter()
    OPEN[label].step(OPEN[label].case.time.end)
    return {"seconds": time.perf_counter() - start}


def next_request() -> str:
    line, arrived = sys.stdin.readline() if WORLD.rank == 0 else "", WORLD.Ibarrier()
    while not arrived.Test():  # a blocking call would spin, and take a core from the other worker
        time.sleep(0.02)
    return WORLD.bcast(line).strip()


logging.disable(logging.WARNING)
while request := next_request():
    task, arguments = json.loads(request)
    answer = {"solve": solve, "evaluate": evaluate, "step": step}[task](**arguments)
    if WORLD.rank == 0:
        print(json.dumps(answer), flush=True)
