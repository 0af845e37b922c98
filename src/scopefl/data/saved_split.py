"""A split in a JSON file: which rows each client holds, and which are held out."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scopefl.data.corpus import Corpus, Split
from scopefl.data.partition import Rows, check_apart, checked_rows
from scopefl.errors import InputError
from scopefl.system.messages import counted, note, some
from scopefl.tables.loading import decode, read_bytes
from scopefl.tables.options import Advice, ReadOptions

MAX_BYTES = 250 * 10**6

_FORM = 'save it as JSON, in the form {"CLIENT": [0, 5, 7], ...}'
_HELD_OUT: tuple[Split, ...] = ("validation", "test")


@dataclass(frozen=True)
class SavedSplit:
    """Row numbers count the examples in the data's training files from 0.

    ``clients`` are by name, or by number if they are not ``named``. ``examples`` is how many
    training examples there were, if that is known. ``tested`` tells a user which rows the test
    columns are measured on, and ``client_tested`` which of the clients' rows are held out for their
    own tests. Neither is read back.
    """

    clients: dict[str, Rows]
    named: bool
    held_out: dict[Split, Rows]
    examples: int | None = None
    tested: Rows | None = None
    client_tested: Rows | None = None

    def as_json(self) -> str:
        """Return the content of ``partition.json``."""
        clients = {name: rows.tolist() for name, rows in self.clients.items()}
        listed = clients if self.named else list(clients.values())
        content: dict[str, Any] = {"examples": self.examples, "clients": listed}
        for name, rows in (("tested", self.tested), ("client_tested", self.client_tested)):
            content |= {} if rows is None else {name: rows.tolist()}
        return json.dumps(content | {split: rows.tolist() for split, rows in self.held_out.items()})

    def fingerprint(self) -> str:
        """Return a SHA-256 digest of the split."""
        return hashlib.sha256(self.as_json().encode()).hexdigest()


def read_split(path: Path) -> SavedSplit:
    """Read what ``as_json`` writes, or only the clients of it."""
    content = _load(path)
    whole = isinstance(content, dict) and _is_collection(content.get("clients"))
    clients = content["clients"] if whole else content
    if not _is_collection(clients):
        raise InputError(f"{path} does not list the rows of each client; {_FORM}")
    named = clients if isinstance(clients, dict) else dict(enumerate(clients))
    splits = {"train", "test", "val", "validation"}.intersection(named)
    if splits and not whole:
        raise InputError(
            f"{path} has {some(sorted(splits))} among its clients; write it as "
            '{"clients": {"NAME": [0, 5], ...}, "validation": [...], "test": [...]}'
        )
    rest = content if whole else {}
    unknown = set(rest) - {"examples", "clients", "tested", "client_tested", *_HELD_OUT}
    if unknown:
        raise InputError(f"{path} has {some(sorted(unknown))}, which is of no use here; remove it")
    return SavedSplit(
        {str(k): checked_rows(rows, str(path), f"client {k}") for k, rows in named.items()},
        isinstance(clients, dict),
        {s: checked_rows(rest[s], str(path), f"the {s} set") for s in _HELD_OUT if s in rest},
        rest.get("examples"),
    )


def apply_split(saved: SavedSplit, corpus: Corpus, path: Path) -> tuple[Corpus, dict[Split, Rows]]:
    """Return the data with the saved owners, and the places in it of the rows that are held out."""
    train, numbers = corpus.train, corpus.train.numbers
    if saved.examples not in (None, len(train)):
        raise InputError(
            f"{path} is for {saved.examples!r:.20} training examples, but {corpus.source} has "
            f"{len(train)}; give the data and the dataset settings that it was saved with"
        )
    if "test" in saved.held_out and "test" in corpus.parts:
        raise InputError(f"{path} lists a test set, but the data has its own; remove that list")
    held = {f"client {name}": rows for name, rows in saved.clients.items()}
    held |= {f"the {split} set": rows for split, rows in saved.held_out.items()}
    check_apart(held, int(numbers[-1]) + 1, str(path))
    listed = np.concatenate(list(held.values()))
    absent = np.setdiff1d(listed, numbers)
    marked = corpus.parts["test"].numbers if "test" in corpus.parts else absent[:0]
    # A test set in a file of its own counts its rows from 0 again.
    tested = np.intersect1d(absent, marked)
    if tested.size and not np.isin(marked, numbers).any():
        raise InputError(
            f"{path} lists the row {tested[0]}, which is marked for testing; the numbers count all "
            "the rows of the table, from 0"
        )
    places = {
        holder: numbers.searchsorted(np.intersect1d(rows, numbers) if absent.size else rows)
        for holder, rows in held.items()
    }
    empty = [holder for holder, rows in places.items() if not rows.size]
    if empty:
        raise InputError(f"{path} gives {empty[0]} only rows without a label")
    owners = np.zeros(len(train), np.array(list(saved.clients)).dtype)
    for name in saved.clients:
        owners[places[f"client {name}"]] = name
    if absent.size:
        note(f"Left out {counted(len(absent), 'row')} of {path.name} that the training set lacks")
    unlisted = len(train) - len(listed) + len(absent)
    if unlisted:
        note(f"Left out {counted(unlisted, 'example')} that {path.name} gives to nobody")
    if saved.held_out:
        note(f"partition.path also says what is held out for {' and '.join(saved.held_out)}")
    parts = dict(corpus.parts)
    parts["train"] = replace(train, owners=owners)
    held_out = {split: places[f"the {split} set"] for split in saved.held_out}
    return replace(corpus, parts=parts), held_out


def _is_collection(clients: Any) -> bool:
    members = clients.values() if isinstance(clients, dict) else clients
    return isinstance(clients, dict | list) and any(isinstance(rows, list) for rows in members)


def _load(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for name, count in Counter(name for name, _ in pairs).items():
            if count > 1 or not name:
                problem = f"names {name!r:.40} twice" if name else "has a client without a name"
                raise InputError(f"{path} {problem}")
        return dict(pairs)

    advice = Advice(encoding="save it as UTF-8", too_large="list fewer rows", not_a_table=_FORM)
    options = ReadOptions(max_bytes=MAX_BYTES, advice=advice)
    text = decode(path, read_bytes(path, options), options)
    if not text.lstrip().startswith(("{", "[")):
        raise InputError(f"{path} is not JSON; {_FORM}")
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}); {_FORM}") from None
