"""How the operator is discretised."""

import math
from dataclasses import dataclass
from typing import Literal

# Below this order the error of the stencils is as large as that of leaving out the pair u = 0.
_WEIGHTED_FROM_ORDER = 6
_NEGLIGIBLE = 1e-16  # with a higher floor in its place, the mass that is left out would show


@dataclass(frozen=True)
class Discretisation:
    """The choices of the scheme, and the sizes of its stencils."""

    form: Literal["log", "gradient"] = "log"
    order: int = 2
    floor: float = 1e-16  # under the logarithm, as a share of the peak
    cap: float = 0.0  # on the mobility of the log form; 0 is none

    @property
    def negligible(self) -> float:
        """The share of the peak below which a node needs no work."""
        return min(self.floor, _NEGLIGIBLE)

    @property
    def layers(self) -> int:
        """The outer layers of the box, on which w and F are zero. That makes the divergence adjoint to the gradient."""
        return self.order // 2

    @property
    def damping_differences(self) -> int:
        """Three differences are the fewest that vanish on |v|^2, and so conserve energy."""
        return max(3, self.layers + 1)

    @property
    def halo_width(self) -> int:
        """The ghost layers that the widest stencil needs."""
        return 1 if self.form == "log" else self.damping_differences

    @property
    def has_sublattices(self) -> bool:
        """Do collisions keep the particles on odd and on even nodes apart?"""
        return self.form == "log"

    @property
    def weighs_nearest_pairs(self) -> bool:
        """Whether the nearest pairs get weights that make up for the kernel's singularity."""
        return self.order >= _WEIGHTED_FROM_ORDER

    def derivative(self, spacing: float) -> tuple[float, ...]:
        """The weights of the central difference: c[s - 1] in f' = sum over s of c (f[i + s] - f[i - s])."""
        r = self.layers
        return tuple(
            (-1) ** (s + 1) * math.comb(2 * r, r + s) / (s * math.comb(2 * r, r)) / spacing for s in range(1, r + 1)
        )
