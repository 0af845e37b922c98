"""A TrustChain run over seeded markets, and ways to read it and to sign it anew."""

from functools import partial

from scopefl.chain.trustchain.exchange import TrustChain
from scopefl.chain.trustchain.ledger import (
    PUBLIC_SECRET,
    Chains,
    Close,
    End,
    HalfBlock,
    Header,
    Terms,
    derived_keys,
)
from scopefl.economy.exchange import LocalExchange
from scopefl.matching import auction
from tests.chain.markets import MECHANISMS, TERMS, play_round, round_inputs
from tests.chain.runs import true_rows, write_rows, write_status


def trust_terms(terms, **changes):
    required = [name for name, field in Terms.model_fields.items() if field.is_required()]
    return Terms(**{name: getattr(terms, name) for name in required} | changes)


def write_run(folder, terms=TERMS, **changes):
    """Write a run folder. ``changes`` are to what the header claims."""
    exchange = TrustChain(trust_terms(terms, **changes), folder / "ledger.jsonl")
    scores = (None,) * terms.clients
    for round_ in range(1, terms.rounds + 1):
        _, quotes, _ = round_inputs(terms, round_)
        sell = partial(auction, values=quotes.offers, asks=quotes.asks)
        mechanism = MECHANISMS.get(terms.mechanism, sell)
        exchange.record(
            LocalExchange(mechanism, scores, terms.smoothing, bounded_scores=terms.bounded_scores)
        )
        scores = play_round(exchange, terms, round_)[1].scores
    exchange.finish()
    write_rows(folder, list(true_rows(terms)))
    write_status(folder, rounds=terms.rounds)
    return folder


def read(folder):
    """Return a finished ledger's header and blocks, without the line that ends it."""
    first, *rest, _ = (folder / "ledger.jsonl").read_text().splitlines()
    return Header.model_validate_json(first), list(map(HalfBlock.model_validate_json, rest))


def changed(model, **changes):
    return type(model)(
        **{name: getattr(model, name) for name in type(model).model_fields} | changes
    )


def write(folder, header, blocks):
    """Have each block signed by its member, as it stands."""
    keys = derived_keys(PUBLIC_SECRET, "", header.terms)
    lines = [header.signed_line(keys[-1]), *(b.signed_line(keys[b.member]) for b in blocks)]
    if header.has_end_line:
        end = End(rounds=blocks[-1].round, previous=blocks[-1].hash)
        lines.append(end.signed_line(keys[-1]))
    (folder / "ledger.jsonl").write_text("".join(lines))


def rewrite(folder, edit, **in_header):
    """Let all members agree on another history, whose records are ``edit(block)``."""
    header, blocks = read(folder)
    header = changed(header, **in_header)
    chains, new = Chains(header), []
    for block in blocks:
        record = edit(block)
        if isinstance(record, Close):
            record = changed(record, heads=chains.heads[:-1])
        new.append(chains.extend(block.member, block.round, record, block.partner, block.link))
    write(folder, header, new)
