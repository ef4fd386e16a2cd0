"""Steps far longer than the collision time, as whole jobs on two ranks.

Usage: python benchmarks/long_steps.py FOLDER NAME...

electron-ion  beside release 0.2.0, which is unpacked into FOLDER; the errors are against a hundredth of the tolerance
tungsten      the same case with ions of charge 40, beside deuterons
heat-waves    the decay rates of ten waves in the temperature, over those of linear theory
transport     the decay of a shear wave and of a sound wave, over Landau's; these two take one rank
"""

import sys
from pathlib import Path

import numpy as np
from unpacking import CHECKOUT, unpack
from whole_jobs import RELEASE, Job, compile_for, distances, run

import parakin
from parakin.case.settings import Case

sys.path.append(str(CHECKOUT / "tests"))
import slow_waves

TIGHT = "time.tolerance=1e-6"


def job_of(case: Case, folder: Path, *keys: str) -> Job:
    path = folder.with_suffix(".toml")
    path.write_text(case.as_toml())
    return run(CHECKOUT, folder, str(path), *keys)


def last_row(job: Job) -> dict[str, float]:
    return {name: values[-1] for name, values in parakin.open_run(job.folder).diagnostics.items()}


def cost(job: Job) -> str:
    row = last_row(job)
    counts = f"{row['step']:.0f} steps, {row['evaluations']:.0f} convolutions"
    return f"{job.seconds:.1f} s, {counts}, {row['local_evaluations']:.0f} local evaluations"


def electron_ion(folder: Path) -> None:
    unpack(RELEASE, folder)
    compile_for(folder, folder / "release", "electron-ion")
    tight = run(CHECKOUT, folder / "tight", "electron-ion", TIGHT)  # which also compiles
    before = run(CHECKOUT, folder / "now", "electron-ion")
    old = run(folder, folder / "release", "electron-ion")
    new = run(CHECKOUT, folder / "now", "electron-ion")
    for name, job in (("release", old), ("now", new)):
        errors = ", ".join(f"{error:.1e}" for error in distances(job.folder, tight.folder)[1:])
        print(f"{name}: {cost(job)}; errors in L1 at the outputs: {errors}")
    print(f"{old.seconds / np.mean([before.seconds, new.seconds]):.1f} times as fast", flush=True)


def tungsten(folder: Path) -> None:
    tables = parakin.load_case("electron-ion").as_tables()
    del tables["species"]["ions"]["particle"]
    tables["species"]["ions"] |= {"mass": 183.84, "charge": 40, "density": 2.5e18}
    job = job_of(parakin.load_case(tables), folder / "tungsten")
    deuterons = run(CHECKOUT, folder / "now", "electron-ion")
    row = last_row(job)
    temperatures = [np.mean([row[f"{name}.temperature_{axis}"] for axis in "xyz"]) for name in ("electrons", "ions")]
    print(
        f"tungsten: {cost(job)}; {job.seconds / deuterons.seconds:.2f} of the deuterons' time; ends at", *temperatures
    )


def heat_waves(folder: Path) -> None:
    compile_for(CHECKOUT, folder / "wave", "heat-wave")
    for (charge, k_lambda), (time, *_) in slow_waves.HEAT_WAVES.items():
        job = job_of(slow_waves.heat_wave(k_lambda, 2 * time, charge), folder / "wave")
        result = parakin.open_run(job.folder)
        rows = np.searchsorted(result.moments["time"], result.times)
        first, earlier, later = abs(np.fft.rfft(result.moments["electrons.temperature"][rows])[:, 1])
        ratio = np.log(earlier / later) / time / slow_waves.reference_rate(charge, k_lambda)
        found = f"amplitudes {earlier / first:.5f} and {later / first:.5f}, rate {ratio:.4f} of the reference"
        print(f"Z = {charge}, k lambda = {k_lambda}: {found}; {cost(job)}", flush=True)


def transport(_: Path) -> None:
    print(f"shear: {slow_waves.viscosity():.4f}; sound: {slow_waves.sound_damping():.4f}")


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1]).resolve()
    FOLDER.mkdir(parents=True, exist_ok=True)
    for asked in sys.argv[2:]:
        {"electron-ion": electron_ion, "tungsten": tungsten, "heat-waves": heat_waves, "transport": transport}[asked](
            FOLDER
        )
