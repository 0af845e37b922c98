"""The arrays in a file of NumPy, HDF5, MATLAB or PyTorch, each under the names that lead to it."""

import io
import math
import pickle
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from scopefl.data.corpus import Reading
from scopefl.data.limits import check_expansion, check_size
from scopefl.data.sources.fields import HDF5, TORCH
from scopefl.data.sources.files import Files, Name, suffix
from scopefl.data.sources.python.nesting import members_of
from scopefl.data.sources.python.objects import as_array, read_dataset
from scopefl.data.sources.unread import OTHER_WAY, extra
from scopefl.errors import InputError, ScopeflError
from scopefl.tables.foreign import ForeignFileError, binary_format

Loader = Callable[[], NDArray[Any]]
Found = Iterator[tuple[tuple[str, ...], Loader]]
"""An array that is all of its file has no names."""

_UNCOMPRESSED = "save it without compression"


def arrays_in(files: Files, name: Name, reading: Reading) -> list[tuple[tuple[str, ...], Loader]]:
    readers: dict[str, Callable[[Path, bytes, Reading], Found]] = {
        ".npz": in_npz,
        ".npy": in_npy,
        ".mat": in_mat,
        **dict.fromkeys(HDF5, in_hdf5),
        **dict.fromkeys(TORCH, in_torch),
    }
    return list(readers[suffix(name)](files.where(name), files[name], reading))


def in_npy(where: Path, content: bytes, _reading: Reading) -> Found:
    yield (), partial(_load_npy, where, "", partial(io.BytesIO, content))


def in_npz(where: Path, content: bytes, _reading: Reading) -> Found:
    with _loading(where, "NumPy", content):
        zipped = zipfile.ZipFile(io.BytesIO(content))
    size = sum(entry.file_size for entry in zipped.infolist())
    check_expansion(size, len(content), where, "save it with numpy.savez, which does not compress")
    for entry in zipped.namelist():
        key = entry.removesuffix(".npy")
        yield (key,), partial(_load_npy, where, key, partial(zipped.open, entry))


def in_hdf5(where: Path, content: bytes, _reading: Reading, matlab: bool = False) -> Found:
    h5py, found = extra("h5py", where), dict[str, Any]()

    def visit(key: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not key.startswith("#"):
            if node.is_virtual or node.external:
                raise InputError(f"{where} keeps {key} in other files. {OTHER_WAY}")
            found[key] = node
        elif "pandas_type" in node.attrs:
            raise InputError(f"{where} is a store of pandas; save its table with to_parquet")

    def load(node: Any) -> NDArray[Any]:
        with _loading(where, "HDF5"):
            array = np.asarray(node[()])
            if array.dtype == object and h5py.check_string_dtype(node.dtype):
                array = array.astype("S")
        return array.T.squeeze() if matlab else array

    with _loading(where, "HDF5", content):
        h5py.File(io.BytesIO(content), "r").visititems(visit)
        size = sum(math.prod(node.shape or ()) * node.dtype.itemsize for node in found.values())
    check_expansion(size, len(content), where, _UNCOMPRESSED)
    for key, node in found.items():
        yield tuple(str(key).split("/")), partial(load, node)


def in_mat(where: Path, content: bytes, reading: Reading) -> Found:
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        yield from in_hdf5(where, content, reading, matlab=True)
        return
    file: Any = io.BytesIO(content)
    with _loading(where, "MATLAB", content):
        sizes: list[int] = [math.prod(map(int, shape)) for _, shape, _ in whosmat(file)]
        check_expansion(sum(sizes), len(content), where, _UNCOMPRESSED)
        variables = loadmat(file, simplify_cells=True)
    yield from _inside({k: v for k, v in variables.items() if k[:2] != "__"}, where, reading)


def in_torch(where: Path, content: bytes, reading: Reading) -> Found:
    """With ``weights_only``, torch builds tensors and plain containers, and runs nothing."""
    with _loading(where, "PyTorch"):
        if zipfile.is_zipfile(io.BytesIO(content)):
            entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_expansion(sum(e.file_size for e in entries), len(content), where, _UNCOMPRESSED)
        try:
            saved = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
        except pickle.UnpicklingError:
            raise InputError(
                f"{where} is a pickle of more than tensors, such as a Dataset or NumPy's arrays. "
                f"It is never opened here, as it can run any code. {OTHER_WAY}, if you trust it"
            ) from None
    yield from _inside(saved, where, reading)


def _inside(saved: Any, where: Path, reading: Reading) -> Found:
    if isinstance(saved, Mapping):
        for key, each in saved.items():
            yield from (((str(key), *keys), load) for keys, load in _inside(each, where, reading))
    elif isinstance(saved, tuple | list) and saved and not _is_array(saved):
        members = members_of(saved, reading)
        for split, owner, dataset in members:
            items = read_dataset(dataset, str(where), reading)
            place = tuple(filter(None, (owner, split))) if len(members) > 1 else ()
            yield (*place, "x"), partial(_dense, items.inputs, where)
            yield (*place, "y"), partial(_dense, items.labels, where)
    else:
        yield (), partial(_dense, saved, where)


def _is_array(listed: Any) -> bool:
    """Tell numbers, or rows of one shape, from ``(x, y)`` and from a list of such pairs."""
    if isinstance(listed, tuple):
        return all(map(np.isscalar, listed))
    kinds = {(type(each), getattr(each, "shape", None)) for each in listed}
    return all(map(np.isscalar, listed)) or (
        len(kinds) == 1 and (isinstance(listed[0], torch.Tensor) or _is_row(listed[0]))
    )


def _is_row(first: Any) -> bool:
    return isinstance(first, list) and bool(first) and _is_array(first)


def _dense(saved: Any, where: Path) -> NDArray[Any]:
    check_size(4 * math.prod(getattr(saved, "shape", ())), where)
    with _loading(where, "array"):
        if isinstance(saved, list) and saved and isinstance(saved[0], torch.Tensor):
            saved = torch.stack(saved)
        return as_array(saved.toarray() if hasattr(saved, "toarray") else saved)


def _load_npy(where: Path, key: str, opener: Callable[[], Any]) -> NDArray[Any]:
    with _loading(where, "NumPy"), opener() as file:
        try:
            return np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            file.seek(0)
            is_one = b"'shape': ()" in file.read(128)
    what = f"{key!r:.40} in {where}" if key else str(where)
    fix = "Save arrays of numbers, and names with .astype(str)"
    if is_one:
        loaded = "np.load(FILE, allow_pickle=True)" + f"[{key!r}]" * bool(key)
        fix = f"If you trust it, save it as arrays of numbers: np.savez(FILE, **{loaded}.item())"
    kind = "a pickled dict or other object" if is_one else "pickled Python objects"
    raise InputError(f"{what} is {kind}, which is never opened here, as it can run any code. {fix}")


@contextmanager
def _loading(where: Path, form: str, content: bytes = b"") -> Iterator[None]:
    try:
        yield
    except ScopeflError:
        raise
    except Exception as error:  # None of these libraries has one error for a damaged file.
        if (found := binary_format(content)) and not content.startswith((b"PK", b"\x89H", b"MAT")):
            raise ForeignFileError(where, found) from error
        raise InputError(
            f"{where} is truncated or damaged, and no whole {form} file ({error!s:.200}); fetch or "
            "save it again"
        ) from error
