"""A start that a Python caller gives: a function of the velocity, or an array."""

import os
from typing import Any

import numpy as np

from parakin.parallel.collective import together
from parakin.parallel.domain import Domain, Portion
from parakin.plasma.distributions import Density
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_SAME_WITHIN = 1e-6  # of the peak; a function may work in single precision


def from_array(values: Any, domain: Portion) -> Array:
    """A copy of this rank's block, from that block or from the global array, which may be mapped from a file."""
    whole = domain.whole
    with together(domain.comm):
        if isinstance(values, str | os.PathLike):
            raise InputError(
                "start takes a function or an array; to start from a file, make it the case's initial.file"
            )
        if not hasattr(values, "shape"):
            values = _real(values, "start is")
        if (shape := tuple(values.shape)) not in (whole, domain.shape):
            block = f", or {domain.shape} for the block of rank {domain.comm.rank}" if domain.shape != whole else ""
            raise InputError(f"the start array has shape {shape}; it should have {whole}{block}")
        own = values[domain.slices] if shape == whole else values
        f = np.array(_real(own, "the start array holds"), float, order="C")
    return f


def from_function(density: Density, domain: Domain) -> Array:
    with together(domain.comm):
        f = np.array(_call(density, domain.nodes), float, order="C")
    if domain.comm.size > 1:
        _check_pointwise(density, domain, f)
    return f


def _real(values: Any, subject: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:  # ragged lists
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        found = "complex values" if array.dtype.kind == "c" else f"a {type(values).__name__} that is not plain numbers"
        raise InputError(f"{subject} {found}; give real numbers in an array, or as a function of the nodes")
    if np.ma.is_masked(values):
        raise InputError(f"{subject} masked values; fill them")
    return array


def _call(density: Density, nodes: tuple[Array, ...]) -> Array:
    """The function gets copies of the nodes, which it is free to change."""
    shape = tuple(len(along) for along in nodes)
    values = _real(density(*np.ix_(*(along.copy() for along in nodes))), "the start function returned")
    # Fewer than three axes would broadcast too, but along a guess.
    if values.ndim not in (0, 3) or any(size not in (1, full) for size, full in zip(values.shape, shape, strict=False)):
        raise InputError(
            f"the start function returned shape {values.shape} for nodes of shape {shape}; "
            "compute it from its arguments, or pass the array itself as start"
        )
    return np.broadcast_to(values, shape)


def _check_pointwise(density: Density, domain: Domain, f: Array) -> None:
    """Ask again for a few nodes. A function that looks at the others would give a start that depends on the ranks."""
    peak = domain.max([np.nan_to_num([f.max(), -f.min()], posinf=0, neginf=0).max()])[0]
    place = np.unravel_index(f.argmax(), f.shape)
    pairs = [_beside(part.start + int(i), part) for i, part in zip(place, domain.slices, strict=True)]
    inside = [
        [i - part.start for i in pair if part.start <= i < part.stop]
        for pair, part in zip(pairs, domain.slices, strict=True)
    ]
    own = f[np.ix_(*inside)]
    with together(domain.comm), np.errstate(all="ignore"):
        again = _call(density, tuple(axis.nodes[pair] for axis, pair in zip(domain.box.axes, pairs, strict=True)))[
            tuple(map(slice, own.shape))
        ]
        if not np.allclose(again, own, rtol=0, atol=_SAME_WITHIN * peak, equal_nan=True):
            raise InputError(
                "the start function is not pointwise: its value at a node depends on the other nodes, as when it "
                "divides by its own sum, and each rank has only some of them; scale it by a number that you work "
                "out beforehand, or pass an array as start"
            )


def _beside(peak: int, block: slice) -> list[int]:
    """Two neighbouring nodes, the first of them in the block. They miss its peak, so that a maximum changes too."""
    if block.stop - peak > 2:
        return [peak + 1, peak + 2]
    if peak - block.start > 1:
        return [peak - 2, peak - 1]
    # A thin block borrows a node from its neighbour.
    return [block.start, block.start - 1] if block.start else [block.stop - 1, block.stop]
