"""The time from a fresh installation to the quickstart's figure. Usage: python benchmarks/quickstart.py FOLDER

It runs the commands of jobs/quickstart with empty caches, beside those of release 0.2.0, which is unpacked into FOLDER.
"""

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from unpacking import CHECKOUT, unpack
from whole_jobs import RELEASE

from parakin.parallel.launcher import fresh_environment, launch_command

ROUNDS = 3
PARAKIN = (sys.executable, "-P", "-m", "parakin")


def first_job(source: Path, case: str, figure: str) -> tuple[float, float]:
    """The seconds until the figure is on the disk, and until the others are too."""
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": f"{scratch}/numba", "MPLCONFIGDIR": f"{scratch}/fonts"}
        environment = fresh_environment() | caches | {"PYTHONPATH": str(source)}
        folder = Path(scratch, "run")
        start = time.time()
        for command in ([*launch_command(2), *PARAKIN, "run", case, "-o", folder], [*PARAKIN, "plot", folder]):
            subprocess.run(command, env=environment, capture_output=True, check=True)
        return (folder / figure).stat().st_mtime - start, time.time() - start


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1]).resolve()
    unpack(RELEASE, FOLDER)
    for SOURCE in (FOLDER, CHECKOUT):
        compileall.compile_dir(SOURCE / "parakin", quiet=1)  # as jobs/setup does
    ratios = []
    for _ in range(ROUNDS):
        old = first_job(FOLDER, "gmm", "overview.png")
        new = first_job(CHECKOUT, "gmm-ocp", "against-md.png")
        ratios.append(new[0] / old[0])
        print(f"the figure after {new[0]:.1f} s, and all after {new[1]:.1f} s; the release: {old[0]:.1f}, {old[1]:.1f}")
    print(f"the figure takes {statistics.median(ratios):.2f} of the release's time")
