"""What the sections of a config are made of."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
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
Weight = NonNegativeFloat | list[NonNegativeFloat]
Quote = Annotated[int, Field(ge=0, le=65_535)]
# Absolute, so that a run can be resumed from another folder.
AbsolutePath = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
Plugin = Annotated[Any, BeforeValidator(references.anchor), PlainSerializer(references.describe)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _refuse_true(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """``training.clip=true`` would pass for a bound of 1."""
        if type(value := check(given)) in (int, float) and given is True:
            raise PydanticCustomError("number_type", "it should be a number")
        return value
