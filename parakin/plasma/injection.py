"""The particles that a source adds, as a case gives them."""

import re
from typing import Any, Self, get_args

from pydantic import ConfigDict, ValidationError, model_validator

from parakin.plasma.distributions import Shape, Start
from parakin.support.schema import NotNegative, Positive, Settings, Signed, fold_case, short_number, suggest

# An empty species starts with what its source gives in this time. That is far below the round-off of any later state,
# yet it has the flow and the temperature on which the stencils and the boxes rest.
_INSTANT = 1e-60
_SHAPES = {model.model_fields["type"].default: model for model in get_args(Start) if issubclass(model, Shape)}


class Injection(Settings):
    """Particles of some shape, at a `rate` per volume and time. Any further keys are those of the shape's `type`."""

    model_config = ConfigDict(extra="allow")

    rate: NotNegative
    type: str = "maxwellian"
    temperature: Positive | None = None
    drift: tuple[Signed, Signed, Signed] = (0.0, 0.0, 0.0)

    @model_validator(mode="before")
    @classmethod
    def _fold(cls, table: Any) -> Any:
        return table | {"type": fold_case(table["type"])} if isinstance(table, dict) and "type" in table else table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type not in _SHAPES:
            raise ValueError(f"type is '{self.type[:60]}'; {suggest(self.type, _SHAPES)}")
        for key in self.model_extra or ():
            _check_key(key, self.type)
        try:
            self.shape()
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].replace("Input should", "it should").removeprefix("Value error, ")
            cause = re.sub(r"[\d.]+$", lambda limit: short_number(float(limit[0])), cause)
            raise ValueError(f"{fault['loc'][0]} is {repr(fault['input'])[:60]}; {cause}") from None
        return self

    def shape(self) -> Shape:
        """That of the particles, with a density of 1."""
        shape: Shape = _SHAPES[self.type](**self.model_dump(exclude={"rate"}, exclude_none=True))
        return shape

    def trace(self) -> Shape:
        """The start of a species that is empty."""
        return self.shape().model_copy(update={"mass": _INSTANT * self.rate})


def _check_key(key: str, kind: str) -> None:
    of_types = {name: model.model_fields.keys() - Shape.model_fields.keys() for name, model in _SHAPES.items()}
    if key in of_types[kind]:
        return
    if key in ("wave", "step"):
        raise ValueError(f"a source is the same in every cell, so it has no {key}")
    owners = [name for name, keys in of_types.items() if key in keys]
    known = [*Injection.model_fields, *sorted(of_types[kind])]
    remedy = f'it belongs with type = "{owners[0]}"' if owners else suggest(key, known)
    raise ValueError(f"unknown key '{key[:60]}'; {remedy}")
