import numpy as np
import pytest
from PIL import Image

from scopefl import InputError
from scopefl.data.sources import pixels
from tests.data.samples import archive, assert_reads, load, read, sizes, write_pictures


def write(root, folders, count=1):
    """Fill the folders of a text such as ``a/b c/d``."""
    for level, folder in enumerate(folders.split()):
        (root / folder).mkdir(parents=True, exist_ok=True)
        for number in range(count):
            Image.new("L", (4, 4), level).save(root / folder / f"{number}.png")
    return root


def found(corpus):
    """Return split:owner:class of each image, in the order of the folders written."""
    rows = [
        (pixels.max(), f"{split}:{owner}:{label}")
        for split, part in corpus.parts.items()
        for pixels, owner, label in zip(part.inputs, part.owners, part.labels, strict=True)
    ]
    return " ".join(text for _, text in sorted(rows))


@pytest.mark.parametrize(
    ("layout", "expected", "note"),
    [
        ("oak elm", "train::oak train::elm", ""),
        ("bus train test_tube", "train::bus train::train train::test_tube", ""),
        ("top/bus top/train", "train::bus train::train", ""),
        ("train/bus train/train test/train", "train::bus train::train test::train", ""),
        ("Training/oak Training/elm Testing/elm", "train::oak train::elm test::elm", ""),
        ("train/oak train/elm valid/oak", "train::oak train::elm test::oak", "validation set is"),
        (
            "train/oak train/elm val/oak test/elm",
            "train::oak train::elm validation::oak test::elm",
            "",
        ),
        ("train/oak train/oak/more train/elm", "train::oak train::oak train::elm", ""),
        ("train/oak/images train/elm/images", "train::oak train::elm", ""),
        ("x_train/x_train/a x_train/x_train/b x_test/x_test/b", "train::a train::b test::b", ""),
        ("oak/train elm/train elm/test", "train::oak train::elm test::elm", ""),
        ("p/train/oak q/train/elm", "train:p:oak train:q:elm", ""),
        ("oak elm test/oak", "train::oak train::elm test::oak", ""),
        ("train/oak train/elm holdout/oak", "train::oak train::elm test::oak", ""),
        ("oak/red oak/white elm/wych", "train::oak train::oak train::elm", ""),
        ("train/oak train/elm test", "train::oak train::elm", "1 image outside"),
        ("train/oak train/elm test/images", "train::oak train::elm", "without a class"),
        ("p/train/oak q/train/elm q/test/oak", "train:p:oak train:q:elm test:q:oak", ""),
        ("all/p/train/oak all/q/train/elm all/test/oak", "train:p:oak train:q:elm test::oak", ""),
    ],
)
def test_layouts(tmp_path, layout, expected, note):
    corpus = read(write(tmp_path, layout))
    assert found(corpus) == expected
    assert note in corpus.told if note else not corpus.notes
    assert read(tmp_path).notes == corpus.notes


@pytest.mark.parametrize(
    ("layout", "key", "answer", "expected"),
    [
        ("BigTrain/im Bus/im", "train", ("*",), "train::BigTrain train::Bus"),
        ("train/a train/b extra/a", "train", ("train",), "train::a train::b"),
        ("train/a train/b extra/a", "test", ("extra",), "train::a train::b test:extra:a"),
        ("p/oak p/elm q/oak", "label", "inner", "train:p:oak train:p:elm train:q:oak"),
        (
            "train/site1/a train/site2/b test/a",
            "label",
            "inner",
            "train:site1:a train:site2:b test::a",
        ),
        ("train/a/1 train/a/2 train/b/1", "label", "outer", "train::a train::a train::b"),
        (
            "images_part_1 images_part_2",
            "label",
            "folder",
            "train::images_part_1 train::images_part_2",
        ),
        ("batch1 batch2", "label", "folder", "train::batch1 train::batch2"),
        ("images masks", "label", "folder", "train::images train::masks"),
        ("cat dog test", "label", "folder", "train::cat train::dog train::test"),
        ("Cat/a cat/b dog/c", "spelling", "merge", "train::Cat train::Cat train::dog"),
        ("Cat/a cat/b dog/c", "spelling", "exact", "train::Cat train::cat train::dog"),
    ],
)
def test_a_layout_that_is_not_plain_takes_a_key(tmp_path, layout, key, answer, expected):
    write(tmp_path, layout)
    if key == "spelling" and (tmp_path / "CAT").exists():
        pytest.skip("this file system ignores case")
    with pytest.raises(InputError, match=f"dataset.{key}="):
        read(tmp_path)
    assert found(read(tmp_path, **{key: answer})) == expected


def test_the_level_of_the_classes_can_be_chosen(tmp_path):
    write(tmp_path, "p/a p/b q/a")
    assert found(read(tmp_path, label="outer")) == "train::p train::p train::q"
    assert found(read(tmp_path, label="inner")) == "train:p:a train:p:b train:q:a"


def test_tiny_imagenet_lists_the_classes_of_its_validation_set(tmp_path):
    write(tmp_path, "train/n01/images train/n02/images val/images test/images", 2)
    (tmp_path / "val/val_annotations.txt").write_text('0.png\tn02\t0\t0\r\n"1.png";n01\n', "utf-16")
    corpus = read(tmp_path)
    assert sizes(corpus) == {"train": 4, "test": 2}
    assert corpus.parts["test"].labels.tolist() == ["n02", "n01"]


def test_sites_are_the_clients_or_are_said_to_be_pooled(tmp_path):
    write(tmp_path, "b/train/x b/train/y a/train/x a/test/x a/test/y", 5)
    task, _ = load(tmp_path, "partition=natural", "dataset.validation_size=3")
    assert task.names == ("a", "b")
    assert [set(task.data.train.inputs[rows].flat) for rows in task.shares] == [{2}, {0, 1}]
    assert sum(map(len, task.shares)) == 15 - 3
    assert "2 owners are pooled (a, b); partition=natural" in load(tmp_path)[1]
    assert "clients=3 has no effect" in load(tmp_path, "partition=natural", clients=3)[1]
    with pytest.raises(InputError, match="who holds each example"):
        load(tmp_path / "b", "partition=natural")


def test_a_link_to_a_folder_above_adds_no_copies(tmp_path):
    (write(tmp_path, "oak elm") / "oak/back").symlink_to(tmp_path)
    assert np.shape(read(tmp_path).train.labels) == (2,)


def test_a_test_class_without_training_images_is_refused(tmp_path):
    with pytest.raises(InputError, match="test class 'ash'"):
        read(write(tmp_path, "train/oak train/elm test/oak test/ash"))


def test_image_folders_are_decoded_once_and_again_after_a_change(tmp_path, monkeypatch):
    folder = write_pictures(tmp_path / "pictures")
    assert_reads(archive(folder, "zip"))
    assert_reads(folder)
    with monkeypatch.context() as patch:
        patch.delattr(pixels, "decode")
        assert_reads(folder)
    Image.new("L", (32, 32), 7).save(folder / "train/2/grey.png")
    assert (read(folder).train.inputs == 7).all(axis=(1, 2, 3)).sum() == 1


def test_images_of_several_sizes_need_a_size(tmp_path):
    Image.new("RGB", (50, 40)).save(write_pictures(tmp_path) / "train/9/big.jpg")
    with pytest.raises(InputError, match=r"big.jpg is 50x40.*dataset.image_size"):
        read(tmp_path)
    assert read(tmp_path, image_size=16).train.inputs.shape == (11, 3, 16, 16)


def test_a_broken_image_is_named(tmp_path):
    file = write_pictures(tmp_path) / "train/2/00.PNG"
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(InputError, match=r"00.PNG is not a whole image"):
        read(tmp_path)


def test_the_test_sets_folders_may_differ_in_case(tmp_path):
    corpus = read(write(tmp_path, "train/oak train/elm test/Oak test/Elm"))
    assert found(corpus) == "train::oak train::elm test::oak test::elm"


def test_folders_may_be_measurements(tmp_path):
    corpus = read(write(tmp_path, "train/1.5 train/20 test/7 test/8"), regression=True)
    assert [part.labels.tolist() for part in corpus.parts.values()] == [[7, 8], [1.5, 20]]
    with pytest.raises(InputError, match="needs numbers as labels"):
        read(write(tmp_path, "train/oak"), regression=True)
