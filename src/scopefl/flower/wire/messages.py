"""The coordinator's questions and the members' answers.

A message travels as JSON and tensors in one safetensors file, so nothing is ever unpickled.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from scopefl.chain.protocol.members import Signature
from scopefl.errors import ScopeflError
from scopefl.flower.setup.plan import first_problem
from scopefl.methods.memory import pack, unpack
from scopefl.models.weights import Weights
from scopefl.simulation.round.state import Latest
from scopefl.training.jobs import GroupResult, Setup, Start
from scopefl.training.trainer import Loss

Kind = TypeVar("Kind")


class RefusedError(ScopeflError):
    """A message is malformed, or asks for what its receiver must not do."""


class MissingLinesError(RefusedError):
    """The ledger's new lines follow others than those that the member holds."""


@dataclass(frozen=True)
class Envelope:
    """A question for one Flower node, with the ledger's lines that follow the seal ``after``.

    Without that seal, they are the whole ledger.
    """

    node: int
    ledger: bytes
    question: bytes
    after: str = ""


@dataclass(frozen=True)
class Refusal:
    """Any question may be answered with this."""

    reason: str


@dataclass(frozen=True)
class Done:
    """The answer's signature says all."""


@dataclass(frozen=True)
class Greet:
    """Which member is on this node?"""

    nonce: bytes


@dataclass(frozen=True)
class Register:
    """Take your place in the contract that the ledger deploys."""


@dataclass(frozen=True)
class Enrolment:
    """A registration, and standing orders for the times when the member cannot be reached.

    Attributes:
        absences: an empty bid or report, for each step that may need one.
        withdrawals: to the member's own account, for the step after each round.
    """

    registration: Signature
    absences: dict[int, Signature]
    withdrawals: dict[int, Signature]


@dataclass(frozen=True)
class Quote:
    """What do you ask of each server in this round, or offer each client?"""

    round: int


@dataclass(frozen=True)
class Prices:
    prices: list[int]


@dataclass(frozen=True)
class Rank:
    """Sign your bid, given the members' messages in answer to ``Quote``.

    ``known`` and ``memory`` are parts of the state, for a mechanism that ranks in its own way.
    """

    round: int
    signed_messages: dict[int, bytes]
    known: dict[str, tuple[int, ...] | Latest]
    memory: bytes


@dataclass(frozen=True)
class Bid:
    payload: bytes
    signature: Signature


@dataclass(frozen=True)
class Train:
    client: int
    start: Start
    edge_round: int


@dataclass(frozen=True)
class TurnResult:
    update: Weights | None
    loss: Loss | None
    extras: Weights = field(default_factory=dict)
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fit:
    """What is the loss of ``weights`` on your own data?"""

    client: int
    start: Start
    weights: Weights


@dataclass(frozen=True)
class OwnLoss:
    loss: float


@dataclass(frozen=True)
class Serve:
    """Play your round. ``signed_messages`` are your clients' answers, by the question's digest.

    An empty message says that none came.
    """

    start: Start
    signed_messages: dict[bytes, bytes]


@dataclass(frozen=True)
class Needs:
    """A server cannot go on until its clients have been asked these."""

    turns: list[Train]
    fits: list[Fit]


@dataclass(frozen=True)
class Report:
    """``signature`` is on the contributions, as the contract takes them."""

    result: GroupResult
    signature: Signature


@dataclass(frozen=True)
class Withdraw:
    """Take your balance."""


@dataclass(frozen=True)
class Withdrawal:
    signature: Signature


@dataclass(frozen=True)
class Close:
    """The run is over. A member answers by leaving."""


def start_for(setup: Setup, start: Start, client: int | None = None) -> Start:
    """Return only what a server needs, or one of its clients. Memories stay with their owners."""
    depth = None if client is None else setup.behaviours[client].traits.history
    anchor = start.anchor if setup.recipe.proximal else {}
    return replace(start, anchor=anchor, history=start.history[:depth], memories={})


def encode(message: Any) -> bytes:
    """Equal messages give equal bytes."""
    kind: type = type(message)
    return pack({kind.__name__: _adapter(kind).dump_python((message,))[0]}, "a message")


def decode(content: bytes, *kinds: type[Kind]) -> Kind:
    try:
        ((name, fields),) = unpack(content).items()
    except Exception:  # Whatever is wrong with these bytes is the sender's fault.
        raise RefusedError("its message cannot be read") from None
    named: Mapping[str, type] = {kind.__name__: kind for kind in kinds}
    if name not in named:
        raise RefusedError(f"its message is not of the kind {' or '.join(named)}")
    try:
        message: Kind = _adapter(named[name]).validate_python((fields,))[0]
    except ValidationError as error:
        raise RefusedError(f"its {name} is malformed: {first_problem(error):.100}") from None
    return message


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # In a tuple, since pydantic takes no settings for a bare dataclass.
    return TypeAdapter(tuple[kind], config=ConfigDict(arbitrary_types_allowed=True))
