"""Writing the page of the market's or the valuation's leaderboard, with its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from scopefl.report.files import write_files
from scopefl.report.tables import Table, as_markdown, to_csv


def write_page(
    folder: Path,
    opening: Sequence[str],
    tables: Sequence[Table],
    runs: pd.DataFrame,
    pictures: Mapping[str, bytes] | None = None,
) -> Path:
    """Write a page with its tables as LaTeX, ``runs.csv`` and any pictures, and return the page.

    ``opening`` holds the paragraphs that come before the tables.
    """
    parts = [*opening, *(f"{as_markdown(each.caption)}\n\n{each.markdown()}" for each in tables)]
    files: dict[str, str | bytes] = {
        "leaderboard.md": "\n\n".join(parts) + "\n",
        "runs.csv": to_csv(runs),
        **(pictures or {}),
        **{f"{table.name}.tex": table.latex() for table in tables},
    }
    write_files(folder, files)
    return folder / "leaderboard.md"
