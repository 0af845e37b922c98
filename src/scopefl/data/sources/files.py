"""The files in a folder or an archive, or one file, by their relative paths."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from scopefl.data.limits import MAX_BYTES, check_expansion, check_size
from scopefl.errors import InputError

Name = PurePosixPath
"""A file's path within its folder or archive."""

OTHER_WAY = "Load it in a function of your own that returns (x, y), and give dataset=my.py:load"

PICKLE_SUFFIXES = (".pkl", ".pickle", ".pk", ".joblib")
OTHER_TABLE_SUFFIXES = (
    *(*PICKLE_SUFFIXES, ".rds", ".rda", ".rdata", ".dta", ".sav", ".sas7bdat", ".xpt", ".orc"),
    *(".avro", ".sqlite", ".sqlite3", ".db", ".tfrecord", ".tfrecords", ".numbers", ".xlsb"),
)
UNREAD_SUFFIXES = (
    *(*OTHER_TABLE_SUFFIXES, ".7z", ".rar", ".zst", ".zip", ".tar", ".tgz", ".safetensors"),
    *(".wav", ".flac", ".mp3", ".ogg", ".mp4", ".avi", ".mov", ".dcm", ".nii", ".edf", ".pcap"),
)
DOCUMENT_SUFFIXES = (".yaml", ".yml", ".xml", ".html", ".md", ".pdf", ".py", ".ipynb", ".names")

_MODEL = re.compile(r"model|weights|checkpoint|ckpt|scaler|encoder|state_dict", re.IGNORECASE)
_DAMAGE = (EOFError, OSError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
# By their first bytes, since browsers unpack a download and keep its name.
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7z": lzma.open,
}
_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$")
_CHUNK = 2**20
_KEPT_AT_ONCE = 2**28
_METADATA = re.compile(
    r"readme(\..*)?|licen[cs]e(\..*)?|thumbs\.db|desktop\.ini|(batches\.)?meta(\.txt)?|file\.txt~"
    r"|.*(_boxes|-mapping|_label_names)\.txt|wnids\.txt|words\.txt|emnist-.*-ubyte(\.gz)?"
    r"|(state|dataset_(info|dict))\.json|cache-\w+\.arrow|sample.?submission\.csv"
    r"|_success|_(common_)?metadata",
    re.IGNORECASE,
)
_WEB_PAGE = re.compile(rb"\s*(<!doctype html|<html|<\?xml[^>]*>\s*<error)", re.IGNORECASE)

_Entry = tuple[int | None, Callable[[], IO[bytes] | None]]
"""A file's size if it is in an archive, and the function that opens it."""


class Files:
    """The visible files under a path, in the order of their names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_one_file = not (path.is_dir() or is_archive(path.name))
        with _reading(path):
            if self.is_one_file:
                self._entries = {Name(path.name): _on_disk(str(path))}
            elif path.is_dir():
                self._entries = dict(_walk(path))
            else:
                self._entries = _unzip(path) if path.suffix.lower() == ".zip" else _untar(path)
        visible = (name for name in self._entries if self.is_one_file or _is_visible(name))
        self.names = sorted(visible, key=lambda name: name.parts)

    def read(self, name: Name, limit: int = MAX_BYTES, fix: str = "use a part of it") -> bytes:
        """Return a file's content, decompressed. One over ``limit`` bytes is refused unread."""
        size, opener = self._entries[name]
        where = f"{self.path}" if self.is_one_file else f"{self.path}{os.sep}{name}"
        with _reading(where):
            file = opener()
            if file is None:
                raise InputError(f"{where} links to a folder; pack the archive with tar -h")
            with file:
                size = os.fstat(file.fileno()).st_size if size is None else size
                _check_limit(size, limit, where, fix)
                # With a size, since a zip's entry may unpack to more than it announces.
                content = file.read(size)
            if content[:3] in _COMPRESSIONS:
                content = _decompress(io.BytesIO(content), size, where, limit, fix).getvalue()
        if _WEB_PAGE.match(content[:200]):
            raise InputError(f"{where} is a web page, as a failed download leaves; fetch it again")
        if content.startswith(b"version https://git-lfs"):
            raise InputError(f"{where} is only a pointer of Git LFS; fetch it with git lfs pull")
        return content

    def size(self, name: Name) -> int:
        """Return a file's size as it is stored."""
        size = self._entries[name][0]
        with _reading(self.where(name)):
            return self.where(name).stat().st_size if size is None else size

    def where(self, name: Name) -> Path:
        """Return the path by which a message names a file."""
        return self.path if self.is_one_file else self.path / name


def is_metadata_file(name: Name) -> bool:
    """Return whether a file is one that comes with datasets and holds no examples."""
    return bool(_METADATA.fullmatch(name.name))


def is_model_file(name: Name) -> bool:
    """Return whether a file is named as a saved model is."""
    return bool(_MODEL.search(name.name))


def is_archive(name: str) -> bool:
    """Return whether a file's name is that of a tar or zip archive."""
    return bool(re.search(r"\.tar(?![a-z])|\.(tgz|zip)$", name.lower()))


def suffix(name: Name) -> str:
    """Return the suffix that tells a file's format: ``.csv`` for ``A.CSV.gz``."""
    stem, dot, ending = _COMPRESSED.sub("", name.name.lower()).rpartition(".")
    return dot + ending if stem and ending else ""


def import_extra(module: str, path: object) -> Any:
    """Import a library of the ``[formats]`` extra, which the file at ``path`` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path} needs {module.partition('.')[0]}; install scopefl with its [formats] extra"
        ) from None


@contextmanager
def _reading(path: object) -> Iterator[None]:
    """Turn a failure to read or unpack a file into an error that names it and the fix."""
    try:
        yield
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    except KeyError as error:  # How tarfile refuses a link to a file that it does not hold.
        raise InputError(f"{path} links out of its archive; pack that with tar -h") from error
    except RuntimeError as error:  # How zipfile refuses passwords and unknown methods.
        raise InputError(f"{path} cannot be unpacked ({error}); unpack it first") from error
    except (*_DAMAGE, UnicodeError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}); fetch it again") from error


def _check_limit(size: int, limit: int, where: object, fix: str) -> None:
    if size > limit:
        raise InputError(f"{where} is over the limit of {limit / 1e9:g} GB; {fix}")


def _decompress(
    packed: IO[bytes], size: int, where: object, limit: int = MAX_BYTES, fix: str = "unpack it"
) -> io.BytesIO:
    """Decompress a stream of ``size`` bytes, and refuse it as soon as it outgrows a limit."""
    open_stream = _COMPRESSIONS[packed.read(3)]
    packed.seek(0)
    content, total = io.BytesIO(), 0
    with open_stream(packed) as stream:
        for chunk in iter(partial(stream.read, _CHUNK), b""):
            total += len(chunk)
            check_expansion(total, size, where)
            _check_limit(total, limit, where, fix)
            # More is only counted at first, so that a refusal takes little memory.
            if total <= _KEPT_AT_ONCE:
                content.write(chunk)
        if total > _KEPT_AT_ONCE:
            stream.seek(content.tell())
            shutil.copyfileobj(stream, content, _CHUNK)
    content.seek(0)
    return content


def _on_disk(path: str) -> _Entry:
    return None, lambda: io.BufferedReader(io.FileIO(path))


def _walk(folder: Path) -> Iterator[tuple[Name, _Entry]]:
    """Yield a folder's files. Links are followed, unless they lead back to a folder above."""

    def fail(error: OSError) -> None:
        # Such folders as lost+found are closed to everyone, and hold no examples.
        if not Path(error.filename).name.startswith((".", "lost+found")):
            raise InputError(f"{error.filename} cannot be read: {error.strerror}")

    for root, folders, names in os.walk(folder, followlinks=True, onerror=fail):
        parent = Path(root)
        above = {each.resolve() for each in (parent, *parent.parents)} if folders else set()
        folders[:] = [name for name in folders if (parent / name).resolve() not in above]
        inside = Name(parent.relative_to(folder).as_posix())
        for name in names:
            yield inside / name, _on_disk(f"{root}{os.sep}{name}")


def _is_visible(name: Name) -> bool:
    return not any(part.startswith((".", "__MACOSX", "~$")) for part in name.parts)


# Nothing is extracted, so no name in an archive ever becomes a path on disk.
def _unzip(archive: Path) -> dict[Name, _Entry]:
    zipped = zipfile.ZipFile(archive)
    members = [member for member in zipped.infolist() if not member.is_dir()]
    check_expansion(sum(member.file_size for member in members), archive.stat().st_size, archive)
    return {
        Name(member.filename.replace("\\", "/")): (member.file_size, partial(zipped.open, member))
        for member in members
    }


def _untar(archive: Path) -> dict[Name, _Entry]:
    size = archive.stat().st_size
    check_size(size, archive)
    # In memory, since reading a compressed archive out of order starts it anew for each file.
    with archive.open("rb") as file:
        is_compressed = file.peek(3)[:3] in _COMPRESSIONS
        content = _decompress(file, size, archive) if is_compressed else io.BytesIO(file.read())
    tar = tarfile.TarFile(fileobj=content)
    members = [member for member in tar if member.isfile() or member.islnk() or member.issym()]
    check_expansion(sum(member.size for member in members), size, archive)
    return {
        Name(member.name): (
            member.size if member.isfile() else -1,
            partial(tar.extractfile, member),
        )
        for member in members
    }
