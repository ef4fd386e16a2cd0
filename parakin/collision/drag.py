"""The drag without a convolution of its own: B = D . A, in the gradient form."""

from parakin.collision.coefficients import AXX, BX, ROWS, Blend, Coefficients, Fields, blend_line, part_at, place
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.scheme import Discretisation
from parakin.collision.workspace import Share, Workspace, along, derivative, fetch_ahead, places
from parakin.kernels.base import Expansion
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.simd import WIDTH, load, store

# B = D . A fails by about the share of f - M that is on the box's edge.
_HELD_BY_THE_BOX = 1e-4


def drag_follows_from_diffusion(expansion: Expansion, scheme: Discretisation, equilibrium: Equilibrium) -> bool:
    """If omega depends on u alone, then omega * D g = D . (omega * g), which saves 6 of the 13 transforms."""
    held = equilibrium.edge_share(scheme.layers + 1) < _HELD_BY_THE_BOX
    return scheme.form == "gradient" and expansion.depends_on_u_alone and held


def drag_from_diffusion(work: Workspace, offset: Fields, coefficients: Coefficients) -> None:
    """B = D . A + offset, on the interior. A's rows for vx and vy need ghosts, so they go to the workspace."""
    work.sweep(_begin, coefficients.alone, work.derivative, offset.memory, work.inner, work.vectors)
    work.exchange_rows()
    work.sweep(_finish, work.vectors, work.derivative, coefficients.memory)


@compiled_flat
def _begin(
    share: Share, coefficients: Blend, weights: tuple[float, ...], offset: Array, inner: Array, rows: Array
) -> None:
    """The offset and the derivative along vz. There an outer node reads another part, so it is masked."""
    line, memory = share.coefficients, coefficients.memories[0]
    for i, j in share.visits:
        blend_line(coefficients, i, j, AXX, line)
        at = places(share, i, j)[1]
        for part in range(3):
            z, added, to = ROWS[2][part] * line.shape[1], place(offset, i, j, part), place(memory, i, j, BX + part)
            for k in range(0, share.points, WIDTH):
                value = load(offset, added + k) + derivative(line, z + k, 1, weights)
                store(memory, to + k, along(inner, k) * value)
            for axis in range(2):
                for k in range(0, share.points, WIDTH):
                    store(rows, (3 * axis + part) * share.volume + at + k, part_at(line, ROWS[axis][part], k))


@compiled_flat
def _finish(share: Share, rows: Array, weights: tuple[float, ...], memory: Array) -> None:
    for i, j in share.visits:
        at = places(share, i, j)[1]
        for part in range(3):
            x, y, to = part * share.volume + at, (3 + part) * share.volume + at, place(memory, i, j, BX + part)
            for k in range(0, share.points, WIDTH):
                fetch_ahead(share, rows, x + k, len(weights))
                value = derivative(rows, x + k, share.strides[0], weights) + derivative(
                    rows, y + k, share.strides[1], weights
                )
                store(memory, to + k, load(memory, to + k) + value)
