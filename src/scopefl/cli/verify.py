"""``scopefl verify``: check a run against its ledger."""

import argparse
from pathlib import Path


def main(argv: list[str]) -> int:
    """Verify a run, and print what was checked and what could not be."""
    parser = argparse.ArgumentParser(
        prog="scopefl verify",
        description="Replay a run's ledger.jsonl, and check every cell of its clients.csv and "
        "rounds.csv that follows from it. No node or key is needed.",
    )
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    folder = parser.parse_args(argv).run

    from scopefl.chain.verify import verify_run

    found = verify_run(folder)
    terms = found.header.terms
    rounds = f"{found.rounds} rounds"
    if terms.mechanism:
        rounds += f" of {terms.mechanism}"
    # A TrustChain records debts, where a contract moves money.
    paid = "owed" if found.standings else "paid"
    print(f"Verified {folder}: {rounds}, {found.rows:,} rows, {found.paid:,} {paid} in rewards.")
    if not terms.mechanism:
        print(
            "The bids allow the seats, but were not matched again: no contract has this selector."
        )
    if not found.is_finished:
        print("The run is unfinished.")
    if found.unproven_end:
        print(f"Not checked: whether the last rounds were cut off, as {found.unproven_end}.")
    if not found.has_rounds_table:
        print("Not checked: rounds.csv, which is missing.")
    if found.rounds_with_lies:
        print(
            f"Not checked: blocking_pairs and pareto_efficient in {found.rounds_with_lies} rounds "
            "with misreports, as the ledger does not hold the true rankings."
        )
    if found.standings:
        standings = list(found.standings.values())[: terms.clients]
        print(
            f"The clients' standings are {min(standings):,} to {max(standings):,} updates. "
            "scopefl.chain.standings lists them."
        )
    print(found.origin)
    return 0
