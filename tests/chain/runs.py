"""A run folder as the simulation writes it, from the local exchange's answers."""

import csv
import json

from scopefl.economy.exchange import score_values
from tests.chain.markets import TERMS, play_locally, round_inputs


def true_rows(terms=TERMS):
    for round_, (assignment, settlement) in enumerate(play_locally(terms), 1):
        _, quotes, values = round_inputs(terms, round_)
        for client, server in enumerate(assignment):
            row = dict.fromkeys(("server", "offer", "ask", "contribution"), "")
            status = (
                "unmatched" if server < 0 else "absent" if values[client] is None else "delivered"
            )
            if server >= 0:
                pair = client, server
                row |= {"server": server, "offer": quotes.offers[pair], "ask": quotes.asks[pair]}
            if status == "delivered":
                row["contribution"] = values[client] / 1e9 + 1e-13
            score = score_values(settlement.scores)[client] / 1e6
            results = {"status": status, "score": score, "reward": settlement.rewards[client]}
            yield {"round": round_, "client": client, **row, **results, "latency_ms": 250.5}


def write_rows(folder, rows):
    with (folder / "clients.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def write_status(folder, status="finished", rounds=TERMS.rounds, **fields):
    run = {"format": 1, "status": status, "rounds_finished": rounds, **fields}
    (folder / "run.json").write_text(json.dumps(run))
