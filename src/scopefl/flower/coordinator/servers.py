"""The servers' rounds, played on their nodes. Their clients' messages pass through here."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, cast

from scopefl.chain.protocol import steps
from scopefl.flower.coordinator.relay import Relay
from scopefl.flower.coordinator.signatures import Signatures
from scopefl.flower.wire.bids import report_payload
from scopefl.flower.wire.messages import (
    Fit,
    Needs,
    RefusedError,
    Report,
    Serve,
    Train,
    encode,
    start_for,
)
from scopefl.flower.wire.signed_messages import digest, printable
from scopefl.flower.wire.tensors import checked_extras, checked_update, usual_extras
from scopefl.models.weights import Update, is_finite, size_in_bytes
from scopefl.training.executors import Job, Result
from scopefl.training.jobs import ClientOutcomes, Drop, GroupJob, GroupResult
from scopefl.training.worker import Worker

_STATUSES = ("absent", "non_finite", "rejected")
_MOST_REMARKS = 5
_UNREPORTED = Drop("unreported", "its server did not report, so it is paid and keeps its score")


class RemoteServers:
    """An ``Executor``. Jobs other than a server's round are the top's own, and run here."""

    def __init__(self, relay: Relay, signatures: Signatures) -> None:
        self._relay, self._signatures = relay, signatures
        self._setup, self._terms = relay.party.world.setup, relay.party.terms
        self._top = Worker(self._setup)
        self._extras = usual_extras(self._setup)

    def map(self, method: Callable[[Any, Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        if cast("object", method) is not Worker.serve:
            return (method(self._top, job) for job in jobs)
        groups = cast("list[GroupJob]", list(jobs))
        results = self._serve({self._terms.clients + job.server: job for job in groups})
        return cast("Iterator[Result]", iter(results))

    def _serve(self, jobs: Mapping[int, GroupJob]) -> list[GroupResult]:
        setup = self._setup
        results = {
            member: GroupResult(ClientOutcomes(dropped=dict.fromkeys(job.scores, _UNREPORTED)), {})
            for member, job in jobs.items()
        }

        def take(member: int, answer: Report | Needs) -> None:
            job = jobs[member]
            if isinstance(answer, Needs):
                if any(each.client not in job.scores for each in _questions(answer)):
                    raise RefusedError("it asks for another server's client")
                return
            result = self._checked(answer.result, job)
            step = steps.number(self._terms, job.start.number, "settle")
            payload = report_payload(list(job.scores), result.outcomes)
            self._signatures.submit(member, step, payload, answer.signature)
            results[member] = result

        # Every server begins by asking for these, so no exchange is spent on hearing that.
        needs = {
            member: Needs([Train(c, start_for(setup, job.start, c), 1) for c in job.scores], [])
            for member, job in jobs.items()
        }
        signed_messages: dict[int, dict[bytes, bytes]] = {member: {} for member in jobs}
        # A measure may ask for its clients' losses one after another.
        for _ in range(setup.edge_rounds + max(self._terms.capacities)):
            if not needs:
                break
            self._fetch(needs, signed_messages)
            questions = {
                i: Serve(start_for(setup, jobs[i].start), signed_messages[i]) for i in needs
            }
            kinds: list[type[Report | Needs]] = [Report, Needs]
            answers = self._relay.ask(questions, kinds, take).answers
            needs = {i: answer for i, answer in answers.items() if isinstance(answer, Needs)}
        return list(results.values())

    def _fetch(
        self, needs: Mapping[int, Needs], signed_messages: dict[int, dict[bytes, bytes]]
    ) -> None:
        """Put the clients' answers with their servers' messages. It is for those to judge them."""
        asked = {each.client: (i, each) for i in needs for each in _questions(needs[i])}
        came = self._relay.forward({client: question for client, (_, question) in asked.items()})
        for client, (member, question) in asked.items():
            signed_messages[member][digest(encode(question))] = came.get(client, b"")

    def _checked(self, result: GroupResult, job: GroupJob) -> GroupResult:
        """A server speaks of its own clients, of each once, and brings updates of the model."""
        found, group = result.outcomes, job.scores.keys()
        valued, behind = (
            sorted(found.contributions),
            sorted(c for key in result.updates for c in key),
        )
        if sorted([*valued, *found.dropped]) != sorted(group) or not found.losses.keys() <= group:
            raise RefusedError("its report is not about exactly its own clients")
        sizes = {len(valued)} if self._setup.top.traits.is_fedavg else {1}
        if behind != valued or any(len(key) not in sizes - {0} for key in result.updates):
            raise RefusedError("its updates are not those of the clients that it valued")
        if any(drop.status not in _STATUSES for drop in found.dropped.values()):
            raise RefusedError("its report gives a client an unknown status")
        updates = {
            key: Update(
                checked_update(change, job.start.weights), checked_extras(extras, self._extras)
            )
            for key, (change, extras) in result.updates.items()
        }
        values = (estimate.value for estimate in found.contributions.values())
        if not all(map(is_finite, chain(*updates.values()))) or any(map(math.isinf, values)):
            raise RefusedError("its report holds NaN or infinity")
        dropped = {c: Drop(status, printable(why)) for c, (status, why) in found.dropped.items()}
        most = self._setup.edge_rounds * size_in_bytes(self._extras)
        sent = {c: n for c, n in found.extra_bytes.items() if c in group and 0 < n <= most}
        remarks = dict.fromkeys(map(printable, islice(found.remarks, _MOST_REMARKS)))
        outcomes = ClientOutcomes(
            found.contributions, dropped, found.losses, extra_bytes=sent, remarks=remarks
        )
        return GroupResult(outcomes, updates)


def _questions(needs: Needs) -> list[Train | Fit]:
    return [*needs.turns, *needs.fits]
