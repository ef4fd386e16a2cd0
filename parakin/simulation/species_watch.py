"""Do the grids still hold their species? Warnings, and the reasons to stop."""

from scipy import constants

from parakin.case.resolution import BARELY_RESOLVED, OVERFLOWING, UNRESOLVED, points_key
from parakin.case.species import SpeciesCase
from parakin.case.species_account import RELATIVISTIC
from parakin.plasma.distributions import Shape
from parakin.simulation.diagnostics import EDGE_SHARE, Watch
from parakin.simulation.species_diagnostics import Census

_NEGATIVE_TO_WARN = 1e-3  # of the mass
_NEGATIVE_TO_STOP = 2e-2
_NEGATIVE_IN_SPACE = 0.1  # the filaments of a strong wave ring on any grid, while its moments stay good
_UNTIL_MOVED = 30.0  # how far past its warning the edge of an automatic box may get


def why_lost(case: SpeciesCase, seen: Census) -> str:
    """What shows that a species is beyond its grid, with the remedy; or nothing."""
    for name, (edge, _, negative, speed, _) in seen.health.items():
        key = f"species.{name}.length"
        own = case.species[name]
        free = f", or leave out {key}" if own.length and isinstance(own.initial, Shape) else ""
        if edge > OVERFLOWING:
            found = f"{edge:.0%} of the peak is at its edge"
            return f"{name} do not fit in their box ({found}); start a new run with a larger {key}{free}"
        is_coarse = speed < UNRESOLVED
        if is_coarse or negative > (_NEGATIVE_IN_SPACE if case.space else _NEGATIVE_TO_STOP):
            found = (
                f"a thermal speed is {speed:.2g} spacings" if is_coarse else f"{negative:.0%} of their mass is negative"
            )
            remedy = f"start a new run with more {points_key(case, name)}{free}"
            return f"the grid does not resolve {name} ({found}); {remedy}"
    return ""


def watch_species(watch: Watch, case: SpeciesCase, seen: Census, time: float) -> None:
    for name, (edge, _, negative, speed, rms) in seen.health.items():
        own, when, finer = case.species[name], f"at t = {time:.4g} s", f"raise {points_key(case, name)}"
        stays = bool(own.length or own.fixed or case.is_learned)
        if negative > _NEGATIVE_TO_WARN:
            watch.warn(f"{name} have negative mass", f"{when} ({negative:.1%}); {finer}")
        if speed < BARELY_RESOLVED:
            watch.warn(f"the grid barely resolves {name}", f"{when} (a thermal speed is {speed:.2g} spacings); {finer}")
        if edge > EDGE_SHARE * (1 if stays else _UNTIL_MOVED):
            remedy = f"raise species.{name}.length" if stays else finer
            watch.warn(f"{name} reach the edge of their box", f"{when} ({edge:.0e} of the peak); {remedy}")
        if rms > RELATIVISTIC * constants.c:
            detail = f"{when} ({rms / constants.c:.2g} c along an axis), but this equation is not"
            watch.warn(f"{name} are relativistic", detail)
