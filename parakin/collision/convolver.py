"""Finding the coefficients: drag B = h^3 sum of omega F', and diffusion A = h^3 sum of omega w'."""

import math
from functools import partial

import numpy as np

from parakin.collision.coefficients import (
    AXX,
    AXY,
    AXZ,
    AYY,
    AYZ,
    AZZ,
    BX,
    BY,
    BZ,
    DIFFUSION,
    DRAG,
    FIELD,
    FIELD_AND_MOBILITY,
    FX,
    FY,
    FZ,
    MOBILITY,
    SOURCES,
    Coefficients,
    Fields,
    W,
)
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.singularity import coulomb_origin_weight, shell_weights
from parakin.collision.smoothed_kernel import SmoothedKernel
from parakin.convolution.free_space import FreeSpace, Octant
from parakin.kernels.base import Expansion, KernelTerm
from parakin.parallel.domain import Domain
from parakin.parallel.layout import Layout
from parakin.support.arrays import Array
from parakin.support.compiling import compiled

LARGE_BLOCK = 2**22  # the nodes on a rank from which memory counts for more than time
# A coarse lattice takes its kernel from f's own grid. If that is finer than this, a grid this much finer will do, since
# the weights on the nearest pairs leave it with an error far below that of the splines.
_MOST_SUBDIVISIONS = 4


def buffered_functions(expansion: Expansion) -> int:
    """The radial functions that the buffer must hold. The terms take turns in it.

    The tau term needs the space of one more function for its crossed fields.
    """
    return max(term.rank + 1 if term.name == "tau" else term.rank for term in expansion.terms)


def takes_two_passes(expansion: Expansion, layout: Layout) -> bool:
    """Finding B and then A needs a third less of the transforms' buffers, but builds the kernel's products twice."""
    is_large = math.prod(layout.counts) >= LARGE_BLOCK * math.prod(layout.ranks)
    return is_large and any(term.name == "tau" for term in expansion.terms)


class Convolver:
    """The plans and spectra of one kernel on one grid, which any number of distributions can share.

    The term sigma P is a convolution as it stands. For tau s s^T / |u|^2, note that s = 2 v x v' = 2 u x v' = 2 u x v:
    it convolves v' x F' with 4 tau u u^T / |u|^2, and crosses the result with v.
    """

    def __init__(self, domain: Domain, expansion: Expansion, weigh_nearest_pairs: bool, coarsening: int = 1) -> None:
        """All axes have one spacing. On a coarse lattice, `coarsening` is that over the widest spacing of f."""
        assert max(domain.box.refinements) == 1
        self.domain = domain
        self.coarsening = coarsening
        self._subdivisions = min(coarsening, _MOST_SUBDIVISIONS)
        self.weighs_nearest_pairs = weigh_nearest_pairs or coarsening > _MOST_SUBDIVISIONS
        self._expansion = expansion
        self._terms = {term.name: term for term in expansion.terms}
        self._free_space = FreeSpace(domain, buffered_functions(expansion))
        scratch = domain.zeros(3)
        self._spectra = {
            term.name: self._free_space.spectra(self._octant(term), term.weights, scratch) for term in expansion.terms
        }
        self._sources = Fields(len(SOURCES), domain.shape) if "tau" in self._terms else None
        self._in_two_passes = takes_two_passes(expansion, domain.layout)
        self._plasma: tuple[float, ...] = ()  # that the radial functions and the weights were last made for

    @property
    def coulomb_origin(self) -> float:
        """What the pair u = 0, which is left out, would add to the results of Coulomb's kernel, over the sources."""
        return coulomb_origin_weight(self.weighs_nearest_pairs) * self._kernel_spacing**2

    @property
    def _kernel_spacing(self) -> float:
        return self.domain.box.widest_spacing / self._subdivisions

    def new_coefficients(self) -> Coefficients:
        return Coefficients(self.domain.shape)

    def room_for_sources(self) -> Fields:
        """Where to put those that `shared_sources` takes."""
        return Fields(len(SOURCES), self.domain.shape)

    def shared_sources(self, sources: Fields, plasma: Equilibrium) -> Array:
        """F and w as a new array [source, vx, vy, vz], for a convolution that other species take part in."""
        return np.ascontiguousarray(sources.values)

    def sources_for(self, out: Fields) -> Fields:
        """Where to put the sources, in the leading fields. One term alone lets the results overwrite them."""
        return self._sources or out

    def find(self, plasma: Equilibrium, out: Coefficients) -> None:
        """Find B and A from F and w. A learned kernel measures its speeds from the plasma's mean velocity."""
        if self._in_two_passes:
            self.find_drag(plasma, out)
            self._convolve(plasma, MOBILITY, out, DIFFUSION)
        else:
            self._convolve(plasma, FIELD_AND_MOBILITY, out, slice(None))

    def find_drag(self, plasma: Equilibrium, out: Coefficients) -> None:
        """Find B from F alone, which leaves A as it is."""
        self._convolve(plasma, FIELD, out, DRAG)

    def find_diffusion(self, out: Coefficients) -> None:
        """Find A from w alone, for a kernel that depends on u alone."""
        self._free_space.convolve(self._spectra["sigma"], None, self.sources_for(out).values[:1], out.diffusion)

    def _convolve(self, plasma: Equilibrium, which: slice, out: Coefficients, parts: slice) -> None:
        """From the sources `which`, find these `parts` of the coefficients, as the sum of the kernel's terms."""
        self._adapt_to(plasma)
        sources = self.sources_for(out).values[which]
        results = out.values[parts]
        if "sigma" in self._terms:
            self._free_space.convolve(self._spectra["sigma"], self._radial["sigma"], sources, results)
        else:
            results[...] = 0
        if "tau" in self._terms:
            crossed = self._free_space.spare()
            if which != MOBILITY:
                _cross(crossed, self.sources_for(out).memory, *self._velocity)
            if which != FIELD:
                crossed[W] = sources[-1]
            self._free_space.convolve(self._spectra["tau"], self._radial["tau"], crossed[which], crossed[parts])
            if which != MOBILITY:
                _add_crossed_drag(out.memory, crossed, *self._velocity)
            if which != FIELD:
                _add_crossed_diffusion(out.memory, crossed, *self._velocity)

    def _adapt_to(self, plasma: Equilibrium) -> None:
        """Centre the radial functions on this plasma's mean velocity, and weigh the spectra for its coupling."""
        key = (*plasma.mean, plasma.mass, plasma.temperature)
        if key == self._plasma:
            return
        self._velocity = tuple(nodes - centre for nodes, centre in zip(self.domain.nodes, plasma.mean, strict=True))
        terms = self._expansion.at(plasma.mass, plasma.temperature).terms
        self._radial = {term.name: self._radial_functions(term) for term in terms}
        if self._expansion.adapted:
            for term in terms:
                self._spectra[term.name].reweigh(term.weights)
        self._plasma = key

    def _radial_functions(self, term: KernelTerm) -> Array | None:
        if term.radial is None:
            return None
        values = self.domain.zeros(term.rank)
        vx, vy, vz = self._velocity
        for i, x in enumerate(vx):
            values[:, i] = term.radial(np.sqrt(x**2 + vy[:, None] ** 2 + vz**2))
        return values

    def _octant(self, term: KernelTerm) -> Octant:
        """The function that writes a component of a term's tensors at the non-negative offsets u."""
        # |u|^2 is h^2 times a whole number, so one table serves every offset. The pair u = 0 is left out.
        largest_square = sum((self._subdivisions * (count - 1)) ** 2 for count in self.domain.box.shape)
        squares = np.arange(1, largest_square + 1)
        tables = term.profiles(self._kernel_spacing * np.sqrt(squares))
        if self.weighs_nearest_pairs and term.exponent is not None:
            weights = shell_weights(term.exponent)
            tables[:, : len(weights)] *= weights
        isotropic, along_u = (1.0, -1.0) if term.name == "sigma" else (0.0, 4.0)
        tables = np.ascontiguousarray(np.pad(tables, ((0, 0), (1, 0))))
        if self._subdivisions > 1:
            return SmoothedKernel(self.domain, self._subdivisions, tables, isotropic, along_u)
        return partial(_tensor_component, tables, isotropic, along_u, self.domain.start)


@compiled
def _tensor_component(
    tables: Array,
    isotropic: float,
    along_u: float,
    start: tuple[int, int, int],
    profile: int,
    component: tuple[int, int],
    out: Array,
) -> None:
    """One component of U(|u|) (isotropic I + along_u u u^T / |u|^2)."""
    a, b = component
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                u = (start[0] + i, start[1] + j, k)
                square = u[0] ** 2 + u[1] ** 2 + u[2] ** 2
                numerator = along_u * u[a] * u[b]
                if a == b:
                    numerator += isotropic * square
                out[i, j, k] = tables[profile, square] * numerator / max(square, 1)


@compiled
def _cross(out: Array, field: Array, vx: Array, vy: Array, vz: Array) -> None:
    """v x F"""
    for i, x in enumerate(vx):
        for j, y in enumerate(vy):
            for k, z in enumerate(vz):
                fx = field[i, j, FX, k]
                fy = field[i, j, FY, k]
                fz = field[i, j, FZ, k]
                out[FX, i, j, k] = y * fz - z * fy
                out[FY, i, j, k] = z * fx - x * fz
                out[FZ, i, j, k] = x * fy - y * fx


@compiled
def _add_crossed_drag(out: Array, found: Array, vx: Array, vy: Array, vz: Array) -> None:
    """B += b x v"""
    for i, x in enumerate(vx):
        for j, y in enumerate(vy):
            for k, z in enumerate(vz):
                bx = found[BX, i, j, k]
                by = found[BY, i, j, k]
                bz = found[BZ, i, j, k]
                out[i, j, BX, k] += by * z - bz * y
                out[i, j, BY, k] += bz * x - bx * z
                out[i, j, BZ, k] += bx * y - by * x


@compiled
def _add_crossed_diffusion(out: Array, found: Array, vx: Array, vy: Array, vz: Array) -> None:
    """A += V^T a V, where V F = v x F."""
    for i, x in enumerate(vx):
        for j, y in enumerate(vy):
            for k, z in enumerate(vz):
                xx = found[AXX, i, j, k]
                yy = found[AYY, i, j, k]
                zz = found[AZZ, i, j, k]
                xy = found[AXY, i, j, k]
                xz = found[AXZ, i, j, k]
                yz = found[AYZ, i, j, k]
                out[i, j, AXX, k] += z * z * yy - 2 * y * z * yz + y * y * zz
                out[i, j, AYY, k] += z * z * xx - 2 * x * z * xz + x * x * zz
                out[i, j, AZZ, k] += y * y * xx - 2 * x * y * xy + x * x * yy
                out[i, j, AXY, k] += z * (x * yz + y * xz - z * xy) - x * y * zz
                out[i, j, AXZ, k] += y * (x * yz + z * xy - y * xz) - x * z * yy
                out[i, j, AYZ, k] += x * (y * xz + z * xy - x * yz) - y * z * xx
