"""The race of docs/evidence/particle-code.md: parakin and WarpX let electrons heat deuterons, each on one core.

    micromamba create -p ~/warpx -c conda-forge warpx=26.10
    python benchmarks/particle_code.py ~/warpx/bin/warpx.1d

It prints the page's table and draws its figure. The result of a run is the gap T_e - T_i over that run's own first
gap, so WarpX is not charged for the noise with which it samples the start. The cost is the processor time of a whole
process, with its start-up.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import isotropic_landau
import numpy as np
import tomli_w
from isotropic_landau import Species
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy import constants
from scipy.integrate import solve_ivp

import parakin

FIGURE = Path(__file__).resolve().parents[1] / "docs/figures/particle-code.png"

# WarpX is relativistic and parakin is not; T / mc^2 is only 2e-4 here. A wide gap keeps WarpX's noise small beside it.
DENSITY = 1e20
ELECTRONS = Species(constants.m_e, DENSITY, 100.0)
IONS = Species(constants.value("deuteron mass"), DENSITY, 25.0)
COULOMB_LOG = 13.0
COULOMB_LOGS = np.full((2, 2), COULOMB_LOG)
INTERVALS = 10
TIMES = np.linspace(0, 2.5e-4, INTERVALS + 1)  # in seconds; the gap falls to a quarter

GRIDS_AND_TOLERANCES = [(24, 1e-2), (32, 1e-3), (48, 1e-4)]
# WarpX's noise falls as particles^(-1/2), and its bias about as steps^(-2/3). The dearer pairs balance the two.
PARTICLES_AND_STEPS = [(1000, 4000), (1000, 16000), (2000, 32000), (4000, 48000)]
# Collisions within a species only have to keep it Maxwellian, so WarpX may do them seldom, with longer steps.
# At 4,000 steps, doing them in every step changed the gap by no more than the noise, at 2.5 times the cost.
STEPS_BETWEEN_LIKE_COLLISIONS = 20
PARTICLES_IN_A_CELL = 1000  # each cell keeps its own momentum, which biases the gap by about one over this number


class Entry(NamedTuple):
    """The runs of one code with one choice of settings: one for each seed."""

    code: str
    settings: str
    seconds: list[float]
    errors: list[float]


def relative_gap(temperatures: np.ndarray) -> np.ndarray:
    electrons, ions = temperatures
    return (electrons - ions) / (electrons[0] - ions[0])


def distance(gap: np.ndarray, other: np.ndarray) -> float:
    return float(np.abs(gap - other).max())


def reference_gap(spacing: float = 0.1) -> tuple[np.ndarray, float]:
    """Richardson's extrapolation of the equation in the speed alone, and how far a coarser one lies from it."""
    coarse, middle, fine = (
        relative_gap(isotropic_landau.temperatures([ELECTRONS, IONS], COULOMB_LOGS, TIMES, spacing / ratio))
        for ratio in (1, 2, 4)
    )
    best = (4 * fine - middle) / 3
    return best, distance(best, (4 * middle - coarse) / 3)


def spitzer_gap() -> np.ndarray:
    """The gap if both species stayed exactly Maxwellian."""
    strength = DENSITY * constants.e**4 * COULOMB_LOG / (3 * np.sqrt(2) * np.pi**1.5 * constants.epsilon_0**2)

    def rate(_: float, temperatures: np.ndarray) -> list[float]:
        electrons, ions = temperatures
        speed_squared = constants.e * (electrons / ELECTRONS.mass + ions / IONS.mass)
        heating = strength / (ELECTRONS.mass * IONS.mass * speed_squared**1.5) * (electrons - ions)
        return [-heating, heating]

    start = [ELECTRONS.temperature, IONS.temperature]
    return relative_gap(solve_ivp(rate, (0, TIMES[-1]), start, t_eval=TIMES, rtol=1e-10).y)


def processor_seconds(command: list[str], folder: str) -> float:
    """Run a command on one thread."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{process.stdout[-2000:]}{process.stderr[-2000:]}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run_parakin(points: int, tolerance: float) -> tuple[np.ndarray, float]:
    """The gap, and the cost."""
    case = {
        "species": {
            "electrons": {"particle": "electron", "density": DENSITY, "temperature": ELECTRONS.temperature},
            "ions": {
                "mass": IONS.mass / constants.m_u,
                "charge": 1,
                "density": DENSITY,
                "temperature": IONS.temperature,
            },
        },
        "kernel": {"coulomb_log": COULOMB_LOG},
        "grid": {"points": points},
        "time": {"end": float(TIMES[-1]), "tolerance": tolerance},
        "output": {"every": float(TIMES[1])},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "race.toml").write_text(tomli_w.dumps(case))
        seconds = processor_seconds([sys.executable, "-m", "parakin", "run", "race.toml", "-o", "run"], folder)
        columns = parakin.open_run(Path(folder, "run")).diagnostics
    rows = [np.abs(columns["time"] - time).argmin() for time in TIMES]
    np.testing.assert_allclose(columns["time"][rows], TIMES)
    temperatures = [sum(columns[f"{name}.temperature_{axis}"][rows] for axis in "xyz") / 3 for name in case["species"]]
    return relative_gap(np.array(temperatures)), seconds


def warpx_input(particles: int, steps: int, seed: int) -> str:
    """Binary collisions and nothing else: no field is solved for, and no particle is moved."""
    cells = particles // PARTICLES_IN_A_CELL
    # The short steps are subcycles of the electron-ion collisions, which spares WarpX the rest of its main loop.
    long_steps = steps // STEPS_BETWEEN_LIKE_COLLISIONS
    keys: dict[str, object] = {
        "max_step": long_steps,
        "warpx.const_dt": TIMES[-1] / long_steps,
        "warpx.random_seed": seed,
        "warpx.verbose": 0,
        "warpx.use_filter": 0,
        "algo.maxwell_solver": "none",
        "algo.particle_shape": 1,
        "geometry.dims": 1,
        "geometry.prob_lo": 0,
        "geometry.prob_hi": 1,
        "boundary.field_lo": "periodic",
        "boundary.field_hi": "periodic",
        "amr.n_cell": cells,
        "amr.max_level": 0,
        "amr.blocking_factor": 1,
        "amr.max_grid_size": cells,
        "particles.species_names": "electrons ions",
        "collisions.collision_names": "unlike among_electrons among_ions",
        "collisions.split_momentum_push": 0,
        "unlike.species": "electrons ions",
        "unlike.CoulombLog": COULOMB_LOG,
        "unlike.ndt_subcycle": STEPS_BETWEEN_LIKE_COLLISIONS,
        "warpx.reduced_diags_names": "energy",
        "energy.type": "ParticleEnergy",
        "energy.intervals": long_steps // INTERVALS,
    }
    for name, species, charge in (("electrons", ELECTRONS, -constants.e), ("ions", IONS, constants.e)):
        thermal_speed = np.sqrt(species.temperature * constants.e / species.mass)
        keys |= {
            f"{name}.charge": charge,
            f"{name}.mass": species.mass,
            f"{name}.injection_style": "NUniformPerCell",
            f"{name}.num_particles_per_cell_each_dim": PARTICLES_IN_A_CELL,
            f"{name}.profile": "constant",
            f"{name}.density": species.density,
            f"{name}.momentum_distribution_type": "gaussian",
            f"among_{name}.species": f"{name} {name}",
            f"among_{name}.CoulombLog": COULOMB_LOG,
            # In a long step the default model turns a pair by 180 degrees, which merely swaps two like particles.
            f"among_{name}.cumulative_scattering_angle_model": "NANBU",
        }
        keys |= {f"{name}.u{axis}_th": thermal_speed / constants.c for axis in "xyz"}
        keys |= {f"{name}.do_not_{task}": 1 for task in ("deposit", "gather", "push")}
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def run_warpx(program: str, particles: int, steps: int, seed: int) -> tuple[np.ndarray, float]:
    """The gap, and the cost, with this many particles of each species."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "inputs").write_text(warpx_input(particles, steps, seed))
        seconds = processor_seconds([program, "inputs"], folder)
        table = np.loadtxt(Path(folder, "diags/reducedfiles/energy.txt"))
    np.testing.assert_allclose(table[:, 1], TIMES)
    mean_energies = table[:, -2:].T
    return relative_gap(mean_energies), seconds


def entry(code: str, settings: str, runs: list[tuple[np.ndarray, float]], reference: np.ndarray) -> Entry:
    """Also prints the entry's row of the table, with means over its runs."""
    result = Entry(code, settings, [seconds for _, seconds in runs], [distance(gap, reference) for gap, _ in runs])
    error = f"{np.mean(result.errors):.1e}".replace("e-0", "e-")
    print(f"| {code} | {settings} | {np.mean(result.seconds):.1f} | {error} |", flush=True)
    return result


def draw(entries: list[Entry], formula_error: float, path: Path) -> None:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for code, colour in (("WarpX", "C1"), ("parakin", "C0")):
        own = [each for each in entries if each.code == code]
        means = np.array(sorted((np.mean(each.seconds), np.mean(each.errors)) for each in own))
        axes.loglog(*means.T, "o", color=colour, label=code)
        # The line joins the settings that no cheaper one beats.
        is_best = means[:, 1] <= np.minimum.accumulate(means[:, 1])
        axes.loglog(*means[is_best].T, color=colour)
    seeds = np.hstack([(each.seconds, each.errors) for each in entries if each.code == "WarpX"])
    axes.loglog(*seeds, ".", color="C1", alpha=0.35, zorder=1, label="WarpX, single seeds")
    axes.axhline(formula_error, color="grey", linestyle=":", label="Spitzer's formula for Maxwellians")
    axes.set_ylim(bottom=1e-3)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_xlabel("processor time on one core, s")
    axes.set_ylabel("largest error in $T_e - T_i$, over its first value")
    axes.set_title("Electrons at 100 eV heat deuterons at 25 eV")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


def race(program: str, seeds: int, figure: Path) -> None:
    reference, uncertainty = reference_gap()
    formula_error = distance(spitzer_gap(), reference)
    print(f"The gap falls to {reference[-1]:.4f}. The reference's uncertainty is {uncertainty:.0e}.")
    print(f"Spitzer's formula errs by {formula_error:.1e}.\n")

    print("| code | settings | seconds | error |\n| --- | --- | --- | --- |")
    entries = []
    for particles, steps in PARTICLES_AND_STEPS:
        runs = [run_warpx(program, particles, steps, seed) for seed in range(1, seeds + 1)]
        entries.append(entry("WarpX", f"{particles:,} particles, {steps:,} steps", runs, reference))
    run_parakin(*GRIDS_AND_TOLERANCES[0])  # compiles, as WarpX's packagers have done for it
    for points, tolerance in GRIDS_AND_TOLERANCES:
        settings = f"{points}³ points, tolerance {tolerance:.0e}".replace("e-0", "e-")
        entries.append(entry("parakin", settings, [run_parakin(points, tolerance)], reference))
    draw(entries, formula_error, figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("warpx", help="the program warpx.1d")
    parser.add_argument("--seeds", type=int, default=3, help="WarpX's runs with each choice of settings (3)")
    parser.add_argument("--figure", type=Path, default=FIGURE, help="where to draw; by default, in the manual")
    arguments = parser.parse_args()
    if not (found := shutil.which(arguments.warpx)):
        parser.error(f"{arguments.warpx} is not a program")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    race(os.path.abspath(found), arguments.seeds, arguments.figure)
