"""Formats that parakin knows but does not read, each with a way to convert it."""

import re
from pathlib import Path

from parakin.support.errors import InputError
from parakin.support.files import read_hdf5

_WRITE_TEXT = "write a text dump with `dump custom ... id vx vy vz`"
_SAVE_ARRAY = "save the velocities with numpy.save, as [frame, particle, 3]"
_GSD = (
    "HOOMD-blue's GSD; in Python, run "
    "`numpy.save('v.npy', [frame.particles.velocity for frame in gsd.hoomd.open(FILE)])`, and import v.npy"
)
_ASE = (
    "an ASE trajectory; in Python, run "
    "`numpy.save('v.npy', [atoms.get_velocities() for atoms in ase.io.iread(FILE)])`, and import v.npy with --units ase"
)
_OPENPMD = (
    "openPMD; read each iteration of one species with openPMD-viewer's `get_particle(['id', 'ux', 'uy', 'uz'], ...)`, "
    f"sort it by id, multiply u by the speed of light, and {_SAVE_ARRAY}. Import that with --units si. "
    "The particles must have equal weights, and be far slower than light"
)
# By the first bytes of a file. The first that matches holds.
_SIGNATURES = {
    rb".{8}DUMP(ATOM|CUSTOM)": f"a binary LAMMPS dump; convert it with LAMMPS's tools/binary2txt, or {_WRITE_TEXT}",
    rb"\s*---\s": f"a YAML dump; {_WRITE_TEXT}, or {_SAVE_ARRAY}",
    rb"\s*\d+ *\r?\n[^\n]*(Properties|Lattice)=": f"an extended XYZ (extxyz) file; {_WRITE_TEXT}, or {_SAVE_ARRAY}",
    rb"\s*\d+ *\r?\n": f"an XYZ file; {_WRITE_TEXT}, or {_SAVE_ARRAY}",
    rb"Number of particles": f"a CFG dump; {_WRITE_TEXT}, or {_SAVE_ARRAY}",
    rb".{4}CORD": f"a DCD file, which holds no velocities; {_WRITE_TEXT}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file; {_WRITE_TEXT}, or {_SAVE_ARRAY}",
    rb"(\xdf\x65){4}": _GSD,
    rb"- of Ulm": _ASE,
    rb"\0\0\x07\xc9.{8}GMX_trn_file": f"GROMACS's TRR; {_SAVE_ARRAY}",
    rb".{257}ustar": "a tar archive; unpack it, and give the dumps",
    rb"\x93NUMPY|\x89HDF": "a compressed array; unpack it",
    rb".*\0": f"this binary file; {_SAVE_ARRAY}. If it is a dump of LAMMPS, its tools/binary2txt converts it",
}


def refuse_by_signature(path: Path, head: bytes) -> None:
    """For a file that does not begin as a text dump does. `head` is its start, after any unpacking."""
    for pattern, advice in _SIGNATURES.items():
        if re.match(pattern, head, re.DOTALL):
            raise _refusal(path, advice)


def refuse_openpmd(path: Path) -> None:
    """For an HDF5 file, or a folder, which is how ADIOS2 stores a series."""
    if path.is_dir():
        if path.suffix in (".bp", ".bp4", ".bp5"):
            raise _refusal(path, f"ADIOS2 files, such as those of {_OPENPMD}")
        return
    with read_hdf5(path) as file:
        if "openPMD" in file.attrs:
            raise _refusal(path, _OPENPMD)


def _refusal(path: Path, advice: str) -> InputError:
    return InputError(f"{path}: parakin does not read {advice}")
