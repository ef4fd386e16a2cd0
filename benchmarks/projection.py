"""The projections of docs/evidence/speed.md, by `parakin plan`. Usage: python benchmarks/projection.py NAME

table    whole runs on large machines
counts   the predicted counts of evaluations, beside those of real runs
"""

import logging
import sys
from dataclasses import replace

import parakin
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.runs.outlook import Outlook
from parakin.runs.projection import Machine, projection_of, run_time
from parakin.storage.table import format_table

ORDER_8 = {"scheme.form": "gradient", "scheme.order": 8}
KERNELS = {"Landau": {"kernel.type": "landau"}, "`ocp-paper`": {}}
JOBS = {
    "`ocp-paper`": ((1024, 128), (1024, 512), (1024, 1024), (1024, 4096), (2048, 4096), (4096, 16384)),
    "Landau": ((1024, 4096),),
}


def gmm(kernel: str, points: int, changes: dict | None = None) -> Case:
    return parakin.load_case("gmm", KERNELS[kernel] | {"grid.points": points} | (changes or {}))


def table() -> None:
    print("| kernel | points | cube | ratio | ranks | decomposition | GiB a rank | convolutions ", end="")
    print("| local evaluations | run, s | efficiency |\n" + "| --- " * 11 + "|")
    for kernel, jobs in JOBS.items():
        for points, ranks in jobs:
            plan = parakin.plan(gmm(kernel, points), ranks)
            run = plan.projection
            cut = plan.decomposition.removeprefix("pencil, ").partition(",")[0].replace("x", "\N{MULTIPLICATION SIGN}")
            ratios = " to ".join(map(str, dict.fromkeys(plan.coarsening)))
            print(
                f"| {kernel} | {points}³ | {plan.reached[0]}³ | {ratios} | {ranks} | {cut} "
                f"| {plan.memory_per_rank / 2**30:.2f} | {run.convolutions} of {1e3 * run.convolution_seconds:.0f} ms "
                f"| {run.local_evaluations} of {1e3 * run.local_seconds:.1f} ms | {run.seconds:.2g} "
                f"| {run.efficiency:.0%} |"
            )
    print("\n1024^3 with ocp-paper on 4096 ranks; the parts are the seconds of transforms, other computing and sending")
    for changes in ({}, {"grid.length": 4.0}, {"scheme.coarsening": 1}):
        problem = Problem.of(gmm("`ocp-paper`", 1024, changes))
        outlook = Outlook.of(problem, problem.boxes({}))
        for machine in (Machine(), Machine(network=12.5), Machine(network=100), replace(Machine(), slowness=(4, 4, 1))):
            periods = outlook.workloads(4096, machine)
            run = projection_of(periods)
            print(
                f"{changes}, {machine.network:g} GB/s, cores {machine.slowness[0]:g} times as slow: "
                f"{run.seconds:.2g} s at {run.efficiency:.0%}; parts {(run_time(periods) * machine.slowness).round(3)}"
            )


def counted_cases() -> list[tuple[str, dict]]:
    """Built-in cases, each with the changes that make it a small run."""
    lone = [
        ("gmm", {"grid.points": 64}),
        ("gmm", {"grid.points": 64, "grid.length": 3}),
        ("rm", {"grid.points": 48, "grid.length": 5} | ORDER_8),
        ("beams", {"grid.points": 32, "time.tolerance": 1e-6}),
        ("ring", {"grid.points": 32, "time.end": 200, "output.every": 200}),
        ("bkw", {"grid.points": 32}),
    ]
    methods = [{"kernel.type": "landau", "time.method": method} for method in ("adaptive", "chebyshev")]
    coarse = {"kernel.type": "landau", "grid.points": 20, "grid.length": 4.5}
    small = {"grid.points": 22, "scheme.order": 4}
    heavy = small | {"species.electrons.mass": 0.02, "time.end": 3e-3, "output.every": 1e-3}
    line = {"space.cells": 8, "grid.points": 20, "time.end": 1, "output.every": 1}
    return [
        *((name, changes | method) for name, changes in lone for method in methods),
        ("shell", coarse | {"time.method": "implicit", "time.step": 1, "output.every": 1}),
        ("beams", coarse | {"loss.rate": 1}),
        ("maxwellian", coarse | {"applied.electric_field": [0, 0, 0.1]}),
        *(("alpha-slowing", {"grid.points": 24, "time.tolerance": tolerance}) for tolerance in (1e-4, 1e-6)),
        ("spitzer", small),
        ("spitzer", small | {"time.end": 2e-4, "output.every": 2e-4}),
        *(("electron-ion", heavy | {"time.tolerance": tolerance}) for tolerance in (1e-4, 1e-2)),
        *(("electron-ion", small | {"time.end": 1e-5, "output.every": 1e-5} | method) for method in methods),
        *(("landau-damping", line | {"kernel.coefficient": strength}) for strength in (0.01, 1)),
        *(("ion-acoustic", small | {"time.end": 1e-10, "kernel.coulomb_log": x}) for x in (15, 1e5, 1e6)),
    ]


def counts() -> None:
    rows = [("", "convolutions", "predicted", "local", "predicted", "changes")]
    for name, changes in counted_cases():
        case = parakin.load_case(name, changes)
        with parakin.Simulation(case) as simulation:
            for time in case.output_times():
                simulation.advance(time)
            found = simulation.diagnostics()
        run = parakin.plan(case).projection
        shown = " ".join(f"{key}={value}" for key, value in changes.items())
        rows.append(
            (name, found["evaluations"], run.convolutions, found["local_evaluations"], run.local_evaluations, shown)
        )
    print(format_table(rows))


if __name__ == "__main__":
    logging.getLogger("parakin").setLevel(logging.ERROR)
    {"table": table, "counts": counts}[sys.argv[1] if sys.argv[1:] else "table"]()
