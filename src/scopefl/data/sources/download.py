"""The datasets that are known by name, fetched from torchvision's addresses on first use."""

from collections.abc import Callable
from pathlib import Path

from filelock import FileLock, Timeout

from scopefl.data.sources.cache import cache_folder
from scopefl.data.sources.transfer import TransferError, megabytes, transfer
from scopefl.errors import ScopeflError


def fetch(name: str, notify: Callable[[str], None]) -> Path:
    """Return the folder that holds a dataset's files, downloading them if it is not there yet."""
    folder = cache_folder() / name
    if folder.is_dir():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.with_suffix(".lock"))
        try:
            held = lock.acquire(blocking=False)
        except Timeout:
            notify(f"Waiting for another run, which is downloading {name}")
            held = lock.acquire()
        with held:
            if not folder.is_dir():
                _download(name, folder, notify)
    except OSError as error:
        raise ScopeflError(
            f"could not save {name} in {folder.parent}: {error.strerror}. Make room there, or set "
            "SCOPEFL_CACHE to another folder"
        ) from None
    return folder


def _download(name: str, folder: Path, notify: Callable[[str], None]) -> None:
    """The folder gets its name only once it is whole, so a part is never taken for the data."""
    notify(f"Downloading {name} to {folder}")
    partial = folder.with_suffix(".partial")
    partial.mkdir(exist_ok=True)
    try:
        for urls, md5 in _resources(name):
            if not (file := partial / urls[0].rpartition("/")[2]).exists():
                transfer(urls, md5, file, notify)
    except TransferError as error:
        kept = sum(file.stat().st_size for file in partial.iterdir())
        again = f" and run again to go on from the {megabytes(kept)} that came" * bool(kept)
        raise ScopeflError(
            f"could not download {name} ({error}). Check the network{again}, give a local copy "
            "with dataset.path=FOLDER, or use dataset=digits, which needs no download"
        ) from None
    partial.rename(folder)


def _resources(name: str) -> list[tuple[list[str], str]]:
    # torchvision's dataset classes would unpickle CIFAR, so only its addresses are used.
    from torchvision import datasets

    if name in ("cifar10", "cifar100"):
        cifar = getattr(datasets, name.upper())
        return [([cifar.url], cifar.tgz_md5)]
    if name == "emnist":
        return [([datasets.EMNIST.url], datasets.EMNIST.md5)]
    if name == "svhn":
        splits = (datasets.SVHN.split_list[split] for split in ("train", "test"))
        return [([url], md5) for url, _, md5 in splits]
    source = datasets.MNIST if name == "mnist" else datasets.FashionMNIST
    return [([mirror + file for mirror in source.mirrors], md5) for file, md5 in source.resources]
