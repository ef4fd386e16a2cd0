"""An XDMF index of a run's snapshots, for ParaView and VisIt."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from parakin.plasma.grid import Grid
from parakin.support.files import write_text


def write_xdmf(path: Path, grid: Grid, snapshots: Sequence[tuple[str, float]]) -> None:
    """XDMF takes the last array axis as x, so a viewer's (x, y, z) are (vz, vy, vx)."""
    root, shape = Element("Xdmf", Version="2.0"), " ".join([str(grid.points)] * 3)
    series = SubElement(SubElement(root, "Domain"), "Grid", Name="f", GridType="Collection", CollectionType="Temporal")
    for name, time in snapshots:
        frame = SubElement(series, "Grid", Name="f", GridType="Uniform")
        SubElement(frame, "Time", Value=repr(time))
        SubElement(frame, "Topology", TopologyType="3DCoRectMesh", Dimensions=shape)
        geometry = SubElement(frame, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        for value in (float(grid.nodes[0]), grid.spacing):
            item = SubElement(geometry, "DataItem", Dimensions="3", NumberType="Float", Precision="8", Format="XML")
            item.text = " ".join([repr(value)] * 3)
        field = SubElement(frame, "Attribute", Name="f", AttributeType="Scalar", Center="Node")
        item = SubElement(field, "DataItem", Dimensions=shape, NumberType="Float", Precision="8", Format="HDF")
        item.text = f"{name}:/f"
    indent(root)
    write_text(path, '<?xml version="1.0"?>\n' + tostring(root, encoding="unicode") + "\n")
