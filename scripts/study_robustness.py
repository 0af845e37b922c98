"""Compare ttc_robust with ttc and random when some clients are bad.

    python scripts/study_robustness.py --train [KEY=VALUE ...]   # resumable
    python scripts/study_robustness.py                           # from results/robustness.csv

Seeds 0 to 4 are for this study. The method's settings were chosen on seeds 100 and 101.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import scopefl
from scopefl.cli.main import main as scopefl_command
from scopefl.report.statistics import mean_interval, paired_difference

TABLE = Path(__file__).parents[1] / "results" / "robustness.csv"
SWEEP = ["experiment=fashion_subset", "chain=none", "precision=bfloat16"]
METHODS = ["ttc_robust", "ttc", "random"]
SETTINGS = {
    "honest": [],
    "label_flip": ["scenario=label_flip"],
    "free_riders": ["scenario=free_riders"],
    "skewed": ["partition.alpha=0.1"],
    "skewed_label_flip": ["partition.alpha=0.1", "scenario=label_flip"],
}


def summarise(setting: str, run: scopefl.Run) -> dict[str, object]:
    honest = run.clients.behaviour == "honest"
    return {
        "setting": setting,
        "mechanism": run.config["mechanism"]["name"],
        "seed": run.config["seed"],
        "precision": run.config["precision"],
        "accuracy": run.rounds.accuracy.iloc[-1],
        "bad_pay": run.clients.reward[~honest].mean() / run.clients.reward[honest].mean(),
        "bad_seated": run.clients.server[~honest].notna().mean(),
        "reward_gini": run.rounds.reward_gini.iloc[-1],
    }


def train(setting: str, overrides: list[str], folder: Path) -> None:
    """Play one setting's sweep, and add its runs to the table, in place of earlier ones."""
    methods, out = f"mechanism={','.join(METHODS)}", f"out={folder}"
    if code := scopefl_command(["run", "-m", methods, *SWEEP, *SETTINGS[setting], *overrides, out]):
        sys.exit(code)
    runs = (scopefl.load_run(info.parent) for info in sorted(folder.glob("*/run.json")))
    table = pd.DataFrame(summarise(setting, run) for run in runs if run.status == "finished")
    if TABLE.exists():
        table = pd.concat([pd.read_csv(TABLE), table])
    table = table.drop_duplicates(["setting", "mechanism", "seed"], keep="last")
    table.to_csv(TABLE, index=False, float_format="%.4f")


def markdown(table: pd.DataFrame) -> str:
    accuracy = 100 * table.set_index(["setting", "mechanism", "seed"]).accuracy.sort_index()
    lines = [
        "| setting | method | seeds | accuracy, % | against `random` | against honest `ttc` "
        "| bad clients' pay | bad clients seated | Gini of pay |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    for setting in (name for name in SETTINGS if name in accuracy):
        honest = "skewed" if setting.startswith("skewed") else "honest"
        for method in METHODS:
            rows = table[(table.setting == setting) & (table.mechanism == method)]
            gaps = [
                paired_difference(accuracy[setting, method], accuracy[rival]).text("+.2f")
                if rival != (setting, method) and rival in accuracy
                else "-"
                for rival in ((setting, "random"), (honest, "ttc"))
            ]
            cells = [
                setting,
                f"`{method}`",
                str(len(rows)),
                f"{accuracy[setting, method].mean():.2f}",
                *gaps,
                mean_interval(rows.bad_pay).text(".2f"),
                "-" if setting == honest else f"{rows.bad_seated.mean():.0%}",
                f"{rows.reward_gini.mean():.2f}",
            ]
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--train", action="store_true", help="play the runs first")
    parser.add_argument("--setting", action="append", choices=SETTINGS, help="train only this")
    parser.add_argument("--work", type=Path, default=Path("runs/robustness"), metavar="DIR")
    parser.add_argument("--seeds", default="0,1,2,3,4", metavar="A,B,...")
    options = parser.parse_intermixed_args()
    for setting in (options.setting or SETTINGS) if options.train else ():
        train(setting, [f"seed={options.seeds}", *options.overrides], options.work / setting)
    print(markdown(pd.read_csv(TABLE)))


if __name__ == "__main__":
    main()
