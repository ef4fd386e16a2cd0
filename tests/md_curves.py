"""Kernels against the reduced curves of molecular dynamics in md_curves.h5.

`python tests/md_curves.py` prints the tables of docs/evidence/kernels.md. Given the FOLDER of jobs/validate-ocp,
it first reduces its trajectories to FOLDER/md_curves.h5, and uses those.
It also leaves the files for parakin/data/md in FOLDER/summaries.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

import parakin
from parakin.case.loading import parse_toml
from parakin.kernels.file import read_kernel
from parakin.learning.two_times import Autocorrelation, autocorrelation
from parakin.md.fidelity import Lattice, fidelity_error, smooth
from parakin.md.summary import Summary, write_summary
from parakin.storage.trajectory import open_trajectory, temperature_of
from parakin.studies import waves

KEPT = Path(__file__).with_suffix(".h5")
COUPLINGS = ("0.74", "3.4")
RELAXATIONS = [f"{start}-{coupling}" for coupling in COUPLINGS for start in ("gmm", "needle", "beams")]
MILD, PAPERS, WAVES = ("flattened", "stretched"), ("gmm-2.3", "rm-2.3"), ("drift_y-2.3", "temperature-2.3")
OCP = {"file": "ocp"}
_STEP = 1e-5  # the smoothed means, which are below 0.1, are kept as multiples of this


def anisotropy(temperatures):
    """Over its first value, from [time, axis]."""
    excess = temperatures[:, :2].mean(axis=1) - temperatures[:, 2]
    return excess / excess[0]


def reduce(path, group):
    trajectory = open_trajectory(path)
    with h5py.File(path) as file:
        group.attrs.update(
            {name: file.attrs[name] for name in ("case", "energy_drift")}, particles=trajectory.particles
        )
    group["time"], frames = trajectory.times, range(len(trajectory.times))
    group["temperatures"] = [trajectory.velocities(frame).var(axis=0) for frame in frames]
    if path.stem in WAVES:
        case = parakin.load_case(parse_toml(group.attrs["case"], path.name))
        group["amplitude"], group.attrs["noise"] = waves.of_particles(trajectory, frames, case.space, case.initial.wave)
    elif path.stem.startswith(MILD):
        found = autocorrelation(trajectory, 0)
        group["lag"], group["autocorrelation"] = found.lags, found.values
    else:
        found = smooth(trajectory, frames)
        increments = np.diff(np.rint(found.values / _STEP).astype("i2"), axis=0, prepend=np.int16(0))
        group.create_dataset("increments", data=increments, compression="gzip", compression_opts=9, shuffle=True)
        group.attrs.update(noise=found.noise, temperature=temperature_of(trajectory.velocities(0)))


def stored(name, path=KEPT):
    with h5py.File(path) as file:
        return {key: value[...] for key, value in file[name].items()} | dict(file[name].attrs)


def smoothed_means(md):
    return _STEP * md["increments"].cumsum(axis=0)


def _case(md, kernel, points, thermal_speeds, order):
    tables = parse_toml(md["case"], "md")
    grid = {"points": points, "length": thermal_speeds * tables["initial"]["temperature"] ** 0.5}
    return tables | {"kernel": kernel, "grid": grid, "scheme": {"form": "gradient", "order": order}}


class Errors(NamedTuple):
    fidelity: float
    anisotropy: float  # the largest gap


def relaxation_errors(md, kernel=OCP, points=40):
    """The fidelity error is that of `parakin compare`."""
    lattice, smoothed, temperatures = Lattice(np.zeros(3), md["temperature"]), [], []
    with parakin.Simulation(_case(md, kernel, points, 14, 8) | {"time": {"tolerance": 1e-3}}) as simulation:
        for time in md["time"]:
            simulation.advance(time)
            smoothed.append(lattice.of_planes(simulation.f, [simulation.case.grid.nodes] * 3))
            temperatures.append([simulation.diagnostics()[f"temperature_{axis}"] for axis in "xyz"])
    fidelity = fidelity_error(np.array(smoothed), smoothed_means(md))
    if np.ptp(md["temperatures"][0]) < 0.1 * md["temperature"]:
        return Errors(fidelity, np.nan)
    return Errors(fidelity, abs(anisotropy(np.array(temperatures)) - anisotropy(md["temperatures"])).max())


def measured_transport(coupling, path=KEPT):
    """Self-diffusion and kinetic viscosity. Opposite anisotropies cancel the nonlinear part of their decay."""
    both, temperature = [stored(f"{start}-{coupling}", path) for start in MILD], 1 / (3 * float(coupling))
    correlation = Autocorrelation(both[0]["lag"], np.mean([md["autocorrelation"] for md in both], axis=0))
    times, decay = both[0]["time"], np.mean([anisotropy(md["temperatures"]) for md in both], axis=0)
    seen = np.trapezoid(decay, times)
    # What is left at the end is a few per cent, and goes on at the mean rate.
    return temperature * correlation.integral(), temperature * seen / (1 - decay[-3:].mean())


def modelled_transport(coupling, kernel=OCP):
    found = parakin.transport({"kernel": kernel, "md": {"coupling": float(coupling)}})
    return found.diffusion, found.viscosity


def wave_curves(md, kernel=OCP):
    """The amplitudes of the solver and of the particles, over their first values."""
    tables, found = _case(md, kernel, 22, 14, 6), []
    tables["space"]["cells"], tables["time"] = 10, {"step": 0.125, "tolerance": 1e-3}
    with parakin.Simulation(tables) as simulation:
        case = simulation.case
        for time in md["time"]:
            simulation.advance(time)
            found.append(waves.of_cells(simulation.f, case.grid.nodes, case.space, case.initial.wave))
    return np.divide(found, found[0]), md["amplitude"] / md["amplitude"][0]


def fitted_landau(coupling, path=KEPT):
    with h5py.File(path) as file:
        return {"type": "landau", "coefficient": float(file.attrs[f"landau-{coupling}"])}


def reduce_all(folder):
    with h5py.File(path := folder / KEPT.name, "w") as file:
        for name in [*RELAXATIONS, *(f"{start}-{g}" for start in MILD for g in COUPLINGS), *PAPERS, *WAVES]:
            reduce(folder / f"{name}.h5", file.create_group(name))
        file.attrs.update({f"landau-{g}": read_kernel(folder / f"landau-{g}.h5").coefficient for g in COUPLINGS})
    write_summaries(path, folder / "summaries")
    return path


def write_summaries(path, folder):
    folder.mkdir(exist_ok=True)
    for name in PAPERS:
        md = stored(name, path)
        summary = Summary(md["time"], smoothed_means(md), md["temperature"], md["particles"])
        write_summary(folder / f"{name.removesuffix('-2.3')}.h5", summary, md["case"])


def report(path):
    for name in RELAXATIONS:
        md, kernels = stored(name, path), (OCP, fitted_landau(name.split("-")[1], path))
        print(name, f"noise {md['noise']:.3f}", *(np.round(relaxation_errors(md, k), 3) for k in kernels), flush=True)
    for name in PAPERS:
        md, kernels = stored(name, path), ("ocp", "ocp-fast", "ocp-landau")
        found = (f"{k} {relaxation_errors(md, {'file': k}, 56).fidelity:.3f}" for k in kernels)
        print(name, f"noise {md['noise']:.3f}", *found, flush=True)
    for coupling in COUPLINGS:
        found = [modelled_transport(coupling, kernel) for kernel in (OCP, fitted_landau(coupling, path))]
        print(coupling, "D and eta by MD, ocp and Landau", *np.round([measured_transport(coupling, path), *found], 3))
    for name in WAVES:
        md = stored(name, path)
        gaps = (f"{k} {abs(np.subtract(*wave_curves(md, {'file': k}))).max():.3f}" for k in ("ocp", "ocp-landau"))
        print(name, f"noise {md['noise'] / md['amplitude'][0]:.3f}", *gaps, flush=True)


if __name__ == "__main__":
    report(reduce_all(Path(sys.argv[1])) if sys.argv[1:] else KEPT)
