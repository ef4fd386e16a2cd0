"""A kind of particle as a case gives it: densities and speeds in SI, temperatures in eV, masses in u, charges in e."""

import math
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticKnownError
from scipy import constants

from parakin.plasma.distributions import FromFile, Maxwellian, Shape, Start
from parakin.plasma.fitting import FittingKeys
from parakin.plasma.grid import Points
from parakin.plasma.injection import Injection
from parakin.support.schema import Number, Positive, fold_case

MAX_SPECIES = 8
_LEAST_DENSITY = 1e-6  # but for 0


class _Particle(NamedTuple):
    mass: float
    charge: float
    symbols: tuple[str, ...]  # in lower case; that of an atom stands for its bare nucleus


_PARTICLES = {
    "electron": _Particle(constants.value("electron mass in u"), -1.0, ("e", "e-")),
    "proton": _Particle(constants.value("proton mass in u"), 1.0, ("p", "p+", "h", "h+", "hydrogen")),
    "deuteron": _Particle(constants.value("deuteron mass in u"), 1.0, ("d", "d+", "deuterium")),
    "triton": _Particle(constants.value("triton mass in u"), 1.0, ("t", "t+", "tritium")),
    "helion": _Particle(constants.value("helion mass in u"), 2.0, ("he3", "he-3", "3he", "helium-3")),
    "alpha": _Particle(
        constants.value("alpha particle mass in u"), 2.0, ("he4", "he-4", "4he", "helium-4", "he", "helium")
    ),
}
_PHOSPHORUS = ("P", "P+")  # only the case tells these from the proton's symbols
# Each has its smallest plausible value, what a smaller one probably is, and that unit in the right one.
_UNITS = {
    "mass": (1e-9, "kilograms", "u", 1 / constants.atomic_mass),
    "charge": (1e-6, "coulombs", "e", 1 / constants.e),
    "temperature": (1e-9, "joules", "eV", 1 / constants.e),
}
_OUTSIDE_THE_START = {"temperature": "temperature, in eV", "mass": "density, per m^3"}


def _particle_name(given: Any) -> str:
    """The name that a case stores, for a name or a symbol."""
    folded = fold_case(given)
    if isinstance(given, str) and given.strip() not in _PHOSPHORUS:
        for name, particle in _PARTICLES.items():
            if folded == name or folded in particle.symbols:
                return name
    shown = repr(given[:60]) if isinstance(given, str) else "this"
    raise ValueError(
        f"{shown} is no particle that parakin knows; it should be {', '.join(map(repr, _PARTICLES))}, or a symbol "
        "such as 'D' or 'He4'. For any other, leave it out and give mass in u and charge in e: "
        "bare carbon has mass = 12 and charge = 6"
    )


class Species(FittingKeys):
    particle: Annotated[str, BeforeValidator(_particle_name)] | None = None
    mass: Annotated[Number, Field(gt=0, le=1e18)] | None = None
    charge: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = None
    density: Annotated[Number, Field(le=1e45)]
    source: Injection | None = None
    temperature: Annotated[Number, Field(gt=0, le=1e10)] = Field(default=None, validate_default=True)
    initial: Annotated[Start, Field(discriminator="type")] = Maxwellian()
    fixed: bool = False
    points: Points | None = None
    length: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _fold(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if isinstance(start := table.get("initial"), dict):
            implied = "file" if "file" in start else "maxwellian"
            table = table | {"initial": start | {"type": fold_case(start.get("type", implied))}}
        return table | {"length": None} if fold_case(table.get("length")) == "auto" else table

    @field_validator("density")
    @classmethod
    def _check_density(cls, density: float) -> float:
        if density and density < _LEAST_DENSITY:
            raise PydanticKnownError("greater_than_equal", {"ge": _LEAST_DENSITY})
        return density

    @field_validator("temperature", mode="before")
    @classmethod
    def _of_the_source_if_empty(cls, temperature: Any, info: ValidationInfo) -> Any:
        if info.data.get("density") == 0:
            if not (source := info.data.get("source")):
                return temperature or 1.0  # the missing source is the fault to report
            if (temperature := source.temperature or temperature) is None:
                raise ValueError("it is missing; a species that starts empty takes source.temperature")
        if temperature is None:
            raise PydanticKnownError("missing")
        return temperature

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        source = self.source
        if not self.density and not (source and source.rate):
            raise ValueError(
                "density is 0, but only a species with a source may start empty; give it one, at a rate above 0"
            )
        if not self.density and isinstance(self.initial, FromFile):
            raise ValueError("density is 0, and its file is scaled to that; give it a density and a temperature")
        if not self.density and self.initial != Maxwellian():
            raise ValueError("density is 0, so its `initial` would do nothing; give the type and drift to its source")
        if source and source.temperature and source.temperature < _UNITS["temperature"][0]:
            raise ValueError(f"source.temperature is {source.temperature:g}, which looks like joules; give it in eV")
        if source and math.hypot(*source.drift) >= constants.c:
            raise ValueError("source.drift is in m/s, and must be below the speed of light")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.particle and (self.mass is None or self.charge is None):
            raise ValueError(f"give a particle ({', '.join(_PARTICLES)}), or a mass in u and a charge in e")
        if self.charge == 0:
            raise ValueError("charge is 0, but only charged particles have Coulomb collisions; leave this species out")
        for key, (least, guess, unit, factor) in _UNITS.items():
            if (value := getattr(self, key)) and abs(value) < least:
                raise ValueError(
                    f"{key} is {value:g}, which looks like {guess}; give it in {unit}: {key} = {value * factor:.4g}"
                )
        if not isinstance(self.initial, Shape):
            return self
        for key in self.initial.model_fields_set & _OUTSIDE_THE_START.keys():
            raise ValueError(
                f"initial.{key} is a key of reduced units; give the species' own {_OUTSIDE_THE_START[key]}"
            )
        swing = abs(wave.amplitude) if (wave := self.initial.wave) and wave.of.startswith("drift") else 0
        if math.hypot(*self.initial.drift) + swing >= constants.c:
            raise ValueError("initial.drift and a wave of it are in m/s, and must be below the speed of light")
        return self

    @property
    def mass_in_u(self) -> float:
        return self.mass or _PARTICLES[self.particle or ""].mass

    @property
    def charge_in_e(self) -> float:
        return self.charge or _PARTICLES[self.particle or ""].charge

    @property
    def kilograms(self) -> float:
        return self.mass_in_u * constants.atomic_mass

    @property
    def variance(self) -> float:
        """Of each component of the velocity: the square of the thermal speed."""
        return self.temperature * constants.e / self.kilograms

    @property
    def source_in_si(self) -> Injection | None:
        """The source with the variance of a velocity as its temperature. By default that is the species' own."""
        if not self.source:
            return None
        variance = (self.source.temperature or self.temperature) * constants.e / self.kilograms
        return self.source.model_copy(update={"temperature": variance})

    @property
    def shape(self) -> Shape:
        """The start, in SI. For forecasts, a Maxwellian at rest stands in for a file."""
        if not self.density and (source := self.source_in_si):
            return source.trace()
        formula = self.initial if isinstance(self.initial, Shape) else Maxwellian()
        return formula.model_copy(update={"temperature": self.variance, "mass": self.density})

    def as_table(self) -> dict[str, Any]:
        table = self.model_dump(mode="json", exclude_none=True)
        return table | {"initial": {k: v for k, v in table["initial"].items() if k not in _OUTSIDE_THE_START}}
