"""The members of an exchange (its clients and servers), and the EIP-712 messages that they sign."""

import hmac
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Literal

from eth_keys import datatypes
from eth_keys.datatypes import PrivateKey
from eth_keys.exceptions import BadSignature
from eth_utils.crypto import keccak
from eth_utils.exceptions import ValidationError

Signature = tuple[bytes, bytes]
"""The 64-byte form of EIP-2098: r, and s with the parity in its top bit."""

UNSIGNED: Signature = (bytes(32), bytes(32))
"""Stands in for the signature of a member that sends the transaction itself."""

SALT_SIZE = 32

_DOMAIN = keccak(b"EIP712Domain(string name,uint256 chainId,address verifyingContract)")
_REGISTRATION = keccak(b"Registration(uint256 member,address account)")
_SUBMISSION = keccak(b"Submission(uint256 step,uint256 member,bytes payload)")
_WITHDRAWAL = keccak(b"Withdrawal(uint256 step,uint256 member,uint256 deposited,address recipient)")


def domain_of(chain_id: int, exchange: bytes) -> bytes:
    """Return the EIP-712 domain, which binds a signature to one contract on one chain."""
    return _hash_words(_DOMAIN, keccak(b"scopefl"), chain_id, exchange)


def seal_of(domain: bytes, step: int, member: int, payload: bytes) -> bytes:
    """Return the hash with which a member commits to a payload that it reveals a step later."""
    return _hash_words(domain, step, member, keccak(payload))


def revealed_bids(
    domain: bytes, step: int, payloads: Sequence[bytes], seals: Sequence[bytes]
) -> list[bytes]:
    """Return each member's sealed bid as the contract counts it.

    Args:
        domain: the contract's EIP-712 domain.
        step: the number of the step in which the members committed.
        payloads: what each member revealed, which is a bid followed by its salt.
        seals: what each member committed to.

    Returns:
        The bids without their salts. A bid that does not match its seal is empty.
    """
    return [
        payload[:-SALT_SIZE] if seal_of(domain, step, member, payload) == seal else b""
        for member, (payload, seal) in enumerate(zip(payloads, seals, strict=True))
    ]


@dataclass(frozen=True)
class Member:
    """A member that holds its own key, and signs messages in the form that the contract takes."""

    index: int
    key: PrivateKey = field(repr=False)
    domain: bytes

    @classmethod
    def derive(cls, organiser: PrivateKey, domain: bytes, index: int) -> "Member":
        """Make a member whose key is derived from the organiser's, without revealing that."""
        secret = hmac.digest(organiser.to_bytes(), domain + index.to_bytes(4), "sha256")
        return cls(index, PrivateKey(secret), domain)

    @property
    def account(self) -> bytes:
        return bytes(self.key.public_key.to_canonical_address())

    def registration(self, deposit: int) -> tuple[int, bytes, int, Signature, Signature]:
        """Sign the entry with which this member registers and deposits ``deposit`` wei."""
        signature = self._sign(_REGISTRATION, self.index, self.account)
        return self.index, self.account, deposit, signature, UNSIGNED

    def submission(self, step: int, payload: bytes) -> tuple[bytes, Signature]:
        """Sign a payload, which is a bid or a report, for a step."""
        return payload, self._sign(_SUBMISSION, step, self.index, keccak(payload))

    def commitment(self, step: int, bid: bytes) -> tuple[bytes, Signature]:
        """Sign the seal of a bid."""
        seal = seal_of(self.domain, step, self.index, self._salted(step, bid))
        return self.submission(step, seal)

    def reveal(self, step: int, bid: bytes) -> tuple[bytes, Signature]:
        """Sign the bid and salt that open the previous step's commitment.

        Hand this out only once that step has closed.
        """
        return self.submission(step, self._salted(step - 1, bid))

    def withdrawal(
        self, step: int, deposited: int, recipient: bytes | None = None
    ) -> tuple[int, bytes, Signature]:
        """Sign a withdrawal of the whole balance, by default to the member's own account."""
        recipient = recipient or self.account
        signature = self._sign(_WITHDRAWAL, step, self.index, deposited, recipient)
        return self.index, recipient, signature

    def _salted(self, step: int, bid: bytes) -> bytes:
        """Return a bid followed by its salt."""
        # The salt is derived from the key, so it is secret and need not be saved for resuming.
        purpose = b"scopefl salt" + _hash_words(self.domain, step, keccak(bid))
        return bid + hmac.digest(self.key.to_bytes(), purpose, "sha256")

    def _sign(self, *fields: int | bytes) -> Signature:
        return sign(self.key, _typed_hash(self.domain, *fields))


@dataclass(frozen=True)
class Signatory:
    """A member known only by its account, whose signatures are checked as the contract does."""

    index: int
    account: bytes
    domain: bytes

    def registers(self, signature: Signature) -> bool:
        """Return whether this is the member's signature of its registration."""
        return self._signed(signature, _REGISTRATION, self.index, self.account)

    def submits(self, step: int, payload: bytes, signature: Signature) -> bool:
        """Return whether this is the member's signature of a payload for a step."""
        return self._signed(signature, _SUBMISSION, step, self.index, keccak(payload))

    def withdraws(self, step: int, deposited: int, signature: Signature) -> bool:
        """Return whether this is the member's signature of a withdrawal to itself."""
        return self._signed(signature, _WITHDRAWAL, step, self.index, deposited, self.account)

    def _signed(self, signature: Signature, *fields: int | bytes) -> bool:
        return signer_of(_typed_hash(self.domain, *fields), signature) == self.account


def sign(key: PrivateKey, digest: bytes) -> Signature:
    """Sign a hash, and return the signature in its 64-byte form."""
    signed = key.sign_msg_hash(digest)
    return signed.r.to_bytes(32), (signed.v << 255 | signed.s).to_bytes(32)


def signer_of(digest: bytes, signature: Signature) -> bytes | None:
    """Return the account that made a signature, or None if no account could have."""
    if any(len(half) != 32 for half in signature):
        return None
    r, packed = map(int.from_bytes, signature)
    try:
        whole = datatypes.Signature(vrs=(packed >> 255, r, packed % 2**255))
        return bytes(whole.recover_public_key_from_msg_hash(digest).to_canonical_address())
    except (BadSignature, ValidationError):
        return None


def _typed_hash(domain: bytes, *fields: int | bytes) -> bytes:
    # Hashed here because a round signs for every member, and eth_account's encoder is slow.
    return keccak(b"\x19\x01" + domain + _hash_words(*fields))


def _hash_words(*fields: int | bytes) -> bytes:
    return keccak(
        b"".join(f.to_bytes(32) if isinstance(f, int) else f.rjust(32, b"\0") for f in fields)
    )


Message = Literal["registration", "submission", "commitment", "reveal", "withdrawal"]

Entry = tuple[Any, ...]
"""A signed message as the contract takes it: nested tuples of integers and bytes."""


@dataclass(frozen=True)
class Request:
    """A request that a member sign something: the ``Member`` method and its arguments."""

    member: int
    domain: bytes
    message: Message
    arguments: tuple[int | bytes, ...]

    def answer(self, key: PrivateKey) -> Entry:
        """Sign the request with the member's key."""
        member = Member(self.member, key, self.domain)
        return tuple(getattr(member, self.message)(*self.arguments))


Signers = Callable[[Sequence[Request]], list[Entry]]
"""Answers all the requests for one transaction, in order.

The exchange uses only the answers, so a member may sign a different payload from the one that it
was sent. A resumed run may repeat a request, and must then get the same answer.
"""


def derived_signers(organiser: PrivateKey) -> Signers:
    """Return signers for all members, with keys derived from the organiser's."""
    member = cache(partial(Member.derive, organiser))
    return lambda requests: [each.answer(member(each.domain, each.member).key) for each in requests]
