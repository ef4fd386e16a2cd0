"""What each key of a case means. The comments of `parakin case` and the manual's table of keys both come from here."""

from typing import NamedTuple

from parakin.case.settings import variants_of
from parakin.support import shipped


class Key(NamedTuple):
    meaning: str
    unit: str = ""  # in a case with species
    # In words, with {} for the default of the settings in reduced units, and {si} for that with species.
    default: str = "{}"
    in_space: str = ""  # the meaning in a case with [space], if that is another


# The keys under `initial`, `source` and `loss` also stand for those of a species' tables of the same names.
KEYS = {
    "grid.points": Key(
        'nodes along each axis of the cube; spacing = "auto" replaces the cube by a fitted box',
        default="{}; {si} with species",
    ),
    "grid.length": Key('side of the cube of velocities, in reduced units only; "auto" fits it to the start'),
    "grid.spacing": Key('asks for a fitted box: "auto", one spacing, or three in whole ratios of up to 16', "m/s"),
    "grid.box": Key("fixed limits of a fitted box, such as [[-4, 4], [-4, 4], [-2, 6]]", "m/s"),
    "grid.decomposition": Key('ranks divide one axis ("slab") or two ("pencil"), or "auto"'),
    "kernel.type": Key('"learned" or "landau"; several species need "landau"', default="{}; {si} with species"),
    "kernel.file": Key(f"a learned kernel's path, or one of: {', '.join(sorted(shipped.kernels()))}"),
    "kernel.tolerance": Key("relative error allowed in compressing a learned kernel; 0 keeps it exact"),
    "kernel.coefficient": Key(
        "in reduced units, c in Landau's kernel c |u|^(exponent + 2) P; in space, 0 turns collisions off"
    ),
    "kernel.exponent": Key("of Landau's kernel, from -3 (Coulomb) to 1, in reduced units only"),
    "kernel.coulomb_log": Key(
        "Coulomb logarithm of all pairs, or 6 times coefficient in reduced units; in space, 0 turns collisions off",
        default="the NRL formulary's, with species",
    ),
    "kernel.coulomb_logs": Key("logarithms of some pairs of species, named in either order; 0 turns a pair off"),
    "kernel.onset": Key("true lets collisions fade in, as in molecular dynamics from uncorrelated velocities"),
    "kernel.onset.time": Key("for an onset of your own, 1 - exp(-(t / time)^power)", "s"),
    "kernel.onset.power": Key("the power in that onset"),
    "initial.type": Key(
        f"shape of the start: {', '.join(variants_of('initial'))}", default='{}; `"maxwellian"` with species'
    ),
    "initial.temperature": Key(
        "variance of the velocity, averaged over the axes, in reduced units only",
        default="the paper's, about 0.144; 1 for bkw",
    ),
    "initial.mass": Key(
        "the integral of f, in reduced units only; with a source it may be 0",
        in_space="the mean density, whose root is the plasma frequency",
    ),
    "initial.drift": Key("the mean velocity", "m/s"),
    "initial.anisotropy": Key("for bimaxwellian, the temperature across vz over that along it"),
    "initial.region": Key('for uniform, "cube" or "ball"'),
    "initial.thickness": Key("for shell and ring, the width of the ridge over its radius"),
    "initial.mach": Key("for beams, the speed of each over its thermal speed"),
    "initial.axis": Key("for beams, the axis along which they stream"),
    "initial.age": Key("for bkw, the time at which the exact solution is taken"),
    "initial.file": Key("for file, the path of an array, a snapshot or a trajectory"),
    "initial.wave": Key("a cosine wave along x; it needs [space]"),
    "initial.wave.of": Key('"density", "temperature", "drift_x", "drift_y" or "drift_z"'),
    "initial.wave.amplitude": Key("relative for a density or a temperature, and a speed for a drift"),
    "initial.wave.mode": Key("wavelengths in the line"),
    "initial.step": Key("a jump between the two halves of the line; it needs [space]"),
    "initial.step.density": Key("the right half's density over the left's"),
    "initial.step.temperature": Key("the right half's temperature over the left's, which is the start's own"),
    "species.particle": Key("e, p, D, T, He3 or He4, or its name, such as deuteron; or give a mass and a charge"),
    "species.mass": Key("mass of a particle", "u", "the particle's"),
    "species.charge": Key("charge of a particle", "e", "the particle's"),
    "species.density": Key("number density; with a source it may be 0", "m^-3"),
    "species.temperature": Key("temperature, averaged over the axes", "eV", "needed, unless empty"),
    "species.fixed": Key("true makes a background, which acts on the others and does not change"),
    "species.initial": Key(
        "its start's drift, and its type, such as maxwellian, shell or ring", default="a Maxwellian"
    ),
    "species.source": Key("adds particles, at a rate per m^3 and s"),
    "species.loss": Key("takes particles away, at a rate per s or beyond a speed in m/s"),
    "species.points": Key("nodes along each axis of its cube", default="`grid.points`"),
    "species.length": Key('side of its cube; "auto" follows the species as it heats and cools', "m/s", '`"auto"`'),
    "species.spacing": Key("grid.spacing for this species alone", "m/s"),
    "species.box": Key("grid.box for this species alone", "m/s"),
    "space.cells": Key("cells along the periodic line in x"),
    "space.length": Key("length of the line", "m", "4π; needed with species"),
    "space.field": Key("true includes the plasma's own electrostatic field"),
    "space.filter": Key(
        "true damps filaments in vx, which prevents recurrence but weakens plasma echoes",
        default="`false`; `true` with species under Landau's kernel",
    ),
    "applied.electric_field": Key("a uniform field; in reduced units, the acceleration", "V/m"),
    "applied.magnetic_field": Key("a uniform field along one axis; in reduced units, the gyrofrequency", "T"),
    "source.rate": Key("particles added per volume and time", "m^-3 s^-1"),
    "source.type": Key("their shape: that of any start from a formula, with its own keys"),
    "source.temperature": Key("their temperature", "eV", "the start's"),
    "source.drift": Key("their mean velocity", "m/s"),
    "loss.rate": Key("rate of loss; without it, every particle that reaches a limit is taken", "s^-1"),
    "loss.above": Key("the loss acts above this speed", "m/s"),
    "loss.below": Key("the loss acts below this speed", "m/s"),
    "scheme.form": Key(
        '"log" is the paper\'s, and has an H-theorem; "gradient" allows higher orders',
        default="{}; {si} with species, [space] or [applied]",
    ),
    "scheme.order": Key(
        'order in velocity: 2, or for "gradient" also 4, 6 or 8', default="{}; {si} where the default form is gradient"
    ),
    "scheme.floor": Key("in the log form, the share of the first peak that is added to f under the logarithm"),
    "scheme.mobility_cap": Key(
        "in the log form, limits the flux in unresolved tails; 0 is no limit",
        default="100 if adaptive or Chebyshev, else 0",
    ),
    "scheme.coarsening": Key(
        'spacing of the collision coefficients over that of f; "auto" keeps to time.tolerance',
        default='`"auto"` if adaptive, else 1',
    ),
    "time.end": Key("the time at which the run ends", "s", "{}; needed with species"),
    "time.method": Key('"adaptive", "chebyshev", "euler" or "implicit"; the last needs the log form'),
    "time.step": Key(
        'the step of "euler" and "implicit", which need it, and the longest step of the others',
        "s",
        in_space="replaces the automatic step",
    ),
    "time.tolerance": Key('relative error allowed in one step of "adaptive" and "chebyshev"'),
    "output.every": Key("time between snapshots", "s", "`time.end`"),
    "output.between": Key('what snapshots between the first and last hold: "whole", "single" (precision) or "planes"'),
    "output.checkpoint_seconds": Key("wall time between checkpoints", "s"),
    "output.moments_every": Key("in space, the time between the rows of moments.h5", "s", "each step"),
    "output.fusion": Key("with species, true reports the rates of fusion reactions", default="`false`"),
    "md.coupling": Key(
        "coupling Gamma of `parakin md`; it also sets the temperature, unless that is given",
        default="from the temperature",
    ),
    "md.particles": Key("particles in `parakin md`, rounded to whole copies of a small cell"),
    "md.step": Key("time step of `parakin md`", default="0.025; less at weak coupling"),
    "md.seed": Key("seed of the random velocities in `parakin md`"),
}
