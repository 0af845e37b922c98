"""The cache folder, and downloading the built-in datasets into it from torchvision's addresses."""

import os
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from scopefl.data.sources.progress import Progress, note_at_once
from scopefl.errors import ScopeflError

_RETRIES = 3
_CHUNK = 2**16


def cache_folder() -> Path:
    """Return the folder that keeps downloads, decoded images and features between runs."""
    return Path(os.environ.get("SCOPEFL_CACHE") or platformdirs.user_cache_dir("scopefl"))


def fetch(name: str) -> Path:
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
            note_at_once(f"Waiting for another run, which is downloading {name}")
            held = lock.acquire()
        with held:
            if not folder.is_dir():
                _download(name, folder)
    except OSError as error:
        raise ScopeflError(
            f"could not save {name} in {folder.parent}: {error.strerror}. Make room there, or set "
            "SCOPEFL_CACHE to another folder"
        ) from None
    return folder


def _download(name: str, folder: Path) -> None:
    note_at_once(f"Downloading {name} to {folder}")
    # The folder gets its name only once it is whole, so a part is never taken for the data.
    partial = folder.with_suffix(".partial")
    files = {_download_file(name, urls, md5, partial) for urls, md5 in _resources(name)}
    for leftover in set(partial.iterdir()) - files:
        leftover.unlink()
    partial.rename(folder)


def _download_file(dataset: str, urls: list[str], md5: str, folder: Path) -> Path:
    """Fetch a file from the first of its mirrors that gives it with the right checksum."""
    import pooch
    from requests import RequestException

    pooch.get_logger().setLevel("WARNING")
    name, failures = urls[0].rpartition("/")[2], []
    for url in urls:
        mirror = pooch.create(
            folder, "", registry={name: f"md5:{md5}"}, urls={name: url}, retry_if_failed=_RETRIES
        )
        downloader = pooch.HTTPDownloader(progressbar=Progress(name), chunk_size=_CHUNK)
        try:
            mirror.fetch(name, downloader=downloader)
        except RequestException as error:
            failures.append(f"{url}: {error!s:.200}")
        except ValueError:
            failures.append(f"{url}: its checksum is wrong, so it is corrupted or an error page")
        else:
            return folder / name
    raise ScopeflError(
        f"could not download {dataset} ({'; '.join(failures)}). Check the network, give a local "
        "copy with dataset.path=FOLDER, or use dataset=digits, which needs no download"
    )


def _resources(name: str) -> list[tuple[list[str], str]]:
    """Return the mirrors and the MD5 sum of each of a dataset's files."""
    # torchvision's dataset classes would unpickle CIFAR, so only its addresses are used.
    from torchvision import datasets

    if name in ("cifar10", "cifar100"):
        cifar = getattr(datasets, name.upper())
        return [([cifar.url], cifar.tgz_md5)]
    if name == "emnist":
        return [([datasets.EMNIST.url], datasets.EMNIST.md5)]
    if name == "qmnist":  # Only the labels, which name MNIST's writers.
        labels = (datasets.QMNIST.resources[split][1] for split in ("train", "test"))
        return [([url], md5) for url, md5 in labels]
    if name == "svhn":
        splits = (datasets.SVHN.split_list[split] for split in ("train", "test"))
        return [([url], md5) for url, _, md5 in splits]
    source = datasets.MNIST if name == "mnist" else datasets.FashionMNIST
    return [([mirror + file for mirror in source.mirrors], md5) for file, md5 in source.resources]
