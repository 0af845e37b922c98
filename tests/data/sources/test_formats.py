import gzip
import json
import struct

import numpy as np
import pytest

from scopefl import InputError
from tests.data.samples import (
    LABELS,
    PIXELS,
    archive,
    assert_reads,
    load,
    read,
    sizes,
    write_cifar,
    write_cifar100,
    write_idx,
    write_svhn,
)


@pytest.mark.parametrize(("zipped", "dot"), [(True, "-"), (False, "-"), (False, ".")])
def test_idx(tmp_path, zipped, dot):
    write_idx(tmp_path / "MNIST/raw", zipped, dot)
    assert_reads(tmp_path, channels=1)


@pytest.mark.parametrize("zipped", [True, False])
def test_truncated_idx(tmp_path, zipped):
    file = next(write_idx(tmp_path, zipped).glob("train-images*"))
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(InputError, match=f"{file.name} is truncated"):
        read(tmp_path)


def test_missing_idx_file(tmp_path):
    next(write_idx(tmp_path).glob("t10k-labels*")).unlink()
    with pytest.raises(InputError, match="lacks t10k-labels-idx1-ubyte"):
        read(tmp_path)


def test_two_datasets_under_one_path_are_not_mixed(tmp_path):
    write_idx(tmp_path / "a")
    next(write_idx(tmp_path / "b").glob("train-images*")).write_bytes(b"other")
    with pytest.raises(InputError, match="files that differ"):
        read(tmp_path)


@pytest.mark.parametrize("protocol", [None, 2, 4])
def test_cifar_unpacked_and_as_an_archive(tmp_path, protocol):
    folder = write_cifar(tmp_path / "cifar", protocol)
    assert_reads(folder)
    packed = archive(folder)
    assert_reads(packed)
    packed.write_bytes(packed.read_bytes()[:9000])
    with pytest.raises(InputError, match="truncated"):
        read(packed)


def test_cifar_as_python_2_pickled_it(tmp_path):
    for file in write_cifar(tmp_path / "cifar", None).iterdir():
        records = np.frombuffer(file.read_bytes(), "u1").reshape(2, -1)
        labels = b"".join(b"K" + bytes([label]) for label in records[:, 0])
        data = b"T" + struct.pack("<i", 2 * 3072) + records[:, 1:].tobytes()
        file.with_suffix("").write_bytes(
            b"\x80\x02}q\x01(U\x04dataq\x02K\x01"
            + data
            + b"U\x06labelsq\x03]q\x04("
            + labels
            + b"eu."
        )
        file.unlink()
    assert_reads(tmp_path / "cifar")


def test_a_pickle_is_never_run(tmp_path):
    folder = write_cifar(tmp_path / "cifar", 2)
    (folder / "test_batch").write_bytes(f"cos\nmkdir\n(V{tmp_path / 'ran'}\ntR.".encode())
    with pytest.raises(InputError):
        read(folder)
    assert not (tmp_path / "ran").exists()


def test_npz(tmp_path):
    x, file = PIXELS.transpose(0, 2, 3, 1), tmp_path / "data.npz"
    np.savez(file, x_train=x[:10], y_train=LABELS[:10], x_test=x[10:], y_test=LABELS[10:])
    assert_reads(file)
    np.savez(file, X=x, y=LABELS)
    assert sizes(read(file)) == {"train": 12}
    np.savez(file, x=np.array([{}]), y=LABELS)
    with pytest.raises(InputError, match="of numbers"):
        read(file)


@pytest.mark.parametrize("protocol", [None, 2, 4])
def test_cifar100_with_either_of_its_labels(tmp_path, protocol):
    assert_reads(archive(write_cifar100(tmp_path / "cifar", protocol)))
    assert (read(tmp_path, label="coarse").train.labels == LABELS[:10] % 2).all()


def test_svhn_calls_zero_ten(tmp_path):
    assert (assert_reads(write_svhn(tmp_path)).train.labels == LABELS[:10]).all()


def test_emnist_has_a_prefix_and_several_sets(tmp_path):
    write_idx(tmp_path, prefix="emnist-letters-", test="test", labels=LABELS + 1)
    assert_reads(tmp_path, channels=1)
    write_idx(tmp_path, prefix="emnist-digits-", test="test")
    with pytest.raises(InputError, match=r"digits, letters; choose with dataset\.split"):
        read(tmp_path)
    assert read(tmp_path, split="letters").train.labels.min() == 1
    with pytest.raises(InputError, match="but not balanced"):
        read(tmp_path, split="balanced")


def test_emnists_split_names_no_array(tmp_path):
    np.savez(tmp_path / "emnist.npz", x=PIXELS, y=LABELS)
    assert sizes(read(tmp_path, "emnist", split="balanced")) == {"train": 12}


def test_a_dataset_is_picked_from_a_torchvision_root_by_its_name(tmp_path):
    write_idx(tmp_path / "MNIST/raw")
    write_cifar(tmp_path / "cifar-10-batches-py", 2)
    for absent in ("fashion_mnist", "cifar100", "svhn", "emnist"):
        with pytest.raises(InputError, match=f"holds cifar10, mnist, but not {absent}"):
            read(tmp_path, absent)
    with pytest.raises(InputError, match="holds mnist, but not"):
        read(tmp_path / "MNIST/raw", "fashion_mnist")
    write_idx(tmp_path / "FashionMNIST/raw", labels=LABELS + 5)
    assert read(tmp_path, "mnist").train.labels.min() == 0
    assert read(tmp_path, "fashion_mnist").train.labels.min() == 5
    assert_reads(tmp_path, dataset="cifar10")


def test_mnist_is_known_by_its_labels_whatever_its_folder_is_called(tmp_path):
    labels = struct.pack(">ii", 2049, 12) + bytes([5, 0, 4, 1, 9, 2, 1, 3, 1, 4, 3, 5])
    folder = write_idx(tmp_path / "fashion-mnist")
    (folder / "train-labels-idx1-ubyte.gz").write_bytes(gzip.compress(labels))
    with pytest.raises(InputError, match="holds mnist, but not fashion_mnist"):
        read(folder, "fashion_mnist")


def test_of_two_formats_the_user_chooses(tmp_path):
    write_cifar(write_idx(tmp_path) / "cifar", 2)
    with pytest.raises(InputError, match=r"dataset\.format=idx or dataset\.format=cifar"):
        read(tmp_path)
    assert "Left out 6 other files: cifar/data_batch_1" in read(tmp_path, format="idx").told
    assert_reads(tmp_path, format="cifar")


@pytest.mark.parametrize(
    "keys",
    ["{s}_images {s}_labels", "X_{s} y_{s}", "{s}X {s}Y", "x{s} y{s}", "{s}_data {s}_target"],
)
@pytest.mark.parametrize("loose", [False, True])
def test_usual_names_of_arrays(tmp_path, keys, loose):
    arrays = {}
    for split, rows in (("train", slice(10)), ("val", slice(3)), ("test", slice(10, 12))):
        arrays |= zip(keys.format(s=split).split(), (PIXELS[rows], LABELS[rows, None]), strict=True)
    for key, array in arrays.items() if loose else ():
        np.save(tmp_path / key, array)
    if not loose:
        np.savez_compressed(tmp_path / "pathmnist.npz", **arrays)
    assert sizes(assert_reads(tmp_path))["validation"] == 3


def test_arrays_name_their_owners_by_file_or_by_array(tmp_path):
    (tmp_path / "sites").mkdir()
    np.savez(tmp_path / "sites/north.npz", x=PIXELS[:5], y=LABELS[:5], weights=LABELS[:5])
    np.savez(tmp_path / "sites/south.npz", x=PIXELS[5:], y=LABELS[5:])
    owners = ["north"] * 5 + ["south"] * 7
    np.savez(tmp_path / "all.npz", x=PIXELS, y=LABELS, ward=owners)
    for corpus in (read(tmp_path / "sites"), read(tmp_path / "all.npz", client="ward")):
        assert corpus.train.owners.tolist() == owners
    assert read(tmp_path / "sites").notes == ("Left out the arrays north/weights",)


# write_leaf gives the test set the training set's examples.
AS_GIVEN = "partition=natural", "dataset.repeats=keep"


def write_leaf(folder, users):
    for split in ("train", "test", "all_data"):
        (folder / split).mkdir()
        for number, (user, (x, y)) in enumerate(users.items()):
            document = {"users": [user], "num_samples": [len(y)]}
            document["user_data"] = {user: {"x": x, "y": y}}
            (folder / split / f"all_data_{number}.json").write_text(json.dumps(document))
    return folder


def test_leafs_users_are_the_clients(tmp_path):
    rows = np.random.default_rng(0).random((9, 784))
    users = {"f10": (rows[:6].tolist(), [0, 1] * 3), "f02": (rows[6:].tolist(), [1, 0, 1])}
    task, told = load(write_leaf(tmp_path, users | {"f11": ([], [])}), *AS_GIVEN)
    assert told.startswith("Read 18 images of 1x28x28 in 2 classes, for 2 clients")
    assert "1 user without examples: f11" in told
    assert task.names == ("f02", "f10")
    assert np.isin(task.data.train.inputs[task.shares[0]], rows[6:].astype("f4")).all()


def test_leafs_text_becomes_a_token_for_each_character(tmp_path):
    users = {"lear": (["abc", "bc "] * 3, [" ", "a"] * 3), "fool": (["cab"] * 3, ["1"] * 3)}
    task, _ = load(write_leaf(tmp_path, users), *AS_GIVEN)
    assert task.data.classes == 3
    assert set(map(tuple, task.data.test.inputs.tolist())) == {(1, 2, 3), (2, 3, 0), (3, 1, 2)}
    assert task.model.embedding.num_embeddings == 4
