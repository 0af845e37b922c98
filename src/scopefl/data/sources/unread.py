"""What is not read, by its name, and the way on from there."""

import importlib
from collections import Counter
from typing import Any

from scopefl.data.sources.files import Files, Name, suffix
from scopefl.errors import InputError
from scopefl.system.wording import counted, some

OTHER_WAY = "Load it in a function of your own that returns (x, y), and give dataset=my.py:load"

_KINDS = {
    "Python's pickle, which is never opened here as it can run any code": "pkl pickle pk joblib",
    "TFRecord": "tfrecord tfrecords",
    "safetensors": "safetensors",
    "SQLite": "sqlite sqlite3 db",
    "R's own format": "rds rda rdata",
    "Stata, SPSS or SAS": "dta sav sas7bdat xpt",
    "YAML": "yaml yml",
    "XML": "xml",
    "audio": "wav flac mp3 ogg",
    "video": "mp4 avi mov mkv",
    "DICOM, NIfTI or another medical format": "dcm nii mha mhd nrrd svs edf",
    "captured packets": "pcap pcapng",
}
_BY_ENDING = {f".{ending}": kind for kind, endings in _KINDS.items() for ending in endings.split()}
_PACKED = (".7z", ".rar", ".zst", ".zip", ".tar", ".tgz")


def kind_by_ending(name: str) -> str | None:
    """Return what a file of this name holds, if that is no part of a table."""
    ending = "." + name.lower().removesuffix(".gz").rpartition(".")[2]
    return ("." in name and (_BY_ENDING | {".npy": "NumPy arrays"}).get(ending)) or None


def nothing_to_read(files: Files) -> InputError:
    endings = Counter(suffix(name) or name.name for name in files).most_common()
    found = some(counted(count, f"{ending} file") for ending, count in endings) or "no files"
    start = f"{files.path} holds no dataset that can be read ({found})"
    if any(ending in _PACKED for ending, _ in endings):
        return InputError(f"{start}; unpack it first")
    if kinds := [_BY_ENDING[ending] for ending, _ in endings if ending in _BY_ENDING]:
        return InputError(f"{start}. That is {kinds[0]}. {OTHER_WAY}")
    return InputError(
        f"{start}; expected images, tables, arrays, or the files of LEAF, MNIST, CIFAR or SVHN. "
        f"{OTHER_WAY}"
    )


def is_unread(name: Name) -> bool:
    return suffix(name) in (*_BY_ENDING, *_PACKED)


def extra(module: str, path: object) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path} needs {module.partition('.')[0]}; install scopefl with its [formats] extra"
        ) from None
