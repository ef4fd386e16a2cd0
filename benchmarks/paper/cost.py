"""Times one evaluation of the paper's scheme on one rank, by the direct sum and by transforms, into FOLDER/cost.csv.

The paper's steps are Euler's, so an evaluation is its cost of a step. Grids that the table has are not timed again.
"""

import argparse
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from timeit import repeat

import parakin
from parakin.collision.direct import direct_rate
from parakin.kernels.file import read_kernel
from parakin.storage.outputs import check_own, has_columns
from parakin.storage.study_table import read_study_rows
from parakin.storage.table import write_table

TABLE = "cost.csv"
COLUMNS = ("method", "kernel", "points", "seconds")
_LENGTH = 3.0  # so that even a few points see the start


def _simulation(kernel: str, points: int) -> parakin.Simulation:
    keys = {"kernel.file": kernel, "grid.points": points, "grid.length": _LENGTH}
    return parakin.Simulation(parakin.load_case("gmm", keys | {"time.method": "euler", "time.step": 1e-3}))


def _median_seconds(task: Callable[[], object], repeats: int) -> float:
    return median(repeat(task, repeat=repeats, number=1))


def direct(kernel: str, points: int) -> float:
    """The plain numpy sum over all pairs of nodes, which the tests take as their reference."""
    tables = read_kernel(kernel)
    with _simulation(kernel, points) as simulation:
        return _median_seconds(lambda: direct_rate(simulation.f, simulation.case.grid.box, tables), repeats=1)


def transforms(kernel: str, points: int) -> float:
    with _simulation(kernel, points) as simulation:
        simulation.rate()  # loads compiled code and touches the buffers
        return _median_seconds(simulation.rate, repeats=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--kernel", required=True)
    for method in (direct, transforms):
        parser.add_argument(f"--{method.__name__}", type=int, nargs="+", required=True, metavar="POINTS")
    options = parser.parse_args()

    path = options.folder / TABLE
    check_own(path, has_columns(COLUMNS))
    rows = [row for row in read_study_rows(path, COLUMNS) if row["kernel"] == options.kernel] if path.exists() else []
    done = {(row["method"], row["points"]) for row in rows}
    for method in (direct, transforms):
        name = method.__name__
        for points in getattr(options, name):
            if (name, points) not in done:
                seconds = method(options.kernel, points)
                print(f"one evaluation on {points}^3, {name}: {seconds:.3g} s", flush=True)
                rows.append(dict(zip(COLUMNS, (name, options.kernel, points, seconds), strict=True)))
                write_table(path, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # most of these grids do not resolve the start, which is nothing to their cost
    try:
        main()
    except parakin.ParakinError as error:
        sys.exit(f"error: {error}")
