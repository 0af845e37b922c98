"""The members as the round sees them: remote signers, bidders and edge servers."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from scopefl.chain.protocol import steps
from scopefl.chain.protocol.members import UNSIGNED, Entry, Request, Signatory, Signature
from scopefl.flower import bids
from scopefl.flower import messages as m
from scopefl.flower.bids import absences, report_payload, withdrawals
from scopefl.flower.coordinator.relay import Relay
from scopefl.flower.setup.plan import RefusedError
from scopefl.models.weights import Update, is_finite, size_in_bytes
from scopefl.simulation.round.market import Bidders, OrderBook
from scopefl.training.edge_server import server_round
from scopefl.training.executors import Finished, Job
from scopefl.training.executors.local import InProcessExecutor
from scopefl.training.jobs import ClientOutcomes, Drop, EdgeValuation, ServerJob, ServerResult
from scopefl.training.state import State
from scopefl.training.worker import Worker

_STATUSES = ("absent", "non_finite", "rejected")
_MOST_MESSAGES = 5
_UNREPORTED = Drop("unreported", "its server did not report, so it is paid and keeps its score")


class Signatures:
    """Gives the exchange the members' signatures, as its ``Signers``.

    Each is checked here first, since one bad signature would revert a whole step. Where a member
    signed nothing, its standing order counts.
    """

    def __init__(self, relay: Relay) -> None:
        self._relay, self._terms = relay, relay.party.terms
        self._members: dict[int, Signatory] = {}
        self._enrolments: dict[int, m.Enrolment] = {}
        self._submitted: dict[int, tuple[int, Entry]] = {}

    def submit(self, member: int, step: int, payload: bytes, signature: Signature) -> None:
        """Keep a bid or report for the transaction that closes its step."""
        _require(self._members[member].submits(step, payload, signature))
        self._submitted[member] = step, (payload, signature)

    def __call__(self, requests: Sequence[Request]) -> list[Entry]:
        """Return what the contract takes for each request, asking the members where needed."""
        if requests and requests[0].message == "registration":
            return self._register(requests)
        if requests and requests[0].message == "withdrawal":
            return self._withdraw(requests)
        return [self._submission(each.member, int(each.arguments[0])) for each in requests]

    def _register(self, requests: Sequence[Request]) -> list[Entry]:
        """Have every member sign its registration and its standing orders."""
        accounts, terms = self._relay.party.plan.accounts, self._terms
        members = {r.member: Signatory(r.member, accounts[r.member], r.domain) for r in requests}

        def check(i: int, signed: m.Enrolment) -> None:
            member, deposit = members[i], terms.funds(i, terms.rounds)
            _require(member.registers(signed.registration))
            for step, payload in absences(terms, i).items():
                _require(member.submits(step, payload, signed.absences.get(step, UNSIGNED)))
            for step in withdrawals(terms):
                _require(member.withdraws(step, deposit, signed.withdrawals.get(step, UNSIGNED)))

        questions = dict.fromkeys(members, m.Register())
        heard = self._relay.ask(questions, [m.Enrolment], check, [[i] for i in members]).answers
        self._members |= members
        self._enrolments |= heard
        return [
            (r.member, accounts[r.member], r.arguments[0], heard[r.member].registration, UNSIGNED)
            for r in requests
        ]

    def _submission(self, member: int, step: int) -> Entry:
        """Return a member's signed bid or report for a step, or else its empty one."""
        signed_for, entry = self._submitted.get(member, (None, ()))
        if signed_for == step:
            return entry
        return absences(self._terms, member)[step], self._enrolments[member].absences[step]

    def _withdraw(self, requests: Sequence[Request]) -> list[Entry]:
        """Have the members sign their withdrawals, and use standing orders for the silent."""
        asked = {each.member: [int(value) for value in each.arguments] for each in requests}

        def check(member: int, answer: m.Withdrawal) -> None:
            step, deposited = asked[member]
            _require(self._members[member].withdraws(step, deposited, answer.signature))

        heard = self._relay.ask(dict.fromkeys(asked, m.Withdraw()), [m.Withdrawal], check).answers
        entries: list[Entry] = []
        for member, (step, _) in asked.items():
            if member in heard:
                signature = heard[member].signature
            else:
                signature = self._enrolments[member].withdrawals[step]
            entries.append((member, self._members[member].account, signature))
        return entries


def _require(is_valid: bool) -> None:
    if not is_valid:
        raise RefusedError("the contract would not take its signature")


@dataclass(frozen=True)
class RemoteBidders(Bidders):
    """Asks the members first for their quotes, and then for their signed bids."""

    relay: Relay
    signatures: Signatures

    def bid(self, state: State) -> OrderBook:
        """Return the round's bids as the members signed them.

        The bidding runs here too, but only to keep its memory up to date.
        """
        relay, terms, number = self.relay, self.relay.party.terms, state.round
        relay.journal.begin(number)
        # A round without any client or any server would only use up one of the plan's.
        sides = range(terms.clients), range(terms.clients, terms.members)

        def check_prices(member: int, answer: m.Prices) -> None:
            bids.check_prices(terms, member, answer.prices)

        def take_bid(member: int, bid: m.Bid) -> None:
            bids.check_bid(terms, member, bid.payload)
            self.signatures.submit(member, steps.number(terms, number), bid.payload, bid.signature)

        everyone = dict.fromkeys(range(terms.members), m.Quote(number))
        quoted = relay.ask(everyone, [m.Prices], check_prices, sides)
        has_context = "context" in self.world.methods.bidding.parameters
        known = {name: getattr(state, name) for name in bids.KNOWN if has_context}
        rank = m.Rank(number, quoted.signed_messages, known, state.selector_memory)
        signed = relay.ask(dict.fromkeys(quoted.answers, rank), [m.Bid], take_bid, sides).answers
        prices = {member: answer.prices for member, answer in quoted.answers.items()}
        payloads = {member: bid.payload for member, bid in signed.items()}
        return bids.as_signed(bids.ranked(self, state, prices), terms, payloads)


class RemoteServers(InProcessExecutor):
    """An executor that runs the edge servers' rounds on their nodes, and all other jobs here."""

    def __init__(self, relay: Relay, signatures: Signatures) -> None:
        self._relay, self._signatures = relay, signatures
        self._setup, self._terms = relay.party.world.setup, relay.party.terms
        super().__init__(Worker(self._setup))
        self._extras = m.usual_extras(self._setup)

    def _run(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterable[Finished]:
        if function is not server_round:
            return super()._run(function, jobs)
        return self._serve({self._terms.clients + job.server: job for (job,) in jobs})

    def _serve(self, jobs: Mapping[int, ServerJob]) -> list[Finished]:
        """Relay between the servers and their clients until each server has reported, or failed."""
        setup = self._setup
        finished: dict[int, Finished] = {}
        for member, job in jobs.items():
            outcomes = ClientOutcomes(dropped=dict.fromkeys(job.scores, _UNREPORTED))
            finished[member] = ServerResult(outcomes=outcomes, updates={}), [], []

        def take(member: int, answer: m.ServerReport | m.Needs) -> None:
            job = jobs[member]
            if isinstance(answer, m.Needs):
                if any(question.client not in job.scores for question in answer.questions):
                    raise RefusedError("it asks for another server's client")
                return
            result = self._checked(answer.result, job)
            step = steps.number(self._terms, job.start.round, "settle")
            payload = report_payload(list(job.scores), result.outcomes)
            self._signatures.submit(member, step, payload, answer.signature)
            finished[member] = result, list(map(m.printable, answer.messages[:_MOST_MESSAGES])), []

        # Every server begins by asking for these, so no exchange is spent on hearing that.
        needs = {
            member: m.Needs(
                [m.Train(c, m.start_for(setup, job.start, c), 1) for c in job.scores], []
            )
            for member, job in jobs.items()
        }
        signed_messages: dict[int, dict[bytes, bytes]] = {member: {} for member in jobs}
        # A measure may ask for its clients' losses one after another.
        for _ in range(setup.recipe.edge_rounds + max(self._terms.capacities)):
            if not needs:
                break
            self._ask_clients(needs, signed_messages)
            questions = {
                member: m.Serve(m.start_for(setup, jobs[member].start), signed_messages[member])
                for member in needs
            }
            kinds: list[type[m.ServerReport | m.Needs]] = [m.ServerReport, m.Needs]
            answers = self._relay.ask(questions, kinds, take).answers
            needs = {member: each for member, each in answers.items() if isinstance(each, m.Needs)}
        return list(finished.values())

    def _ask_clients(
        self, needs: Mapping[int, m.Needs], signed_messages: dict[int, dict[bytes, bytes]]
    ) -> None:
        """Forward the servers' questions, and file each answer for its server to check."""
        asked = {q.client: (server, q) for server, each in needs.items() for q in each.questions}
        came = self._relay.forward({client: question for client, (_, question) in asked.items()})
        for client, (server, question) in asked.items():
            signed_messages[server][m.digest(m.encode(question))] = came.get(client, b"")

    def _checked(self, result: ServerResult, job: ServerJob) -> ServerResult:
        """Return a clean copy of a server's result, or raise RefusedError.

        It must name each of the server's own clients once, and hold finite updates of the model.
        """
        reported, own = result.outcomes, job.scores.keys()
        valued = sorted(reported.contributions)
        if sorted([*valued, *reported.dropped]) != sorted(own) or reported.losses.keys() - own:
            raise RefusedError("its report is not about exactly its own clients")
        senders = sorted(client for clients in result.updates for client in clients)
        clients_per_update = len(valued) if self._setup.sends_mean else 1
        is_grouped = all(
            clients and len(clients) == clients_per_update for clients in result.updates
        )
        if senders != valued or not is_grouped:
            raise RefusedError("its updates are not those of the clients that it valued")
        if any(drop.status not in _STATUSES for drop in reported.dropped.values()):
            raise RefusedError("its report gives a client an unknown status")
        updates = {
            clients: Update(
                m.checked_update(change, job.start.weights), m.checked_extras(extras, self._extras)
            )
            for clients, (change, extras) in result.updates.items()
        }
        values = (estimate.value for estimate in reported.contributions.values())
        if not all(map(is_finite, chain(*updates.values()))) or any(map(math.isinf, values)):
            raise RefusedError("its report holds NaN or infinity")
        coalitions = result.valuation.coalitions
        if not (0 <= coalitions <= 2 ** len(own) and 0 <= result.passes < math.inf):
            raise RefusedError("its report counts impossible work")
        most_bytes = self._setup.recipe.edge_rounds * size_in_bytes(self._extras)
        outcomes = ClientOutcomes(
            contributions=reported.contributions,
            dropped={
                c: Drop(status, m.printable(why)) for c, (status, why) in reported.dropped.items()
            },
            losses=reported.losses,
            passes={c: n for c, n in reported.passes.items() if c in own and 0 <= n <= 1e21},
            extra_bytes={
                client: size
                for client, size in reported.extra_bytes.items()
                if client in own and 0 < size <= most_bytes
            },
        )
        counts = EdgeValuation(coalitions=coalitions)
        return ServerResult(
            outcomes=outcomes, updates=updates, valuation=counts, passes=result.passes
        )
