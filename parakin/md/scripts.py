"""LAMMPS input for a one-component plasma in reduced units. Only numbers are ever put into it."""

import math
from pathlib import Path

import numpy as np

from parakin.support.arrays import Array

CHARGE = math.sqrt(1 / 3)
_SETTLING_TIME = 20.0
_AVERAGING_TIME = 20.0

_FORCES = """\
units lj
atom_style charge
read_data start.data
pair_style coul/long 4.0
pair_coeff * *
kspace_style pppm 1e-3
neighbor 0.5 bin
neigh_modify every 1 delay 0 check yes
timestep {step!r}
thermo_style custom step ke pe
thermo_modify format float %.12g flush yes
fix move all nve
"""

_EQUILIBRATE = """\
velocity all create {temperature!r} {seed} dist gaussian
fix limit all nve/limit 0.1
unfix move
fix bath all langevin {temperature!r} {temperature!r} 1.0 {seed} zero yes
thermo 10
run {settle}
unfix limit
fix move all nve
run {average}
write_dump all custom positions.dump id x y z modify sort id format float %.12g
"""

_RELAX = """\
dump velocities all custom {stride} velocities.dump id {columns}
dump_modify velocities format float %.9g
thermo {stride}
run {steps}
"""


def equilibration_script(coupling: float, seed: int) -> tuple[str, int]:
    """Thermostat the positions; also gives the count of steps.

    The first run limits each move, because random positions can nearly coincide.
    """
    step = 0.05 * min(1.0, math.sqrt(coupling / 2))
    settle = round(_SETTLING_TIME / step)
    average = round(_AVERAGING_TIME / step)
    values = {"step": step, "temperature": 1 / (3 * coupling), "seed": seed, "settle": settle, "average": average}
    return (_FORCES + _EQUILIBRATE).format(**values), settle + average


def relaxation_script(step: float, stride: int, frames: int, columns: list[str]) -> str:
    """Newton's equations with no thermostat, dumping the columns every `stride` steps."""
    return (_FORCES + _RELAX).format(step=step, stride=stride, steps=stride * (frames - 1), columns=" ".join(columns))


def write_particles(folder: Path, sides: Array, positions: Array, velocities: Array | None = None) -> None:
    count = len(positions)
    ids = np.arange(1, count + 1)
    with (folder / "start.data").open("w") as file:
        file.write(f"one-component plasma\n\n{count} atoms\n1 atom types\n")
        file.writelines(f"0 {side!r} {axis}lo {axis}hi\n" for axis, side in zip("xyz", sides.tolist(), strict=True))
        file.write("\nMasses\n\n1 1.0\n\nAtoms # charge\n\n")
        np.savetxt(file, np.column_stack([ids, positions]), fmt=f"%d 1 {CHARGE!r} %.12g %.12g %.12g")
        if velocities is not None:
            file.write("\nVelocities\n\n")
            np.savetxt(file, np.column_stack([ids, velocities]), fmt="%d %.12g %.12g %.12g")
