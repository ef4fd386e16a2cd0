"""An XDMF index of a run's snapshots, which ParaView opens as a time series for each species. It holds no copy of f.

XDMF lists axes from the slowest to the fastest, and a viewer calls the fastest x. So a viewer's (x, y, z) are
(vz, vy, vx). A mesh has no fourth axis, so in space the index shows f at vz = 0, and they are
(vy, vx, x). Its size then does not depend on the number of cells. A snapshot of planes has that slice too, but in
a uniform plasma it has no volume to show, and is left out.
"""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py
import numpy as np

from parakin.storage.planes import planes_dataset
from parakin.storage.snapshot import FORMAT_VERSION, content_of, is_in_space, species_in
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import numeric_dataset, read_hdf5, write_text

_DOCUMENT = """\
<?xml version="1.0"?>
<Xdmf Version="2.0">
  <Domain>
{series}  </Domain>
</Xdmf>
"""
_SERIES = """\
    <Grid Name="{name}" GridType="Collection" CollectionType="Temporal">
{frames}    </Grid>
"""
_FRAME_DEPTH = 3  # a frame lies within Xdmf, Domain and its series


class XdmfIndex:
    """The index of one folder. It reads each snapshot only once, since a run may write thousands."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._frames: dict[str, list[str]] = defaultdict(list)  # by the name of their series

    def add(self, snapshots: Iterable[Path]) -> None:
        """Add these snapshots, which lie beside the index and follow those that it has, and write the file anew."""
        for snapshot in snapshots:
            try:
                for name, frame in _frames_of(snapshot).items():
                    self._frames[name].append(_as_text(frame))
            except InputError as error:  # a run can resume from a later snapshot, so this must not stop it
                log.warning(f"{error}; it is left out of {self._path.name}")
        series = [_SERIES.format(name=name, frames="".join(frames)) for name, frames in self._frames.items()]
        if series:
            write_text(self._path, _DOCUMENT.format(series="".join(series)))


def _frames_of(snapshot: Path) -> dict[str, Element]:
    """Describe each f of a snapshot, under its species' name. In reduced units the name is f."""
    with read_hdf5(snapshot, "snapshot", FORMAT_VERSION) as file:
        if content_of(file) == "planes" and not is_in_space(file):
            return {}
        groups = {name: file[name] for name in species_in(file)} or {"f": file}
        return {name: _frame(snapshot, group) for name, group in groups.items()}


def _frame(snapshot: Path, group: h5py.Group) -> Element:
    """Describe the f of one group, on the mesh of its first three axes."""
    axes = ("x", "vx", "vy", "vz") if is_in_space(group.file) else ("vx", "vy", "vz")
    f = numeric_dataset(group, planes_dataset("vz") if content_of(group.file) == "planes" else "f", len(axes))
    nodes = [numeric_dataset(group, axis, 1)[:] for axis in axes[:3]]

    frame = Element("Grid", Name="f", GridType="Uniform")
    SubElement(frame, "Time", Value=repr(float(group.file.attrs["time"])))
    SubElement(frame, "Topology", TopologyType="3DCoRectMesh", Dimensions=_listed(f.shape[:3]))
    geometry = SubElement(frame, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    geometry.append(_data_item((3,), "XML", _listed(float(along[0]) for along in nodes)))
    geometry.append(_data_item((3,), "XML", _listed(_spacing(along) for along in nodes)))

    values = _data_item(f.shape, "HDF", f"{snapshot.name}:{f.name}", f.dtype.itemsize)
    attribute = SubElement(frame, "Attribute", Name="f", AttributeType="Scalar", Center="Node")
    attribute.append(_at_zero_vz(values, f) if "x" in axes else values)
    return frame


def _data_item(shape: tuple[int, ...], storage: str, text: str, precision: int = 8) -> Element:
    item = Element("DataItem", _floats(shape, precision), Format=storage)
    item.text = text
    return item


def _floats(shape: tuple[int, ...], precision: int) -> dict[str, str]:
    return {"Dimensions": _listed(shape), "NumberType": "Float", "Precision": str(precision)}


def _at_zero_vz(values: Element, f: h5py.Dataset) -> Element:
    """Select the plane vz = 0 from the values of a run in space."""
    vz = numeric_dataset(f.parent, "vz", 1)[:]
    start = (0, 0, 0, int(abs(vz).argmin()))
    stride = (1, 1, 1, 1)
    count = (*f.shape[:3], 1)
    hyperslab = Element("DataItem", _floats(f.shape[:3], f.dtype.itemsize), ItemType="HyperSlab")
    selection = SubElement(hyperslab, "DataItem", Dimensions="3 4", NumberType="Int", Format="XML")
    selection.text = _listed(start + stride + count)
    hyperslab.append(values)
    return hyperslab


def _spacing(nodes: Array) -> float:
    """Measure the spacing beside the node nearest to zero, where the subtraction loses least."""
    if len(nodes) == 1:
        return 1.0  # a line of one cell is flat, whatever its spacing
    nearest = int(np.abs(nodes[:-1]).argmin())
    return float(nodes[nearest + 1] - nodes[nearest])


def _listed(numbers: Iterable[float]) -> str:
    return " ".join(map(repr, numbers))


def _as_text(frame: Element) -> str:
    indent(frame, level=_FRAME_DEPTH)
    return "  " * _FRAME_DEPTH + tostring(frame, encoding="unicode") + "\n"
