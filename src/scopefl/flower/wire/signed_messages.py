"""Signing messages, and checking those from another machine: their signature, text and tensors.

A signed message can pass through other hands. The signature also covers the plan and, for an
answer, the question. It is checked before a byte of the message is read.
"""

import hashlib
from dataclasses import replace

from eth_keys.datatypes import PrivateKey

from scopefl.chain.protocol.members import sign, signer_of
from scopefl.flower.setup.plan import Plan, RefusedError
from scopefl.flower.wire.messages import Kind, Refusal, decode, encode
from scopefl.models.weights import Weights, as_update
from scopefl.training.jobs import RoundStart, Setup
from scopefl.training.trials import trial_update

_SIGNATURE_BYTES = 64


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
