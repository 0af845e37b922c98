"""The steps of the protocol, and which step each of a ledger's transactions is.

In every function, ``done`` is the steps of a ledger's entries so far, in order.
"""

from collections.abc import Sequence

from eth_abi.exceptions import EncodingError

from scopefl.chain.errors import MismatchError
from scopefl.chain.protocol.contracts import BATCH, Terms, created_address, exchange_arguments
from scopefl.chain.transactions import Call, Receipt, Transaction

SET_UP = ("deploy", "register")
TRANSFERS = ("deposit", "withdraw")
"""The steps that depend on the balances and not on a round, so a resumed run never repeats one."""

_EVENTS = {
    "register": "Registered",
    "deposit": "Deposited",
    "commit": "Committed",
    "match": "Matched",
    "settle": "Settled",
    "withdraw": "Withdrawn",
}
"""Each step's event. A transaction counts as the first step here whose event it emits."""


def round_steps(terms: Terms) -> tuple[str, ...]:
    """Return the steps of one round, in order. Each is one transaction."""
    return ("commit", "match", "settle") if terms.sealed else ("match", "settle")


def number(terms: Terms, round_: int, step: str | None = None) -> int:
    """Return the contract's step counter at a step of a round, by default at its first step."""
    names = round_steps(terms)
    return (round_ - 1) * len(names) + names.index(step or names[0])


def label(terms: Terms, done: Sequence[str], receipt: Receipt) -> tuple[int, str]:
    """Return a transaction's round and step. A transfer belongs to the latest round begun."""
    step = _step_of(terms, receipt)
    rounds_begun = [*done, step].count(round_steps(terms)[0])
    return rounds_begun, step


def _step_of(terms: Terms, receipt: Receipt) -> str:
    if not receipt.transaction.call.to:
        return "deploy"
    possible = {*SET_UP, *TRANSFERS, *round_steps(terms)}
    for step, event in _EVENTS.items():
        if step in possible and terms.contract.events(receipt, event):
            return step
    return "something else"


def rounds_settled(done: Sequence[str]) -> int:
    """Return the number of finished rounds."""
    return done.count("settle")


def is_set_up(terms: Terms, done: Sequence[str]) -> bool:
    """Return whether every member has registered."""
    return done.count("register") * BATCH >= terms.members


def stage(terms: Terms, done: Sequence[str]) -> str:
    """Return the part of a run that comes next, such as "set-up" or "round 2"."""
    if not is_set_up(terms, done):
        return "set-up"
    rounds = rounds_settled(done)
    is_between_rounds = done.count(round_steps(terms)[0]) == rounds
    if is_between_rounds and (rounds >= terms.rounds or done[-1] in TRANSFERS):
        return f"after round {rounds}"
    return f"round {rounds + 1}"


def exchange_address(transactions: Sequence[Transaction]) -> bytes:
    """Return the address of the contract that holds the money, given a run's transactions."""
    return created_address(transactions[0])


def progress(terms: Terms, address: bytes, done: Sequence[str]) -> tuple[Call, int]:
    """Return a call that reads the contract's step counter, and the value that it should give."""
    return terms.contract.call(address, "step"), sum(map(done.count, round_steps(terms)))


def check_call(terms: Terms, window: int, before: Sequence[Transaction], call: Call) -> None:
    """Check that a call deploys a trusted exchange, or else goes to the one deployed.

    Args:
        terms: the terms in the ledger's header.
        window: the window in the ledger's header.
        before: the ledger's earlier transactions. If there are none, this must be the deployment.
        call: the call to check.
    """
    if before:
        if call.to != exchange_address(before):
            raise MismatchError("the transaction does not go to the exchange")
        return
    arguments = exchange_arguments(call.data)
    if call.to or arguments is None:
        raise MismatchError(
            "the code deployed is not the Exchange contract: its hash is not a trusted one"
        )
    try:
        claimed = terms.contract.encode("constructor", *terms.constructor_arguments(window))
    except (EncodingError, TypeError, ValueError):
        claimed = None
    # Either exchange accepts the other's arguments, so its functions are checked too.
    code = call.data.removesuffix(arguments)
    if arguments != claimed or terms.contract.selector("matchRound") not in code:
        raise MismatchError("the contract was deployed with other terms than the header states")
