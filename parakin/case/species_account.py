"""What a case with species was understood as, in a physicist's terms, and where its kernel does not hold."""

import math
from collections.abc import Mapping, Sequence

from scipy import constants

from parakin.case.species import SpeciesCase
from parakin.kernels.units import KernelUnits
from parakin.plasma.box import Box
from parakin.plasma.coulomb import is_electron
from parakin.support.arrays import Array

_LANDAU = "Landau's operator"
_WEAK_COUPLING = 0.1
_LEAST_LOGARITHM = 2.0
_NEUTRAL = 0.8  # the charge of one sign, over that of the other
RELATIVISTIC = 0.2  # the thermal speed over c
_DEGENERATE = 3.0  # the temperature over Fermi's


def account(case: SpeciesCase, boxes: Sequence[Box]) -> str:
    """What the case was understood as. The thermal speeds and the times are those of the start."""
    named = dict(zip(case.species, boxes, strict=True))
    variances = case.fluids.variances
    lines = _under_a_learned_kernel(case, named) if case.is_learned else _table(case, named) + _collisions(case)
    lines += [f"the box of {name}: {box.in_words(' m/s')}" for name, box in named.items() if not box.is_cube]
    return "\n".join(lines + _in_space(case, variances))


def _under_a_learned_kernel(case: SpeciesCase, boxes: Mapping[str, Box]) -> list[str]:
    ((name, own),) = case.species.items()
    units = KernelUnits.of(own)
    return [
        f"{name}: thermal speed {own.variance**0.5:.4g} m/s, in a box of {boxes[name].longest:.4g} m/s on "
        f"{max(boxes[name].shape)} points",
        f"coupling {units.speed**2 / (3 * own.variance):.4g}, for the kernel {getattr(case.kernel, 'file', '')}; "
        f"a = {units.length:.4g} m, and 1 / omega_p = {units.time:.4g} s",
    ]


def _in_space(case: SpeciesCase, variances: Array) -> list[str]:
    if not (space := case.space):
        return []
    plasma = case.composition
    each = zip(plasma.names, variances, plasma.responses * plasma.densities, strict=True)
    debye = ", ".join(f"{math.sqrt(variance / square):.4g} m ({name})" for name, variance, square in each if square)
    field = f"1 / omega_p = {1 / plasma.plasma_frequency:.4g} s; Debye length {debye}" if space.field else "no field"
    return [f"{space.cells} cells of {space.spacing:.4g} m; {field}"]


def _table(case: SpeciesCase, boxes: Mapping[str, Box]) -> list[str]:
    couplings = case.composition.couplings(case.fluids.variances)
    rows = [
        ["species", "mass/u", "charge/e", "density/m^-3", "T/eV", "sqrt(T/m)/(m/s)", "box/(m/s)", "points", "Gamma"]
    ]
    for n, (name, own) in enumerate(case.species.items()):
        numbers = own.mass_in_u, own.charge_in_e, own.density, own.temperature, own.variance**0.5, boxes[name].longest
        coupling = couplings[n] if own.density else 0
        cells = [f"{value:.4g}" for value in numbers] + [str(max(boxes[name].shape)), f"{coupling:.2g}"]
        rows.append([name + " (fixed)" * own.fixed, *cells])
    return _aligned(rows)


def _collisions(case: SpeciesCase) -> list[str]:
    if not case.has_collisions:
        return ["no collisions"]
    plasma = case.composition
    is_present = [own.density > 0 for own in case.species.values()]  # an empty one is computed as a faint trace
    rates = plasma.slowing_rates(case.fluids) * is_present
    pairs = [["among", *plasma.names]]
    for name, logarithms, own_rates in zip(plasma.names, plasma.logarithms, rates, strict=True):
        pairs.append([name, *map(_logarithm_and_time, logarithms, own_rates)])
    return ["Coulomb logarithms and collision times:", *_aligned(pairs)]


def _logarithm_and_time(logarithm: float, rate: float) -> str:
    if not logarithm:
        return "off"
    return f"{logarithm:.3g}, {1 / rate:.3g} s" if rate else f"{logarithm:.3g}"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def doubts(case: SpeciesCase) -> list[str]:
    """Where the kernel does not hold, and what looks like a slip."""
    plasma = case.composition
    found = []
    couplings = plasma.couplings(case.fluids.variances)
    for n, (name, own) in enumerate(case.species.items()):
        fermi = (constants.hbar * math.cbrt(3 * math.pi**2 * own.density)) ** 2 / (2 * own.kilograms * constants.e)
        logarithm = min(filter(None, plasma.logarithms[n]), default=0.0)
        speed = own.variance**0.5 / constants.c
        is_landau = not case.is_learned
        reasons = {
            f"their coupling is {couplings[n]:.2g}": is_landau and couplings[n] > _WEAK_COUPLING,
            f"a Coulomb logarithm is {logarithm:.2g}": is_landau and 0 < logarithm < _LEAST_LOGARITHM,
            f"their thermal speed is {speed:.2g} c (temperatures are in eV, not kelvin)": speed > RELATIVISTIC,
            f"their Fermi energy is {fermi:.3g} eV": is_electron(own) and own.temperature < _DEGENERATE * fermi,
        }
        if given := [reason for reason, holds in reasons.items() if holds]:
            found.append(
                f"{'the kernel' if case.is_learned else _LANDAU} does not hold for {name}: {', and '.join(given)}"
            )
    charges = plasma.charges * plasma.densities / constants.e
    positive = charges[charges > 0].sum()
    negative = -charges[charges < 0].sum()
    is_background = plasma.fixed[charges * charges.sum() > 0].all()  # whose partners may be left out on purpose
    if 0 < min(positive, negative) < _NEUTRAL * max(positive, negative) and not is_background:
        found.append(
            f"the plasma is not neutral: it has {positive:.3g} positive charges per m^3, and {negative:.3g} negative"
        )
    return found
