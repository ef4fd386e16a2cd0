"""A case with [species.NAME] tables, which is in SI."""

import itertools
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from parakin.case.settings import Applied, Case, LearnedSettings, Scheme, Time
from parakin.plasma.composition import Composition
from parakin.plasma.distributions import Start
from parakin.plasma.fitting import FITTING_KEYS, Fitting
from parakin.plasma.fluids import Fluids
from parakin.plasma.grid import Grid
from parakin.plasma.species import MAX_SPECIES, Species
from parakin.support.errors import InputError
from parakin.support.lookup import Lookup
from parakin.support.schema import Number, Positive, Settings, fold_case, suggest
from parakin.terms.keys import TermKeys

_POINTS = 32
_ORDER = 8
_NAME = r"[A-Za-z][A-Za-z0-9_]{0,31}"
_LEAST_LOGARITHM = 1e-100  # but for 0
_RESERVED = ("history", "electric_field", "f")
# The keys of reduced units, and what takes their place.
_REDUCED = {
    "initial": "give each species its density, its temperature in eV, and any `initial = { type = ... }`",
    "md": "molecular dynamics takes a case of one species in reduced units",
    "grid.length": "each species has a box of its own; set species.NAME.length, in m/s, or leave it out",
    "kernel.coefficient": "the charges and masses fix it; set kernel.coulomb_log, or leave it out",
    "kernel.exponent": "species collide by Coulomb's force",
} | {key: f"give it for a species, as species.NAME.{key}" for key in TermKeys.model_fields}


class SpeciesTable(TermKeys, Species):  # type: ignore[misc]  # its source is a term, and not just an injection
    """A table [species.NAME]."""

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.fixed and self.terms:
            key = next(iter(self.terms))
            raise ValueError(f"it is fixed, so its {key} would do nothing; leave out one of them")
        return self


_Logarithm = Annotated[Number, Field(ge=0, le=1e6)]


class CoulombSettings(Settings):
    type: Literal["landau"] = "landau"
    coulomb_log: _Logarithm | None = None
    coulomb_logs: dict[str, _Logarithm] | None = None  # by keys such as "ions-electrons"


class TimeInSeconds(Time):
    """No default end suits every plasma, so without one a case lasts only an instant, and cannot be run."""

    end: Positive = 1e-30


class SpeciesCase(Case):
    """Its `grid` has the points of any species that gives none, and its `initial` and `md` mean nothing."""

    species: Annotated[dict[str, SpeciesTable], AfterValidator(lambda tables: Lookup(tables, "species"))]
    applied: Applied = Applied()
    grid: Grid = Grid(points=_POINTS)
    kernel: Annotated[CoulombSettings | LearnedSettings, Field(discriminator="type")] = CoulombSettings()  # type: ignore[assignment]
    scheme: Scheme = Scheme(form="gradient", order=_ORDER)
    time: TimeInSeconds = TimeInSeconds()

    @model_validator(mode="before")
    @classmethod
    def _in_physical_units(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        given = {name: table if isinstance(table := tables.get(name), dict) else {} for name in tables}
        reserved = (*_RESERVED, "x") if "space" in tables else _RESERVED
        _check_names(given["species"], reserved)
        _check_kernel(given.get("kernel", {}), len(given["species"]))
        if isinstance(tables.get("space"), dict) and "length" not in tables["space"]:
            raise ValueError("space.length is missing; give it in metres")
        for key, remedy in _REDUCED.items():
            section, _, leaf = key.partition(".")
            if section in given and (not leaf or fold_case(given[section].get(leaf, "auto")) != "auto"):
                raise ValueError(f"{key} belongs to a case in reduced units, and this one has [species]: {remedy}")
        filled = dict(tables)
        if (pairs := given.get("kernel", {}).get("coulomb_logs")) is not None:
            filled["kernel"] = given["kernel"] | {"coulomb_logs": _ordered_pairs(pairs, list(given["species"]))}
        if isinstance(tables.get("grid"), dict):
            grid = {key: value for key, value in tables["grid"].items() if key != "length"}
            filled["grid"] = grid if grid.keys() & FITTING_KEYS else {"points": _POINTS} | grid
        if isinstance(scheme := tables.get("scheme"), dict) and fold_case(scheme.get("form")) != "log":
            filled["scheme"] = {"form": "gradient", "order": _ORDER} | scheme
        return filled

    @model_validator(mode="after")
    def _check_species(self) -> Self:
        if all(species.fixed for species in self.species.values()):
            raise ValueError("every species is fixed, so nothing would change; set fixed = false for one")
        if self.is_learned:
            return self
        for name, points in self.points.items():
            if points < (least := self.scheme.order + 8):
                raise ValueError(f"species.{name} has {points} points, but needs {least} at order {self.scheme.order}")
        self._check_logarithms()
        return self

    def _check_logarithms(self) -> None:
        has_pairs = bool(getattr(self.kernel, "coulomb_logs", None))
        is_too_small = any(0 < given < _LEAST_LOGARITHM for given in self.given_logarithms.values())
        is_idle = not (self.has_collisions or self.space)
        if is_too_small and has_pairs:
            raise ValueError("kernel.coulomb_log and each of kernel.coulomb_logs should be 0, or at least 1e-100")
        if is_idle and has_pairs:
            raise ValueError(
                "kernel.coulomb_logs leaves no collisions to any species that is not fixed, "
                "which only a case with [space] may do; turn a pair on"
            )
        if is_too_small or is_idle:
            raise ValueError("kernel.coulomb_log should be at least 1e-100; with [space], 0 turns collisions off")
        plasma = self.composition
        if (least := plasma.logarithms.min()) < 0:
            a, b = (plasma.names[n] for n in divmod(int(plasma.logarithms.argmin()), len(plasma.names)))
            raise ValueError(
                f"the Coulomb logarithm of {a} and {b} is {least:.2g}, so Landau's operator does not hold; check that "
                "densities are per m^3 and temperatures in eV, or set kernel.coulomb_log"
            )

    @property
    def starts(self) -> dict[str, Start]:
        return {f"species.{name}.initial": own.initial for name, own in self.species.items()}

    @property
    def has_collisions(self) -> bool:
        given = self.given_logarithms
        moving = [name for name, own in self.species.items() if not own.fixed]
        return any(given.get(pair) != 0 for pair in itertools.product(moving, self.species))

    @property
    def given_logarithms(self) -> dict[tuple[str, str], float]:
        """The Coulomb logarithms that the case sets, by the names of each pair in both orders."""
        given = {}
        if (of_all := getattr(self.kernel, "coulomb_log", None)) is not None:
            given = {(a, b): of_all for a in self.species for b in self.species}
        for pair, logarithm in (getattr(self.kernel, "coulomb_logs", None) or {}).items():
            a, b = pair.split("-")
            given[a, b] = given[b, a] = logarithm
        return given

    @property
    def has_filter(self) -> bool:
        """By default yes, since electrons recur long before their ions have moved. A learned kernel has no ions."""
        if self.space and self.space.filter is None:
            return not self.is_learned
        return super().has_filter

    @property
    def composition(self) -> Composition:
        return Composition.in_si(self.species, self.given_logarithms, self.applied_field)

    @property
    def fluids(self) -> Fluids:
        return Fluids.of_shapes([own.shape for own in self.species.values()])

    @property
    def is_learned(self) -> bool:
        return isinstance(self.kernel, LearnedSettings)

    @property
    def _fewest_points(self) -> int:
        return min(self.points.values(), default=self.grid.points)

    @property
    def points(self) -> dict[str, int]:
        """Of each species, if it has a cube."""
        usual = _POINTS if self.grid.fitting else self.grid.points
        return {name: species.points or usual for name, species in self.species.items()}

    def fitting_of(self, name: str) -> Fitting | None:
        """A species' own keys for a box, of either kind, come before those of [grid]."""
        own = self.species[name]
        return own.fitting or (None if own.points or own.length else self.grid.fitting)

    @property
    def has_end(self) -> bool:
        return "end" in self.time.model_fields_set

    def filled_tables(self) -> dict[str, Any]:
        tables = super().filled_tables()
        if not self.has_end:
            del tables["time"]["end"]
            tables["output"] = self.output.model_dump(mode="json", exclude_none=True)
        return tables

    def as_tables(self) -> dict[str, Any]:
        tables = {name: table for name, table in super().as_tables().items() if name not in _REDUCED}
        tables["grid"].pop("length", None)
        return {"species": {}} | tables | {"species": {name: own.as_table() for name, own in self.species.items()}}

    def given_tables(self) -> dict[str, Any]:
        tables = self.model_dump(mode="json", exclude_none=True, exclude_unset=True)
        if "scheme" in tables and self.scheme.order == _ORDER:  # so that it can follow another form
            tables["scheme"].pop("order", None)
        if self.is_learned:
            tables["kernel"]["type"] = "learned"
        return tables


def _check_names(tables: dict[str, Any], reserved: tuple[str, ...]) -> None:
    if not 1 <= len(tables) <= MAX_SPECIES:
        raise ValueError(f"[species] needs 1 to {MAX_SPECIES} tables such as [species.ions], and has {len(tables)}")
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise ValueError(f"species.{name} should be in a table with a name, such as [species.ions]")
        if not re.fullmatch(_NAME, str(name)) or name in reserved:
            raise ValueError(
                f"'{str(name)[:40]}' cannot name a species, since names become columns and groups; use up to 32 "
                f"letters, digits and _, with a letter first, and none of {', '.join(reserved)}"
            )


def _ordered_pairs(table: Any, names: list[str]) -> dict[str, Any] | None:
    """kernel.coulomb_logs with each pair in the order of the species, so that equal cases are stored alike."""
    example = f"{names[0]}-{names[-1]}"
    if not isinstance(table, dict):
        raise ValueError(f"kernel.coulomb_logs should be a table of pairs, such as {{ {example} = 15.0 }}")
    ordered: dict[str, Any] = {}
    for key, logarithm in table.items():
        pair = [name.strip() for name in str(key).split("-")]
        shown = f"kernel.coulomb_logs has '{str(key)[:70]}'"
        if len(pair) != 2:
            raise ValueError(f"{shown}; join the names of two species with a hyphen, as in {example}")
        for name in pair:
            if name not in names:
                raise ValueError(f"{shown}, but the case has no species '{name[:40]}'; {suggest(name, names)}")
        if ordered.setdefault("-".join(sorted(pair, key=names.index)), logarithm) != logarithm:
            raise ValueError(f"{shown} and another value for the same pair in the other order; keep one")
    return ordered or None


def _names_a_learned_kernel(table: dict[str, Any]) -> bool:
    return fold_case(table.get("type")) == "learned" or "file" in table


def _check_kernel(table: dict[str, Any], species: int) -> None:
    if species > 1 and _names_a_learned_kernel(table):
        raise ValueError(
            "a learned kernel knows one species only, since its molecular dynamics had no other; "
            f'use kernel.type = "landau" for these {species}'
        )


def own_points(case: Case, factor: float) -> dict[str, int]:
    """The changes that keep any species' own points in proportion, as grid.points grows by this factor."""
    named = case.species.items() if isinstance(case, SpeciesCase) else ()
    return {f"species.{name}.points": round(own.points * factor) for name, own in named if own.points}


def require_end(case: Case) -> None:
    """For what evolves a case, or plans to."""
    if isinstance(case, SpeciesCase) and not case.has_end:
        raise InputError("time.end is missing; give any in seconds, and `parakin plan` prints the collision times")


def require_joined_species(case: SpeciesCase) -> None:
    """For transport: nothing would limit the flow of one group of species through another."""
    plasma = case.composition
    if plasma.cut_off:
        raise InputError(
            f"no collisions join {', '.join(plasma.cut_off)} to {plasma.names[plasma.moving[0]]}, so transport has no "
            "bound; turn on a pair in kernel.coulomb_logs, or leave out a species"
        )


def refuse_species(case: Case, user: str) -> None:
    if isinstance(case, SpeciesCase):
        raise InputError(f"{user} takes a case in reduced units, and this one has [species]")
