"""What a user may choose in training."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from parakin.kernels.file import MAX_MODES
from parakin.support.errors import InputError
from parakin.support.schema import Number, Settings, Whole

_OF_ONE_COUPLING = ("terms", "tied", "share", "landau", "tests", "layers", "width")


class Options(Settings):
    """The keyword arguments of `train`, which are also the flags of `parakin train`."""

    terms: dict[Literal["g0", "g1", "g2"], Annotated[Whole, Field(ge=1, le=MAX_MODES)]] = Field(
        default={"g1": 4, "g2": 4}, min_length=1
    )
    tied: bool = False
    share: list[Literal["g0", "g1", "g2"]] = []
    landau: bool = False
    couplings: bool = False
    onset: bool = False
    layers: Annotated[Whole, Field(ge=1, le=32)] = 5
    width: Annotated[Whole, Field(ge=2, le=512)] = 10
    tests: Literal["gaussians", "paper"] = "gaussians"
    pairs: Annotated[Whole, Field(ge=100)] = 1_000_000
    frames: Annotated[Whole, Field(ge=2)] = 17
    iterations: Annotated[Whole, Field(ge=3)] = 900
    smoothing: Annotated[Number, Field(ge=0)] = 1e-4
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0


def checked_options(options: Mapping[str, Any]) -> Options:
    try:
        checked = Options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"option {fault['loc'][0]} is {fault['input']!r}: {fault['msg']}") from None
    if checked.couplings and (idle := [name for name in _OF_ONE_COUPLING if name in checked.model_fields_set]):
        raise InputError(f"option {idle[0]} does not apply to a kernel for a range of couplings, whose model is fixed")
    return checked
