"""Fitted boxes, as whole jobs on two ranks. Usage: python benchmarks/fitted.py FOLDER NAME...

two-stream, landau-damping  beside their cubes; the errors are of the field, against a box that is far finer in vx
cold-flows                  flows at +-30 thermal speeds beside flows at +-2, for as many steps
carbon-beam                 WarpX's test of collisions, with no grid given and with fitted boxes
"""

import math
import sys
from pathlib import Path

import numpy as np
from long_steps import cost, job_of, last_row
from scipy import constants
from whole_jobs import Job

import parakin
from parakin.case.settings import Case

FINE = {"two-stream": [0.1, 0.8, 0.8], "landau-damping": [0.15, 0.6, 0.6]}
ROUNDS = 3
STEPS = 40


def fastest(cases: list[Case], folder: Path) -> list[Job]:
    """The cases take turns, since the machine's speed wanders. The first round also compiles."""
    rounds = [[job_of(case, folder / f"rival-{n}") for n, case in enumerate(cases)] for _ in range(ROUNDS)]
    return [min(jobs, key=lambda job: job.seconds) for jobs in zip(*rounds, strict=True)]


def fields(job: Job) -> np.ndarray:
    run = parakin.open_run(job.folder)
    return run.moments["electric_field"][np.isin(run.moments["time"], run.times)]


def wave(folder: Path, name: str) -> None:
    cube, fitted = fastest([parakin.load_case(name), parakin.load_case(name, {"grid.spacing": "auto"})], folder)
    truth = fields(job_of(parakin.load_case(name, {"grid.spacing": FINE[name]}), folder / "fine"))
    errors = [abs(fields(job) - truth).max() / abs(truth).max() for job in (cube, fitted)]
    print(
        f"{name}: {cube.seconds / fitted.seconds:.2f} times as fast ({cube.seconds:.1f} s on the cube, "
        f"{fitted.seconds:.1f} s fitted); errors {errors[0]:.1e} and {errors[1]:.1e}"
    )


def flows_at(thermal_speeds: float) -> Case:
    ions = {"particle": "deuteron", "density": 1e20, "temperature": 100.0}
    speed = thermal_speeds * math.sqrt(100 * constants.e / constants.value("deuteron mass"))
    species = {name: ions | {"initial": {"drift": [0, 0, sign * speed]}} for name, sign in (("up", 1), ("down", -1))}
    return parakin.load_case(
        {"species": species, "grid": {"spacing": "auto"}, "time": {"end": STEPS * 2e-7, "step": 2e-7}}
    )


def cold_flows(folder: Path) -> None:
    near, far = fastest([flows_at(2), flows_at(30)], folder)
    print(f"cold flows: {far.seconds / near.seconds:.2f} times the cost; at 2, {cost(near)}; at 30, {cost(far)}")


def carbon_beam(folder: Path) -> None:
    carbon = {"mass": 1.9921003e-26 / constants.atomic_mass, "charge": 6, "temperature": 500}
    beam = carbon | {"density": 1e25, "initial": {"drift": [0, 0, 6.55e5]}}
    tables = {"species": {"beam": beam, "bulk": carbon | {"density": 1e26}}, "kernel": {"coulomb_log": 10}}
    case = parakin.load_case(tables | {"time": {"end": 30e-12}})
    jobs = fastest([case, parakin.load_case(case, {"grid.spacing": "auto"})], folder)
    for label, job in zip(("no grid given", "fitted boxes"), jobs, strict=True):
        print(f"carbon beam, {label}: {last_row(job)['beam.temperature_z']:.0f} eV; {cost(job)}")


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1]).resolve()
    FOLDER.mkdir(parents=True, exist_ok=True)
    for asked in sys.argv[2:]:
        if asked in FINE:
            wave(FOLDER, asked)
        else:
            {"cold-flows": cold_flows, "carbon-beam": carbon_beam}[asked](FOLDER)
