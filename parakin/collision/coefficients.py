"""The convolutions of the collision operator: drag B = h^3 sum of omega F', diffusion A = h^3 sum of omega w'."""

from functools import partial

import numpy as np

from parakin.convolution.free_space import FreeSpace
from parakin.kernels.base import Expansion, Term
from parakin.parallel.domain import Domain
from parakin.support.arrays import Array
from parakin.support.simd import compiled


def buffered_functions(expansion: Expansion) -> int:
    """The terms take turns in one buffer. The tau term needs the room of one more function for its crossed fields."""
    return max(term.rank + (term.name == "tau") for term in expansion.terms)


class Coefficients:
    """Sources are (Fx, Fy, Fz, w); results are (Bx, By, Bz, Axx, Ayy, Azz, Axy, Axz, Ayz).

    The term sigma P is a convolution as it stands. For tau s s^T / |u|^2, note that s = 2 v x v' = 2 u x v' = 2 u x v:
    it convolves v' x F' with 4 tau u u^T / |u|^2, and crosses the result with v.
    """

    def __init__(self, domain: Domain, expansion: Expansion, mean: Array) -> None:
        self._domain = domain
        self._velocity = tuple(nodes - centre for nodes, centre in zip(domain.nodes, mean, strict=True))
        self.free_space = FreeSpace(domain, buffered_functions(expansion))
        scratch = domain.zeros(3)
        self._terms = {
            term.name: (self.free_space.spectra(self._octant(term), term.weights, scratch), self._radial(term))
            for term in expansion.terms
        }
        self._crossed = self.free_space.spare()

    def __call__(self, sources: Array, results: Array) -> None:
        """With F alone as the sources, find B alone."""
        if "sigma" in self._terms:
            self.free_space.convolve(*self._terms["sigma"], sources, results)
        else:
            results[...] = 0
        if "tau" in self._terms:
            crossed_sources, crossed_results = self._crossed[: len(sources)], self._crossed[: len(results)]
            _cross_sources(crossed_sources, sources, *self._velocity)
            self.free_space.convolve(*self._terms["tau"], crossed_sources, crossed_results)
            _add_crossed(results, crossed_results, *self._velocity)

    def _radial(self, term: Term) -> Array | None:
        if term.radial is None:
            return None
        values, (vx, vy, vz) = self._domain.zeros(term.rank), self._velocity
        for i, x in enumerate(vx):
            values[:, i] = term.radial(np.sqrt(x**2 + vy[:, None] ** 2 + vz**2))
        return values

    def _octant(self, term: Term) -> partial[None]:
        # |u|^2 is h^2 times a whole number, so one table serves every offset. The pair u = 0 is left out.
        squares = np.arange(1, 3 * (self._domain.grid.points - 1) ** 2 + 1)
        tables = np.pad(term.profiles(self._domain.grid.spacing * np.sqrt(squares)), ((0, 0), (1, 0)))
        isotropic, along_u = (1.0, -1.0) if term.name == "sigma" else (0.0, 4.0)
        return partial(_tensor_component, np.ascontiguousarray(tables), isotropic, along_u, self._domain.start)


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
                numerator = isotropic * (a == b) * square + along_u * u[a] * u[b]
                out[i, j, k] = tables[profile, square] * numerator / max(square, 1)


@compiled
def _cross_sources(out: Array, sources: Array, vx: Array, vy: Array, vz: Array) -> None:
    """v x F, and w as it is."""
    for i, x in enumerate(vx):
        for j, y in enumerate(vy):
            for k, z in enumerate(vz):
                fx, fy, fz = sources[0, i, j, k], sources[1, i, j, k], sources[2, i, j, k]
                out[0, i, j, k], out[1, i, j, k], out[2, i, j, k] = y * fz - z * fy, z * fx - x * fz, x * fy - y * fx
                if len(sources) > 3:
                    out[3, i, j, k] = sources[3, i, j, k]


@compiled
def _add_crossed(out: Array, found: Array, vx: Array, vy: Array, vz: Array) -> None:
    """B += b x v and A += V^T a V, where V F = v x F."""
    for i, x in enumerate(vx):
        for j, y in enumerate(vy):
            for k, z in enumerate(vz):
                bx, by, bz = found[0, i, j, k], found[1, i, j, k], found[2, i, j, k]
                out[0, i, j, k] += by * z - bz * y
                out[1, i, j, k] += bz * x - bx * z
                out[2, i, j, k] += bx * y - by * x
            if len(out) == 3:
                continue
            for k, z in enumerate(vz):
                xx, yy, zz = found[3, i, j, k], found[4, i, j, k], found[5, i, j, k]
                xy, xz, yz = found[6, i, j, k], found[7, i, j, k], found[8, i, j, k]
                out[3, i, j, k] += z * z * yy - 2 * y * z * yz + y * y * zz
                out[4, i, j, k] += z * z * xx - 2 * x * z * xz + x * x * zz
                out[5, i, j, k] += y * y * xx - 2 * x * y * xy + x * x * yy
                out[6, i, j, k] += z * (x * yz + y * xz - z * xy) - x * y * zz
                out[7, i, j, k] += y * (x * yz + z * xy - y * xz) - x * z * yy
                out[8, i, j, k] += x * (y * xz + z * xy - x * yz) - y * z * xx
