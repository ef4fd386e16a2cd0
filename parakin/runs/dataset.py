"""The tables of a run as one xarray dataset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parakin.storage.units import REDUCED_UNITS_EXPLAINED, Units, unit_in_case
from parakin.support.arrays import Array
from parakin.support.errors import InputError

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Table:
    """Arrays by [time] or [time, x], among which are those coordinates."""

    name: str
    arrays: Mapping[str, Array]
    units: Units


def dataset_of(tables: list[Table], times: Array, is_si: bool) -> "xarray.Dataset":
    """The tables at these times, with NaN where one has no row.

    A name that an earlier table has taken gets the name of its own table in front.
    """
    try:
        import xarray
    except ImportError:
        raise InputError("to_xarray needs xarray; install it with `pip install xarray`") from None

    system = {"unit_system": "SI, with temperatures in eV" if is_si else f"reduced: {REDUCED_UNITS_EXPLAINED}"}
    dataset = xarray.Dataset(coords={"time": ("time", times, {"units": unit_in_case("s", is_si)})}, attrs=system)
    for table in tables:
        variables = dict(table.arrays)
        own_times = variables.pop("time")
        if table.name == "moments":
            dataset.coords["x"] = ("x", variables.pop("x"), {"units": table.units["x"]})
        for name, values in variables.items():
            key = f"{table.name}.{name}" if name in dataset.variables else name
            attributes = {"units": table.units[name]} if name in table.units else {}
            dataset[key] = (("time", "x")[: values.ndim], _at(times, own_times, values), attributes)
    return dataset


def _at(times: Array, own_times: Array, values: Array) -> Array:
    """A run lands exactly on its output times, and stores every time in full, so they are compared exactly."""
    rows = np.searchsorted(own_times, times).clip(max=len(own_times) - 1)
    is_found = own_times[rows] == times
    if is_found.all():
        return values[rows]
    found = values[rows].astype(float)
    found[~is_found] = np.nan
    return found
