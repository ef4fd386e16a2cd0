"""Do the grids still hold their species? Warnings, and the reasons to stop."""

import math

from scipy import constants

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import RELATIVISTIC
from parakin.parallel.stack import Stack
from parakin.simulation.diagnostics import EDGE_SHARE, Row, Watch
from parakin.simulation.species_diagnostics import Census

# Each has the value that gets a warning, and the one that stops a run.
_EDGE, _NEGATIVE, _SPEED = (EDGE_SHARE, 2e-2), (1e-3, 2e-2), (0.8, 0.45)  # of the peak, the mass, and the spacing
_UNTIL_MOVED = 30.0  # how far past its warning the edge of an automatic box may get


def points_key(case: SpeciesCase, name: str) -> str:
    return f"species.{name}.points" if case.species[name].points else "grid.points"


def _signs(row: Row, spacing: float) -> tuple[float, float, float]:
    speed = math.sqrt(max(0, min(row[f"temperature_{axis}"] for axis in "xyz")))
    return row["edge_f"] / row["max_f"], row["negative_mass"] / row["mass"], speed / spacing


def why_lost(case: SpeciesCase, stack: Stack, seen: Census) -> str:
    """What shows that a species is beyond its grid, with the remedy; or nothing."""
    for name, row in seen.own.items():
        key, (edge, negative, speed) = f"species.{name}.length", _signs(row, stack.parts[name].grid.spacing)
        free = f", or leave out {key}" * bool(case.species[name].length)
        if edge > _EDGE[1]:
            found = f"{edge:.0%} of the peak is at its edge"
            return f"{name} do not fit in their box ({found}); start a new run with a larger {key}{free}"
        if negative > _NEGATIVE[1] or speed < _SPEED[1]:
            found = f"their thermal speed is {speed:.2g} of the spacing, and {negative:.0%} of their mass is negative"
            return (
                f"the grid does not resolve {name} ({found}); start a new run with more {points_key(case, name)}{free}"
            )
    return ""


def watch_species(watch: Watch, case: SpeciesCase, stack: Stack, seen: Census, time: float) -> None:
    for name, row in seen.own.items():
        own, (edge, negative, speed) = case.species[name], _signs(row, stack.parts[name].grid.spacing)
        when, finer = f"at t = {time:.4g} s", f"raise {points_key(case, name)}"
        stays = bool(own.length or own.fixed or case.is_learned)
        if negative > _NEGATIVE[0]:
            watch.warn(f"{name} have negative mass", f"{when} ({negative:.1%}); {finer}")
        if speed < _SPEED[0]:
            watch.warn(f"the grid barely resolves {name}", f"{when} (a thermal speed is {speed:.2g} spacings); {finer}")
        if edge > _EDGE[0] * (1 if stays else _UNTIL_MOVED):
            remedy = f"raise species.{name}.length" if stays else finer
            watch.warn(f"{name} reach the edge of their box", f"{when} ({edge:.0e} of the peak); {remedy}")
        if (rms := math.sqrt(2 * row["energy"] / (3 * row["mass"])) / constants.c) > RELATIVISTIC:
            watch.warn(f"{name} are relativistic", f"{when} ({rms:.2g} c along an axis), but this equation is not")
