"""Aperiodic convolutions with a symmetric tensor, by pruned distributed transforms. No doubled array ever exists.

Transfers do not overlap with computing, since sending one chunk while the next is transformed gains at most 2%.
"""

import math
from collections.abc import Callable

import numpy as np

from parakin.convolution.fftw_check import check_fftw
from parakin.convolution.line_stage import LineStage
from parakin.convolution.multiply import BLOCK, PAIRS_AT_ONCE, TENSOR, Product
from parakin.convolution.plane_stage import PlaneBuffers, PlaneStage
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS_OF, SOURCES
from parakin.support.arrays import Array, aligned
from parakin.support.simd import WIDTH

COMPONENTS: tuple[tuple[int, int], ...] = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
# [component, axis]: the sign that a component takes when that axis of u is reversed.
_PARITY = np.array([[-1.0 if (a == axis) != (b == axis) else 1.0 for axis in range(3)] for a, b in COMPONENTS])

# (profile, component, out): write that component at the non-negative offsets that match this rank's node indices.
Octant = Callable[[int, tuple[int, int], Array], None]


class Spectra:
    """The transform of K_pq(u) = sum over k of weights[p, q, k] U_k(u). Only the U_k are stored."""

    def __init__(self, values: Array, weights: Array, scale: float, threads: int) -> None:
        self.values = values
        self.functions = len(weights)
        self._scale = scale
        # K_pq is symmetric, so only the pairs p <= q are formed.
        self._upper = np.triu_indices(self.functions)
        p, q = self._upper
        pair_of = np.zeros(weights.shape[:2], np.int64)
        pair_of[p, q] = pair_of[q, p] = np.arange(len(p))
        starts = np.stack([BLOCK * pair_of, BLOCK * pair_of + TENSOR])
        self._pairs = np.zeros((PAIRS_AT_ONCE * math.ceil(len(p) / PAIRS_AT_ONCE), weights.shape[2]))
        self.reweigh(weights)
        self.products = []  # one for each thread
        for _ in range(threads):
            tensors = aligned(len(self._pairs), BLOCK, dtype=float)
            near = aligned(self.functions, SOURCES, 2, WIDTH, dtype=float)
            self.products.append(Product(self._pairs, starts, tensors, near))

    def reweigh(self, weights: Array) -> None:
        """Take other weights for the same profiles."""
        pairs = weights[self._upper]
        self._pairs[: len(pairs)] = self._scale * pairs


class FreeSpace:
    """The buffers and plans for kernels of up to `functions` radial functions on one domain."""

    def __init__(self, domain: Domain, functions: int) -> None:
        check_fftw()
        self._domain = domain
        self._team = domain.team
        self._lines = LineStage(domain, functions)
        self._buffers = PlaneBuffers(domain, functions)
        self._stages: dict[tuple[int, int], PlaneStage] = {}
        self.transforms = 0

    def spectra(self, octant: Octant, weights: Array, scratch: Array) -> Spectra:
        """Transform tensors U_k(u) that are even under u -> -u, with the parity of u u^T. `scratch` is three fields."""
        self._check(scratch, 3)
        layout = self._domain.layout
        profiles = weights.shape[2]
        values = aligned(*layout.spectrum_shape(profiles), dtype=float)
        for k in range(profiles):
            for group in (slice(0, 3), slice(3, 6)):
                for component, field in zip(COMPONENTS[group], scratch, strict=True):
                    octant(k, component, field)
                self._trim(scratch)
                self._lines.forward(scratch, None)
                self._planes(1, 3).spectrum(_PARITY[group], values[:, :, :, k, :, group])
        scale = self._domain.cell_volume / (math.prod(layout.periods) // 2)
        return Spectra(values, weights, scale, self._team.size)

    def _trim(self, octants: Array) -> None:
        """Drop the offsets that no pair has, and halve the planes that an octant shares with its mirror images."""
        for axis, start in enumerate(self._domain.start):
            planes = np.moveaxis(octants, 1 + axis, 0)
            planes[max(0, self._domain.layout.reaches[axis] - start) :] = 0
            if start == 0:
                planes[0] /= 2

    def convolve(self, spectra: Spectra, radial: Array | None, sources: Array, results: Array) -> None:
        """results = h^3 sum over p, q and v' of radial_p(v) K_pq(v - v') radial_q(v') sources(v').

        Sources (F, w) give results (K F, K w), of 3 + 6 fields; F alone gives K F alone, and w alone K w alone.
        The two may overlap. The vz lines of a field must be contiguous and evenly spaced, but may have gaps.
        The sources must be zero in the layout's margin. `radial` is None for the single function 1.
        """
        self._check(sources, len(sources))
        self._check(results, RESULTS_OF[len(sources)])
        if radial is not None:
            self._check(radial, spectra.functions)
        with self._domain.stopwatch("transforms"):
            self._lines.forward(sources, radial)
            self._planes(spectra.functions, len(sources)).convolve(spectra.values, spectra.products)
            self._lines.backward(results, radial, len(sources))
        self.transforms += spectra.functions * (len(sources) + len(results))

    def spare(self) -> Array:
        """Nine fields of scratch in the buffer of the last radial function, which only the widest kernel overwrites."""
        return self._lines.spare

    def _planes(self, functions: int, sources: int) -> PlaneStage:
        if (functions, sources) not in self._stages:
            stage = PlaneStage(self._domain, self._lines.store, self._buffers, functions, sources)
            self._stages[functions, sources] = stage
        return self._stages[functions, sources]

    def _check(self, fields: Array, count: int) -> None:
        """Refuse fields of the wrong layout, since the compiled loops check no bounds."""
        shape = (count, *self._domain.shape)
        if fields.shape != shape or fields.dtype != float or not _has_even_lines(fields):
            raise ValueError(f"expected contiguous float64 lines of shape {shape}, not {fields.dtype} {fields.shape}")


def _has_even_lines(fields: Array) -> bool:
    """Whether all vz lines of a field are contiguous, and lie one step apart."""
    _, nx, ny, _ = fields.shape
    field, plane, line, node = fields.strides
    return min(field, plane, line) >= 0 and node == 8 and (plane == ny * line or 1 in (nx, ny))
