"""The key ``precision``. A config holds what ``auto`` chose, so a resumed run keeps it."""

from typing import Annotated, Literal

from pydantic import AfterValidator, ValidationInfo


def _chosen(precision: str, others: ValidationInfo) -> str:
    if precision != "auto":
        return precision
    executor, device = others.data.get("executor"), others.data.get("device")
    # The processors of a cluster are not known here, and may differ.
    if not executor or not device or executor.address:
        return "float32"
    from scopefl.models.hardware import has_bfloat16

    return "bfloat16" if has_bfloat16(device) else "float32"


Precision = Annotated[Literal["float32", "bfloat16", "auto"], AfterValidator(_chosen)]
