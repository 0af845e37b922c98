"""What a compressor is given, and the check on what it returns."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from scopefl.errors import InputError
from scopefl.methods.logs import LogsAtClient
from scopefl.methods.memory import Memory
from scopefl.methods.traits import Method
from scopefl.models.weights import Weights, checked_like


@dataclass(frozen=True, repr=False)
class CompressionContext(LogsAtClient):
    """What a compressor with a parameter named ``context`` is given besides the update.

    Attributes:
        round: from 1.
        rng: a generator for this run, turn and client.
        memory: this client's own dict, which lasts across rounds and resumes. A round in which
            its update does not count leaves it as it was.
        client: whose update it is. It is None in the trial that finds an update's size.
    """

    round: int
    rng: np.random.Generator
    memory: Memory
    client: int | None = None


def apply_compressor(
    compressor: Method, update: Weights, context: CompressionContext
) -> tuple[Weights, int]:
    """Run a compressor, and return the update as the server decodes it and its size in bytes."""
    demand = f"the compressor {compressor.name} must return a dict like its update, and its bytes"
    before = dict(update)
    result = compressor(update, context=context)
    if not isinstance(result, tuple) or len(result) != 2:
        raise InputError(f"{demand}, but it returned {type(result).__name__}")
    decoded, size = result
    if not isinstance(size, Integral) or int(size) < 0:
        raise InputError(f"{demand} as a whole number from 0, and not {size!r:.60}")
    return checked_like(decoded, before, demand), int(size)
