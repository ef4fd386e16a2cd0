"""The paper's averages of a kernel over |s|, for pairs from a Maxwellian."""

import numpy as np
from matplotlib.figure import Figure

from parakin.kernels.base import Kernel
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.plots.canvas import panel_rows, panels
from parakin.support.arrays import Array

_NAMES = ("$E_s[g_0^2]$", "$E_s[g_1^2]$", "$E_s[g_2^2]$", "$E_s[g_r^2]$", "$E_s[g_s^2]$")
_LEGEND = (
    "$E_s$ is the mean over the angle between u = v - v' and r = v + v'.  "
    "Along Pr the kernel is $g_r^2 = g_0^2 + g_2^2 |Pr|^2$, and along s it is $g_s^2 = g_0^2 + g_1^2 |Pr|^2$."
)
_CURVE_SPEEDS = np.geomspace(0.02, 20, 300)
_CURVE_DEPTH = 1e-6  # the share of its peak down to which a curve is shown
_PARTS = 3  # the first row has the parts of the kernel, and the second the strengths that they add up to


def averages(kernel: Kernel, u: Array, r: Array) -> Array:
    """Return g0^2, g1^2, g2^2, g_r^2 and g_s^2 as [quantity, |u|, |r|].

    In a Maxwellian u and r are independent and isotropic, so the average is one over the angle between them.
    g0 acts along both directions, so it counts in g_r and in g_s.
    """
    cosine, weights = np.polynomial.legendre.leggauss(24)
    u, r, cosine = np.ix_(u, r, cosine)
    a, b = (np.sqrt(u**2 + r**2 + sign * 2 * u * r * cosine) / 2 for sign in (1, -1))
    g0, g1, g2 = kernel.squares(u, a, b)
    pr2 = r**2 * (1 - cosine**2)
    return np.array([g0, g1, g2, g0 + g2 * pr2, g0 + g1 * pr2]) @ weights / 2


def kernel_figure(kernel: Kernel) -> Figure:
    """Draw the averages at the kernel's own coupling, or as near to the paper's as its range allows.

    An isotropic kernel with no coupling is one curve.
    """
    coupling = kernel.coupling
    if not (coupling or isinstance(kernel, Coupled)) and kernel.exact().depends_on_u_alone:
        return _curve_figure(kernel)
    temperature = PAPER_TEMPERATURE
    if isinstance(kernel, Coupled):
        coupling = float(np.clip(coupling_of(1.0, temperature), *kernel.couplings[[0, -1]]))
    if coupling:
        temperature = 1 / (3 * coupling)
    nodes = np.linspace(0.1, 5, 50) * np.sqrt(temperature)
    maps = averages(kernel.at(1.0, temperature), nodes, nodes)
    # g0 and the others have different units, so each part has its own scale. The two strengths share one.
    tops = [_top(values) for values in maps[:_PARTS]] + 2 * [_top(maps[_PARTS:])]
    figure, (parts, strengths) = panel_rows((_PARTS, len(maps) - _PARTS), (4, 3.4))
    for axes, values, name, top in zip((*parts, *strengths), maps, _NAMES, tops, strict=True):
        image = axes.pcolormesh(nodes, nodes, values.T, vmin=0, vmax=top, shading="gouraud")
        axes.set(xlabel="|u|", ylabel="|r|", title=name + ("" if values.any() else " = 0"), aspect=1)
        if values.any():
            axes.figure.colorbar(image, ax=axes, extend="max")
    if coupling:
        figure.suptitle(rf"$\Gamma$ = {coupling:.3g}")
    figure.supxlabel(_LEGEND, fontsize="medium")
    return figure


def _curve_figure(kernel: Kernel) -> Figure:
    """The axes are logarithmic, since no plasma sets a scale, and a singularity would hide all else."""
    u = _CURVE_SPEEDS
    strength, _, _ = kernel.squares(u, u / 2, u / 2)
    figure, ((axes,),) = panels(1, 1, (5.5, 3.8))
    axes.plot(u, strength)
    axes.set(xscale="log", xlabel="|u|", ylabel="$g_0^2$", title=r"the isotropic kernel $\omega = g_0^2 P$")
    if peak := strength.max():
        axes.set(ylim=(max(strength.min(), _CURVE_DEPTH * peak) / 2, 2 * peak), yscale="log")
    return figure


def _top(values: Array) -> float:
    """The end of a colour scale, which a singularity at u = 0 must not stretch."""
    return float(np.quantile(values, 0.98) or values.max() or 1.0)
