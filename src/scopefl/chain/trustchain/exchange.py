"""The exchange as a TrustChain: the members sign what the run's own selector decides."""

import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from scopefl.chain.errors import MismatchError
from scopefl.chain.lines import write_tail
from scopefl.chain.trustchain.agreements import (
    HeldSeat,
    kept_seats,
    new_seats,
    round_records,
    signed_agreements,
)
from scopefl.chain.trustchain.ledger import (
    PUBLIC_SECRET,
    Bid,
    Chains,
    Close,
    HalfBlock,
    Header,
    Reader,
    Terms,
    as_text,
    derived_keys,
)
from scopefl.economy.exchange import Exchange, Quotes, Settlement
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, Sale


class TrustChain:
    """A ``RecordingExchange`` that signs for every member, and writes each round in one piece.

    Args:
        terms: the rules of the run.
        ledger: the ledger file.
        finished_rounds: the round of an existing ledger after which to continue. Whatever follows
            that round is overwritten by the next write.
        secret: the global server's private key. The default is a public one.
    """

    _exchange: Exchange
    _size: int

    def __init__(
        self, terms: Terms, ledger: Path, finished_rounds: int = 0, secret: bytes | None = None
    ) -> None:
        self._terms = terms
        self._ledger = ledger
        self._round = finished_rounds + 1
        self._kept: dict[int, HeldSeat] = {}
        if finished_rounds:
            self._reopen(finished_rounds, secret)
        else:
            self._begin(secret)

    def record(self, exchange: Exchange) -> None:
        """Let ``exchange`` decide the next round's matching and pay."""
        self._exchange = exchange

    def match(self, market: Market, quotes: Quotes) -> Matching:
        """Match the market, and remember the bids and seats until the round is settled."""
        matching = self._exchange.match(market, quotes)
        self._bids = dict(_bids(market, quotes))
        self._is_sale = isinstance(matching, Sale)
        self._seats = new_seats(matching, quotes) | self._kept
        return matching

    def settle(self, contributions: Mapping[int, int | None]) -> Settlement:
        """Settle the round, and write all of its blocks."""
        terms, chains, round_ = self._terms, self._chains, self._round
        settlement = self._exchange.settle(contributions)
        blocks = [chains.extend(member, round_, bid) for member, bid in self._bids.items()]
        records = round_records(terms, self._seats, contributions, settlement)
        for (worker, receiver), record in records.items():
            blocks += chains.agree(worker, receiver, round_, record)
        close = Close(is_sale=self._is_sale, heads=chains.heads[:-1])
        blocks.append(chains.extend(terms.global_server, round_, close))
        lines = "".join(block.signed_line(self._keys[block.member]) for block in blocks)
        self._size = write_tail(self._ledger, self._size, lines)
        self._round += 1
        self._kept = kept_seats(terms, records)
        return settlement

    def finish(self) -> None:
        """Sign the ledger's end. Nothing is paid out, since pay is only a debt on record."""
        end = ""
        if self._chains.header.has_end_line:
            end = self._chains.end(rounds=self._round - 1).signed_line(self._keys[-1])
        write_tail(self._ledger, self._size, end)

    def _begin(self, secret: bytes | None) -> None:
        salt = secrets.token_hex(16) if secret else ""
        self._keys = derived_keys(secret or PUBLIC_SECRET, salt, self._terms)
        header = Header(terms=self._terms, salt=salt, keys=self._public_keys())
        self._chains = Chains(header)
        self._size = write_tail(self._ledger, 0, header.signed_line(self._keys[-1]))

    def _reopen(self, finished_rounds: int, secret: bytes | None) -> None:
        # Nothing is written here, so a finished run stays whole if its extension cannot begin.
        reader, last_round = _read_up_to(self._ledger, finished_rounds)
        header = reader.header
        self._keys = derived_keys(secret or PUBLIC_SECRET, header.salt, self._terms)
        if header.terms != self._terms or header.keys != self._public_keys():
            raise InputError(
                f"{self._ledger} was written with another key or other terms: "
                "resume with the chain.key_env and the settings that the run began with"
            )
        self._chains = reader.chains
        self._size = reader.size
        self._kept = kept_seats(self._terms, signed_agreements(self._terms, last_round))

    def _public_keys(self) -> list[str]:
        return [as_text(key.public_key.format()) for key in self._keys]


def _bids(market: Market, quotes: Quotes) -> Iterator[tuple[int, Bid]]:
    """Yield each member's bid. One that lists nobody, such as an offline client, has none."""
    clients = len(market.clients)
    for client in range(clients):
        ranking = market.preference_row(client)
        if len(ranking):
            _, asks = quotes.between(np.full(len(ranking), client), ranking)
            yield client, Bid(ranking=ranking.tolist(), quotes=asks)
    for server in range(len(market.servers)):
        ranking = market.priority_row(server)
        if len(ranking):
            offers, _ = quotes.between(ranking, np.full(len(ranking), server))
            yield clients + server, Bid(ranking=ranking.tolist(), quotes=offers)


def _read_up_to(ledger: Path, rounds: int) -> tuple[Reader, list[HalfBlock]]:
    """Read the first ``rounds`` rounds, and return the reader and the last round's blocks."""
    found = 0
    if ledger.exists():
        reader = Reader(ledger)
        for found, blocks in enumerate(reader.rounds(may_be_torn=True), 1):
            if found == rounds:
                return reader, blocks
    raise MismatchError(
        f"the run has finished {rounds} rounds, and {ledger} holds {found}: "
        "restore the ledger, or start a new run"
    )
