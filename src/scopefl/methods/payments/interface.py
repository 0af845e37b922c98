"""What a payment rule is given, and the check on what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from scopefl.errors import InputError
from scopefl.methods.logs import Logs
from scopefl.methods.traits import Method

_LARGEST_AMOUNT = 10**12


@dataclass(frozen=True, kw_only=True)
class PaymentContext(Logs):
    """What a function for ``payment=`` is given after valuation. The dicts are by client.

    Attributes:
        round: from 1.
        clients: those who delivered an update that counts.
        failed: the other selected clients. They can be paid or fined too.
        asks: what each of those who delivered asked of its server.
        prices: what each was promised when it was selected.
        contributions: this round's values. They are NaN under ``contribution=none``.
        budget: the round's money: ``economy.budget``, or else the sum of ``prices``.
        rng: a generator for this run and round.
        memory: a dict that lasts across rounds and resumes.
    """

    round: int
    clients: list[int]
    failed: list[int]
    asks: dict[int, int]
    prices: dict[int, int]
    contributions: dict[int, float]
    budget: int
    rng: np.random.Generator
    memory: dict[Any, Any]


def apply_payment(payment: Method, settlement: PaymentContext) -> dict[int, int]:
    """Run a payment rule, and return each client's pay, rounded down. A fine is negative."""
    selected = {*settlement.clients, *settlement.failed}
    result, name = payment(settlement), f"payment={payment.name}"
    if not isinstance(result, Mapping):
        raise InputError(f"{name} returned {type(result).__name__}; it must return {{client: pay}}")
    for client, amount in result.items():
        if client not in selected:
            raise InputError(
                f"{name} would pay {client!r:.60} in round {settlement.round}, and can pay or fine "
                "only those in settlement.clients and settlement.failed"
            )
        if not (isinstance(amount, Real) and abs(float(amount)) <= _LARGEST_AMOUNT):
            raise InputError(
                f"{name} would pay client {client} {amount!r:.60}; the pay must be a number of at "
                f"most {_LARGEST_AMOUNT:g} in size"
            )
    return {int(client): math.floor(amount + 1e-9) for client, amount in result.items()}
