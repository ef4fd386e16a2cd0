"""A built-in case as a commented file to edit. It needs no MPI."""

import json
import tomllib
from itertools import takewhile
from pathlib import Path
from typing import Any

from parakin.case.keys import KEYS
from parakin.case.quantities import without_units
from parakin.case.settings import FOLLOWERS, Case
from parakin.case.species import SpeciesCase
from parakin.plasma.fitting import FittingKeys
from parakin.support import shipped
from parakin.support.errors import InputError
from parakin.support.schema import fold_case
from parakin.terms.keys import TermKeys

_OPTIONAL_WITH_SPECIES: dict[str, dict[str, Any]] = {
    "species": {"points": 32, "length": "auto"},
    "scheme": {"coarsening": "auto"},
    "time": {"step": 0.01},
}
_FOLLOWERS_IN_SPACE = (("scheme", "order"), ("space", "filter"))
# Of the keys that have no stored default.
_EXAMPLES = {"scheme.coarsening": "auto", "time.step": 0.01, "md.coupling": 2.3, "md.step": 0.025}
_EXAMPLES_IN_SPACE = {
    "initial.wave": {"of": "density", "amplitude": 0.01, "mode": 1},
    "initial.step": {"density": 0.5, "temperature": 1.0},
    "output.moments_every": 0.1,
}


def case_text(name: str | None = None) -> str:
    """Give a built-in case as a commented TOML file, to save and edit.

    Args:
        name: a built-in case, such as "gmm". Without it, the result lists the names.

    Returns:
        The text, with every key that applies to the case; `load_case` reads it as the same case. Its comments
        give the units.

    Raises:
        InputError: for another name, with the list of names.
    """
    cases = shipped.cases()
    if name is None:
        return "".join(f"{known:<16}{_heading(path)[0].removeprefix('# ')}\n" for known, path in cases.items())
    if (path := cases.get(fold_case(str(name)))) is None:
        raise InputError(f"{name}: no such built-in case; choose from {', '.join(cases)}")
    tables = without_units(tomllib.loads(path.read_text(encoding="utf-8")))
    if "species" in tables:
        return _with_species(path, SpeciesCase.model_validate(tables))
    case = Case.model_validate(tables)
    lines = [*_heading(path), "# A key behind a # is optional, or has a default that follows other keys."]
    lines.append("# Times are in 1 / omega_p, and lengths in Wigner-Seitz radii; Landau's kernel takes any units.")
    lines.append(
        f"# A case may also have the tables {', '.join(f'[{key}]' for key in ['applied', *TermKeys.model_fields])}."
    )
    for section, values in case.filled_tables().items():
        table = getattr(case, section)
        lines += ["", f"[{section}]"]
        for key, field in type(table).model_fields.items():
            applies = key not in ("fusion", *FittingKeys.model_fields) and (
                case.space or f"{section}.{key}" not in _EXAMPLES_IN_SPACE
            )
            if applies and not field.exclude:
                follows = (section, key) in FOLLOWERS or (bool(case.space) and (section, key) in _FOLLOWERS_IN_SPACE)
                idle = (follows and key not in table.model_fields_set) or key not in values or section == "md"
                dotted = f"{section}.{key}"
                value = values.get(key, (_EXAMPLES | _EXAMPLES_IN_SPACE).get(dotted))
                lines.append(_line(case, dotted, value, idle))
    return "\n".join(lines) + "\n"


def _with_species(path: Path, case: SpeciesCase) -> str:
    lines = [*_heading(path), '# A key behind a # is optional. A number may be text with a unit, such as "5 keV".']
    lines.append(f"# A species that is not fixed may also have: {', '.join(TermKeys.model_fields)}.")
    tables = case.filled_tables()
    sections = {f"species.{name}": table for name, table in tables.pop("species").items()} | tables
    names = list(case.species)
    optional = _OPTIONAL_WITH_SPECIES | {
        "kernel": {"coulomb_log": 15.0, "coulomb_logs": {f"{names[0]}-{names[-1]}": 15.0}}
    }
    for section, values in sections.items():
        kind = section.split(".")[0]
        lines += ["", f"[{section}]"]
        for key, value in (values | optional.get(kind, {}) | values).items():
            is_optional = key not in values or key in ("mobility_cap", "filter")
            lines.append(_line(case, f"{kind}.{key}", value, is_optional))
    return "\n".join(lines) + "\n"


def _heading(path: Path) -> list[str]:
    return list(takewhile(bool, path.read_text(encoding="utf-8").splitlines()))


def _line(case: Case, dotted: str, value: Any, is_commented_out: bool) -> str:
    key = KEYS[dotted]
    setting = f"{'# ' * is_commented_out}{dotted.partition('.')[2]} = {_toml(value)}"
    meaning = key.in_space if case.space and key.in_space else key.meaning
    unit = f" ({key.unit})" if key.unit and isinstance(case, SpeciesCase) else ""
    return f"{setting:<28}  # {meaning}{unit}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(part)}" for key, part in value.items()) + " }"
    return json.dumps(value)
