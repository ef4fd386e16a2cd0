"""What one species takes from the potentials on its lattice, each in one pass.

The potentials lack the drag of a Maxwellian, which is their A times the `slopes`: one array for the nodes of each axis.
"""

from parakin.collision.coefficients import AXX, BX, FX, FY, FZ, PARTS, W, contract, place
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import Lanes, load_first, total
from parakin.support.simd import WIDTH, load, splat, store

Axes = tuple[Array, ...]
_PARTS = len(PARTS)


@inlined_flat
def _field_at(fields: Array, field: int, i: int, j: int, k: int) -> Lanes:
    _, nx, ny, nz = fields.shape
    return load_first(fields, ((field * nx + i) * ny + j) * nz + k, nz - k)


@inlined_flat
def _drag_and_diffusion(potentials: Array, slopes: Axes, i: int, j: int, k: int) -> tuple[Lanes, ...]:
    """All nine parts, with the Maxwellian's drag."""
    a = (
        _field_at(potentials, AXX, i, j, k),
        _field_at(potentials, AXX + 1, i, j, k),
        _field_at(potentials, AXX + 2, i, j, k),
        _field_at(potentials, AXX + 3, i, j, k),
        _field_at(potentials, AXX + 4, i, j, k),
        _field_at(potentials, AXX + 5, i, j, k),
    )
    x, y, z = contract(a, splat(slopes[0][i]), splat(slopes[1][j]), load_first(slopes[2], k, len(slopes[2]) - k))
    x += _field_at(potentials, BX, i, j, k)
    y += _field_at(potentials, BX + 1, i, j, k)
    z += _field_at(potentials, BX + 2, i, j, k)
    return (x, y, z) + a  # noqa: RUF005


@compiled_flat
def add_coefficients(memory: Array, potentials: Array, slopes: Axes, of_drag: float, of_diffusion: float) -> None:
    """Add multiples of the drag and of the diffusion to the memory of some `Coefficients`."""
    _, nx, ny, nz = potentials.shape
    for i in range(nx):
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                parts = _drag_and_diffusion(potentials, slopes, i, j, k)
                for part in range(_PARTS):
                    to = place(memory, i, j, part) + k
                    store(memory, to, load(memory, to) + (of_drag if part < AXX else of_diffusion) * parts[part])


@compiled_flat
def sum_forces(potentials: Array, slopes: Axes, sources: Array, mass: float, nodes: Axes) -> tuple[float, ...]:
    """The sums of the force w B - A F / mass on the nodes of a species with these sources, and of its power."""
    _, nx, ny, nz = potentials.shape
    along_x = along_y = along_z = power = splat(0.0)
    for i in range(nx):
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                parts = _drag_and_diffusion(potentials, slopes, i, j, k)
                w = _field_at(sources, W, i, j, k)
                fx = _field_at(sources, FX, i, j, k)
                fy = _field_at(sources, FY, i, j, k)
                fz = _field_at(sources, FZ, i, j, k)
                x, y, z = contract(parts[AXX:], fx, fy, fz)
                x = w * parts[BX] - x * (1 / mass)
                y = w * parts[BX + 1] - y * (1 / mass)
                z = w * parts[BX + 2] - z * (1 / mass)
                along_x += x
                along_y += y
                along_z += z
                power += x * nodes[0][i] + y * nodes[1][j] + z * load_first(nodes[2], k, nz - k)
    return total(along_x), total(along_y), total(along_z), total(power)
