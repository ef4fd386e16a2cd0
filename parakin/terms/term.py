"""What a term of the equation is."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from parakin.support.arrays import Array

if TYPE_CHECKING:  # reading a case must not start MPI
    from parakin.terms.block import Block


class Term:
    """One part of df/dt of one species, beside its collisions. It holds its settings, and nothing that changes."""

    kept_arrays: ClassVar[int] = 0  # like f, that it may leave with `Block.kept`
    takes_particles: ClassVar[bool] = False  # do the particles that it supplies count as lost, and not as gained?

    def add_rate(self, block: Block, f: Array, rate: Array) -> Array:
        """Add this term to `rate`, in one cell. It is collective over the ranks that share the cell.

        Returns what it supplies: the integrals of what it has added, times 1, vx, vy, vz and |v|^2 / 2.
        """
        raise NotImplementedError

    def stiffness(self, block: Block) -> float:
        """A bound on the fastest rate at which it changes any pattern on the grid."""
        raise NotImplementedError

    def pace(self, thermal_speed: float) -> float:
        """The rate at which it changes a Maxwellian, which steps must follow."""
        raise NotImplementedError

    @property
    def inflow(self) -> float:
        """The particles that it adds per volume and time, whatever f is."""
        return 0.0

    def stencil_axes(self) -> list[int]:
        """The axes that it gives to `Block.with_ghosts`, if any. A plan then counts that memory and those messages."""
        return []
