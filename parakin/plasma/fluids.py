"""The density, the flow and the temperature of each species in one cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from parakin.plasma.distributions import Shape
from parakin.support.arrays import Array


@dataclass(frozen=True)
class Fluids:
    """Each array has a row for each species. A variance is the square of a thermal speed, as a mean over the axes."""

    densities: Array
    flows: Array
    variances: Array

    @classmethod
    def of_integrals(cls, integrals: Array) -> Self:
        """From the integrals of f times 1, vx, vy, vz, vx^2, vy^2 and vz^2."""
        densities = integrals[:, 0]
        means = integrals / densities[:, None]
        flows = means[:, 1:4]
        variances = (means[:, 4:] - flows**2).sum(axis=1) / 3
        return cls(densities, flows, abs(variances))

    @classmethod
    def of_shapes(cls, shapes: Sequence[Shape]) -> Self:
        """Those of some starts as a case gives them, without any variation along x."""
        densities = np.array([shape.mass for shape in shapes])
        flows = np.array([shape.drift for shape in shapes])
        return cls(densities, flows, np.array([shape.temperature for shape in shapes]))

    def distance(self, before: "Fluids") -> float:
        """The largest relative change of a density or a temperature, or change of a flow in two thermal speeds."""
        compression = abs(np.log(self.densities / before.densities))
        heating = abs(np.log(self.variances / before.variances))
        acceleration = np.linalg.norm(self.flows - before.flows, axis=1) / (2 * np.sqrt(self.variances))
        return float(np.max([compression, heating, acceleration]))
