"""A TrustChain's ``ledger.jsonl``: its lines, the members' hash chains, and the reader of both.

The reader goes round by round, and checks every signature and link.
"""

import codecs
import hashlib
import hmac
import json
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from coincurve import PrivateKey, PublicKey
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_validator,
    model_serializer,
)

from scopefl.chain.errors import MismatchError
from scopefl.chain.lines import check_format, each_line

FORMAT = 2
"""The format that new ledgers have. Format 2 added the ``End`` line.

A line's hash covers all of its model's fields, so a new field would break the hashes of existing
ledgers. Add a new kind of record or line instead.
"""

PUBLIC_SECRET = hmac.digest(b"scopefl", b"trustchain", "sha256")
"""The default key. It is fixed and public, so that the same seed gives the same ledger."""

_MALFORMED = "the line is cut short or malformed"


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="forbid")


class Terms(_Strict):
    """The rules of a run. Members are numbered: the clients, the servers, the global server.

    Attributes:
        mechanism: the contracts' mechanism that gives the selector's matching, if there is one.
        smoothing: the share of a client's old score that is kept, in millionths.
        budget: the most that a round pays, if that is bounded.
        pays_as_agreed: if not, a payment rule sets the pay, and any that both sides sign is valid.
    """

    mechanism: str | None
    clients: PositiveInt
    capacities: tuple[NonNegativeInt, ...]
    smoothing: NonNegativeInt
    bounded_scores: bool
    budget: PositiveInt | None = None
    pays_as_agreed: bool = True

    @model_serializer(mode="wrap")
    def _without_defaults(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """Leave out the terms at their defaults, since a header's signature covers its text."""
        fields = type(self).model_fields
        return {name: value for name, value in dump(self).items() if value != fields[name].default}

    @field_validator("mechanism")
    @classmethod
    def _none_unless_known(cls, mechanism: str | None) -> str | None:
        return mechanism if mechanism in ("ttc", "da", "ias", "auction") else None

    @property
    def global_server(self) -> int:
        """Return the global server's number, which is the last."""
        return self.clients + len(self.capacities)

    def title(self, member: int) -> str:
        """Return a member's name in messages, such as "client 3"."""
        if member == self.global_server:
            return "the global server"
        return f"client {member}" if member < self.clients else f"server {member - self.clients}"


class Bid(_Strict):
    """A member's ranking of the other side, best first, and its quote for each on that list."""

    kind: Literal["bid"] = "bid"
    ranking: list[int]
    quotes: list[int]


class Seat(_Strict):
    """The record of a client's round at a server.

    Attributes:
        contribution: in billionths, or None if the client delivered nothing.
        score: the client's score after the round, in millionths.
        promise: if a late client keeps its seat for the next round, its pay on delivery.
    """

    kind: Literal["seat"] = "seat"
    offer: int
    ask: int
    contribution: int | None
    pay: int
    score: int
    promise: int | None = None


class Handover(_Strict):
    """The record of how many clients' updates a server passed to the global server."""

    kind: Literal["handover"] = "handover"
    updates: int


class Close(_Strict):
    """The global server's record that closes a round, so that no member's chain can be cut unseen.

    Attributes:
        is_sale: whether the selector set the pay itself.
        heads: the length and the latest hash of every other member's chain.
    """

    kind: Literal["close"] = "close"
    is_sale: bool
    heads: list[tuple[int, str]]


Record = Bid | Seat | Handover | Close


class _Signed(_Strict):
    """A line of the ledger, with one member's signature."""

    signature: str = Field(default="", exclude=True)

    @cached_property
    def hash(self) -> str:
        """Return the SHA-256 of the line as compact JSON, without its signature."""
        return as_text(hashlib.sha256(self.model_dump_json().encode()).digest())

    def signed_line(self, key: PrivateKey) -> str:
        """Sign the line, and return its text for the file."""
        signature = as_text(key.sign(b64decode(self.hash), hasher=None))
        return f'{self.model_dump_json()[:-1]},"signature":"{signature}"}}\n'

    def is_signed_by(self, key: str) -> bool:
        """Return whether the signature is valid for this public key."""
        try:
            signature = b64decode(self.signature, validate=True)
            return PublicKey(b64decode(key)).verify(signature, b64decode(self.hash), hasher=None)
        except ValueError:
            return False


class Header(_Signed):
    """The first line, in which the global server admits the members.

    Attributes:
        salt: gives each run under one secret key its own chains, which would otherwise be forks.
        keys: every member's public key, with the global server's last.
    """

    format: int = FORMAT
    chain: Literal["trustchain"] = "trustchain"
    terms: Terms
    salt: str
    keys: list[str]

    @property
    def has_end_line(self) -> bool:
        """Return whether a finished ledger of this format ends with an ``End`` line."""
        return self.format >= 2


class HalfBlock(_Signed):
    """One member's side of a record.

    Attributes:
        number: its place in the member's chain, from 1.
        previous: the hash of the member's previous block. The first block has the header's.
        partner: the member that must sign the same record, if any.
        link: 0 in a proposal. In the partner's agreement, the proposal's number.
    """

    member: int
    number: int
    previous: str
    partner: int | None
    link: int
    round: int
    record: Annotated[Record, Field(discriminator="kind")]


class End(_Signed):
    """The last line of a finished run, in which the global server signs that no round follows.

    Without it, the last rounds could be cut off unnoticed. It is not a block of the global
    server's chain, so a run that is given more rounds can drop it without making a fork.

    Attributes:
        rounds: the number of rounds.
        previous: the hash of the block that closed the last round.
    """

    kind: Literal["end"] = "end"
    rounds: int
    previous: str


def as_text(content: bytes) -> str:
    """Encode bytes as base64."""
    return b64encode(content).decode()


def derived_keys(secret: bytes, salt: str, terms: Terms) -> list[PrivateKey]:
    """Return every member's private key, derived from the global server's ``secret``."""
    keys = []
    for member in range(terms.global_server):
        purpose = f"scopefl member {salt} {member}".encode()
        keys.append(PrivateKey(hmac.digest(secret, purpose, "sha256")))
    return [*keys, PrivateKey(secret)]


class Chains:
    """The head of each member's chain: its length and its latest hash."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.heads = [(0, header.hash)] * len(header.keys)

    def extend(
        self, member: int, round_: int, record: Record, partner: int | None = None, link: int = 0
    ) -> HalfBlock:
        """Add a half-block to a member's chain, and return it unsigned."""
        length, previous = self.heads[member]
        block = HalfBlock(
            member=member,
            number=length + 1,
            previous=previous,
            partner=partner,
            link=link,
            round=round_,
            record=record,
        )
        self.heads[member] = block.number, block.hash
        return block

    def agree(self, worker: int, receiver: int, round_: int, record: Record) -> list[HalfBlock]:
        """Add and return a worker's proposal of a record, and its receiver's agreement."""
        proposal = self.extend(worker, round_, record, receiver)
        return [proposal, self.extend(receiver, round_, record, worker, proposal.number)]

    def end(self, rounds: int) -> End:
        """Return the line that ends the ledger here, which is yet to be signed."""
        _, latest = self.heads[self.header.terms.global_server]
        return End(rounds=rounds, previous=latest)

    def accept(self, block: HalfBlock) -> None:
        """Add a block that was read, or raise MismatchError unless it is its member's next."""
        if block.member not in range(len(self.heads)):
            raise MismatchError(f"an edit: the header lists no member {block.member}")
        title = self.header.terms.title(block.member)
        length, latest = self.heads[block.member]
        if not block.is_signed_by(self.header.keys[block.member]):
            raise MismatchError(f"an edit in the chain of {title}: it did not sign this block")
        if block.number > length + 1:
            raise MismatchError(f"a gap in the chain of {title}: block {length + 1} is missing")
        if block.hash == latest:
            raise MismatchError(f"an edit in the chain of {title}: block {length} is repeated")
        if block.number <= length:
            raise MismatchError(f"a fork in the chain of {title}: a second block {block.number}")
        if block.previous != latest:
            raise MismatchError(
                f"a fork in the chain of {title}: block {block.number} follows another "
                f"block {length} than the one here"
            )
        if isinstance(block.record, Close):
            self._check_heads(block.member, block.record.heads)
        self.heads[block.member] = block.number, block.hash

    def _check_heads(self, closer: int, signed_heads: Sequence[tuple[int, str]]) -> None:
        """Check that the heads in a round's ``Close`` are those of the chains as read."""
        terms = self.header.terms
        if closer != terms.global_server or len(signed_heads) != terms.global_server:
            raise MismatchError(f"{terms.title(closer)} does not close the round for all members")
        for member, (signed, found) in enumerate(zip(signed_heads, self.heads, strict=False)):
            if signed[0] > found[0]:
                raise MismatchError(
                    f"a gap in the chain of {terms.title(member)}: block {found[0] + 1} is missing"
                )
            if signed != found:
                raise MismatchError(
                    f"a fork in the chain of {terms.title(member)}: the global server closed "
                    f"the round without this block {found[0]}"
                )


def is_trustchain(path: Path) -> bool:
    """Return whether a ledger is a TrustChain, and not a contract's."""
    return b'"trustchain"' in next(each_line(path), b"")


class Reader:
    """Reads and checks a TrustChain ledger.

    Attributes:
        header: the ledger's first line.
        chains: the heads of the members' chains, as far as the ledger has been read.
        size: the offset at which the latest complete round ends.
        has_ended: whether the global server's ``End`` line has been read.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines = each_line(path)
        first = next(self._lines, b"")
        self.header = _parse_header(first.removeprefix(codecs.BOM_UTF8), path)
        self.chains = Chains(self.header)
        self.size = len(first)
        self.has_ended = False

    def rounds(self, *, may_be_torn: bool) -> Iterator[list[HalfBlock]]:
        """Yield each round's blocks, the last of which holds its ``Close``.

        Args:
            may_be_torn: ignore an incomplete last round, as a killed run can leave one.
        """
        blocks: list[HalfBlock] = []
        round_, size = 1, self.size
        for number, line in enumerate(self._lines, 2):
            size += len(line)
            if not line.strip() or (may_be_torn and not line.endswith(b"\n")):
                continue
            try:
                parsed = self._parse(line)
                if isinstance(parsed, End):
                    self._accept_end(parsed, round_ - 1, is_round_open=bool(blocks))
                    continue
                self._accept_block(parsed, round_)
            except MismatchError as error:
                place = f"round {round_}, line {number} of {self._path}"
                raise MismatchError(f"{place}: {error}") from None
            blocks.append(parsed)
            if isinstance(parsed.record, Close):
                self.size = size
                yield blocks
                blocks, round_ = [], round_ + 1
        if blocks and not may_be_torn:
            raise MismatchError(
                f"round {round_}: a gap in the chain of the global server: "
                f"{self._path} ends before the block that closes the round"
            )

    def _parse(self, line: bytes) -> HalfBlock | End:
        if self.has_ended:
            raise MismatchError("the line comes after the global server has ended the ledger")
        try:
            return HalfBlock.model_validate_json(line)
        except ValidationError as error:
            with suppress(ValidationError):
                return End.model_validate_json(line)
            raise MismatchError(self._describe_bad_line(line, error)) from None

    def _accept_block(self, block: HalfBlock, round_: int) -> None:
        self.chains.accept(block)
        if block.round > round_:
            raise MismatchError("a gap in the chain of the global server: the round is not closed")
        if block.round < round_:
            title = self.header.terms.title(block.member)
            raise MismatchError(f"{title} adds to round {block.round}, which is closed")

    def _accept_end(self, end: End, rounds: int, *, is_round_open: bool) -> None:
        if not end.is_signed_by(self.header.keys[-1]):
            raise MismatchError("an edit in the ledger's end: the global server did not sign it")
        if is_round_open or end.rounds != rounds:
            raise MismatchError(
                f"a gap in the chain of the global server: it signed the end after round "
                f"{end.rounds}, and the last round closed here is {rounds}"
            )
        if end.hash != self.chains.end(rounds).hash:
            raise MismatchError(
                "a fork in the chain of the global server: it signed the end of other rounds"
            )
        self.has_ended = True

    def _describe_bad_line(self, line: bytes, error: ValidationError) -> str:
        """Say what is wrong with a line that does not parse, and whose it is if that shows."""
        try:
            member = range(len(self.header.keys)).index(json.loads(line)["member"])
        except (ValueError, TypeError, KeyError, RecursionError):
            return _MALFORMED
        return f"an edit in the chain of {self.header.terms.title(member)}: {_bad_field(error)}"


def _parse_header(line: bytes, path: Path) -> Header:
    place = f"set-up, line 1 of {path}"
    try:
        check_format(path, json.loads(line)["format"], range(1, FORMAT + 1))
        header = Header.model_validate_json(line)
    except ValidationError as error:
        raise MismatchError(f"{place}: an edit in the header: {_bad_field(error)}") from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise MismatchError(f"{place}: {_MALFORMED}") from None
    lists_all_members = len(header.keys) == header.terms.global_server + 1
    if not lists_all_members or not header.is_signed_by(header.keys[-1]):
        raise MismatchError(f"{place}: an edit in the header: the global server did not sign it")
    return header


def _bad_field(error: ValidationError) -> str:
    field = ".".join(map(str, error.errors()[0]["loc"]))
    return f"its field {field!r:.60} is missing, unknown or malformed" if field else _MALFORMED
