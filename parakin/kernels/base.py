"""What the solver needs of a collision kernel.

With u = v - v', r = v + v', s = u x r, and velocities measured from the mean:

    omega = g0^2 P + g1^2 s s^T / |u|^2 + g2^2 (Pr)(Pr)^T  =  sigma P + tau s s^T / |u|^2
    sigma = g0^2 + g2^2 |Pr|^2,    tau = g1^2 - g2^2
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

from parakin.kernels.onset import Onset, Overshoot
from parakin.support.arrays import Array


@dataclass(frozen=True)
class KernelTerm:
    """sigma or tau, as the sum of weights[p, q, k] radial_p(|v|) radial_q(|v'|) profiles_k(|u|)."""

    name: Literal["sigma", "tau"]
    weights: Array  # symmetric in p and q, which is all that conservation needs
    profiles: Callable[[Array], Array]  # for |u| > 0; the result has a leading axis k
    radial: Callable[[Array], Array] | None = None  # the result has a leading axis p; None is the single function 1
    exponent: float | None = None  # it is set if omega goes as |u|^(exponent + 2) near u = 0

    @property
    def rank(self) -> int:
        return len(self.weights)


@dataclass(frozen=True)
class Expansion:
    """A kernel in the form that the transforms take."""

    terms: tuple[KernelTerm, ...]
    error: float = 0.0  # relative r.m.s. error of omega over thermal pairs; 0 if exact
    indefiniteness: float = 0.0  # the r.m.s. of omega's negative eigenvalues, on the same scale
    adapted: Callable[[float, float], tuple[KernelTerm, ...]] | None = None  # see `at`
    is_power_law: bool = False  # is omega |u|^(exponent + 2) P everywhere, but for a factor?

    def at(self, density: float, temperature: float) -> Self:
        """The expansion for another plasma. The weights and the radial functions may change, but not the profiles."""
        return replace(self, terms=self.adapted(density, temperature)) if self.adapted else self

    @property
    def rank(self) -> int:
        return sum(term.rank for term in self.terms)

    @property
    def depends_on_u_alone(self) -> bool:
        """Whether omega is a function of v - v' times P, as Landau's is."""
        return all(term.name == "sigma" and term.radial is None for term in self.terms)


@dataclass(frozen=True, kw_only=True)
class Kernel:
    """A collision kernel omega. A subclass gives its values, and its expansion for the transforms."""

    onset: Onset | Overshoot | None = None
    coupling: float | None = None  # that it was trained at

    def at(self, density: float, temperature: float) -> Self:
        """The kernel of this plasma. Most are the same for any."""
        return self

    def squares(self, u: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """g0^2, g1^2 and g2^2 at |u|, |v| and |v'|."""
        raise NotImplementedError

    def exact(self) -> Expansion:
        """The expansion that has no error, however many radial functions that takes."""
        raise NotImplementedError

    def sigma_and_tau(self, u: Array, a: Array, b: Array) -> tuple[Array, Array]:
        """The factors of omega's two terms, at |u|, |v| and |v'|."""
        g0, g1, g2 = self.squares(u, a, b)
        return g0 + g2 * projected_square(u, a, b), g1 - g2


def projected_square(u: Array, a: Array, b: Array) -> Array:
    """|Pr|^2 from |u|, |v| and |v'|."""
    return 2 * a**2 + 2 * b**2 - u**2 - (a**2 - b**2) ** 2 / u**2
