"""Transforms along vx, one column at a time, around the product. Arrays are flat memory, addressed in reals."""

from typing import NamedTuple

from parakin.convolution.multiply import Product, combine_profiles, multiply, multiply_line
from parakin.convolution.plans import Transform, execute, execute_reflected
from parakin.convolution.vectors import TILE, copy_run, fetch_run
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat


class Columns(NamedTuple):
    """A thread's view of this rank's ky columns of a plane."""

    forward: Transform
    inverse: Transform
    points: int
    reach: int
    sources: Array  # [column, (radial function, field, vx) and a gap]
    results: Array  # the same; it may be the same array
    rows: Array  # [column]: its row of the spectra
    signs: Array  # [column]: of its ky
    padded: Array  # one line, zero beyond the points
    inputs: Array  # a line for each source
    outputs: Array  # a line for each result
    values: Array  # one line


@compiled_flat
def convolve_columns(columns: Columns, product: Product, plane: int, first: int, stop: int) -> None:
    """Turn the sources of a range of columns into their results."""
    sources = columns.sources
    results = columns.results
    inputs = columns.inputs
    outputs = columns.outputs
    width = 2 * columns.points
    gap = inputs.shape[1]
    spectra = product.spectra
    row_size = spectra.strides[1] // 8
    single = len(product.pair_of) == 1  # with one radial function, each line is multiplied just before its transform
    # The next row of the spectra is fetched a piece at each inverse transform, half at ky and half at -ky.
    piece = -(-row_size // (2 * len(outputs)))
    for j in range(first, stop):
        for line in range(len(inputs)):
            at = j * sources.shape[1] + line * width
            copy_run(columns.padded, 0, sources, at, width)
            fetch_run(sources, at + sources.shape[1], width)
            execute(columns.forward, inputs, line * gap, columns.padded, 0)
        row = (plane * spectra.shape[1] + columns.rows[j]) * row_size
        if j == first or columns.rows[j] != columns.rows[j - 1]:
            combine_profiles(product, row)
        if not single:
            multiply(product, outputs, inputs, columns.signs[j])
        ahead = row + row_size
        if columns.signs[j] < 0:
            ahead += len(outputs) * piece
        for line in range(len(outputs)):
            to = j * results.shape[1] + line * width
            if single:
                multiply_line(product.tensors, outputs, inputs, line, columns.signs[j])
            fetch_run(spectra, ahead + line * piece, piece)
            fetch_run(results, to + results.shape[1], width)
            execute(columns.inverse, columns.values, 0, outputs, 0 if single else line * gap)
            copy_run(results, to, columns.values, 0, width)


@compiled_flat
def transform_octant(columns: Columns, parity: Array, target: Array) -> None:
    """The real transform of an octant's columns, whose parity is [field, axis], laid out as one plane of a profile."""
    width = 2 * columns.points
    for j in range(len(columns.rows)):
        for field in range(len(parity)):
            copy_run(columns.padded, 0, columns.sources, j * columns.sources.shape[1] + field * width, width)
            execute_reflected(columns.forward, columns.values, 0, columns.padded, columns.reach, parity[field, 0])
            sign = columns.signs[j] if parity[field, 1] < 0 else 1.0
            for k in range(columns.forward.size // 2 + 1):
                target[columns.rows[j], k // TILE, field, k % TILE] = sign * columns.values[2 * k]
