"""Crash-safe files of lines, in which a line counts only once its newline is on the disk."""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from scopefl.chain.errors import ChainError
from scopefl.system.disk import sync_folder, write_at


def each_line(path: Path) -> Iterator[bytes]:
    """Yield a file's lines with their newlines. A missing file has no lines."""
    try:
        with path.open("rb") as file:
            if file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                raise ChainError(f"{path} was saved again as UTF-16: save it as UTF-8")
            yield from file
    except FileNotFoundError:
        return
    except OSError as error:
        raise ChainError(f"cannot read {path}: {error.strerror}") from error


def read_lines(path: Path) -> tuple[list[bytes], bytes]:
    """Return a file's complete lines, and the incomplete last line if a crash left one.

    Blank lines at the end are left out.
    """
    lines = list(each_line(path))
    torn = lines.pop() if lines and not lines[-1].endswith(b"\n") else b""
    while lines and not lines[-1].strip():
        lines.pop()
    return lines, torn


def check_format(path: Path, found: object, known: Sequence[int]) -> None:
    """Raise ChainError unless a ledger's format number is one of the ``known`` ones."""
    if found not in known:
        readable = " and ".join(map(str, known))
        raise ChainError(
            f"{path} has format {found!r}, and this scopefl reads {readable}: "
            "upgrade scopefl, unless the file was edited"
        )


def write_tail(path: Path, offset: int, text: str) -> int:
    """Replace the end of a file, from ``offset`` on, by ``text``. Return the new size."""
    content = text.encode()
    with _reporting_write_errors(path):
        write_at(path, offset, content)
        if offset == 0:
            sync_folder(path.parent)
    return offset + len(content)


def write_line(path: Path, offset: int, text: str) -> int:
    """Write ``text`` as the last line of a file, at ``offset``. Return the new size."""
    return write_tail(path, offset, text + "\n")


def replace_file(source: Path, target: Path) -> None:
    """Move ``source`` over ``target`` atomically."""
    with _reporting_write_errors(target):
        source.replace(target)
        sync_folder(target.parent)


@contextmanager
def _reporting_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ChainError(
            f"cannot write {path}: {error.strerror}. Fix that, and resume the run"
        ) from error
