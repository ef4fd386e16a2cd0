"""What parakin is measured against."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT, fftw, newDistArray

from parakin.convolution.free_space import COMPONENTS
from parakin.kernels.separable import PROJECTED_SQUARE, Encoder, Separable
from parakin.plasma.grid import Grid
from parakin.support.arrays import Array, aligned


def median_times(tasks: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """The median time of each task. The tasks take turns, so that a noisy machine slows them alike."""
    samples: dict[str, list[float]] = {name: [] for name in tasks}
    for _, (name, task) in itertools.product(range(rounds + 1), tasks.items()):
        MPI.COMM_WORLD.Barrier()
        start = time.perf_counter()
        task()
        samples[name].append(MPI.COMM_WORLD.allreduce(time.perf_counter() - start, op=MPI.MAX))
    return {name: float(np.median(times[1:])) for name, times in samples.items()}


def _gradient(values: Array, h: float) -> list[Array]:
    return [_derivative(values, axis, h) for axis in range(3)]


def _derivative(values: Array, axis: int, h: float) -> Array:
    return (np.roll(values, -1, axis) - np.roll(values, 1, axis)) / (2 * h)


def _sources(f: Array, h: float) -> tuple[Array, list[Array]]:
    w = np.pad(np.maximum(f[1:-1, 1:-1, 1:-1], 0), 1)
    return w, [w * g for g in _gradient(np.log(np.maximum(f, 0) + 1e-16 * f.max()), h)]


def _divergence(flux: list[Array], h: float) -> Array:
    return sum(_derivative(np.pad(p, 1), axis, h) for axis, p in enumerate(flux))[1:-1, 1:-1, 1:-1]


def _offsets(grid: Grid) -> tuple[Array, ...]:
    return np.ix_(*[np.fft.fftfreq(2 * grid.points, 0.5 / grid.length)] * 3)


class Textbook:
    """The Landau operator on a plain PFFT of the doubled grid, on one rank: real transforms, 13 of them."""

    def __init__(self, grid: Grid, coefficient: float) -> None:
        self._h, self._inside = grid.spacing, (slice(grid.points),) * 3
        self._fft = PFFT(MPI.COMM_SELF, (2 * grid.points,) * 3, dtype=float, collapse=True)
        self._padded = newDistArray(self._fft, False)
        self._hats = [newDistArray(self._fft, True) for _ in range(4)]
        u = _offsets(grid)
        square = sum(x**2 for x in u)
        square[0, 0, 0] = np.inf
        self._spectra = {}
        for a, b in COMPONENTS:
            tensor = coefficient / np.sqrt(square) * ((a == b) - u[a] * u[b] / square)
            self._spectra[a, b] = self._spectra[b, a] = self._fft.forward(tensor).real * (2 * grid.length) ** 3

    def __call__(self, f: Array) -> Array:
        w, field = _sources(f, self._h)
        for source, hat in zip((*field, w), self._hats, strict=True):
            self._padded[self._inside] = source
            self._fft.forward(self._padded, hat)
        product, diffusion, flux = self._fft.backward.input_array, {}, []
        for a, b in COMPONENTS:
            np.multiply(self._spectra[a, b], self._hats[3], out=product)
            diffusion[a, b] = diffusion[b, a] = self._fft.backward()[self._inside].copy()
        for a in range(3):
            np.multiply(self._spectra[a, 0], self._hats[0], out=product)
            for b in (1, 2):
                product += self._spectra[a, b] * self._hats[b]
            flux.append(sum(diffusion[a, b] * field[b] for b in range(3)) - w * self._fft.backward()[self._inside])
        return _divergence(flux, self._h)


class Floor:
    """As many 1-D transforms as 4 forward and 9 inverse pruned transforms make, on a few lines that stay in cache."""

    _LINES = 32

    def __init__(self, points: int) -> None:
        m = 2 * points
        lines, other = aligned(self._LINES, m), aligned(self._LINES, m)
        forward = fftw.fftn(lines, output_array=other)
        inverse = fftw.ifftn(other, output_array=lines)
        lines[...] = other[...] = 0  # measuring the plans scribbles on them
        # Two real lines count as one complex line, which is the faster way to transform them.
        per_transform = points**2 // 2 + (m // 2 + 1) * (points + m)
        self._work = [(forward, 4 * per_transform), (inverse, 9 * per_transform)]

    def __call__(self) -> None:
        for transform, lines in self._work:
            for _ in range(lines // self._LINES):
                transform()


class TermByTerm:
    """The paper's expansion: a separate convolution for each pair of modes (j, k) and each term of I1, I2 and I3."""

    # The paper's P r r^T P, as (coefficient, powers of |u|, |v|, |v'|, left vector, right vector).
    _DYADS = (
        (2, 0, 0, 0, "v", "u"), (4, 0, 0, 0, "v", "w"), (-1, 0, 0, 0, "u", "u"), (-2, 0, 0, 0, "u", "w"),
        (-2, -2, 2, 0, "v", "u"), (-2, -2, 2, 0, "u", "w"), (2, -2, 0, 2, "v", "u"), (2, -2, 0, 2, "u", "w"),
        (1, -4, 4, 0, "u", "u"), (-2, -4, 2, 2, "u", "u"), (1, -4, 0, 4, "u", "u"),
    )  # fmt: skip

    def __init__(self, grid: Grid, kernel: Separable) -> None:
        self._grid, self._kernel, self.transforms = grid, kernel, 0
        self._shape, self._spectra = (2 * grid.points,) * 3, {}
        self._v, self._u = (
            np.array(np.broadcast_arrays(*np.ix_(*[grid.nodes] * 3))),
            np.broadcast_arrays(*_offsets(grid)),
        )
        self._speed, self._distance = np.linalg.norm(self._v, axis=0), np.linalg.norm(self._u, axis=0)
        self._distance[0, 0, 0] = 1

    def _modes(self, g: Encoder) -> Iterator[tuple[tuple[int, int], Array, Array]]:
        """(which two L, M_j M_k, N_j N_k) for j <= k, with the pair (k, j) folded in."""
        m, n = g.M(self._speed), g.N(self._speed)
        modes = [(j, *pair) for j in range(len(m)) for pair in ((m[j], n[j]), (n[j], m[j]))]
        for first, second in itertools.combinations_with_replacement(modes, 2):
            yield (first[0], second[0]), (2 - (first is second)) * first[1] * second[1], first[2] * second[2]

    def _spectrum(self, name: str, pair: tuple[int, int], power: int, factors: tuple[int, ...]) -> Array:
        """Of L_j L_k |u|^power times some components of u; computed once."""
        key = name, pair, power, tuple(sorted(factors))
        if key not in self._spectra:
            values = self._kernel.encoders[name].L(self._distance)[list(pair)].prod(axis=0) * self._distance**power
            values[0, 0, 0] = 0
            self._spectra[key] = np.fft.rfftn(values * np.prod([self._u[a] for a in factors], axis=0))
        return self._spectra[key]

    def _forward(self, values: Array) -> Array:
        self.transforms += 1
        return np.fft.rfftn(values, self._shape, (0, 1, 2))

    def _backward(self, values: Array) -> Array:
        self.transforms += 1
        return np.fft.irfftn(values)[(slice(self._grid.points),) * 3] * self._grid.spacing**3

    def _term(
        self, spectrum: Callable[..., Array], left: str, right: str, w: Array, field: list[Array], at_w: Array
    ) -> Array:
        """The sum over v' of T (w' F - w F') at_w, where T = left right^T, or P if left is "P"."""
        axes, v = range(3), self._v
        if right == "w":  # v' goes with the sources
            mobility = [self._forward(at_w * w * v[b]) for b in axes]
            pulled = self._forward(at_w * sum(v[b] * field[b] for b in axes))
            rows = [spectrum(0, (a,)) for a in axes] if left == "u" else [spectrum(0, ())]
            found = [
                sum(self._backward(k * mobility[b]) * field[b] for b in axes) - w * self._backward(k * pulled)
                for k in rows
            ]
        else:
            mobility, pulled = self._forward(at_w * w), [self._forward(at_w * x) for x in field]
            entry = {
                "P": lambda a, b: (a == b) * spectrum(0, ()) - spectrum(-2, (a, b)),
                "u": lambda a, b: spectrum(0, (a, b)),
                "v": lambda a, b: spectrum(0, (b,)),
            }[left]
            rows, tensor = (0,) if left == "v" else axes, {}
            for a, b in itertools.product(rows, axes):
                tensor[a, b] = tensor[b, a] if (b, a) in tensor else self._backward(entry(a, b) * mobility)
            drag = [self._backward(sum(entry(a, b) * pulled[b] for b in axes)) for a in rows]
            found = [sum(tensor[a, b] * field[b] for b in axes) - w * drag[a] for a in rows]
        return v * found[0] if left == "v" else np.array(found)

    def __call__(self, f: Array) -> Array:
        """f must have zero mean velocity."""
        (w, field), flux, self.transforms = _sources(f, self._grid.spacing), np.zeros_like(self._v), 0
        isotropic = [(*term, "P", "") for term in PROJECTED_SQUARE]
        for name, sign, terms in (("g1", 1, isotropic), ("g2", 1, self._DYADS), ("g1", -1, self._DYADS)):
            for (pair, at_v, at_w), term in itertools.product(self._modes(self._kernel.encoders[name]), terms):
                factor, power, a, b, left, right = term

                def spectrum(more: int, factors: tuple[int, ...], key: tuple = (name, pair, power)) -> Array:
                    return self._spectrum(key[0], key[1], key[2] + more, factors)

                flux += (
                    sign
                    * factor
                    * at_v
                    * self._speed**a
                    * self._term(spectrum, left, right, w, field, at_w * self._speed**b)
                )
        return _divergence(list(flux), self._grid.spacing)
