"""A kernel's transport coefficients against the coupling, beside Landau's and those of molecular dynamics."""

import numpy as np
from matplotlib.figure import Figure

from parakin.kernels.base import Kernel
from parakin.kernels.chapman_enskog import transport_by_terms
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import classical_logarithm
from parakin.kernels.landau import Landau
from parakin.plots.canvas import panels
from parakin.support.arrays import Array

_LABELS = (r"$D\,/\,\omega_p a^2$", r"$\eta\,/\,m n \omega_p a^2$", r"$\kappa\,/\,n k \omega_p a^2$")
_TITLES = ("self-diffusion", "viscosity", "heat conductivity")
# From the fit of Daligault, Rasmussen and Baalrud (2014). It has a potential part, which no kinetic operator gives.
_VISCOSITIES = {0.5: 3.64, 1.0: 1.28, 2.3: 0.454, 5.0: 0.202}


def fitted_diffusion(coupling: Array) -> Array:
    """Evaluate the fit of Caplan, Bauer and Freeman (2022)."""
    logarithm = np.log1p(2.20689 * coupling**-1.5 / np.sqrt(3))
    return np.pi / 3 * 1.55973 * coupling**-2.5 * np.exp(-0.0070782 * coupling) / logarithm


def _transport(kernel: Kernel, coupling: float) -> Array:
    temperature = 1 / (3 * coupling)
    return np.array(transport_by_terms(kernel.at(1.0, temperature), 1.0, temperature)[-1])


def transport_figure(kernel: Kernel) -> Figure:
    """Draw the coefficients of a kernel that knows its coupling, or its range of them."""
    low, high = kernel.couplings[[0, -1]] if isinstance(kernel, Coupled) else (kernel.coupling or 1.0,) * 2
    shown = np.geomspace(min(0.05, low / 2), max(10, 2 * high), 100)
    own = np.union1d(shown[::11], [low, high]) if low < high else np.array([low])
    weak = shown[shown < 0.5]
    landau = np.outer(_transport(Landau(1 / 6), 1.0), [g**-2.5 / classical_logarithm(g) for g in weak])
    figure, (row,) = panels(1, 3, (3.7, 3.5))
    found = np.transpose([_transport(kernel, coupling) for coupling in own])
    for axes, values, classical, label, title in zip(row, found, landau, _LABELS, _TITLES, strict=True):
        axes.axvspan(low, high, color="0.92", label="trained range" if low < high else None)
        axes.loglog(own, values, "-" if low < high else "o", label="this kernel")
        axes.loglog(weak, classical, ":", label=r"Landau, classical $\ln\Lambda$")
        axes.set(xlabel=r"$\Gamma$", ylabel=label, title=title)
    row[0].plot(shown, fitted_diffusion(shown), "k--", linewidth=1, label="MD: Caplan et al. (2022)")
    row[1].plot(
        *zip(*_VISCOSITIES.items(), strict=True), "kx", label="MD: Daligault et al. (2014),\nwith its potential part"
    )
    for axes in row:
        axes.legend(fontsize="small")
    return figure
