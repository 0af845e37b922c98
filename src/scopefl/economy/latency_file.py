"""Reading a measured matrix of round-trip times."""

import csv
import math
import re
from itertools import dropwhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.text_files import error_at, read_text


def read_times(path: Path) -> NDArray[np.float64]:
    """Read a square matrix in milliseconds. Titles, and names of rows and columns, are skipped."""
    # Only the numbers are read, and those are the same in every code page.
    lines = read_text(path, "latin-1", "keep fewer hosts").splitlines()
    sample = "".join(lines[-20:])
    delimiter = next((mark for mark in "\t;," if mark in sample), " ")
    split = csv.reader(map(str.rstrip, lines), delimiter=delimiter, skipinitialspace=True)
    rows = [(line, _trim(cells)) for line, cells in enumerate(split, start=1) if _trim(cells)]
    rows = list(dropwhile(lambda row: all(math.isnan(_number(cell)) for cell in row[1]), rows))
    if not rows:
        raise InputError(f"{path} holds no numbers; latency.path takes a square matrix in ms")
    _refuse_ambiguous_commas(path, rows)
    named = all(math.isnan(_number(cells[0])) for _, cells in rows)

    times = []
    for line, cells in rows:
        if len(cells) - named != len(rows):
            shape = f"{len(cells) - named} times in a row, but {len(rows)} rows"
            raise error_at(path, line, f"the matrix must be square, and it has {shape}")
        times.append([_number(cell) for cell in cells[named:]])
        for cell, time in zip(cells[named:], times[-1], strict=True):
            if not 0 <= time < math.inf:
                raise error_at(path, line, f"{cell!r} is not a time in ms; give 0 or more")
    return np.array(times)


def _refuse_ambiguous_commas(path: Path, rows: list[tuple[int, list[str]]]) -> None:
    """A comma is a decimal mark, unless every one of them could be grouping thousands."""
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    if commas and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}(\.\d*)?", c.strip()) for _, c in commas):
        line, cell = commas[0]
        raise error_at(path, line, f"{cell!r} may group thousands; write times like 1234.5")


def _trim(cells: list[str]) -> list[str]:
    """Drop the empty cells at both ends, which spreadsheets leave around a table."""
    filled = [i for i, cell in enumerate(cells) if cell.strip()]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
