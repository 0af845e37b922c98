"""Recording a study in a CSV file, so that its runs need not be kept or repeated."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from filelock import FileLock
from result_tables import has_row, read_table, write_table

from scopefl import InputError, Run, load_run
from scopefl.study import Entry, Study, data_digests, run_study


class RecordedStudy(NamedTuple):
    """A study, and what its CSV file keeps of each run.

    Attributes:
        study: the runs to make.
        rows: returns the rows to keep of a finished run.
        labels: returns the values, by column, that tell a run's rows from the others.
        conditions: labels that say what the data is. Rows with other values may have other data.
    """

    study: Study
    rows: Callable[[Run], pd.DataFrame]
    labels: Callable[[Entry], Mapping[str, Any]] = Entry._asdict
    conditions: Mapping[str, Any] = {}


def method_and_seed(entry: Entry) -> dict[str, Any]:
    """Label a run of a study that has only one world."""
    return {"method": entry.method, "seed": entry.seed}


def record(
    recorded: RecordedStudy,
    file: Path,
    out: Path,
    *overrides: str,
    changes: str = "",
    **settings: Any,
) -> None:
    """Make the runs that ``file`` lacks, in the folder ``out``, and append their rows.

    ``changes`` are the overrides that make this another experiment than the study file's. They are
    stored with the rows, and a file that holds rows with other changes is refused. So is one whose
    rows are of other data.
    """

    def stored_rows(entry: Entry) -> pd.DataFrame:
        table = read_table(file, list(recorded.labels(entry)))
        others = set(table.get("changes", [""] * len(table))) - {changes}
        if others:
            raise InputError(
                f"{file} holds runs with {others.pop() or 'no changes'}, and these have "
                f"{changes or 'none'}; choose another --results"
            )
        return table

    def is_recorded(entry: Entry) -> bool:
        return has_row(stored_rows(entry), recorded.labels(entry))

    _refuse_other_data(recorded, file, overrides, settings)
    results = run_study(recorded.study, *overrides, out=out, skip=is_recorded, **settings)
    with FileLock(out / ".table.lock"):
        for entry, folder in results.runs.items():
            if is_recorded(entry):
                continue
            run, labels = load_run(folder), recorded.labels(entry)
            rows = recorded.rows(run)
            rows = rows.assign(**labels)[[*labels, *rows.columns]]
            rows = rows.assign(data_digest=_as_cell(run.info["data"]["digest"]))
            if changes:
                rows = rows.assign(changes=changes)
            earlier = stored_rows(entry)
            write_table(file, rows if earlier.empty else pd.concat([earlier, rows]))


def _refuse_other_data(
    recorded: RecordedStudy, file: Path, overrides: Sequence[str], settings: Mapping[str, Any]
) -> None:
    table = read_table(file, list(recorded.conditions))
    if "data_digest" not in table:
        return
    for column, value in recorded.conditions.items():
        table = table[table[column] == value]
    now = map(_as_cell, data_digests(recorded.study, *overrides, **settings))
    if set(table["data_digest"].dropna()) - set(now):
        raise InputError(
            f"{file} holds runs on other data; give the same dataset.path, or another --results"
        )


def _as_cell(digest: str) -> str:
    """Shorten a digest, and keep it from being read as a number."""
    return f"#{digest[:10]}"
