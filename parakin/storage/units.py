"""The units of stored quantities, and units.json, which has those of a folder's CSV tables.

Units are written as netCDF's conventions have them. A case in reduced units has a density `n_ref`, a speed `v_ref` and
a time `t_ref` as its units, and its particles' mass and charge are 1.
"""

import json
from collections.abc import Mapping
from pathlib import Path

from parakin.storage.outputs import begins_with, check_own
from parakin.support.files import read_failure, write_text

UNITS = "units.json"
REDUCED_UNITS_EXPLAINED = (
    "n_ref, v_ref and t_ref are the case's units of density, speed and time; under a learned kernel they are "
    "the plasma's density, a * omega_p and 1 / omega_p, where a is the Wigner-Seitz radius"
)
_MARK = {"format": "parakin-units", "version": 1}
_OPENING = '{\n  "format": "parakin-units"'
_REDUCED = {
    "1": "1",
    "s": "t_ref",
    "m": "v_ref t_ref",
    "m s-1": "v_ref",
    "m-3": "n_ref",
    "kg m-3": "n_ref",
    "kg m-2 s-1": "n_ref v_ref",
    "J m-3": "n_ref v_ref2",
    "W m-2": "n_ref v_ref3",
    "eV": "v_ref2",
    "V m-1": "v_ref t_ref-1",
    "s m-4": "n_ref v_ref-1",
    "s3 m-6": "n_ref v_ref-3",
    "m-3 s-1": "n_ref t_ref-1",
}

Units = Mapping[str, str]  # by the name of a column; one whose unit is not known is left out


def unit_in_case(si_unit: str, is_si: bool) -> str:
    """The unit of a quantity that has `si_unit` in a case with species."""
    return si_unit if is_si else _REDUCED[si_unit]


def is_units_file(path: Path) -> bool:
    return begins_with(_OPENING)(path)


def read_units(folder: Path) -> dict[str, Units]:
    """The units of each table, by its file name. A folder of an earlier release has none."""
    path = folder / UNITS
    try:
        return dict(json.loads(path.read_bytes())["tables"]) if path.is_file() and is_units_file(path) else {}
    except OSError as error:
        raise read_failure(path, error.errno or 0) from None
    except (ValueError, KeyError, TypeError):  # the next job writes the file again
        return {}


def units_text(tables: Mapping[str, Units]) -> str:
    return json.dumps(_MARK | {"tables": tables}, indent=2) + "\n"


def check_units_file(folder: Path) -> None:
    """Refuse a folder in which the user has a file of that name."""
    check_own(folder / UNITS, is_units_file)


def record_units(folder: Path, tables: Mapping[str, Units]) -> None:
    """Store the units of these tables, and keep those of any others."""
    check_units_file(folder)
    write_text(folder / UNITS, units_text(read_units(folder) | dict(tables)))
