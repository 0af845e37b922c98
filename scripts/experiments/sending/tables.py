"""What compression gains in simulated time, and what differential privacy costs."""

from pathlib import Path

import numpy as np
import pandas as pd
from experiments.recording import RecordedStudy, method_and_seed
from result_tables import markdown_table, read_results
from sklearn.metrics import roc_auc_score

from scopefl import Run
from scopefl.report import mean_interval
from scopefl.study import Study

HERE = Path(__file__).parent
TARGET = 0.7


def compression_rows(run: Run) -> pd.DataFrame:
    """Return one row: the final accuracy, the bytes of a round, and the seconds to the target."""
    rounds = run.rounds
    row = {
        "accuracy": rounds.accuracy.tail(5).mean(),
        "bytes": rounds.edge_bytes.mean(),
        "seconds": rounds.clock_seconds[rounds.accuracy >= TARGET].min(),
    }
    return pd.DataFrame([row])


def privacy_rows(run: Run) -> pd.DataFrame:
    """Return each client's mean contribution, beside the run's clip, epsilon and accuracy."""
    last = run.rounds.iloc[-1]
    means = run.clients.groupby(["client", "behaviour"], as_index=False).contribution.mean()
    clip = run.config["privacy"]["clip"]
    return means.assign(clip=clip, epsilon=last.epsilon, accuracy=last.accuracy)


def compression_table(folder: Path) -> str:
    """Compare each compressor's traffic, speed and accuracy with sending whole updates."""
    table = read_results(folder, "compression", ["method", "seed"]).set_index("seed")
    uncompressed = table.seconds[table.method == "none"]
    rows = []
    for method, runs in table.groupby("method", sort=False):
        if runs.seconds.isna().any():
            speed_up = "not reached"
        elif method == "none":
            speed_up = "1"
        else:
            speed_up = mean_interval(np.log(uncompressed / runs.seconds)).text(".2f", np.exp)
        accuracy = mean_interval(100 * runs.accuracy).text()
        rows.append([method, f"{runs.bytes.mean() / 1e6:.1f}", speed_up, accuracy])
    header = ["compression", "MB a round", f"times as fast to {TARGET:.0%}", "final accuracy (%)"]
    return markdown_table(header, rows)


def privacy_table(folder: Path) -> str:
    """Show how noise changes accuracy, the order of contributions, and who is found to cheat."""
    table = read_results(folder, "privacy", ["method", "seed"]).set_index(["seed", "client"])
    noiseless = table.contribution[table.method == "none"]
    rows = []
    for method, clients in table.groupby("method", sort=False):
        runs = [run for _, run in clients.groupby("seed")]
        accuracy = mean_interval(100 * run.accuracy.iloc[0] for run in runs).text()
        areas = [roc_auc_score(run.behaviour == "honest", run.contribution) for run in runs]
        if method == "none":
            clip, epsilon, agreement = "", "", "1"
        else:
            clip, epsilon = (f"{clients[key].iloc[0]:.3g}" for key in ("clip", "epsilon"))
            correlations = [run.contribution.corr(noiseless, "spearman") for run in runs]
            agreement = mean_interval(correlations).text(".2f")
        rows.append([method, clip, epsilon, accuracy, agreement, mean_interval(areas).text(".2f")])
    header = ["privacy", "clip", "epsilon", "accuracy (%)", "rank correlation", "flippers found"]
    return markdown_table(header, rows)


RESULTS = {
    name: RecordedStudy(Study.load(HERE / f"{name}.yaml"), rows, method_and_seed)
    for name, rows in {"compression": compression_rows, "privacy": privacy_rows}.items()
}
TABLES = {"compression": compression_table, "privacy": privacy_table}
