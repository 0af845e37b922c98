"""The coordinator's questions and the members' answers.

A message travels as JSON and tensors in one safetensors file, so nothing is ever unpickled. Its
class and field names travel with it, and the coordinator's journal stores them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from scopefl.chain.protocol.members import Signature
from scopefl.flower.setup.plan import RefusedError, first_problem
from scopefl.methods.memory import pack, unpack
from scopefl.models.weights import Weights
from scopefl.training.jobs import Loss, RoundStart, ServerResult, Setup
from scopefl.training.state import Latest

Kind = TypeVar("Kind")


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
    """Answers any question that the member declines."""

    reason: str


@dataclass(frozen=True)
class Done:
    """Answers a greeting. Its signature shows which member sent it."""


@dataclass(frozen=True)
class Greet:
    """Asks which member is on a node."""

    nonce: bytes


@dataclass(frozen=True)
class Register:
    """Asks a member to register with the contract that the ledger deploys."""


@dataclass(frozen=True)
class Enrolment:
    """Answers ``Register``, with standing orders for when the member cannot be reached.

    Attributes:
        absences: an empty bid or report, for each step that may need one.
        withdrawals: to the member's own account, for the step after each round.
    """

    registration: Signature
    absences: dict[int, Signature]
    withdrawals: dict[int, Signature]


@dataclass(frozen=True)
class Quote:
    """Asks a client for its ask of each server in a round, or a server for its offers."""

    round: int


@dataclass(frozen=True)
class Prices:
    """Answers ``Quote``."""

    prices: list[int]


@dataclass(frozen=True)
class Rank:
    """Asks a member to sign its bid, given the members' answers to ``Quote``.

    ``known`` and ``memory`` are parts of the state, for a bidding that reads them.
    """

    round: int
    signed_messages: dict[int, bytes]
    known: dict[str, tuple[int, ...] | Latest]
    memory: bytes


@dataclass(frozen=True)
class Bid:
    """Answers ``Rank`` with quotes and a ranking, signed for the contract."""

    payload: bytes
    signature: Signature


@dataclass(frozen=True)
class Train:
    """Asks a selected client to take its turn."""

    client: int
    start: RoundStart
    edge_round: int


@dataclass(frozen=True)
class TurnResult:
    """Answers ``Train``. ``update`` is None if the client sends nothing.

    ``passes`` is the work that the client says it has done. Only the simulated clock goes by it.
    """

    update: Weights | None
    loss: Loss | None
    extras: Weights = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)
    passes: Annotated[float, Field(ge=0, le=1e18)] | None = None


@dataclass(frozen=True)
class Fit:
    """Asks a client for the loss of ``weights`` on its own data."""

    client: int
    start: RoundStart
    weights: Weights


@dataclass(frozen=True)
class OwnLoss:
    """Answers ``Fit``."""

    loss: float


@dataclass(frozen=True)
class Serve:
    """Asks an edge server to run its round.

    ``signed_messages`` are its clients' answers, by the question's digest. An empty one says that
    none came.
    """

    start: RoundStart
    signed_messages: dict[bytes, bytes]


@dataclass(frozen=True)
class Needs:
    """Answers ``Serve`` with the questions that the server's clients must be asked first."""

    turns: list[Train]
    fits: list[Fit]

    @property
    def questions(self) -> list[Train | Fit]:
        """All of them."""
        return [*self.turns, *self.fits]


@dataclass(frozen=True)
class ServerReport:
    """Answers ``Serve`` with the round's result, and its contributions signed for the contract."""

    result: ServerResult
    signature: Signature
    messages: list[str]


@dataclass(frozen=True)
class Withdraw:
    """Asks a member to sign the withdrawal of its balance."""


@dataclass(frozen=True)
class Withdrawal:
    """Answers ``Withdraw``."""

    signature: Signature


@dataclass(frozen=True)
class RunOver:
    """Tells a member that the run is over. It answers by leaving."""


def start_for(setup: Setup, start: RoundStart, client: int | None = None) -> RoundStart:
    """Return only what a server needs, or one of its clients. Memories stay with their owners."""
    depth = None if client is None else setup.behaviours[client].traits.history
    anchor = start.anchor if setup.recipe.proximal else {}
    return replace(start, anchor=anchor, history=start.history[:depth], memories={})


def encode(message: Any) -> bytes:
    """Serialise a message. Equal messages give equal bytes."""
    kind: type = type(message)
    return pack({kind.__name__: _adapter(kind).dump_python((message,))[0]}, "a message")


def decode(content: bytes, *kinds: type[Kind]) -> Kind:
    """Return a message of one of these kinds, or raise RefusedError."""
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
