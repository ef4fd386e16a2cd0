"""A case: every setting of one run, validated. `loading` reads one from text."""

import math
from typing import Annotated, Any, Literal, Self, get_args

import tomli_w
from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)

from parakin.collision.scheme import Discretisation
from parakin.plasma.distributions import GaussianMixture, Start
from parakin.plasma.grid import FittedLength, Grid
from parakin.plasma.space import Jump, Space, Wave
from parakin.support.notebook import ShownAsText
from parakin.support.schema import AnyCase, NotNegative, Number, Positive, Settings, Signed, Whole, fold_case
from parakin.terms.keys import TermKeys

MAX_OUTPUTS = 100_000
DEFAULT_CAP = 100.0
_GRADIENT_ORDER = 8
_ALONG_X = ("wave", "step")
# The keys whose defaults depend on other keys.
FOLLOWERS = (("initial", "temperature"), ("initial", "thickness"), ("scheme", "mobility_cap"), ("output", "every"))
_FEWEST_COARSE_SPACINGS = 4  # across a box


class OnsetSettings(Settings):
    time: Positive
    power: Annotated[Number, Field(ge=0.1, le=10)] = 1.0


class LearnedSettings(Settings):
    type: Literal["learned"] = "learned"
    file: str = "ocp-paper"
    tolerance: Annotated[Number, Field(ge=0, lt=1)] = 1e-3
    onset: bool | OnsetSettings = True


class LandauSettings(Settings):
    type: Literal["landau"] = "landau"
    coefficient: Annotated[Number, Field(ge=0, le=1e100)] = 0.03
    exponent: Annotated[Number, Field(ge=-3, le=1)] = -3.0
    coulomb_log: NotNegative | None = Field(default=None, exclude=True)
    onset: bool | OnsetSettings = False

    @model_validator(mode="after")
    def _convert_coulomb_log(self) -> Self:
        if self.coulomb_log is not None:
            if "coefficient" in self.model_fields_set:
                raise ValueError("give coefficient or coulomb_log, not both")
            self.__dict__.update(coefficient=self.coulomb_log / 6, coulomb_log=None)
            self.model_fields_set.add("coefficient")
        return self


class Applied(Settings):
    electric_field: tuple[Signed, Signed, Signed] = (0.0, 0.0, 0.0)
    magnetic_field: tuple[Signed, Signed, Signed] | None = None

    @field_validator("magnetic_field")
    @classmethod
    def _check_direction(cls, field: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
        if field and sum(map(bool, field)) > 1:
            raise ValueError(
                f"it is {list(field)}, but must lie along one axis; turn the case so that two components are 0"
            )
        return field


_RATIO: TypeAdapter[int] = TypeAdapter(Annotated[Whole, Field(ge=1)])


def _ratio_or_auto(value: Any) -> Any:
    if fold_case(value) == "auto":
        return "auto"
    try:
        return _RATIO.validate_python(value)
    except ValidationError:  # its message would not mention "auto"
        raise ValueError(f'it is {value!r}; give a whole number from 1 on, or "auto"') from None


class Scheme(Settings):
    form: Annotated[Literal["log", "gradient"], AnyCase] = "log"
    order: Whole = 2
    floor: Annotated[Number, Field(ge=1e-30, le=1e-4)] = 1e-16
    mobility_cap: Annotated[Number, Field(ge=0)] | None = None
    coarsening: Annotated[int | Literal["auto"], BeforeValidator(_ratio_or_auto)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.order not in (2, 4, 6, 8):
            raise ValueError(f"order is {self.order}; choose from 2, 4, 6, 8")
        if self.form == "log" and self.order != 2:
            raise ValueError(f'order {self.order} needs form = "gradient"; the log form has order 2 only')
        if self.mobility_cap and self.mobility_cap < 2:
            raise ValueError("mobility_cap must be at least 2, or 0 for no cap")
        return self


class Time(Settings):
    end: Positive = 2.0
    method: Annotated[Literal["adaptive", "chebyshev", "euler", "implicit"], AnyCase] = "adaptive"
    step: Positive | None = None
    tolerance: Annotated[Number, Field(ge=1e-12, le=0.1)] = 1e-4

    @property
    def chooses_steps(self) -> bool:
        """Does the method fit its steps to `tolerance`?"""
        return self.method in ("adaptive", "chebyshev")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.chooses_steps and self.step is None:
            raise ValueError(f'method "{self.method}" needs a step; set time.step, or use method = "adaptive"')
        if self.step is not None and self.step < 1e-9 * self.end:
            raise ValueError("step is below 1e-9 of end; raise time.step")
        return self


class Output(Settings):
    every: Positive | None = None
    between: Annotated[Literal["whole", "single", "planes"], AnyCase] = "whole"
    checkpoint_seconds: Positive = 900.0
    moments_every: Positive | None = None
    fusion: bool | None = None

    def next_stop(self, time: float, output_time: float) -> float:
        """Where a step from `time` must end: at the next multiple of `moments_every`, or an output time as near."""
        every = self.moments_every
        if not every:
            return output_time
        multiple = float(f"{(math.floor(time / every + 1e-6) + 1) * every:.15g}")
        return multiple if multiple < output_time - 1e-6 * every else output_time


class MolecularDynamics(Settings):
    coupling: Annotated[Number, Field(ge=1e-3, le=200)] | None = None
    particles: Annotated[Whole, Field(ge=64, le=10**9)] = 1_000_000
    step: Positive | None = None
    seed: Annotated[Whole, Field(ge=1, lt=900_000_000)] = 1


class Case(TermKeys, ShownAsText):
    """The tables of a case file, as attributes. Make one with `load_case`."""

    space: Space | None = None
    grid: Grid = Grid()
    kernel: Annotated[LearnedSettings | LandauSettings, Field(discriminator="type")] = LearnedSettings()
    initial: Annotated[Start, Field(discriminator="type")] = GaussianMixture()
    applied: Applied | None = None
    scheme: Scheme = Scheme()
    time: Time = Time()
    output: Output = Output()
    md: MolecularDynamics = MolecularDynamics()

    @model_validator(mode="wrap")
    @classmethod
    def _default_scheme(cls, tables: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Streaming and a field leave tails that the log form needs tiny steps for, so their default is another."""
        if not isinstance(tables, dict):
            return validate(tables)
        has_field = tables.get("applied") is not None and "species" not in tables  # species have it anyway
        if tables.get("space") is None and not has_field:
            return validate(tables)
        given = tables.get("scheme", {})
        if not isinstance(given, dict) or fold_case(given.get("form", "gradient")) != "gradient":
            return validate(tables)
        case = validate(tables | {"scheme": {"form": "gradient", "order": _GRADIENT_ORDER} | given})
        case.scheme.model_fields_set.intersection_update(given)
        return case

    @model_validator(mode="after")
    def _check_space(self) -> Self:
        needs = {f"{place}.{key}": getattr(own, key, None) for place, own in self.starts.items() for key in _ALONG_X}
        needs["output.moments_every"] = self.output.moments_every
        if not self.space and (keys := [key for key, value in needs.items() if value]):
            raise ValueError(f"{keys[0]} needs a [space] table, with its cells and length")
        if 0 <= getattr(self.kernel, "coefficient", 1) < 1e-100 and (self.has_collisions or not self.space):
            raise ValueError(
                "kernel.coefficient should be at least 1e-100, as should a sixth of coulomb_log; "
                "with [space], 0 turns collisions off"
            )
        for key, given in needs.items():
            if self.space and isinstance(given, Wave) and self.space.cells <= 2 * given.mode:
                raise ValueError(
                    f"{key}: {self.space.cells} cells cannot resolve mode {given.mode}; it needs over "
                    f"{2 * given.mode}, and {16 * given.mode} to be accurate"
                )
            if self.space and isinstance(given, Jump) and self.space.cells < 2:
                raise ValueError(f"{key} needs at least 2 space.cells")
        if self.output.moments_every and self.output.moments_every < 1e-9 * self.time.end:
            raise ValueError("output.moments_every is below 1e-9 of time.end; raise it")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time.method == "implicit" and self.scheme.form != "log":
            raise ValueError('time.method = "implicit" needs scheme.form = "log"')
        if self.grid.points < self.scheme.order + 2:
            raise ValueError(f"grid.points must be at least {self.scheme.order + 2} at order {self.scheme.order}")
        if self.coarsening != "auto" and self.coarsening > max(1, self._fewest_points // _FEWEST_COARSE_SPACINGS):
            raise ValueError(
                f"scheme.coarsening is {self.coarsening}, but {self._fewest_points} points allow at most "
                f'{self._fewest_points // _FEWEST_COARSE_SPACINGS}; lower it, or use "auto"'
            )
        if self.time.end / self.output_interval > MAX_OUTPUTS:
            raise ValueError(f"output.every gives more than {MAX_OUTPUTS} snapshots; raise it")
        return self

    @property
    def starts(self) -> dict[str, Start]:
        """By their keys."""
        return {"initial": self.initial}

    @property
    def has_collisions(self) -> bool:
        return getattr(self.kernel, "coefficient", 1) > 0

    @property
    def applied_field(self) -> tuple[float, float, float]:
        return (self.applied or Applied()).electric_field

    @property
    def magnetic_field(self) -> tuple[float, float, float]:
        return (self.applied or Applied()).magnetic_field or (0.0, 0.0, 0.0)

    @property
    def driving_tables(self) -> list[str]:
        """The tables at the top of the case that add a term to the equation, beside the collisions."""
        has_field = any(self.applied_field) or any(self.magnetic_field)
        return ["applied", *self.terms] if has_field else list(self.terms)

    @property
    def has_filter(self) -> bool:
        """Are filaments in vx damped? In reduced units only if the case asks."""
        return bool(self.space and self.space.filter)

    @property
    def _fewest_points(self) -> int:
        return self.grid.points

    @property
    def output_interval(self) -> float:
        return self.output.every or self.time.end

    @property
    def filled_scheme(self) -> Scheme:
        """Only the adaptive methods cap the mobility unasked, so that "euler" is the paper's scheme as it stands."""
        if self.scheme.mobility_cap is not None:
            return self.scheme
        return self.scheme.model_copy(update={"mobility_cap": DEFAULT_CAP if self.time.chooses_steps else 0.0})

    @property
    def coarsening(self) -> int | Literal["auto"]:
        """`scheme.coarsening`, or its default. That is never stored, so it goes with any change of method."""
        return self.scheme.coarsening or ("auto" if self.time.method == "adaptive" else 1)

    @property
    def discretisation(self) -> Discretisation:
        """The scheme as the operator takes it. Only explicit steps in the log form cap the mobility."""
        scheme = self.filled_scheme
        is_capped = scheme.form == "log" and self.time.method != "implicit"
        return Discretisation(
            scheme.form, scheme.order, scheme.floor, (scheme.mobility_cap or 0.0) if is_capped else 0.0
        )

    def output_times(self) -> list[float]:
        """The start, each multiple of output.every, and the end."""
        inner = math.ceil(self.time.end / self.output_interval * (1 - 1e-12))
        # Fifteen digits turn 3 * 0.1 into the 0.3 that the user meant.
        return [float(f"{k * self.output_interval:.15g}") for k in range(inner)] + [self.time.end]

    def as_tables(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def given_tables(self) -> dict[str, Any]:
        """Only the keys that were given, so that the others can follow a change."""
        tables = self.model_dump(mode="json", exclude_none=True, exclude_unset=True)
        for section in tables:
            kind = getattr(getattr(self, section), "type", None)
            if kind != getattr(Case.model_fields[section].default, "type", None):
                tables[section]["type"] = kind
        if isinstance(self.grid.length, FittedLength):
            tables["grid"]["length"] = "auto"
        # An optional table counts by being there, even with no key.
        optional = [section for section in tables if type(self).model_fields[section].default is None]
        return {section: table for section, table in tables.items() if table or section in optional}

    def filled_tables(self) -> dict[str, Any]:
        """With every default filled in."""
        output = self.output.model_copy(update={"every": self.output_interval})
        space = self.space and self.space.model_copy(update={"filter": self.has_filter})
        return self.model_copy(update={"space": space, "output": output, "scheme": self.filled_scheme}).as_tables()

    def as_toml(self) -> str:
        """The case with every default filled in."""
        return tomli_w.dumps(self.filled_tables())

    def __str__(self) -> str:
        return self.as_toml()


def variants_of(section: str, whole: type[Case] = Case) -> dict[str, type[Settings]]:
    """The model for each `type` that a table may have; empty if it has no type."""
    field = whole.model_fields.get(section)
    return {
        model.model_fields["type"].default: model
        for model in get_args(field and field.discriminator and field.annotation)
    }
