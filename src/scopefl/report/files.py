"""Writing a report's or a leaderboard's files into a folder that may hold the user's own.

The folder's ``.contents`` lists the name and the digest of each file that was written there. Only
a file that is listed, and unchanged since, is ever replaced or removed.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from secrets import token_hex

from filelock import FileLock

from scopefl.errors import InputError
from scopefl.system.disk import DRAFT_SUFFIX, write_at, write_whole
from scopefl.system.messages import some

_CONTENTS = ".contents"
_ENTRY = re.compile(r"(?:(?P<digest>[0-9a-f]{64})  )?(?P<name>.+)")

_Listing = dict[str, set[str | None]]
"""The digests that each listed file may have. None stands for any."""


def write_files(
    folder: Path, files: Mapping[str, str | bytes], unlisted: Collection[str] = ()
) -> None:
    """Replace the files that were written into a folder before with new ones.

    If a file cannot be written, as on a full disk, the folder stays as it was.

    Args:
        folder: is created if need be.
        files: the contents by name.
        unlisted: the names to take for earlier output, if the folder has no list of its contents.

    Raises:
        InputError: a file of the user's is in the way. Nothing has been written.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    contents = {
        name: content.encode(errors="replace") if isinstance(content, str) else content
        for name, content in files.items()
    }
    new: _Listing = {name: {_digest(content)} for name, content in contents.items()}
    with FileLock(folder / f"{_CONTENTS}.lock"):
        old = _read_listing(folder, unlisted)
        ours = [file for file in folder.iterdir() if _is_listed(file, old) or _is_listed(file, new)]
        _refuse_to_overwrite(folder, contents, ours)
        drafts = {name: folder / f".{token_hex(8)}{DRAFT_SUFFIX}" for name in contents}
        try:
            for name, draft in drafts.items():
                _write_draft(draft, contents[name], shown_as=folder / name)
            # Both versions are listed for now, in case the process is killed among the renames.
            _write_listing(folder, old, new)
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
        for file in ours:
            if file.name not in contents:  # Or an outdated figure could pass for a new one.
                file.unlink()
        _write_listing(folder, new)


def _refuse_to_overwrite(folder: Path, names: Collection[str], ours: Collection[Path]) -> None:
    targets = [folder / name for name in names]
    in_the_way = [
        file.name for file in targets if file not in ours and (file.exists() or file.is_symlink())
    ]
    if in_the_way:
        raise InputError(
            f"{folder} holds {some(in_the_way)}, which scopefl did not write or which you have "
            "edited since; move that away, or choose another folder. Nothing was written"
        )


def _write_draft(draft: Path, content: bytes, shown_as: Path) -> None:
    try:
        write_at(draft, 0, content)
    except OSError as error:
        error.filename = str(shown_as)
        raise


def _is_listed(file: Path, listing: _Listing) -> bool:
    digests = listing.get(file.name)
    if not digests or file.is_symlink() or not file.is_file():
        return False
    return None in digests or _digest(file.read_bytes()) in digests


def _read_listing(folder: Path, unlisted: Collection[str]) -> _Listing:
    if not (folder / _CONTENTS).exists():
        return {name: {None} for name in unlisted}
    listing: _Listing = defaultdict(set)
    for entry in _ENTRY.finditer((folder / _CONTENTS).read_text("utf-8", "replace")):
        listing[entry["name"]].add(entry["digest"])
    return listing


def _write_listing(folder: Path, *listings: _Listing) -> None:
    lines = [
        f"{digest}  {name}\n" if digest else f"{name}\n"
        for listing in listings
        for name, digests in listing.items()
        for digest in digests
    ]
    write_whole(folder / _CONTENTS, "".join(lines).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
