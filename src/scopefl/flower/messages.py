"""The coordinator's questions and the members' answers, and how they are sent and checked.

A message travels as JSON and tensors in one safetensors file, so nothing is ever unpickled. Its
class and field names travel with it, and the coordinator's journal stores them.

A signed message can pass through other hands. The signature also covers the plan and, for an
answer, the question. It is checked before a byte of the message is read.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any, TypeVar

from eth_keys.datatypes import PrivateKey
from flwr.app import Array, ArrayRecord, Message, RecordDict
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from scopefl.chain.protocol.members import Signature, sign, signer_of
from scopefl.flower.setup.plan import Plan, RefusedError, first_problem
from scopefl.methods.memory import pack, unpack
from scopefl.models.weights import Weights, as_update
from scopefl.training.jobs import Loss, RoundStart, ServerResult, Setup
from scopefl.training.state import Latest
from scopefl.training.trials import trial_update

Kind = TypeVar("Kind")

ACTION = "scopefl"
MESSAGE_TYPE = f"query.{ACTION}"
BEHIND = 1000
"""The code of the error with which a member asks for the whole ledger. Flower's own are small."""

_RECORD_NAME = "letter"
_SIGNATURE_BYTES = 64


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
    """Asks a selected client to train, in one edge round."""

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
    """Asks a client how well ``weights`` fit its own data, as a loss. It does not train."""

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
        """The requests to train, and then those for a loss."""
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


def digest(content: bytes) -> bytes:
    """Return the SHA-256 of some bytes."""
    return hashlib.sha256(content).digest()


def sign_message(plan: Plan, key: PrivateKey, message: object, about: bytes = b"") -> bytes:
    """Encode and sign a message. ``about`` is the digest of the question that it answers."""
    body = encode(message)
    return b"".join((*sign(key, _signed_digest(plan, about, body)), body))


def sender_of(plan: Plan, signed: bytes, about: bytes = b"") -> bytes | None:
    """Return the account that signed a message, or None if the signature is malformed."""
    signature = signed[: _SIGNATURE_BYTES // 2], signed[_SIGNATURE_BYTES // 2 : _SIGNATURE_BYTES]
    return signer_of(_signed_digest(plan, about, body_of(signed)), signature)


def body_of(signed: bytes) -> bytes:
    """Return a signed message without its signature."""
    return signed[_SIGNATURE_BYTES:]


def read_answer(plan: Plan, member: int, signed: bytes, about: bytes, *kinds: type[Kind]) -> Kind:
    """Return a member's answer, or raise RefusedError with the reason that there is none."""
    if sender_of(plan, signed, about) != plan.accounts[member]:
        raise RefusedError("its answer is not signed with its key")
    answer: Kind | Refusal = decode(body_of(signed), *kinds, Refusal)  # type: ignore[assignment]
    if isinstance(answer, Refusal):
        raise RefusedError(f"it declined: {printable(answer.reason)}")
    return answer


def printable(text: str) -> str:
    """Cut another machine's text short, and blank what could steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:300])


def _signed_digest(plan: Plan, about: bytes, body: bytes) -> bytes:
    return digest(b"scopefl letter" + plan.digest + digest(about) + digest(body))


def checked_update(update: Weights, model: Weights) -> Weights:
    """Return an update if it has the model's tensors, or raise RefusedError."""
    return _like(update, as_update(model, model), "update")


def checked_weights(weights: Weights, model: Weights) -> Weights:
    """Return weights if they have the model's tensors, or raise RefusedError."""
    return _like(weights, model, "model")


def checked_extras(extras: Weights, usual: Weights) -> Weights:
    """Return an algorithm's tensors if they are the usual ones or none, or raise RefusedError."""
    return extras and _like(extras, usual, "algorithm's tensors")


def usual_extras(setup: Setup) -> Weights:
    """Return what the algorithm sends besides an update, as a trial on a few examples shows."""
    return trial_update(setup).extras if setup.algorithm.traits.server else {}


def checked_start(start: RoundStart, model: Weights) -> RoundStart:
    """Return a round's start with its tensors checked, and without any memories."""
    return replace(
        start,
        weights=checked_weights(start.weights, model),
        anchor=start.anchor and checked_weights(start.anchor, model),
        history=tuple(checked_update(update, model) for update in start.history),
        memories={},
    )


def _like(given: Weights, expected: Weights, what: str) -> Weights:
    """Check names, shapes and types, and return the tensors in the expected order."""
    mismatched = given.keys() ^ expected.keys()
    if mismatched:
        name = min(mismatched)
        raise RefusedError(f"its {what} {'lacks' if name in expected else 'has'} {name!r:.60}")
    for name, tensor in expected.items():
        if (given[name].shape, given[name].dtype) != (tensor.shape, tensor.dtype):
            raise RefusedError(
                f"in its {what}, {name!r} is not {tensor.dtype} of shape {tuple(tensor.shape)}"
            )
    return {name: given[name] for name in expected}


def as_content(signed: bytes) -> RecordDict:
    """Wrap a signed message as an array, which Flower sends in chunks whatever its size."""
    array = Array(dtype="uint8", shape=(len(signed),), stype="scopefl", data=signed)
    return RecordDict({_RECORD_NAME: ArrayRecord({_RECORD_NAME: array})})


def signed_message_in(message: Message) -> bytes:
    """Return the signed message in a Flower message, or no bytes if it holds anything else."""
    record = message.content.array_records.get(_RECORD_NAME) if message.has_content() else None
    return record[_RECORD_NAME].data if record and _RECORD_NAME in record else b""
