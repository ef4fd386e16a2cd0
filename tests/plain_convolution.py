"""FreeSpace beside a plain convolution of the same random data."""

import numpy as np
from scipy.signal import fftconvolve

from parakin.convolution.free_space import COMPONENTS, FreeSpace
from parakin.parallel.layout import RESULTS_OF


class Problem:
    """Random tensors with the parity of u u^T, on the whole grid. Every rank draws the same numbers."""

    def __init__(self, domain, functions=1, profiles=1, weighted=False):
        self.domain, self.rng, n = domain, np.random.default_rng(0), domain.box.shape
        self.octants = self.rng.standard_normal((profiles, 3, 3, *n))
        for a, b in COMPONENTS[3:]:
            for axis in (a, b):
                np.moveaxis(self.octants[:, a, b], 1 + axis, 0)[0] = 0
            self.octants[:, b, a] = self.octants[:, a, b]
        weights = self.rng.standard_normal((functions, functions, profiles))
        self.weights = weights + weights.transpose(1, 0, 2)
        self.radial = self.rng.standard_normal((functions, *n)) if weighted or functions > 1 else None
        self.free_space = FreeSpace(domain, functions)
        self.spectra = self.free_space.spectra(self._octant, self.weights, domain.zeros(3))

    def _octant(self, profile, component, out):
        out[...] = self.local(self.octants[profile][component])

    def local(self, fields):
        return None if fields is None else np.ascontiguousarray(fields[..., *self.domain.slices])

    def sources(self, count):
        shape, margin = self.domain.box.shape, self.domain.layout.margin
        inside = self.rng.standard_normal((count, *(n - 2 * margin for n in shape)))
        return np.pad(inside, [(0, 0), *[(margin, margin)] * 3])

    def found(self, sources):
        results = np.full((RESULTS_OF[len(sources)], *self.domain.shape), np.nan)
        self.free_space.convolve(self.spectra, self.local(self.radial), self.local(sources), results)
        return results

    def expected(self, sources):
        drag = [sum(self._apply(a, b, sources[b]) for b in range(3)) for a in range(3) if len(sources) > 1]
        diffusion = [self._apply(a, b, sources[-1]) for a, b in COMPONENTS if len(sources) != 3]
        return self.local(np.array(drag + diffusion))

    def _apply(self, a, b, source):
        u = np.ix_(*(np.arange(1 - n, n) for n in source.shape))
        tensors = self.octants[:, a, b][:, *map(abs, u)] * (1 if a == b else np.sign(u[a] * u[b]))
        radial = [1.0] if self.radial is None else self.radial
        return self.domain.cell_volume * sum(
            left * fftconvolve(np.tensordot(self.weights[p, q], tensors, 1), right * source, "valid")
            for p, left in enumerate(radial)
            for q, right in enumerate(radial)
        )
