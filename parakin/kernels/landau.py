"""Landau's kernel."""

from dataclasses import dataclass

import numpy as np

from parakin.kernels.base import Expansion, Kernel, KernelTerm
from parakin.support.arrays import Array


@dataclass(frozen=True)
class Landau(Kernel):
    """omega = coefficient |u|^(exponent + 2) P"""

    coefficient: float
    exponent: float = -3.0

    def _profiles(self, u: Array) -> Array:
        return np.array([self.coefficient * u ** (self.exponent + 2)])

    def squares(self, u: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
        zero = np.zeros(np.broadcast_shapes(np.shape(u), np.shape(a), np.shape(b)))
        return self._profiles(u)[0] + zero, zero, zero

    def exact(self) -> Expansion:
        term = KernelTerm("sigma", np.ones((1, 1, 1)), self._profiles, exponent=self.exponent)
        return Expansion((term,), is_power_law=True)
