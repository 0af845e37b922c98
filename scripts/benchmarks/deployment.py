"""Measure what each round of a long deployment costs, and write results/deployment.csv.

Two clients and a server run 100 rounds in this process, on a grid that hands each message
straight to its member. Rows are means over ten rounds, and times are of the CPU.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path

import pandas as pd
from result_tables import ROOT, write_table

import scopefl.flower  # noqa: F401  It turns Flower's telemetry off, and so it comes first.

# isort: split
from flwr.app import Context, Message, RecordDict

from scopefl.flower import messages
from scopefl.flower.coordinator.run import coordinate
from scopefl.flower.internals import TaskIdentity
from scopefl.flower.member.node import MemberNode, RunIsOver
from scopefl.flower.member.run import client_app
from scopefl.flower.messages import body_of, signed_message_in
from scopefl.flower.setup.party import open_party
from scopefl.flower.setup.planning import split
from scopefl.simulation.tracking import Observer

SETTINGS = (
    "clients=2 servers=1 capacity=2 model=mlp device=cpu training.epochs=1 "
    "dataset.train_size=200 dataset.validation_size=50"
)


class MeteredGrid:
    """Counts, by round, what the members are sent and how long they take."""

    def __init__(self, folders: Iterable[Path], ledger: Path) -> None:
        nodes = (MemberNode(open_party(folder, []), None) for folder in folders)
        self.apps = dict(enumerate(map(client_app, nodes), 2))
        self.costs: dict[int, Counter[str]] = {}
        self._ledger, self._replies, self._round, self._now = ledger, {}, 0, time.process_time()

    def get_node_ids(self) -> list[int]:
        return list(self.apps)

    def push_messages(self, sent: Iterable[Message]) -> list[str]:
        (message,) = sent
        if message.metadata.dst_node_id not in self.apps:
            return []
        costs = self.costs.setdefault(self._round, Counter())
        costs["coordinator_seconds"] += time.process_time() - self._now
        signed, node = signed_message_in(message), message.metadata.dst_node_id
        envelope = messages.decode(body_of(signed), messages.Envelope)
        with suppress(messages.RefusedError):
            self._round = messages.decode(envelope.question, messages.Quote).round
        with suppress(messages.RefusedError):
            messages.decode(envelope.question, messages.Withdraw)
            self._round = 0
        costs = self.costs.setdefault(self._round, Counter())
        costs.update(
            bytes=len(signed),
            ledger_bytes=len(envelope.ledger),
            whole_ledger_bytes=self._ledger.stat().st_size if self._round else 0,
        )
        start = time.process_time()
        try:
            self._replies[str(node)] = self.apps[node](
                message, Context(1, node, {}, RecordDict(), {})
            )
        except RunIsOver:
            del self.apps[node]
        self._now = time.process_time()
        costs["member_seconds"] += self._now - start
        return [str(node)]

    def pull_messages(self, ids: Iterable[str]) -> list[Message]:
        return [self._replies.pop(id_) for id_ in ids if id_ in self._replies]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=ROOT / "results", metavar="DIR")
    parser.add_argument("--rounds", type=int, default=100)


def run(options: argparse.Namespace) -> None:
    TaskIdentity.task_id = TaskIdentity.run_id = TaskIdentity.node_id = 1
    with tempfile.TemporaryDirectory() as work:
        parties, out = Path(work, "parties"), Path(work, "run")
        split(parties, [*SETTINGS.split(), f"rounds={options.rounds}"])
        coordinator = open_party(parties / "coordinator", [])
        grid = MeteredGrid(sorted(parties.glob("*-[0-9]")), out / "ledger.jsonl")
        coordinate(coordinator, out, nullcontext(grid), 600, Observer())
    rounds = pd.DataFrame.from_dict(grid.costs, "index").drop(0).sort_index(axis=1)
    means = rounds.groupby((rounds.index + 9) // 10 * 10).mean().round(3)
    table = means.rename_axis("last_round").reset_index()
    write_table(options.out / "deployment.csv", table)
    print(table.to_string(index=False))
