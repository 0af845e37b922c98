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

from scopefl.data.labels import as_text
from scopefl.data.limits import check_expansion, check_size
from scopefl.data.options import DataOptions
from scopefl.data.sources.files import OTHER_WAY, Files, Name, import_extra, suffix
from scopefl.data.sources.objects import as_array, datasets_in, read_fields
from scopefl.errors import InputError, ScopeflError

_HDF5, _TORCH = (".h5", ".hdf5", ".hdf", ".he5"), (".pt", ".pth")
ARRAY_SUFFIXES = (".npz", ".npy", ".mat", *_HDF5, *_TORCH)

Loader = Callable[[], NDArray[Any]]
Found = tuple[tuple[str, ...], Loader]
"""The names that lead to an array, and its loader. One that is all of its file has no names."""

_UNCOMPRESSED = "save it without compression"


def arrays_in(files: Files, name: Name, options: DataOptions) -> list[Found]:
    """Return each array in a file: the names that lead to it, and a function that loads it."""
    where, content, ending = files.where(name), files.read(name), suffix(name)
    if content[:1] == b"\x80" and ending not in _TORCH:
        raise InputError(
            f"{where} is a pickle, which is never opened here, as it can run any code. {OTHER_WAY}"
        )
    if ending == ".npy":
        return [((), partial(_load_npy, where, "", partial(io.BytesIO, content)))]
    if ending == ".npz":
        return list(_in_npz(where, content))
    if ending in _HDF5 or content.startswith(b"MATLAB 7.3"):
        return list(_in_hdf5(where, content, is_matlab=ending == ".mat"))
    saved = _load_mat(where, content) if ending == ".mat" else _load_torch(where, content)
    return list(_in_containers(saved, where, options))


def _in_npz(where: Path, content: bytes) -> Iterator[Found]:
    with _loading(where, "NumPy"):
        zipped = zipfile.ZipFile(io.BytesIO(content))
    size = sum(entry.file_size for entry in zipped.infolist())
    check_expansion(size, len(content), where, "save it with numpy.savez, which does not compress")
    for entry in zipped.namelist():
        key = entry.removesuffix(".npy")
        yield (key,), partial(_load_npy, where, key, partial(zipped.open, entry))


def _in_hdf5(where: Path, content: bytes, is_matlab: bool) -> Iterator[Found]:
    h5py, found = import_extra("h5py", where), dict[str, Any]()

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
                array = as_text(array)
        return array.T.squeeze() if is_matlab else array

    with _loading(where, "HDF5"):
        h5py.File(io.BytesIO(content), "r").visititems(visit)
        size = sum(math.prod(node.shape or ()) * node.dtype.itemsize for node in found.values())
    check_expansion(size, len(content), where, _UNCOMPRESSED)
    for key, node in found.items():
        yield tuple(str(key).split("/")), partial(load, node)


def _load_mat(where: Path, content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(content)
    with _loading(where, "MATLAB"):
        sizes: list[int] = [math.prod(map(int, shape)) for _, shape, _ in whosmat(file)]
        check_expansion(sum(sizes), len(content), where, _UNCOMPRESSED)
        variables = loadmat(file, simplify_cells=True)
    return {key: value for key, value in variables.items() if not key.startswith("__")}


def _load_torch(where: Path, content: bytes) -> Any:
    """Load tensors and plain containers. With ``weights_only``, torch runs no code."""
    with _loading(where, "PyTorch"):
        if zipfile.is_zipfile(io.BytesIO(content)):
            entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_expansion(sum(e.file_size for e in entries), len(content), where, _UNCOMPRESSED)
        try:
            return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
        except pickle.UnpicklingError:
            raise InputError(
                f"{where} is a pickle of more than tensors, such as a Dataset or NumPy's arrays. "
                f"It is never opened here, as it can run any code. {OTHER_WAY}, if you trust it"
            ) from None


def _in_containers(saved: Any, where: Path, options: DataOptions) -> Iterator[Found]:
    """Yield the arrays in nested dicts, tuples and lists."""
    if isinstance(saved, Mapping):
        for key, each in saved.items():
            yield from (
                ((str(key), *keys), load) for keys, load in _in_containers(each, where, options)
            )
    elif isinstance(saved, tuple | list) and saved and not _is_array(saved):
        for path, dataset in datasets_in(saved, options):
            for key, array in read_fields(dataset, str(where), options).items():
                yield (*path, key), partial(_dense, array, where)
    else:
        yield (), partial(_dense, saved, where)


def _is_array(listed: Any) -> bool:
    """Return True for numbers or rows of one shape, and False for ``(x, y)`` or a list of such."""
    if all(map(np.isscalar, listed)):
        return True
    kinds = {(type(each), getattr(each, "shape", None)) for each in listed}
    if isinstance(listed, tuple) or len(kinds) > 1:
        return False
    first = listed[0]
    if isinstance(first, list):
        return bool(first) and _is_array(first)
    return isinstance(first, torch.Tensor)


def _dense(saved: Any, where: Path) -> NDArray[Any]:
    check_size(4 * math.prod(getattr(saved, "shape", ())), where)
    with _loading(where, "array"):
        if isinstance(saved, list) and saved and isinstance(saved[0], torch.Tensor):
            saved = torch.stack(saved)
        return as_array(saved.toarray() if hasattr(saved, "toarray") else saved)


def _load_npy(where: Path, key: str, opener: Callable[[], Any]) -> NDArray[Any]:
    """Load one of NumPy's arrays, and refuse one of pickled objects."""
    with _loading(where, "NumPy"), opener() as file:
        try:
            return np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            file.seek(0)
            is_one_object = b"'shape': ()" in file.read(128)
    what = f"{key!r:.40} in {where}" if key else str(where)
    kind, fix = "pickled Python objects", "Save arrays of numbers, and names with .astype(str)"
    if is_one_object:
        kind, entry = "a pickled dict or other object", f"[{key!r}]" if key else ""
        loaded = f"np.load(FILE, allow_pickle=True){entry}.item()"
        fix = f"If you trust it, save it as arrays of numbers: np.savez(FILE, **{loaded})"
    raise InputError(f"{what} is {kind}, which is never opened here, as it can run any code. {fix}")


@contextmanager
def _loading(where: Path, form: str) -> Iterator[None]:
    """Turn any failure of a ``with`` block into the error that the file is damaged."""
    try:
        yield
    except ScopeflError:
        raise
    except Exception as error:  # None of these libraries has one error for a damaged file.
        raise InputError(
            f"{where} is truncated or damaged, and no whole {form} file ({error!s:.200}); fetch or "
            "save it again"
        ) from error
