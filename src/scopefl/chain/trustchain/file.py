"""Reading a TrustChain's ``ledger.jsonl`` round by round, with every signature and link checked."""

import codecs
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from scopefl.chain.errors import MismatchError
from scopefl.chain.lines import check_format, each_line
from scopefl.chain.trustchain.blocks import FORMAT, Chains, Close, End, HalfBlock, Header

_MALFORMED = "the line is cut short or malformed"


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
