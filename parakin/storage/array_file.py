"""An HDF5 file of arrays that are cut over ranks. Serial h5py lays it out, and all ranks fill it through MPI-IO."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import h5py
import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import on_root, together
from parakin.parallel.domain import Portion
from parakin.plasma.box import Box
from parakin.storage import shared_file
from parakin.storage.checksums import MODULUS, block_checksum, planes_checksum
from parakin.storage.placement import Placement
from parakin.storage.units import unit_in_case
from parakin.support.arrays import Array
from parakin.support.errors import DamagedError, RunError
from parakin.support.files import attach_axes, create_hdf5, discard, numeric_dataset, partial_name, publish, read_hdf5

VELOCITIES = ("vx", "vy", "vz")
_SINGLE = np.finfo(np.float32)


@dataclass(frozen=True)
class Format:
    """The root attributes that mark a file. For reading, the version is the newest that is known."""

    kind: str
    version: int


@dataclass(frozen=True)
class Distribution:
    """One array to store on `axes`, of which the portions cover all or a centred window."""

    portion: Portion
    block: Array  # this rank's
    axes: dict[str, Array]
    is_in_si: bool

    @classmethod
    def on_box(cls, portion: Portion, block: Array, box: Box, is_in_si: bool) -> Self:
        velocities = {name: axis.nodes for name, axis in zip(VELOCITIES, box.axes, strict=True)}
        return cls(portion, block, portion.axes | velocities, is_in_si)

    def in_single_precision(self) -> Self:
        """Collective. The array stays as it is if float32 has not the range to hold it to 7 digits of its peak."""
        peak = self.portion.max([self.block.max(initial=0), -self.block.min(initial=0)]).max()
        fits = peak == 0 or float(_SINGLE.smallest_normal) <= peak <= float(_SINGLE.max)
        return replace(self, block=self.block.astype(np.float32)) if fits else self

    @property
    def placement(self) -> Placement:
        return Placement(self.portion, tuple(len(nodes) for nodes in self.axes.values()))

    @property
    def bytes(self) -> int:
        return self.block.itemsize * math.prod(self.placement.whole)

    @cached_property
    def checksum(self) -> int:
        """Collective, the first time."""
        own = block_checksum(self.block, self.placement.start, self.placement.whole)
        return int(self.portion.comm.allreduce(own) % MODULUS)


Distributions = Mapping[str, Distribution]  # by the path of their dataset


def stage(path: Path, mark: Format, arrays: Distributions, describe: Callable[[h5py.File], None]) -> Path:
    """Write the file under a hidden name, read it back, and return that name. Rank 0 `describe`s it."""
    comm = next(iter(arrays.values())).portion.comm
    partial = path.with_name(comm.bcast(partial_name(path).name))
    with discarded_on_failure(partial, comm):
        offsets = on_root(comm, lambda: _lay_out(partial, path, mark, arrays, describe))
        blocks = [shared_file.Block(offsets[name], own.placement, own.block) for name, own in arrays.items()]
        shared_file.write_blocks(partial, path, blocks, comm)
        _confirm_stored(partial, path, blocks, [own.checksum for own in arrays.values()], comm)
    return partial


def publish_staged(partial: Path, path: Path, comm: MPI.Intracomm) -> None:
    with discarded_on_failure(partial, comm), together(comm), shared_file.reporting(path):
        if comm.rank == 0:
            publish(partial, path)


@contextlib.contextmanager
def discarded_on_failure(partial: Path, comm: MPI.Intracomm) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if comm.rank == 0:
            discard(partial)
        raise


def _lay_out(
    partial: Path, path: Path, mark: Format, arrays: Distributions, describe: Callable[[h5py.File], None]
) -> dict[str, int]:
    """Write everything but the values, and return the offset of each dataset."""
    first = next(iter(arrays.values()))
    with shared_file.reporting(path):
        shared_file.create(partial, sum(own.bytes for own in arrays.values()), first.portion.comm.size)
        with create_hdf5(partial, mark.kind, mark.version) as file:
            # These come first, so that none takes space that HDF5 has used before: their margins must read as zeros.
            offsets = {name: _allocate(file, name, own) for name, own in arrays.items()}
            if "x" in first.axes:
                add_scales(file, {"x": first.axes["x"]}, first.is_in_si)
            for name, own in arrays.items():
                _label(file[name], own)
            describe(file)
        shared_file.reserve(partial, max(offsets[name] + own.bytes for name, own in arrays.items()))
    return offsets


def _allocate(file: h5py.File, name: str, array: Distribution) -> int:
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset = file.create_dataset(name, array.placement.whole, array.block.dtype, dcpl=creation, fill_time="never")
    return int(dataset.id.get_offset())


def _label(dataset: h5py.Dataset, array: Distribution) -> None:
    """netCDF looks for scales only in a dataset's own group, and in those that hold it. So each group has its own."""
    add_scales(dataset.parent, array.axes, array.is_in_si)
    attach_axes(dataset, array.axes, dataset.parent.name.rstrip("/"))
    dataset.attrs["units"] = unit_in_case("s3 m-6", array.is_in_si)


def add_scales(group: h5py.Group, axes: Mapping[str, Array], is_in_si: bool) -> None:
    """Those that the group lacks."""
    for axis, nodes in axes.items():
        if axis not in group:
            scale = group.create_dataset(axis, data=nodes)
            scale.make_scale(axis)
            scale.attrs["units"] = unit_in_case("m" if axis == "x" else "m s-1", is_in_si)


def _confirm_stored(
    partial: Path, path: Path, blocks: list[shared_file.Block], expected: list[int], comm: MPI.Intracomm
) -> None:
    """Read the values back, since Open MPI reports success for a collective write that the system has refused."""
    own_sums = []
    with together(comm), shared_file.reporting(path), partial.open("rb") as file:
        for block in blocks:
            *leading, points = block.placement.whole
            whole = (math.prod(leading), points)
            share = shared_file.read_share(file, block)
            own_sums.append(sum(block_checksum(lines, (first, 0), whole) for first, lines in share) % MODULUS)
    checksums = np.array(own_sums, dtype=np.uint64)
    comm.Allreduce(MPI.IN_PLACE, checksums)
    if checksums.tolist() != expected:
        raise RunError(
            f"{path}: cannot be written: the file system did not keep all its values; {shared_file.CHECK_ROOM}; "
            "finished files are intact"
        )


def read_block(path: Path, mark: Format, name: str, portion: Portion, checksum: int) -> Array:
    """This rank's block of a dataset, or of its centred window. All of the dataset is checked against its checksum.

    A window that is wider than the dataset has zeros beyond it.
    """
    comm = portion.comm
    with together(comm), read_hdf5(path, mark.kind, mark.version) as file:
        dataset = numeric_dataset(file, name, len(portion.whole))
        placement = Placement(portion, dataset.shape)
        block = portion.zeros()
        in_dataset, in_block = placement.overlap
        if block[in_block].size:
            dataset.read_direct(block, in_dataset, in_block)
        own_sum = block_checksum(block[in_block], [own.start for own in in_dataset], placement.whole)
        own_sums = [own_sum, planes_checksum(dataset, comm.rank, comm.size) if placement.has_margins else own_sum]
    sums = np.array(own_sums, dtype=np.uint64)
    comm.Allreduce(MPI.IN_PLACE, sums)
    if sums.tolist() != [checksum, checksum]:
        raise mismatch(path, name)
    return block


def mismatch(path: Path, name: str) -> DamagedError:
    return DamagedError(f"{path}: damaged: {name} does not match its checksum")
