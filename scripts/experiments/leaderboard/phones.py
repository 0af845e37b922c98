"""Draw the synthetic traces of the leaderboard's phones. Run this file to write them again.

In one published trace of 710 phones, the median phone is available 5.5% of the time, in spells of
about three minutes. Those two figures are matched. The spreads and the rates are our guesses.
"""

import numpy as np
import pandas as pd

from scopefl.study import SUITE

PHONES, SECONDS = 300, 300
MEDIAN_SHARE, MEDIAN_SPELL = 0.055, 180
RATES_LAST = 100
HEADER = "# Synthetic, from scripts/experiments/leaderboard/phones.py\n"


def spells(rng: np.random.Generator, seconds: int = SECONDS) -> pd.DataFrame:
    """Return when each phone is available. Spells and gaps have exponential lengths."""
    rows = []
    for phone in range(PHONES):
        share = min(0.9, MEDIAN_SHARE * rng.lognormal(0, 1.3))
        mean_spell = MEDIAN_SPELL / np.log(2)
        mean_gap = mean_spell * (1 - share) / share
        start = 0 if rng.random() < share else rng.exponential(mean_gap)
        while True:  # Each phone gets a row, even if its first spell is after the run.
            end = start + max(1, rng.exponential(mean_spell))
            rows.append((phone, int(start), int(end)))
            start = end + rng.exponential(mean_gap)
            if start > seconds:
                break
    return pd.DataFrame(rows, columns=["device", "start", "end"])


def devices(rng: np.random.Generator) -> pd.DataFrame:
    """Return each phone's rates over time. An upload is typically a third as fast as a download."""
    rows = []
    for phone in range(PHONES):
        usual = 30 * rng.lognormal(0, 0.6)
        for time in range(0, SECONDS - RATES_LAST, RATES_LAST):
            down, up = np.array([usual, usual / 3]) * rng.lognormal(0, 0.4, 2)
            rows.append((phone, time, round(down, 1), round(up, 1)))
    return pd.DataFrame(rows, columns=["device", "time", "download_mbps", "upload_mbps"])


def files() -> dict[str, str]:
    """Return the text of both files, by name."""
    rng = np.random.default_rng(0)
    tables = {"phone_spells.csv": spells(rng), "phone_devices.csv": devices(rng)}
    return {
        name: HEADER + table.to_csv(index=False, lineterminator="\n")
        for name, table in tables.items()
    }


if __name__ == "__main__":
    for name, text in files().items():
        SUITE.with_name(name).write_text(text, "utf-8")
