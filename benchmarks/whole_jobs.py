"""Whole jobs on two ranks, set-up included, beside release 0.2.0. Usage: python benchmarks/whole_jobs.py FOLDER NAME...

A name is a job of `LARGE`, a built-in case, "large" or "built-in". The release is unpacked into FOLDER.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from unpacking import CHECKOUT, unpack

import parakin
from parakin.parallel.launcher import fresh_environment, launch_command
from parakin.support import shipped

RELEASE = "15011b0"
LANDAU = "kernel.type=landau"
FULL_BOX = ("grid.points=128", "grid.length=4")
LARGE = {
    "gmm-192": ("gmm", "grid.points=192"),
    "gmm-landau-256": ("gmm", "grid.points=256", LANDAU),
    "gmm-full": ("gmm", *FULL_BOX),
    "rm-full": ("rm", *FULL_BOX),
    "gmm-landau-full": ("gmm", *FULL_BOX, LANDAU),
    "rm-landau-full": ("rm", *FULL_BOX, LANDAU),
}
BUILT_IN = {name: (name,) for name in shipped.cases()}
# The machine's speed wanders, so the two take turns until one of these is reached, and the median ratio counts.
MOST_ROUNDS = 3
MOST_SECONDS = 240


class Job(NamedTuple):
    seconds: float
    memory: float  # in GiB, of both ranks
    folder: Path


def run(source: Path, folder: Path, case: str, *keys: str, options: tuple[str, ...] = ()) -> Job:
    arguments = ["run", case, "-o", str(folder), "--overwrite", *options, *(["--set", *keys] if keys else [])]
    command = [*launch_command(2), sys.executable, "-P", "-m", "parakin", *arguments]
    environment = fresh_environment() | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    job = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    if not (folder / "summary.json").exists() or (job.returncode and not options):
        raise SystemExit(job.stderr)
    return Job(seconds, json.loads((folder / "summary.json").read_text())["peak_memory"] / 2**30, folder)


def compile_for(source: Path, folder: Path, case: str, *keys: str) -> None:
    """Take one step, so that the timed job finds its compiled code. A large job does so on a small grid."""
    if keys:
        keys = (*keys, "grid.points=32", "grid.length=4", *(["scheme.coarsening=2"] if source == CHECKOUT else []))
    run(source, folder, case, *keys, options=("--wall-time", "0.001"))


def distances(found: Path, expected: Path) -> list[float]:
    """At each output, the relative L1 distance of the worst species. It is NaN if the runs chose other boxes."""
    worst = []
    for ours, theirs in zip(parakin.open_run(found).snapshots, parakin.open_run(expected).snapshots, strict=True):
        pairs = [(ours.species[name], own) for name, own in theirs.species.items()] or [(ours, theirs)]
        worst.append(np.max([distance(*pair) for pair in pairs]))
    return worst


def distance(found: Any, expected: Any) -> float:
    if not np.allclose(found.nodes, expected.nodes, rtol=1e-12, atol=0):
        return np.nan
    f = expected[...]
    return float(abs(found[...] - f).sum() / abs(f).sum())


def race(folder: Path, name: str) -> None:
    job = (LARGE | BUILT_IN)[name]
    rivals = ((folder, folder / "release"), (CHECKOUT, folder / "now"))
    for rival in rivals:
        compile_for(*rival, *job)
    rounds: list[list[Job]] = []
    deadline = time.perf_counter() + MOST_SECONDS
    while len(rounds) < MOST_ROUNDS and time.perf_counter() < deadline:
        rounds.append([run(*rival, *job) for rival in rivals])
    rounds.sort(key=lambda jobs: jobs[0].seconds / jobs[1].seconds)
    old, new = rounds[(len(rounds) - 1) // 2]
    apart = distances(new.folder, old.folder)
    print(
        f"{name}: {old.seconds / new.seconds:.2f} times as fast ({old.seconds:.1f} s, now {new.seconds:.1f} s), "
        f"in {new.memory / old.memory:.3f} of the memory ({old.memory:.2f} GiB, now {new.memory:.2f}); "
        f"{apart[-1]:.1e} apart at the end, and {np.max(apart):.1e} at most",
        flush=True,
    )


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1]).resolve()
    unpack(RELEASE, FOLDER)
    RELEASED = [name for name in BUILT_IN if (FOLDER / "parakin/data/cases" / f"{name}.toml").exists()]
    for asked in sys.argv[2:]:
        for each in {"large": LARGE, "built-in": RELEASED}.get(asked, [asked]):
            race(FOLDER, each)
