"""What makes ttc_timed fast, and whether it matters which server a client joins."""

import zlib
from pathlib import Path

import pandas as pd
from experiments.recording import RecordedStudy, method_and_seed
from result_tables import markdown_table, read_results

from scopefl import Run
from scopefl.report import MethodRuns, Race, mean_interval, paired_difference
from scopefl.study import Study

HERE = Path(__file__).parent
LAST_ROUNDS = 3
RACE = Race(0.76)

ABLATION = Study.load(HERE / "ablation.yaml")


def ablation_rows(run: Run) -> pd.DataFrame:
    """Return each round's time and accuracy, and in ``seats`` a checksum of its assignment."""
    assignments = run.clients.fillna({"server": -1}).groupby("round").server
    checksums = [
        f"x{zlib.crc32(bytes((servers.astype(int) + 1).tolist())):08x}"
        for _, servers in assignments
    ]
    return run.rounds[["round", "clock_seconds", "accuracy"]].assign(seats=checksums)


def ablation_table(folder: Path) -> str:
    """Compare each variant's time to the target, and its assignments, with the first variant's."""
    table = read_results(folder, "ablation", ["method", "seed", "round", "seats"])
    methods = MethodRuns.split(table)
    seats = table.set_index(["method", "seed", "round"]).seats
    first, *others = ABLATION.methods
    rows = [[first, RACE.describe_time(methods[first]), "-", "-"]]
    for name in others:
        same = seats[name] == seats[first].reindex(seats[name].index)
        ratio = RACE.describe_speed_up(methods[first], methods[name])
        rows.append(
            [name, RACE.describe_time(methods[name]), ratio, f"{same.sum()} of {len(same)}"]
        )
    header = [f"seconds to {RACE.goal}", "times as long as the first", "rounds with its seats"]
    return markdown_table(["matching and rankings", *header], rows)


def grouping_table(folder: Path) -> str:
    """Compare the final accuracy of balanced groups with that of random groups."""
    table = read_results(folder, "grouping", ["mechanism", "seed", "round", "accuracy"])
    spans = {"after the last round": 1, f"mean of the last {LAST_ROUNDS}": LAST_ROUNDS}
    rows = []
    for label, count in spans.items():
        last = table[table["round"] > table["round"].max() - count]
        means = 100 * last.groupby(["mechanism", "seed"]).accuracy.mean()
        levels = [mean_interval(means[name]).text() for name in ("balanced", "random")]
        lead = paired_difference(means["balanced"], means["random"]).text("+.1f")
        rows.append([label, *levels, lead])
    return markdown_table(["test accuracy (%)", "`balanced`", "`random`", "lead"], rows)


RESULTS = {
    "ablation": RecordedStudy(ABLATION, ablation_rows, method_and_seed),
    "grouping": RecordedStudy(
        Study.load(HERE / "grouping.yaml"),
        rows=lambda run: run.rounds[["round", "accuracy"]],
        labels=lambda entry: {"alpha": 0.1, "mechanism": entry.method, "seed": entry.seed},
    ),
}
TABLES = {"ablation": ablation_table, "grouping": grouping_table}
