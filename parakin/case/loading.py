"""Cases from TOML files, built-in names, dictionaries and other cases."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI
from pydantic import ValidationError

from parakin.case.box import fitted_length, furthest_push, start_in_reduced_units
from parakin.case.explaining import explain
from parakin.case.fusion import check_fusion
from parakin.case.overrides import Overrides, apply_overrides, parse_overrides
from parakin.case.quantities import without_units
from parakin.case.settings import DEFAULT_CAP, FOLLOWERS, Case
from parakin.case.species import SpeciesCase
from parakin.case.text import Tables, copy_nested, parse_toml, read_text
from parakin.parallel.collective import guarded, on_root, or_world
from parakin.parallel.launcher import read_only
from parakin.plasma.distributions import Ring, Shell
from parakin.plasma.grid import FittedLength
from parakin.support import shipped
from parakin.support.errors import InputError, log
from parakin.support.schema import fold_case, suggest

CaseSource = Case | str | os.PathLike[str] | Mapping[str, Any]
# Every run stores all of these, and nobody types them all.
_MARKS_OF_A_STORED_CASE = (
    ("grid", "decomposition"),
    ("scheme", "floor"),
    ("output", "checkpoint_seconds"),
    ("md", "particles"),
    ("md", "seed"),
)


@read_only()
def load_case(source: CaseSource, overrides: Overrides = (), *, comm: MPI.Intracomm | None = None) -> Case:
    """Read and check a case: the grid, kernel, start, scheme and times of one run.

    Args:
        source: a built-in name such as "gmm", the path of a TOML file, a dictionary of tables such as
            {"grid": {"points": 32}}, or another case. `case_text` lists the keys.
        overrides: changes, as a mapping such as {"grid.points": 48} or as strings such as "grid.points=48".
            Keys that were not given take the defaults of the changed case, and grid.length = "auto" is fitted
            again to a changed start or order.
        comm: the ranks that make this call together; MPI.COMM_WORLD by default. Only its rank 0 reads files.

    Units: velocity is in a * omega_p and time in 1 / omega_p, for the Wigner-Seitz radius a and the plasma
    frequency omega_p. A temperature is a variance of the velocity. Landau's kernel takes any consistent units.
    A case with [species] is in SI, and there a number may be text with a unit, such as "5 keV".

    Returns:
        A case that cannot be changed, with the keys as attributes, such as `case.grid.points`. Its `grid.length` is
        always a number.

    Raises:
        InputError: on every rank, naming the key at fault and the remedy.
    """
    with guarded(comm := or_world(comm)):
        return on_root(comm, lambda: build_case(source, overrides))


def build_case(source: CaseSource, overrides: Overrides = ()) -> Case:
    """`load_case` on this rank alone."""
    name, tables = _read(source)
    changes = parse_overrides(overrides)
    stored = all(
        isinstance(tables.get(section), dict) and key in tables[section] for section, key in _MARKS_OF_A_STORED_CASE
    )
    if stored and changes:
        _release_defaults(tables, changes, name)
    changed = _changed(tables, changes)
    if "species" in changed:
        _check_named_species(tables, changes)
        return _validated(SpeciesCase, changed, name)
    auto = _take_auto_length(changed)
    case = _validate(changed, name)
    if stored and isinstance(source, str | os.PathLike):
        if "scheme.mobility_cap" not in changes:
            _warn_of_a_stale_cap(case, name)
        if "initial.thickness" not in changes:
            _warn_of_a_stale_thickness(case, name)
    if not auto:
        return case
    # The start's file may be large, or gone by now.
    length = (
        source.grid.length if isinstance(source, Case) and _box_still_fits(source, case) else fitted_length(case, name)
    )
    return case.model_copy(update={"grid": case.grid.model_copy(update={"length": length})})


def _read(source: CaseSource) -> tuple[str, Tables]:
    if isinstance(source, Case):
        name = "case"
        tables = source.given_tables()
        folder = Path()
    elif isinstance(source, Mapping):
        name = "case"
        tables = copy_nested(source, "case")
        folder = Path()
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        path = _find(os.fspath(source))
        tables = parse_toml(read_text(path), name)
        folder = path.parent
    else:
        raise InputError(f"a case is a name, a path or a dictionary of tables, not {type(source).__name__}")
    _normalise(tables, folder)
    return name, tables


def _find(name: str) -> Path:
    if os.path.isfile(name):
        return Path(name)
    if name.lower() in shipped.cases():
        return shipped.cases()[name.lower()]
    raise InputError(f"{name}: no such case file or built-in case; {suggest(name, shipped.cases())}")


def _normalise(tables: Tables, folder: Path) -> None:
    """Give each typed table its type in lower case, and make its path independent of the working folder."""
    for section in ("kernel", "initial"):
        table = tables.get(section)
        if not isinstance(table, dict):
            continue
        implied = "file" if section == "initial" and "file" in table else Case.model_fields[section].default.type
        if section == "kernel" and "species" in tables and "file" not in table:
            implied = "landau"
        table["type"] = fold_case(table.get("type", implied))
        if section == "kernel" and isinstance(file := table.get("file"), str) and fold_case(file) in shipped.kernels():
            table["file"] = fold_case(file)
        else:
            _anchor(table, folder)
    for own in tables["species"].values() if isinstance(tables.get("species"), dict) else ():
        if isinstance(own, dict) and isinstance(own.get("initial"), dict):
            _anchor(own["initial"], folder)


def _anchor(table: Tables, folder: Path) -> None:
    if isinstance(file := table.get("file"), str | os.PathLike) and "\0" not in str(file):
        table["file"] = os.path.abspath(folder / os.path.expanduser(file))


def _changed(tables: Tables, changes: Tables) -> Tables:
    tables = copy_nested(tables, "case")
    apply_overrides(tables, changes)
    _normalise(tables, Path())
    return tables


def _take_auto_length(tables: Tables) -> bool:
    """Remove grid.length if it is "auto"."""
    grid = tables.get("grid")
    if not (isinstance(grid, dict) and isinstance(grid.get("length"), str) and fold_case(grid["length"]) == "auto"):
        return False
    tables["grid"] = {key: value for key, value in grid.items() if key != "length"}
    return True


def _box_still_fits(old: Case, new: Case) -> bool:
    same_start = old.initial.model_dump() == new.initial.model_dump() and old.terms == new.terms
    same_line = (old.space and (old.space.length, old.space.field)) == (
        new.space and (new.space.length, new.space.field)
    )
    old_push, new_push = (furthest_push(own.applied_field, own.magnetic_field, own.time.end) for own in (old, new))
    same_drift = old_push == new_push
    same_order = old.scheme.order == new.scheme.order
    return isinstance(old.grid.length, FittedLength) and same_start and same_line and same_drift and same_order


def _check_named_species(tables: Tables, changes: Tables) -> None:
    """A change that names no species of the case, and gives no density for a new one, has a misspelt name."""
    known = tables["species"] if isinstance(tables.get("species"), dict) else {}
    for key in changes:
        section, name, *rest = key.split(".")
        if section == "species" and rest and known and name not in known and f"species.{name}.density" not in changes:
            raise InputError(f"--set {key[:60]}: the case has no such species; {suggest(name, map(str, known))}")


def _validated(model: type[Case], tables: Tables, name: str) -> Case:
    try:
        case = model.model_validate(without_units(tables))
        check_fusion(case)
        return case
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error, model)}") from None


def _validate(tables: Tables, name: str) -> Case:
    case = _validated(Case, tables, name)
    start_in_reduced_units(case)  # which refuses an empty plasma with no source
    start = case.initial
    if case.md.coupling and start.type != "file" and "temperature" not in start.model_fields_set:
        start = start.model_copy(update={"temperature": 1 / (3 * case.md.coupling)})
        start.model_fields_set.discard("temperature")
    source = case.source
    if source and not source.temperature and start.type != "file":
        source = source.model_copy(update={"temperature": start.temperature})
        source.model_fields_set.discard("temperature")
    return case.model_copy(update={"initial": start} | ({"source": source} if source else {}))


def _release_defaults(tables: Tables, changes: Tables, name: str) -> None:
    """Remove from a stored case the defaults that the changes outdate.

    A value that was filled in cannot be told from the same value typed, hence the warning.
    """
    bare = copy_nested(tables, name)
    for section, key in FOLLOWERS:
        if isinstance(bare.get(section), dict):
            bare[section].pop(key, None)
    try:
        before = _defaults(bare)
        after = _defaults(_changed(bare, changes))
    except InputError:  # if it matters, the case itself fails in the same way
        return
    for section, key in FOLLOWERS:
        old = before[section].get(key)
        new = after[section].get(key)
        if f"{section}.{key}" in changes or None in (old, new) or old == new:
            continue
        if tables.get(section, {}).get(key) == old:
            del tables[section][key]
            log.warning(
                f"{name}: {section}.{key} was the default, {old:g}, and follows your changes to {new:g}; "
                "set it to keep it"
            )


def _defaults(tables: Tables) -> Tables:
    tables = dict(tables)
    _take_auto_length(tables)
    return _validate(tables, "case").filled_tables()


def _warn_of_a_stale_cap(case: Case, name: str) -> None:
    """For a stored file whose time.method was edited by hand."""
    if case.time.method == "euler" and case.scheme.form == "log" and case.scheme.mobility_cap == DEFAULT_CAP:
        log.warning(
            f"{name}: scheme.mobility_cap = {DEFAULT_CAP:g} is the default of the adaptive method; "
            'remove it for "euler" to be the paper\'s scheme'
        )


def _warn_of_a_stale_thickness(case: Case, name: str) -> None:
    """For a stored file whose initial.type was edited by hand."""
    if isinstance(start := case.initial, Ring | Shell):
        own, other = (Ring(), Shell()) if isinstance(start, Ring) else (Shell(), Ring())
        if start.thickness == other.thickness:
            log.warning(
                f'{name}: initial.thickness = {other.thickness:g} is the default of "{other.type}"; '
                f'remove it for that of "{own.type}", {own.thickness:g}'
            )
