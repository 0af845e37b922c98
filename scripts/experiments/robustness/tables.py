"""How ``evidence`` treats honest clients and cheats."""

from pathlib import Path

import pandas as pd
from experiments.recording import RecordedStudy
from result_tables import markdown_table, read_results

from scopefl import Run
from scopefl.study import Study

STUDIES = {file.stem: Study.load(file) for file in sorted(Path(__file__).parent.glob("*.yaml"))}
RUN_COLUMNS = ["world", "method", "seed"]
WINDOW = 25
"""The number of consecutive rounds over which the worst share of rejections is taken."""


def behaviour_rows(run: Run) -> pd.DataFrame:
    """Return a row for each behaviour. ``pay`` is the mean of its clients, and counts are sums."""
    clients = run.clients.assign(rejected=run.clients.status == "rejected")
    behaviours = clients.groupby("behaviour")
    by_round = clients.groupby(["round", "behaviour"]).agg({"rejected": "sum", "server": "count"})
    windows = by_round.unstack().rolling(min(WINDOW, len(run.rounds))).sum()
    metrics = run.rounds.tail(3).filter(["accuracy", "attack_success"])
    table = {
        **metrics.astype(float).mean(),
        "rounds": len(run.rounds),
        "pay": behaviours.reward.sum() / behaviours.client.nunique(),
        "seats": behaviours.server.count(),
        "rejected": behaviours.rejected.sum(),
        "worst_span": (windows.rejected / windows.server).max(),
    }
    return pd.DataFrame(table).rename_axis("behaviour").reset_index()


def read(folder: Path, *names: str) -> pd.DataFrame:
    """Read results, and add each behaviour's pay as a ``share`` of the same run's honest pay."""
    columns = [*RUN_COLUMNS, "behaviour", "accuracy", "pay"]
    table = pd.concat([read_results(folder, name, columns) for name in names], ignore_index=True)
    runs = [table[column] for column in RUN_COLUMNS]
    honest_pay = table.pay.where(table.behaviour == "honest").groupby(runs).transform("max")
    return table.assign(share=table.pay / honest_pay, accuracy=100 * table.accuracy)


def honest_table(folder: Path) -> str:
    """Show how many updates are rejected when every client is honest."""
    table = read(folder, "digits", "heart", "hospitals", "cifar")
    rows = [
        [world, own.rounds.max(), _rejected(own), f"{own.worst_span.max():.1%}"]
        for world, own in table.groupby("world", sort=False)
    ]
    header = ["all honest", "rounds", "rejected", f"in the worst {WINDOW} rounds"]
    return markdown_table(header, rows)


def kinds_table(folder: Path) -> str:
    """Show each behaviour's pay and rejections. Those whose pay rounds to zero share a row."""
    table = read(folder, "kinds")
    shares = table.groupby("behaviour").share.mean().sort_values(ascending=False, kind="stable")
    paid = [[name] for name in shares.index[shares >= 0.005]]
    unpaid = sorted(shares.index[shares < 0.005])
    rows = []
    for names in [*paid, unpaid] if unpaid else paid:
        own = table[table.behaviour.isin(names)]
        label = ", ".join(f"`{name}`" for name in names)
        rows.append([label, f"{own.share.mean():.2f}", _rejected(own)])
    return markdown_table(["client", "pay", "rejected"], rows)


def alone_table(folder: Path) -> str:
    """Show the attackers' pay and success when all of them use the same attack."""
    methods, rows = STUDIES["alone"].methods, []
    for name, world in read(folder, "alone").groupby("world", sort=False):
        row = [name]
        for method in methods:
            attackers = world[(world.method == method) & (world.behaviour != "honest")]
            cell = f"pay {attackers.share.mean():.2f}"
            if attackers.attack_success.notna().any():
                cell += f", success {attackers.attack_success.mean():.0%}"
            row.append(cell)
        rows.append(row)
    return markdown_table(["one attack", *(f"`{method}`" for method in methods)], rows)


def lengths_table(folder: Path) -> str:
    """Show the accuracy when some clients scale their updates by each factor."""
    table = read(folder, "lengths")
    means = table.groupby(table.method.str.removeprefix("times ").astype(float)).accuracy.mean()
    header = ["an update times", *(f"{factor:g}" for factor in means.index)]
    return markdown_table(header, [["accuracy, %", *(f"{mean:.1f}" for mean in means)]])


def _rejected(table: pd.DataFrame) -> str:
    """Return the share of updates that were rejected, as text."""
    share = table.rejected.sum() / table.seats.sum()
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


RESULTS = {name: RecordedStudy(study, behaviour_rows) for name, study in STUDIES.items()}
TABLES = {
    "honest": honest_table,
    "kinds": kinds_table,
    "alone": alone_table,
    "lengths": lengths_table,
}
