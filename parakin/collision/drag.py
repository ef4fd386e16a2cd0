"""The drag without a convolution of its own: B = D . A, in the gradient form."""

from parakin.collision.coefficients import AXX, BX, ROWS, Blend, Coefficients, Fields, Span, blend_line, part_at, place
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.scheme import Discretisation
from parakin.collision.workspace import Differences, ThreadBlock, Workspace, at_z, derivative, fetch_ahead, line_starts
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
    work.sweep(_along_z, coefficients.alone, work.derivative, offset.memory, work.inner, work.vectors)
    work.exchange_rows()
    work.sweep(_along_x_and_y, work.vectors, work.derivative, coefficients.memory)


@compiled_flat
def _along_z(
    block: ThreadBlock, coefficients: Blend, weights: Differences, offset: Array, inner: Array, rows: Array
) -> None:
    """Set B to the offset plus the derivative along vz, and copy A's rows for vx and vy to the ghosted `rows`.

    Along vz the stencil of an outer node reads another part, so it is masked.
    """
    line = block.coefficients
    memory = coefficients.memories[0]
    for i, j in block.lines:
        blend_line(coefficients, i, j, Span(0, block.nz), AXX, line)
        _, at = line_starts(block, i, j)
        for part in range(3):
            row_z = ROWS[2][part] * line.shape[1]
            offset_at = place(offset, i, j, part)
            to = place(memory, i, j, BX + part)
            for k in range(0, block.nz, WIDTH):
                value = load(offset, offset_at + k) + derivative(line, row_z + k, 1, weights[2])
                store(memory, to + k, at_z(inner, k) * value)
            for axis in range(2):
                for k in range(0, block.nz, WIDTH):
                    store(rows, (3 * axis + part) * block.field_size + at + k, part_at(line, ROWS[axis][part], k))


@compiled_flat
def _along_x_and_y(block: ThreadBlock, rows: Array, weights: Differences, memory: Array) -> None:
    """Add to B the derivatives of A's rows along vx and vy."""
    for i, j in block.lines:
        _, at = line_starts(block, i, j)
        for part in range(3):
            row_x = part * block.field_size + at
            row_y = (3 + part) * block.field_size + at
            to = place(memory, i, j, BX + part)
            for k in range(0, block.nz, WIDTH):
                fetch_ahead(block, rows, row_x + k, len(weights[0]))
                by_x = derivative(rows, row_x + k, block.strides[0], weights[0])
                by_y = derivative(rows, row_y + k, block.strides[1], weights[1])
                store(memory, to + k, load(memory, to + k) + (by_x + by_y))
