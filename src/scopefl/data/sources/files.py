"""A folder, an archive or one file, seen as files by name."""

import bz2
import copy
import gzip
import io
import lzma
import os
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Self

from scopefl.data.limits import check_expansion, check_size
from scopefl.errors import InputError

Name = PurePosixPath

_DAMAGE = (EOFError, OSError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_GZIP = b"\x1f\x8b\x08"
_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    _GZIP: gzip.open,
    b"BZh": bz2.open,
    b"\xfd7z": lzma.open,
}
_CHUNK = 2**20
_PACKED = re.compile(r"\.(gz|bz2|xz)$")
# What comes with datasets and holds no examples.
_PAPERS = re.compile(
    r"readme(\..*)?|licen[cs]e(\..*)?|thumbs\.db|desktop\.ini|(batches\.)?meta(\.txt)?|file\.txt~"
    r"|.*(_boxes|-mapping|_label_names)\.txt|wnids\.txt|words\.txt|emnist-.*-ubyte(\.gz)?"
    r"|(state|dataset_(info|dict))\.json|cache-\w+\.arrow|sample.?submission\.csv",
    re.IGNORECASE,
)

_Opener = Callable[[], IO[bytes]]


class Files(Mapping[Name, bytes]):
    """The visible files under a path. Compressed ones read as their content."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_one_file = not (path.is_dir() or is_archive(path.name))
        found: dict[Name, _Opener]
        with _reading(path):
            if self.is_one_file:
                found = {Name(path.name): partial(_open, path)}
            elif path.is_dir():
                found = {name: partial(_open, file) for name, file in walk(path)}
            else:
                found = _unzip(path) if path.suffix.lower() == ".zip" else _untar(path)
        self._found = {n: found[n] for n in sorted(found) if self.is_one_file or _visible(n)}

    def __iter__(self) -> Iterator[Name]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __getitem__(self, name: Name) -> bytes:
        with _reading(self.where(name)), self._found[name]() as file:
            content = file.read()
            # By content, since browsers unzip downloads and keep the name.
            if not (content.startswith(_GZIP) or _PACKED.search(name.name.lower())):
                return content
            unpacked = _Unpacking(io.BytesIO(content), self.where(name))
            return b"".join(iter(partial(unpacked.read, _CHUNK), b""))

    def where(self, name: Name) -> Path:
        """Return the path by which a message names a file."""
        return self.path if self.is_one_file else self.path / name

    def only(self, names: Iterable[Name]) -> Self:
        chosen = copy.copy(self)
        chosen.keep(names)
        return chosen

    def keep(self, names: Iterable[Name]) -> None:
        """Forget the others. A reader so tells which of the files that it claimed it has used."""
        self._found = {name: self._found[name] for name in sorted(names)}


def is_paper(name: Name) -> bool:
    return bool(_PAPERS.fullmatch(name.name))


def is_archive(name: str) -> bool:
    return bool(re.search(r"\.tar(?![a-z])|\.(tgz|zip)$", name.lower()))


def suffix(name: Name) -> str:
    """Return the suffix that tells a file's form: ``.csv`` for ``A.CSV.gz``."""
    return Name(_PACKED.sub("", name.name.lower())).suffix


def walk(folder: Path) -> Iterator[tuple[Name, Path]]:
    """Follow links, but for those that lead back to a folder above."""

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
            yield inside / name, parent / name


class _Unpacking(io.RawIOBase):
    """The content of a compressed stream, which is refused as soon as it outgrows the limit."""

    def __init__(self, packed: IO[bytes], what: Path) -> None:
        start = packed.read(3)
        packed.seek(0)
        self._packed, self._what, self._size = packed, what, 0
        self._content = _PACKINGS[start](packed) if start in _PACKINGS else packed

    def read(self, size: int = _CHUNK, /) -> bytes:
        chunk: bytes = self._content.read(size)
        self._size += len(chunk)
        check_expansion(self._size, self._packed.tell(), self._what)
        return chunk


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    except RuntimeError as error:  # How zipfile refuses passwords and unknown methods.
        raise InputError(f"{path} cannot be unpacked ({error}); unpack it first") from error
    except (*_DAMAGE, UnicodeError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}); fetch it again") from error


def _open(file: Path) -> IO[bytes]:
    check_size(file.stat().st_size, file)
    return file.open("rb")


def _visible(name: Name) -> bool:
    return not any(part.startswith((".", "__MACOSX", "~$")) for part in name.parts)


def _unzip(archive: Path) -> dict[Name, _Opener]:
    # Archives are read into memory, so that no name in one ever becomes a path on disk.
    with _open(archive) as packed:
        zipped = zipfile.ZipFile(io.BytesIO(packed.read()))
    entries = [entry for entry in zipped.infolist() if not entry.is_dir()]
    check_expansion(sum(entry.file_size for entry in entries), archive.stat().st_size, archive)

    def opened(entry: zipfile.ZipInfo) -> IO[bytes]:
        # With a size, since a read without one unpacks more than the entry announces.
        with zipped.open(entry) as file:
            return io.BytesIO(file.read(entry.file_size + 1))

    return {Name(entry.filename.replace("\\", "/")): partial(opened, entry) for entry in entries}


def _untar(archive: Path) -> dict[Name, _Opener]:
    found: dict[Name, _Opener] = {}
    links: dict[Name, Name] = {}
    size = 0
    with (
        archive.open("rb") as packed,
        tarfile.open(fileobj=_Unpacking(packed, archive), mode="r|") as tar,
    ):
        for member in tar:
            name = Name(member.name)
            if member.islnk() or member.issym():
                start = name.parent if member.issym() else Name()
                links[name] = Name(posixpath.normpath(start / member.linkname))
            elif member.isfile() and (file := tar.extractfile(member)):
                size += member.size  # A sparse file grows without being read from the stream.
                check_expansion(size, archive.stat().st_size, archive)
                content = b"".join(iter(partial(file.read, _CHUNK), b""))
                found[name] = partial(io.BytesIO, content)

    def dangling(target: Name) -> IO[bytes]:
        raise InputError(f"{archive} links to {target}, but does not hold it; pack it with tar -h")

    return found | {name: found.get(to, partial(dangling, to)) for name, to in links.items()}
