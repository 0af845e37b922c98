"""Writing files so that they have reached the disk when the call returns."""

import errno
import os
from pathlib import Path
from secrets import token_hex

DRAFT_SUFFIX = ".partial"
"""Ends the name of a file that is still being written, or whose writer was killed."""

# How Windows, network drives and some mounted file systems refuse to sync a folder.
_UNSUPPORTED = {errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM}


def write_at(path: Path, offset: int | None, content: bytes) -> None:
    """Make ``content`` the end of a file, from ``offset`` on. An offset of None appends."""
    with path.open("ab") as file:
        if offset is not None:
            file.truncate(offset)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that readers see the old content or the new.

    Any number of processes may write into one folder, or the same file, at once. If the write
    fails, the old file stays as it was.
    """
    draft = path.with_name(f".{token_hex(8)}{DRAFT_SUFFIX}")
    try:
        write_at(draft, 0, content)
        draft.replace(path)
    except OSError as error:
        error.filename, error.filename2 = str(path), None  # The draft means nothing to a user.
        raise
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make the name of a new or renamed file survive a crash, on the file systems that can."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
