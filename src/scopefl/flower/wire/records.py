"""Putting our signed messages into Flower's messages, and taking them out."""

from flwr.app import Array, ArrayRecord, Message, RecordDict

ACTION = "scopefl"
MESSAGE_TYPE = f"query.{ACTION}"
BEHIND = 1000
"""The code of the error with which a member asks for the whole ledger. Flower's own are small."""

_NAME = "letter"


def as_content(signed: bytes) -> RecordDict:
    """Wrap a signed message as an array, which Flower sends in chunks whatever its size."""
    array = Array(dtype="uint8", shape=(len(signed),), stype="scopefl", data=signed)
    return RecordDict({_NAME: ArrayRecord({_NAME: array})})


def signed_message_in(message: Message) -> bytes:
    """Return the signed message in a Flower message, or no bytes if it holds anything else."""
    record = message.content.array_records.get(_NAME) if message.has_content() else None
    return record[_NAME].data if record and _NAME in record else b""


def is_behind(reply: Message) -> bool:
    """Return whether a reply asks for the whole ledger."""
    return reply.has_error() and reply.error.code == BEHIND
