"""The kernel that a case asks for."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from parakin.case.settings import Case, LandauSettings, OnsetSettings
from parakin.kernels.base import Expansion, Kernel
from parakin.kernels.compression import expand
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of, weak_limit
from parakin.kernels.file import read_kernel
from parakin.kernels.landau import Landau
from parakin.kernels.onset import Onset
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.support.errors import log

_VALID_WITHIN = 0.05


def case_kernel(case: Case) -> Kernel:
    settings = case.kernel
    landau = isinstance(settings, LandauSettings)
    kernel = (
        Landau(settings.coefficient, settings.exponent)
        if isinstance(settings, LandauSettings)
        else read_kernel(settings.file)
    )
    if isinstance(settings.onset, OnsetSettings):
        return replace(kernel, onset=Onset(settings.onset.time, settings.onset.power))
    if landau and settings.onset:
        fitted = read_kernel("ocp-landau-onset")
        return replace(kernel, onset=fitted.onset, coupling=fitted.coupling)
    return kernel if settings.onset else replace(kernel, onset=None)


def compression_temperature(temperature: float) -> float:
    """Rounded to a factor of two, so that the grids of a study, whose starts differ slightly, share one kernel."""
    return float(PAPER_TEMPERATURE * 2.0 ** round(math.log2(max(temperature, 1e-300) / PAPER_TEMPERATURE)))


def case_expansion(case: Case, kernel: Kernel, temperature: float) -> Expansion:
    return expand(kernel, getattr(case.kernel, "tolerance", 0.0), temperature)


def outside_range(kernel: Kernel, densities: ArrayLike, temperatures: ArrayLike) -> str:
    """For a kernel with a range of couplings, what to say if one of these plasmas is outside it. Else nothing."""
    if not isinstance(kernel, Coupled):
        return ""
    found, (low, high) = np.vectorize(coupling_of)(densities, temperatures), kernel.couplings[[0, -1]]
    weak = weak_limit(kernel.couplings)
    if found.max() > (1 + _VALID_WITHIN) * high:
        coupling, then = found.max(), "it keeps its last shape, and its last rate over the plasma frequency"
    elif found.min() <= weak:
        coupling, then = found.min(), "it is Landau's, with the classical Coulomb logarithm"
    elif found.min() < (1 - _VALID_WITHIN) * low:
        coupling, then = found.min(), f"it is an untested blend with Landau's, which takes over at {weak:g}"
    else:
        return ""
    return f"the coupling is {coupling:.3g}, but the kernel was trained from {low:.3g} to {high:.3g}; there {then}"


def check_validity(kernel: Kernel, mass: float, temperature: float) -> None:
    if message := outside_range(kernel, mass, temperature):
        log.warning(message)
    if kernel.coupling is None:
        return
    trained = 1 / (3 * kernel.coupling)
    for name, value, expected in (("mass", mass, 1.0), ("temperature", temperature, trained)):
        if not math.isclose(value, expected, rel_tol=_VALID_WITHIN):
            log.warning(
                f"in reduced units, the start has {name} {value:.3g}, but the kernel was trained at {expected:.3g} "
                f'(coupling {kernel.coupling:.3g}) and holds only there; kernel.file = "ocp" covers other couplings'
            )
