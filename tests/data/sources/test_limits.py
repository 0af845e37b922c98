"""Files that are damaged or far too large are refused by name."""

import gzip
import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from PIL import Image

from scopefl import InputError
from scopefl.data import limits
from tests.data.samples import (
    LABELS,
    PIXELS,
    archive,
    read,
    write_cifar,
    write_cifar100,
    write_idx,
    write_pictures,
    write_svhn,
)

CAPPED = """
import resource, sys
from pathlib import Path
import psutil
from scopefl import InputError
from scopefl.data.options import DataOptions
from scopefl.data.sources.local import read_local

cap = psutil.Process().memory_info().vms + 600 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        read_local(Path(path), DataOptions())
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(not os.environ.get("SCOPEFL_TEST_SLOW"), reason="SCOPEFL_TEST_SLOW is not set")
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_gigabytes_of_zeros_are_refused_under_a_cap_on_memory(tmp_path):
    zeros = gzip.compress(bytes(2**24))

    def tar(name, count, size, kind=tarfile.REGTYPE):
        header = tarfile.TarInfo("zeros")
        header.size, header.type = size * 2**24, kind
        (tmp_path / name).write_bytes((gzip.compress(header.tobuf()) + zeros * size) * count)

    tar("one.tar.gz", 1, 256)
    tar("many.tar.gz", 256, 1)
    tar("header.tar.gz", 1, 256, tarfile.XHDTYPE)
    (tmp_path / "table.csv.gz").write_bytes(zeros * 256)
    (write_idx(tmp_path / "idx") / "train-images-idx3-ubyte.gz").write_bytes(zeros * 256)
    for name in ("zeros.zip", "zeros.npz"):
        with zipfile.ZipFile(tmp_path / name, "w") as zipped:
            zipped.writestr("x.npy", b"")
            zipped.filelist[0].file_size = 2**31 - 2
    paths = sorted(tmp_path.iterdir())
    result = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for path, message in zip(paths, result.stdout.splitlines(), strict=True):
        assert message.startswith(str(path))
        assert "limit" in message


def test_a_stream_of_zeros_is_refused_as_it_passes_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ALWAYS_ALLOWED", 10**6)
    (file := tmp_path / "table.csv.gz").write_bytes(gzip.compress(bytes(2**23)))
    with pytest.raises(InputError, match=r"table\.csv\.gz unpacks to over 1 MB"):
        read(file)


def test_images_that_would_fill_the_memory_are_refused_at_the_first(tmp_path):
    for label in "ab":
        (tmp_path / label).mkdir()
        for number in range(200):
            (tmp_path / label / f"{number}.png").touch()
    Image.new("RGB", (4, 4)).save(tmp_path / "a/0.png")
    with pytest.raises(InputError, match=r"20 GB of memory.*dataset\.image_size"):
        read(tmp_path, image_size=4096)


def write_npz(folder):
    folder.mkdir()
    np.savez_compressed(folder / "a.npz", x=PIXELS[:, 0, 0], y=LABELS)
    return folder


def write_texts(name, text):
    def write(folder):
        folder.mkdir()
        (folder / name).write_text(text)
        return folder

    return write


WRITERS = {
    "idx": lambda folder: write_idx(folder, zipped=False),
    "gzip": write_idx,
    "cifar10": lambda folder: write_cifar(folder, 4),
    "cifar100": lambda folder: write_cifar100(folder, 2),
    "svhn": write_svhn,
    "images": write_pictures,
    "npz": write_npz,
    "leaf": write_texts("a.json", json.dumps({"user_data": {"u": {"x": [[1], [2]], "y": [0, 1]}}})),
    "csv": write_texts("a.csv", 'x,w,y\n1.5,"a b",0\n,c,1\n3,c,1\n'),
    "tar": lambda folder: archive(write_npz(folder)),
    "zip": lambda folder: archive(write_npz(folder), "zip"),
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path, form):
    path, rng = WRITERS[form](tmp_path / "data"), np.random.default_rng(0)
    keys = {"label": "y"} if form == "csv" else {}
    assert len(read(path, **keys).train) >= 2
    files = sorted(file for file in path.rglob("*") if file.is_file()) or [path]
    for _ in range(25):
        file = files[rng.integers(len(files))]
        shutil.copy(file, tmp_path / "whole")
        content = bytearray(file.read_bytes())
        # Near either end, where the headers are.
        place = int(rng.integers(-min(len(content), 200), min(len(content), 200)))
        content[place] = rng.integers(256)
        file.write_bytes(content[:place] if rng.random() < 0.3 else content)
        with suppress(InputError):
            assert len(read(path, **keys).train)
        shutil.copy(tmp_path / "whole", file)
