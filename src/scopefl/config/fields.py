"""The base class of a config's sections, and the types that their keys share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    field_validator,
)
from pydantic_core import PydanticCustomError

from scopefl.methods import references

# Counts end up in 64-bit integers, also as products of two.
MAX_COUNT = 2**31 - 1

Count = Annotated[int, Field(gt=0, le=MAX_COUNT)]
Share = Annotated[float, Field(ge=0, le=1)]
# Absolute, so that a run can be resumed from another folder.
AbsolutePath = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
Plugin = Annotated[Any, BeforeValidator(references.absolute), PlainSerializer(references.describe)]


class Section(BaseModel):
    """Some keys of a config. A section is read-only, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,  # One validator for the whole config is quicker to build than many.
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _refuse_true(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """Refuse ``true`` for a number, where ``training.clip=true`` would pass for 1."""
        value = check(given)
        if given is True and type(value) in (int, float):
            raise PydanticCustomError("number_type", "it should be a number")
        return value


def only_one(key: str, values: Iterable[object]) -> str:
    """Return the message for a list where one value belongs."""
    listed = ",".join(map(str, values))
    return f"a run has one {key}, not a list; to compare several, sweep with -m {key}={listed:.80}"
