"""A built-in case as a commented file to edit. It needs no MPI."""

import json
import tomllib
from itertools import takewhile
from pathlib import Path
from typing import Any

from parakin.case.quantities import without_units
from parakin.case.settings import FOLLOWERS, Case, variants_of
from parakin.case.species import SpeciesCase
from parakin.plasma.fitting import FittingKeys
from parakin.support import shipped
from parakin.support.errors import InputError
from parakin.support.schema import fold_case
from parakin.terms.keys import TermKeys

_COMMENTS = {
    "space.cells": "along x; the line is periodic",
    "space.length": "of the line; at temperature 1 and density 1, in Debye lengths",
    "space.field": "the self-consistent electrostatic field",
    "space.filter": "damps filaments in vx, which prevents recurrence, but weakens plasma echoes",
    "grid.points": 'per axis; or spacing = "auto" for a box that is fitted to f',
    "grid.length": 'side of the box of velocities; "auto" fits it to the start',
    "grid.decomposition": 'how ranks share the grid: "auto", "slab" or "pencil"',
    "kernel.type": '"learned" or "landau"; each has its own keys',
    "kernel.file": "a path, or one of: {kernels}",
    "kernel.tolerance": "of the kernel's compression; 0 keeps it exact",
    "kernel.coefficient": "omega = coefficient |u|^(exponent + 2) P; or give coulomb_log, which is 6 times this",
    "kernel.exponent": "from -3 (Coulomb) to 1",
    "kernel.onset": "true: collisions fade in, as in molecular dynamics from uncorrelated particles",
    "initial.type": "one of: {starts}",
    "initial.temperature": "variance of the velocity, averaged over the axes",
    "initial.mass": "the integral of f",
    "initial.drift": "the mean velocity",
    "initial.wave": 'along x, of "density", "temperature", "drift_x", "drift_y" or "drift_z"',
    "initial.step": "the right half's ratios to the left's",
    "initial.axis": "along which the beams stream",
    "initial.anisotropy": "temperature across vz, over that along it",
    "initial.region": '"cube" or "ball"',
    "initial.thickness": "width of the ridge, over its radius",
    "initial.mach": "speed of each beam, over its thermal speed",
    "initial.age": "the time at which the exact solution is taken",
    "scheme.form": '"log" has an H-theorem in continuous time; "gradient" allows higher orders',
    "scheme.order": '2; "gradient" also takes 4, 6 and 8',
    "scheme.floor": "log form: added to f under the logarithm, as a share of its peak",
    "scheme.mobility_cap": "log form: limits the flux in unresolved tails; 0 is no limit",
    "scheme.coarsening": 'spacing of the coefficients over that of f; "auto" keeps to time.tolerance',
    "time.end": "in units of 1 / omega_p",
    "time.method": '"adaptive", "chebyshev", "euler" or "implicit"',
    "time.step": 'needed by "euler" and "implicit"; the longest step of the others',
    "time.tolerance": '"adaptive" and "chebyshev": relative error of one step',
    "output.every": "time between snapshots",
    "output.between": 'f between the start and the end: "whole", "single" (precision) or "planes"',
    "output.checkpoint_seconds": "wall time between checkpoints",
    "output.moments_every": "time between the rows of moments.h5; by default each step",
    "md.coupling": "Gamma; it also sets the temperature to 1 / (3 Gamma), unless that is given",
    "md.particles": "for `parakin md` only, as are the next two",
    "md.step": "by default 0.025, and less at weak coupling",
    "md.seed": "of the random velocities",
}
_IN_SPACE = {
    "kernel.coefficient": "omega = coefficient |u|^(exponent + 2) P; 0 turns collisions off",
    "initial.mass": "the mean density; the plasma frequency is its root",
    "time.step": "replaces the automatic step, which follows the waves and the collisions",
}
_WITH_SPECIES = {
    "species.particle": "e, p, D, T, He3 or He4, or its name; or give a mass in u and a charge in e",
    "species.mass": "in u",
    "species.charge": "in e",
    "species.density": "per m^3; with a source it may be 0",
    "species.temperature": "in eV, averaged over the axes",
    "species.initial": "drift is in m/s; type is one of: {starts}",
    "species.source": "its rate is per m^3 and s; its other keys are a temperature, and those of `initial`",
    "species.loss": "at a rate per s, or above or below a speed in m/s; with no rate it takes all that gets there",
    "species.fixed": "true: a background that acts on the others, and does not change",
    "species.points": "by default those of [grid]",
    "species.length": 'side of its box, in m/s; "auto" follows the species as it heats and cools',
    "space.length": "of the line, in m",
    "space.field": "the self-consistent electrostatic field of all species",
    "applied.electric_field": "uniform, in V/m",
    "applied.magnetic_field": "uniform, in tesla, along one axis",
    "output.fusion": "true: report the rates of fusion reactions",
    "kernel.type": "Landau's, between all pairs",
    "kernel.coulomb_log": "for all pairs; by default the NRL formulary's for each, at the start",
    "kernel.coulomb_logs": "for some pairs, in either order; 0 turns a pair off",
    "time.end": "in seconds",
    "time.step": "the longest step",
    "time.tolerance": "relative error of one step",
}
_OPTIONAL_WITH_SPECIES: dict[str, dict[str, Any]] = {
    "species": {"points": 32, "length": "auto"},
    "scheme": {"coarsening": "auto"},
    "time": {"step": 0.01},
}
_FOLLOWERS_IN_SPACE = (("scheme", "order"), ("space", "filter"))
# Of the keys that have no stored default.
_EXAMPLES = {"scheme.coarsening": "auto", "time.step": 0.01, "md.coupling": 2.3, "md.step": 0.025}
_EXAMPLES_IN_SPACE = {
    "initial.wave": {"of": "density", "amplitude": 0.01, "mode": 1},
    "initial.step": {"density": 0.5, "temperature": 1.0},
    "output.moments_every": 0.1,
}


def case_text(name: str | None = None) -> str:
    """A built-in case as a commented TOML file, to save and edit.

    Args:
        name: a built-in case, such as "gmm". Without it, the result lists the names.

    Returns:
        The text, with every key that applies to the case; `load_case` reads it as the same case. Velocities are in
        a * omega_p and times in 1 / omega_p, for the Wigner-Seitz radius a and the plasma frequency omega_p.

    Raises:
        InputError: for another name, with the list of names.
    """
    cases = shipped.cases()
    if name is None:
        return "".join(f"{known:<16}{_heading(path)[0].removeprefix('# ')}\n" for known, path in cases.items())
    if (path := cases.get(fold_case(str(name)))) is None:
        raise InputError(f"{name}: no such built-in case; choose from {', '.join(cases)}")
    tables = without_units(tomllib.loads(path.read_text(encoding="utf-8")))
    if "species" in tables:
        return _with_species(path, SpeciesCase.model_validate(tables))
    case = Case.model_validate(tables)
    lines = [*_heading(path), "# A key behind a # is optional, or has a default that follows other keys."]
    lines.append(
        f"# It may also have the tables {', '.join(f'[{key}]' for key in ['applied', *TermKeys.model_fields])}."
    )
    for section, values in case.filled_tables().items():
        table = getattr(case, section)
        lines += ["", f"[{section}]"]
        for key, field in type(table).model_fields.items():
            applies = key not in ("fusion", *FittingKeys.model_fields) and (
                case.space or f"{section}.{key}" not in _EXAMPLES_IN_SPACE
            )
            if applies and not field.exclude:
                follows = (section, key) in FOLLOWERS or (bool(case.space) and (section, key) in _FOLLOWERS_IN_SPACE)
                idle = (follows and key not in table.model_fields_set) or key not in values or section == "md"
                lines.append(_line(section, key, values, idle, _COMMENTS | (_IN_SPACE if case.space else {})))
    return "\n".join(lines) + "\n"


def _with_species(path: Path, case: SpeciesCase) -> str:
    lines = [*_heading(path), '# A key behind a # is optional. A number may be text with a unit, such as "5 keV".']
    lines.append(f"# A species that is not fixed may also have: {', '.join(TermKeys.model_fields)}.")
    tables = case.filled_tables()
    sections = {f"species.{name}": table for name, table in tables.pop("species").items()} | tables
    comments = _COMMENTS | _WITH_SPECIES
    starts = ", ".join(variants_of("initial"))
    if case.space:
        comments["time.step"] = _IN_SPACE["time.step"]
        comments["kernel.coulomb_log"] = (
            "for all pairs; by default the NRL formulary's for each; 0 turns collisions off"
        )
    names = list(case.species)
    optional = _OPTIONAL_WITH_SPECIES | {
        "kernel": {"coulomb_log": 15.0, "coulomb_logs": {f"{names[0]}-{names[-1]}": 15.0}}
    }
    for section, values in sections.items():
        kind = section.split(".")[0]
        lines += ["", f"[{section}]"]
        for key, value in (values | optional.get(kind, {}) | values).items():
            is_optional = key not in values or key in ("mobility_cap", "filter")
            setting = f"{'# ' * is_optional}{key} = {_toml(value)}"
            lines.append(f"{setting:<28}  # {comments[f'{kind}.{key}'].format(starts=starts)}")
    return "\n".join(lines) + "\n"


def _heading(path: Path) -> list[str]:
    return list(takewhile(bool, path.read_text(encoding="utf-8").splitlines()))


def _line(section: str, key: str, values: dict[str, Any], idle: bool, comments: dict[str, str]) -> str:
    dotted = f"{section}.{key}"
    setting = f"{'# ' * idle}{key} = {_toml(values.get(key, (_EXAMPLES | _EXAMPLES_IN_SPACE).get(dotted)))}"
    choices = {"kernels": ", ".join(shipped.kernels()), "starts": ", ".join(variants_of("initial"))}
    return f"{setting:<28}  # {comments[dotted].format(**choices)}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(part)}" for key, part in value.items()) + " }"
    return json.dumps(value)
