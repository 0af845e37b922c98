"""MNIST's writers, from QMNIST's label files."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest

from scopefl import InputError
from scopefl.data.options import DataOptions
from scopefl.data.sources.local import read_local

DIGITS = [5, 0, 4, 1, 9, 2, 1, 3, 1, 4, 3, 5]
NATURAL = DataOptions(by_owner=True)


def idx(code, array):
    return (
        bytes([0, 0, code, array.ndim]) + np.array(array.shape, ">u4").tobytes() + array.tobytes()
    )


def write_labels(folder, split, digits):
    rows = np.zeros((len(digits), 8), ">i4")
    rows[:, 0], rows[:, 2] = digits, 300 + np.arange(len(digits)) % 3
    folder.mkdir(exist_ok=True)
    (folder / f"qmnist-{split}-labels-idx2-int.gz").write_bytes(gzip.compress(idx(12, rows)))


@pytest.fixture
def mnist(tmp_path):
    for split in ("train", "t10k"):
        images = np.random.default_rng(0).integers(256, size=(12, 28, 28), dtype=np.uint8)
        (tmp_path / f"{split}-images-idx3-ubyte").write_bytes(idx(8, images))
        (tmp_path / f"{split}-labels-idx1-ubyte").write_bytes(idx(8, np.uint8(DIGITS)))
    return tmp_path


@pytest.mark.parametrize("place", [".", "qmnist", "cache"])
def test_writers_are_read_beside_the_images_or_downloaded(
    mnist, place, tmp_path_factory, monkeypatch
):
    folder = tmp_path_factory.mktemp("cache") if place == "cache" else mnist / place
    monkeypatch.setattr("scopefl.data.sources.builtin.fetch", {"qmnist": folder}.get)
    write_labels(folder, "train", DIGITS)
    write_labels(folder, "test", DIGITS * 6)
    for part in read_local(mnist, NATURAL, "mnist").parts.values():
        assert part.owners.tolist() == ["300", "301", "302"] * 4


def test_labels_that_are_missing_damaged_or_in_another_order_are_refused(mnist):
    write_labels(mnist, "train", DIGITS)
    with pytest.raises(InputError, match="lacks qmnist-test-labels"):
        read_local(mnist, NATURAL, "mnist")
    write_labels(mnist, "test", DIGITS[::-1])
    with pytest.raises(InputError, match="are not those of MNIST's test files"):
        read_local(mnist, NATURAL, "mnist")
    (mnist / "qmnist-test-labels-idx2-int.gz").write_bytes(gzip.compress(b"\0\0\x0c\x02 cut"))
    with pytest.raises(InputError, match="truncated or damaged"):
        read_local(mnist, NATURAL, "mnist")


@pytest.mark.skipif(not os.environ.get("SCOPEFL_TEST_DATA"), reason="SCOPEFL_TEST_DATA is not set")
def test_the_published_files_have_539_and_297_writers():
    parts = read_local(Path(os.environ["SCOPEFL_TEST_DATA"]), NATURAL, "mnist").parts
    assert [len(set(part.owners)) for part in parts.values()] == [539, 297]
