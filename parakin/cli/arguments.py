"""The command line. An option's destination is the keyword of the library call that its command makes."""

import argparse
import math
from typing import Any, NoReturn

from parakin.support import shipped
from parakin.support.errors import InputError
from parakin.version import VERSION


class _Parser(argparse.ArgumentParser):
    """Options left out are not passed on, so each default stands once, in the library."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, argument_default=argparse.SUPPRESS, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def duration(text: str) -> float:
    """Seconds, or [days-]hours:minutes:seconds, or minutes:seconds, as schedulers print them."""
    days, _, clock = text.rpartition("-") if ":" in text else ("", "", text)
    parts = [float(part) for part in reversed(clock.split(":"))]
    seconds = 86400 * float(days or 0) + sum(part * 60**n for n, part in enumerate(parts))
    if len(parts) > 3 or not 0 <= seconds < math.inf:
        raise ValueError(text)
    return seconds


class _Terms(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        pairs = (value.partition("=") for value in " ".join(values).replace(",", " ").split())
        setattr(namespace, self.dest, {name: rank or "1" for name, _, rank in pairs})


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="parakin", description="Collisional plasma kinetics on a 3-D velocity grid, under MPI.")
    parser.add_argument("--version", action="version", version=f"parakin {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, call: str, summary: str, *, case: bool = False, output: str = "") -> Any:
        sub = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        sub.set_defaults(call=call)
        if case:
            sub.add_argument("case", metavar="CASE", help=f"a TOML file, or one of: {', '.join(shipped.cases())}")
            sub.add_argument(
                "--set", action="extend", nargs="+", metavar="SECTION.KEY=VALUE", help="change a key of the case"
            )
        if output:
            sub.add_argument("-o", "--output", required=True, metavar=output, help="where the result goes")
        if output and name != "converge":
            sub.add_argument("--overwrite", action="store_true", help="replace an earlier result")
        return sub.add_argument

    add = command("case", "case_text", "print a built-in case as a commented file to edit")
    add("name", nargs="?", metavar="NAME", help="without it, list the built-in cases")

    run = command("run", "run", "solve a case", case=True, output="DIR")
    run("--resume", action="store_true", help="carry on from the newest snapshot or checkpoint, if there is one")

    add = command("plan", "plan", "predict memory, nodes, communication, disk and time", case=True)
    add(
        "--ranks",
        type=int,
        metavar="P",
        help="the count to plan for; with --node-memory, the default fills the fewest nodes",
    )
    add("--ranks-per-node", type=int, metavar="R", help="the cores of a node, which take consecutive ranks (128)")
    add("--node-memory", type=float, metavar="GIB", help="the memory of a node (256)")
    add("--network", type=float, metavar="GB/S", help="gigabytes a second that a node can send to others (25)")
    add("--calibrate", metavar="CSV", help="take the speeds from the scaling.csv of this case, on any grid")

    converge = command("converge", "converge", "run a convergence study, or carry one on", case=True, output="DIR")
    converge("--points", type=int, nargs="+", metavar="N", help="the velocity grids")
    converge("--cells", type=int, nargs="+", metavar="N", help="in space: the counts of cells, in place of the grids")
    converge("--steps", type=float, nargs="+", metavar="DT", help="the time steps, on one grid")
    converge("--reference", choices=("auto", "exact", "finest"), help="default: for grids, exact where there is one")

    scale = command("scale", "scale", "run a scaling study, or carry one on", case=True, output="DIR")
    scale("--ranks", type=int, nargs="+", required=True, metavar="P", help="the counts to time")
    scale("--weak", action="store_true", help="grow the grid with the count; in space, the cells")
    scale("--repeats", type=int, help="convolutions to take the median of, and whole steps to time (5)")
    scale("--steps", type=int, metavar="N", help="time N whole steps, and give them the table's first columns")

    for add in (run, converge):
        add("--wall-time", type=duration, metavar="TIME", help="checkpoint and stop within these seconds, or H:M:S")
        add("--ignore-memory", action="store_true", help="start even if the run seems not to fit")
    for add in (run, converge, scale):
        add("--threads", type=int, help="per rank (1)")

    command(
        "transport", "transport", "print the kernel's diffusion, kinetic viscosity and heat conductivity", case=True
    )

    add = command("plot", "plot", "draw a run, a snapshot, a study or a kernel")
    add("path", metavar="PATH", help=f"a folder, a snapshot, a kernel file, or one of: {', '.join(shipped.kernels())}")
    add("-o", "--output", metavar="DIR", help="default: beside the data")

    md = command(
        "md", "run_md", "run molecular dynamics from the case's start, on LAMMPS", case=True, output="TRAJECTORY"
    )
    md("--ranks", type=int, metavar="P", help="for LAMMPS (1)")
    md("--lmp", metavar="PROGRAM", help="your own LAMMPS")
    for add in (md, scale):
        add("--launcher", metavar="COMMAND", help="starts ranks when given -n P (mpiexec)")

    _import_options(command("import", "import_trajectory", "convert your own molecular dynamics", output="TRAJECTORY"))
    _train_options(command("train", "train", "learn a kernel from trajectories", output="KERNEL"))

    add = command("compare", "compare", "measure runs against molecular dynamics")
    add("runs", nargs="+", metavar="DIR")
    add("--md", dest="trajectory", required=True, metavar="TRAJECTORY")
    add("-o", "--output", metavar="DIR", help="for the table and figures; default: the first run's folder")

    command("doctor", "doctor", "check MPI, the launcher, FFTW and HDF5")
    add = command("slurm", "slurm", "print a setting for a SLURM job script")
    add("setting", choices=("mpi", "wall-time"), help="the value for srun --mpi, or for --wall-time in this job")
    return parser


def _import_options(add: Any) -> None:
    add(
        "inputs",
        nargs="+",
        metavar="DUMP",
        help="LAMMPS text dumps, Sarkas's .npz files, or one .npy, .npz, HDF5 or H5MD file",
    )
    add(
        "--units",
        required=True,
        metavar="STYLE",
        help="lj, real, metal, si, cgs, gromacs, ase or reduced; also for the options",
    )
    add("--timestep", type=float, metavar="DT", help="of one MD step; for an array, between frames")
    add("--mass", type=float, metavar="M", help="of a particle, unless the file gives it")
    add("--charge", type=float, metavar="Q", help="of a particle, unless the file gives it")
    add("--density", type=float, metavar="N", help="particles per volume, unless the file holds a box and all in it")
    add("--dataset", metavar="NAME", help="in a .npz or HDF5 file, or a group of H5MD (velocity)")


def _train_options(add: Any) -> None:
    add("trajectories", nargs="+", metavar="TRAJECTORY")
    add("--held-out", nargs="+", metavar="TRAJECTORY", help="report the error on these, without training on them")
    add("--terms", nargs="+", action=_Terms, metavar="G=RANK", help="which of g0, g1, g2, with ranks (g1=4 g2=4)")
    add("--tied", action="store_true", help="make N equal to M")
    add("--share", nargs="+", metavar="G", help="terms that use the same M and N")
    add("--onset", action="store_true", help="also fit an onset factor")
    add("--landau", action="store_true", help="fit the Landau coefficient alone")
    add("--couplings", action="store_true", help="fit one kernel for the trajectories' range of couplings")
    add("--tests", choices=("gaussians", "paper"), help="the test functions (gaussians)")
    add("--layers", type=int, help="hidden layers of each network (5)")
    add("--width", type=int, help="sigmoid units in a layer (10)")
    add("--pairs", type=int, help="sampled in each frame (1000000)")
    add("--frames", type=int, help="the most to use of each trajectory (17)")
    add("--iterations", type=int, help="of the optimiser (900)")
    add("--smoothing", type=float, help="the penalty on rough or needless functions (1e-4)")
    add("--seed", type=int, help="of the sampling and the first weights (0)")
