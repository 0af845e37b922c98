"""Sending an exchange's transactions and recording them, from wherever its ledger left off."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from eth_keys.datatypes import PrivateKey

from scopefl.chain.errors import MismatchError, OutOfGasError
from scopefl.chain.evm_ledger import Header, Ledger, replay
from scopefl.chain.nodes.evm import CHAIN_ID
from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.protocol import gas, steps
from scopefl.chain.protocol.books import Books
from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.transactions import Call, Outbox, Receipt, wasted_fees
from scopefl.errors import InputError

if TYPE_CHECKING:
    from scopefl.chain.nodes.costs import Surcharges
    from scopefl.chain.nodes.remote_node import Node


class Recorder:
    """Sends each call once, and records it. A call that the ledger holds is not sent again.

    Attributes:
        header: the ledger's header.
        key: the organiser's key.
        receipts: those of the whole ledger, which may be ahead of the run's checkpoint.
        finished: the receipts of the rounds that the run had finished when it was opened.
    """

    def __init__(
        self,
        ledger: Ledger,
        header: Header,
        *,
        key: PrivateKey,
        receipts: list[Receipt],
        finished_rounds: int,
        send: Callable[[Call, Outbox], Receipt],
    ) -> None:
        self.header = header
        self.key = key
        self.receipts = receipts
        self.finished: list[Receipt] = []
        self._ledger = ledger
        self._send = send
        if ledger.header is None:
            ledger.begin(header, key)
        # A call that a crash left pending is completed first: the run's next call may differ.
        pending = self._outbox().transactions
        if pending:
            self._send_and_record(pending[-1].call)
        self._recorded: deque[Receipt] = deque()
        for entry, receipt in zip(ledger.entries, receipts, strict=True):
            if entry.step not in steps.TRANSFERS:
                is_finished = 0 < entry.round <= finished_rounds
                (self.finished if is_finished else self._recorded).append(receipt)

    def send(self, round_: int, step: str, call: Call) -> Receipt:
        """Return the receipt of a call: from the ledger if it is there, or else by sending it."""
        if step in steps.TRANSFERS or not self._recorded:
            return self._send_and_record(call)
        receipt = self._recorded.popleft()
        # The deployment is not compared, so a resumed run keeps its own ledger's contract.
        if call.to and receipt.transaction.call != call:
            raise MismatchError(
                f"round {round_}: the chain already holds another {step} transaction than the one "
                "that this run now computes, and cannot take it back. Resume with the settings, "
                "device and versions that the run began with, or start a new run"
            )
        return receipt

    def _send_and_record(self, call: Call) -> Receipt:
        outbox = self._outbox()
        receipt = self._send(call, outbox)
        round_, step = steps.label(self.header.terms, self._ledger.steps, receipt)
        self._ledger.append(round_, step, receipt, self.key)
        self.receipts.append(receipt)
        outbox.clear()
        return receipt

    def _outbox(self) -> Outbox:
        return Outbox(self._ledger.path.with_suffix(".pending"), len(self._ledger.entries))


def record_embedded(terms: Terms, path: Path, finished_rounds: int) -> Recorder:
    """Open a ledger on the embedded EVM.

    Args:
        terms: the exchange's terms.
        path: the ledger, which is created if it is missing.
        finished_rounds: the rounds to keep. Any later transactions are dropped.

    Returns:
        A recorder, whose EVM has replayed the rounds that were kept.
    """
    from scopefl.chain.nodes import embedded  # web3 is slow to import

    organiser = embedded.KEY.public_key.to_checksum_address()
    header = Header("embedded", CHAIN_ID, organiser, terms, NodeSettings.window)
    ledger = _open_ledger(path, header, finished_rounds)
    header = ledger.header or header
    # The embedded chain ended with its process, so an unfinished round can be sent afresh.
    ledger.truncate(sum(entry.round <= finished_rounds for entry in ledger.entries))
    past = replay(ledger, header)
    node = embedded.EmbeddedNode(past.evm)

    def send(call: Call, _: Outbox) -> Receipt:
        return node.send(call)

    return Recorder(
        ledger,
        header,
        key=embedded.KEY,
        receipts=past.receipts,
        finished_rounds=finished_rounds,
        send=send,
    )


def record_on_node(
    terms: Terms,
    path: Path,
    finished_rounds: int,
    node: "Node",
    window: int,
) -> Recorder:
    """Open a ledger on a real node, and check that the rest of the run is affordable.

    Args:
        terms: the exchange's terms.
        path: the ledger, which is created if it is missing.
        finished_rounds: the rounds in the run's checkpoint. The ledger may hold more.
        node: the node to send to.
        window: the seconds that a step may take, if the contract is yet to be deployed.

    Returns:
        A recorder that sends to the node.
    """
    header = Header("rpc", node.chain_id, node.key.public_key.to_checksum_address(), terms, window)
    ledger = _open_ledger(path, header, finished_rounds)
    header = ledger.header or header
    receipts = replay(ledger, header).receipts
    node.history.receipts = list(receipts)
    node.wasted = wasted_fees(path)
    _check_contract(node, ledger, terms)
    node.history.refresh()
    ledger.amend(node.history.receipts, node.key)
    _check_remaining_cost(node, terms, header.window, ledger.steps, Books.of(terms, receipts))

    def send(call: Call, outbox: Outbox) -> Receipt:
        receipt = node.send(call, outbox)
        ledger.amend(node.history.receipts, node.key)
        return receipt

    return Recorder(
        ledger, header, key=node.key, receipts=receipts, finished_rounds=finished_rounds, send=send
    )


def _open_ledger(path: Path, header: Header, finished_rounds: int) -> Ledger:
    """Read a ledger, and check that it has this run's header and finished rounds."""
    ledger = Ledger(path)
    if ledger.header:
        # A run may grow longer than it began.
        terms = replace(header.terms, rounds=min(header.terms.rounds, ledger.header.terms.rounds))
        expected = replace(header, terms=terms, window=ledger.header.window)
        for name, value in vars(expected).items():
            recorded = getattr(ledger.header, name)
            if recorded != value:
                raise InputError(
                    f"{path} was written with {name} {recorded}, and this run has {value}: "
                    "resume with the chain, key and settings that the run began with"
                )
    settled = steps.rounds_settled(ledger.steps)
    if settled < finished_rounds:
        raise MismatchError(
            f"the run has finished {finished_rounds} rounds, and {path} holds {settled}: "
            "restore the ledger, or start a new run"
        )
    return ledger


def _check_contract(node: "Node", ledger: Ledger, terms: Terms) -> None:
    """Check that the node has the ledger's contract, at the step that the ledger reached."""
    if not ledger.entries:
        return
    address = steps.exchange_address(ledger.transactions)
    view, recorded = steps.progress(terms, address, ledger.steps)
    # A chain that lacks a run from its start to a settled round was reset, and not reorganised.
    is_reset = steps.rounds_settled(ledger.steps) and not node.history.is_past(
        ledger.transactions[0]
    )
    answer = b"" if is_reset else node.view(view)
    # One more step may have been mined before its line was written.
    if not answer or int.from_bytes(answer) - recorded not in (0, 1):
        raise MismatchError(
            f"the node does not have contract 0x{address.hex()} as {ledger.path} left it: "
            "use a node that is in sync with that chain. If the chain was reset, start a new run"
        )


def _check_remaining_cost(
    node: "Node",
    terms: Terms,
    window: int,
    done: Sequence[str],
    books: Books,
) -> None:
    """Show an upper estimate of the remaining cost, and refuse a run that cannot finish."""
    remaining = gas.remaining_bounds(terms, done, books)
    largest = gas.transaction_bounds(terms)
    try:
        for step, bound in (gas.overhead_bounds(terms) | gas.round_bounds(terms)).items():
            if not remaining.get(step):
                continue
            if step == "deploy":
                remaining[step] = node.estimate(terms.deployment(window))
                continue
            repriced = _with_surcharges(terms, step, bound, node.surcharges)
            if step == "match":
                repriced = max(repriced, node.data_floor(b"\xff" * gas.matching_size(terms)))
            remaining[step] = remaining[step] * repriced // bound
            node.check_fit(largest[step] * repriced // bound, gas.matching_size(terms))
            if step in steps.round_steps(terms):
                node.check_computation(repriced)
    except OutOfGasError as error:
        raise InputError(
            f"a transaction of this run does not fit: {error}. Use chain=none or chain=embedded"
        ) from None
    node.approve(sum(remaining.values()), sum(books.shortfalls(terms.rounds).values()))


def _with_surcharges(terms: Terms, step: str, bound: int, surcharges: "Surcharges") -> int:
    """Return a step's gas bound plus the chain's surcharges on the state it may touch."""
    members, servers = terms.members, terms.servers
    depositors = sum(terms.funds(member, 1) > 0 for member in range(members))
    if step == "deposit":
        return bound + 2 * (surcharges.read + surcharges.rewrite) * depositors
    by_step = {
        "register": surcharges.slot * (members + depositors),
        "commit": 0,
        # A sealed bid that is not revealed loses its stake.
        "match": surcharges.rewrite * members + surcharges.slot if terms.sealed else 0,
        "settle": surcharges.rewrite * (terms.deals + servers),
        "withdraw": (surcharges.rewrite + surcharges.account) * members,
    }
    # Any step may read each member twice, and write two slots of the contract's own, of which one
    # is empty until the first round. An unknown one is taken to fill a slot for each member.
    common = surcharges.read * (2 * members + 4) + 2 * surcharges.rewrite + surcharges.slot
    return bound + common + by_step.get(step, surcharges.slot * members)
