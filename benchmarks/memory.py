"""Peak memory of whole runs, against `parakin plan`. Usage: python benchmarks/memory.py"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import parakin
from parakin.parallel.launcher import fresh_environment, launch_command

RUNS = [
    *(("ocp-landau", 128, ranks) for ranks in (1, 2, 4, 8)),
    ("ocp-landau", 256, 2),
    ("ocp-paper", 128, 2),
    ("ocp-fast", 256, 2),
]

# Three steps fill the integrator's history.
for kernel, points, ranks in RUNS:
    changes = [f"kernel.file={kernel}", f"grid.points={points}", "time.end=3e-4", "time.step=1e-4"]
    with tempfile.TemporaryDirectory() as folder:
        command = [
            *launch_command(ranks),
            sys.executable,
            "-m",
            "parakin",
            "run",
            "gmm",
            "-o",
            folder,
            "--set",
            *changes,
        ]
        subprocess.run(command, env=fresh_environment(), check=True, stdout=subprocess.DEVNULL)
        measured = json.loads(Path(folder, "summary.json").read_text())["peak_memory"] / 2**30
    planned = parakin.plan(parakin.load_case("gmm", changes), ranks).memory / 2**30
    print(f"{kernel} {points}^3 on {ranks}: {measured:.2f} GiB, {measured / ranks:.3f} per rank; planned {planned:.2f}")
