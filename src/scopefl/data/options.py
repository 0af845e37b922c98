"""The user's answers on how to read a dataset, and the wording of the settings that give them."""

import re
import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from scopefl.system.messages import note

Format = Literal["tables", "images", "arrays", "leaf", "idx", "cifar", "svhn"]

# The values of dataset.label that name no column: the class is in the name of a file or folder.
BY_NAME = ("file", "folder")
LEVELS = (*BY_NAME, "inner", "outer")

SPLIT_KEYS = ("train", "validation", "test")
FIELD_KEYS = ("label", "client", "ignore", "split", "text")
COLUMN_KEYS = ("keep", "categorical", "missing")
TABLE_FILE_KEYS = ("id", "header", "delimiter", "decimal", "encoding", "sheet")

_PLAIN_WORD = re.compile(r"(?!(?i:null|true|false|inf|nan)$)[A-Za-z_*][\w ./*+-]*|[1-9]\d*", re.A)


@dataclass(frozen=True)
class DataOptions:
    """The ``dataset`` keys of the same names, which docs/data.md describes.

    Attributes:
        by_owner: the data's owners will be the clients.
        own_validation: the data's validation set must stay that, even if it has no test set.
        regression: the labels are measurements.
    """

    format: Format | None = None
    label: str | None = None
    client: str | None = None
    text: str | None = None
    split: str | None = None
    ignore: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    missing: tuple[str, ...] | None = None
    id: tuple[str, ...] = ()
    train: tuple[str, ...] = ()
    validation: tuple[str, ...] = ()
    test: tuple[str, ...] = ()
    header: bool | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    image_size: int | None = None
    spelling: Literal["merge", "exact"] | None = None
    by_owner: bool = False
    own_validation: bool = False
    regression: bool = False

    @property
    def has_patterns(self) -> bool:
        """Whether the user says which files, or which marks of a column, are which split."""
        return bool(self.train or self.validation or self.test)

    def note_unused(self, used: Collection[str], data: str) -> None:
        """Tell the user of each key that is set, but is not ``used`` for this kind of data."""
        for key in (*FIELD_KEYS, *COLUMN_KEYS, *TABLE_FILE_KEYS, *SPLIT_KEYS, "image_size"):
            if key not in used and getattr(self, key) not in (None, ()):
                note(f"dataset.{key} has no effect on {data}")


def setting(key: str, values: str | Iterable[object]) -> str:
    """Return ``dataset.KEY=VALUE`` or ``dataset.KEY=[VALUES]`` as it is typed in a shell."""
    texts = [values] if isinstance(values, str) else [str(value) for value in values]
    listed = ",".join(text if _PLAIN_WORD.fullmatch(text) else f'"{text}"' for text in texts)
    return shlex.quote(f"dataset.{key}={listed if isinstance(values, str) else f'[{listed}]'}")
