"""Labels and owners that are kept apart from the inputs."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

from scopefl import InputError
from tests.data.samples import examples, lines, read, write

X = pd.DataFrame({"a": [5, 6, 7], "b": ["u", "v", "u"]}, index=[9, 3, 4])
Y = pd.Series([1, 0, 1], X.index, name="sick")
EXPECTED = [(5, 1, ""), (6, 0, ""), (7, 1, "")]


@pytest.mark.parametrize(
    "files",
    [
        {"X.csv": X.to_csv(index=False), "y.csv": Y.to_csv(index=False)},
        {"X.csv": X.to_csv(), "y.csv": Y.sort_index().to_csv()},
        {"X.csv": X.to_csv(index=False), "y.csv": Y.to_csv()},
        {"data.csv": X.to_csv(index=False), "labels.txt": "1\n0\n1\n"},
        {"trainX.csv": "p,q\n5,9\n6,9\n7,9\n", "trainY.csv": "0\n1\n0\n1\n"},
        {"x.dat": "5 8\n6 1\n7 1\n", "y.dat": "1.0\r\n0.0\r\n1.0\r\n\r\n"},
        {"x.csv": "5,8\n6,1\n7,1\n", "y.csv": "0,1\n1,0\n0,1\n"},
        {
            "train.csv": X.to_csv(index_label="id"),
            "train_labels.csv": Y[::-1].to_csv(index_label="id"),
        },
        {"features/a.csv": X.to_csv(index=False), "labels/a.csv": Y.to_csv(index=False)},
        {
            "X.csv": X.to_csv(index_label="id"),
            "y.csv": "Sick?\n\nID,Label,by\n3,0,a\n4,1,a\n9,1,b\n",
        },
        {"X.csv": ",0,1\n9,5,9\n3,6,9\n4,7,9\n", "y.csv": Y.rename(None).to_csv()},
        {
            "X.csv": X.assign(sick=Y)[["sick", "a"]].to_csv(index=False),
            "y.csv": Y.to_csv(index=False),
        },
    ],
    ids=range(12),
)
def test_labels_in_a_file_of_their_own(tmp_path, files):
    assert examples(read(write(tmp_path, files))) == {"train": EXPECTED}


def test_columns_that_pandas_numbered_take_a_key(tmp_path):
    write(tmp_path, {"X.csv": "0,1\n5,9\n6,9\n7,9\n", "y.csv": "0\n1\n0\n1\n"})
    with pytest.raises(InputError, match=r"dataset\.header=true"):
        read(tmp_path)
    assert examples(read(tmp_path, header=True)) == {"train": EXPECTED}


def test_arrays_in_a_file_for_each_site_and_field(tmp_path):
    for site in ("oslo", "rome"):
        np.save(tmp_path / f"{site}_x.npy", X[["a"]].to_numpy())
    np.save(tmp_path / "oslo_y.npy", Y.to_numpy())
    write(tmp_path, {"rome_y.csv": Y.to_csv(index=False)})
    assert examples(read(tmp_path))["train"] == [
        (x, y, s) for s in ("oslo", "rome") for x, y, _ in EXPECTED
    ]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("y\n1\n0\n", "has 2 rows, but .* has 3"),
        ("1\n0\n1\n1\n", "has 4 rows, but .* has 3"),
        ("id,y\n9,1\n3,0\n5,1\n", "'4' in the column 'id' is not in .*line 4"),
        ("p,q\n1,1\n0,2\n1,1\n", "has the columns p, q; name one with dataset.label"),
    ],
)
def test_labels_that_do_not_fit_are_named(tmp_path, labels, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, {"X.csv": X.to_csv(index_label="id"), "y.csv": labels}))


def test_sites_called_x_and_y_are_sites(tmp_path):
    write(tmp_path, {"site_x.csv": "a,b\n1,0\n", "site_y.csv": "a,b\n2,1\n"})
    assert examples(read(tmp_path, label="b"))["train"] == [(1, 0, "site_x"), (2, 1, "site_y")]


def listing(header, form, count=6):
    return lines(*[header] * bool(header), *(form.format(k=k, y="ab"[k % 2]) for k in range(count)))


@pytest.mark.parametrize(
    ("image", "table", "label"),
    [
        ("images/{k}.png", listing("age,id,y", "{k},{k},{y}") + "15,Total,\n", "y"),
        ("{k}.png", listing("file,y", "./{k}.png,{y}"), "y"),
        ("p{k}/scan.png", listing("file,y", "/home/me/p{k}/scan.png,{y}"), "y"),
        ("im/{k}.JPG", listing("", "im/{k}.jpg {y}"), "2"),
    ],
)
def test_a_table_lists_the_images(tmp_path, image, table, label):
    write(tmp_path, {image.format(k=k): k for k in range(6)} | {"list.txt": table})
    assert examples(read(tmp_path, label=label))["train"] == [
        (k, "ab"[k % 2], "") for k in range(6)
    ]


def test_listed_images_keep_the_splits_of_their_folders(tmp_path):
    images = {f"{'train' if k < 4 else 'test'}/{k}.png": k for k in range(6)}
    write(tmp_path, images | {"labels.csv": listing("id,y", "{k},{y}")})
    assert examples(read(tmp_path, label="y"))["test"] == [(4, "a", ""), (5, "b", "")]


def test_each_splits_table_means_its_own_folder_of_images(tmp_path):
    files = {
        f"{s}_images/{k}.png": k + 10 * (s == "test") for s in ("train", "test") for k in range(2)
    }
    write(tmp_path, files | {f"{s}.csv": listing("id,y", "{k},{y}", 2) for s in ("train", "test")})
    assert examples(read(tmp_path, label="y"))["test"] == [(10, "a", ""), (11, "b", "")]


def test_images_that_are_missing_or_could_be_either_are_named(tmp_path):
    write(tmp_path, {f"a/{k}.png": k for k in range(5)} | {"a.csv": listing("id,y", "{k},{y}")})
    with pytest.raises(InputError, match=r"lacks 1 image of the table's 6.*line 7"):
        read(tmp_path, label="y")
    with pytest.raises(InputError, match=r"may be a/0\.png or masks/0\.png"):
        read(write(tmp_path, {"masks/0.png": 9}), label="y")


@pytest.mark.parametrize(
    ("folders", "header", "form", "outcome"),
    [
        ("oak elm", "file,species", "{k}.png,{y}", "read"),
        ("0 1", "file,label", "{k}.png,{y}", "read"),
        ("oak elm", "file,sex", "{k}.png,{s}", "asked"),
        ("oak elm", "file,site,label", "{k}.png,{y},{s}", "asked"),
        ("disk_a disk_b", "file,sex", "{k}.png,{s}", "asked"),
        ("00 01", "file,sex", "{k}.png,{s}", "asked"),
    ],
)
def test_folders_beside_a_table_are_classes_only_where_that_is_plain(
    tmp_path, folders, header, form, outcome
):
    rows = [form.format(k=k, y="ab"[k % 2], s="fm"[k // 3]) for k in range(6)]
    files = {f"{folders.split()[k % 2]}/{k}.png": k for k in range(6)}
    write(tmp_path, files | {"meta.csv": lines(header, *rows)})
    if outcome == "asked":
        with pytest.raises(InputError, match=r"meta\.csv needs dataset\.label=COLUMN"):
            read(tmp_path)
    corpus = read(tmp_path, label="folder" if outcome == "asked" else None)
    assert set(corpus.train.labels) == set(folders.split())


def test_a_few_plots_are_not_taken_for_the_data_beside_them(tmp_path):
    plots = {f"{folder}/{k}.png": k for folder in ("figures", "plots") for k in range(5)}
    with pytest.raises(InputError, match=r"dataset\.format=images or dataset\.format=tables"):
        read(write(tmp_path, plots | {"a.csv": listing("x,y", "{k},{y}", 99)}))
    np.savez(tmp_path / "a.npz", x=np.eye(20), y=np.arange(20) % 2)
    (tmp_path / "a.csv").unlink()
    with pytest.raises(InputError, match=r"dataset\.format=arrays or dataset\.format=images"):
        read(tmp_path)
    assert read(tmp_path, format="arrays").train.inputs.shape == (20, 20)


def test_json_may_give_each_image_its_label(tmp_path):
    labels = {f"{k}.png": k % 3 for k in range(6)}
    write(tmp_path, {f"part_{k % 2}/{k}.png": k for k in range(6)})
    with pytest.raises(InputError, match="sound like places for storage"):
        read(tmp_path)
    with pytest.raises(InputError, match="Its columns are: file, label"):
        read(write(tmp_path, {"a.json": json.dumps(labels)}))
    assert read(tmp_path, label="label").train.labels.tolist() == [0, 1, 2] * 2


def saved(root, files):
    for name, content in files.items():
        if name.endswith(".npy"):
            np.save(root / name, content)
        elif name.endswith(".pt"):
            torch.save(torch.tensor(content), root / name)
        else:
            write(root, {name: content})
    return root


FORMS = {
    "X.csv": "a,b\n5,0\n6,0\n7,0\n",
    "X.npy": [[5, 0], [6, 0], [7, 0]],
    "X.pt": [[5, 0], [6, 0], [7, 0]],
    "y.csv": "sick\n1\n0\n1\n",
    "y.npy": [1, 0, 1],
    "y.pt": [[0.0, 1.0], [1.0, 0.0], [0.0, 1.0]],
    "site.csv": "p\nq\nq\n",
    "site.npy": [b"p", b"q", b"q"],
}


@pytest.mark.parametrize("inputs", ["X.csv", "X.npy", "X.pt"])
@pytest.mark.parametrize("labels", ["y.csv", "y.npy", "y.pt"])
@pytest.mark.parametrize("owners", ["site.csv", "site.npy"])
def test_each_field_in_a_format_of_its_own(tmp_path, inputs, labels, owners):
    saved(tmp_path, {name: FORMS[name] for name in (inputs, labels, owners)})
    assert examples(read(tmp_path, by_owner=True)) == {
        "train": [(5, 1, "p"), (6, 0, "q"), (7, 1, "q")]
    }


def test_measurements_in_an_array_beside_decimal_commas(tmp_path):
    saved(tmp_path, {"X.csv": "a;b\n5,5;1\n6,5;2\n", "y.npy": [1.125, 2.375]})
    assert read(tmp_path, regression=True).train.labels.tolist() == [1.125, 2.375]


def test_files_that_only_sound_like_fields_are_left_out(tmp_path):
    saved(tmp_path, {"x.npy": FORMS["X.npy"], "y.npy": [1, 0, 1], "clients.csv": "id,mbps\n0,1\n"})
    assert examples(read(tmp_path, format="arrays")) == {"train": EXPECTED}
    (folder := tmp_path / "other").mkdir()
    saved(folder, {"data.csv": "5,1\n6,0\n7,1\n", "labels.npy": ["well", "sick"]})
    assert examples(read(folder, label="2", header=False, format="tables")) == {"train": EXPECTED}


@pytest.mark.parametrize("inputs", ["X.csv", "X.npy"])
def test_the_table_of_labels_may_tell_the_owners_and_the_splits(tmp_path, inputs):
    labels = "label,grade,site,split\n0,1,p,train\n0,0,q,train\n1,1,q,test\n"
    saved(tmp_path, {inputs: FORMS[inputs], "y.csv": labels})
    corpus = read(tmp_path, label="grade", client="site")
    assert examples(corpus) == {"train": [(5, 1, "p"), (6, 0, "q")], "test": [(7, 1, "q")]}
    assert corpus.train.inputs.shape == (2, 2)
    with pytest.raises(InputError, match="has no column 'grad'"):
        read(tmp_path, label="grad")


@pytest.mark.parametrize(
    ("inputs", "labels"),
    [
        (",id,a\n0,9,5\n1,3,6\n2,4,7\n", ",id,y\n0,3,0\n1,4,1\n2,9,1\n"),
        ("who,a,visit\n1,5,1\n1,6,2\n2,7,1\n", "who,visit,y\n1,2,0\n1,1,1\n2,1,1\n"),
    ],
)
def test_rows_are_paired_by_the_columns_that_tell_them_apart(tmp_path, inputs, labels):
    assert examples(read(write(tmp_path, {"X.csv": inputs, "y.csv": labels}))) == {
        "train": EXPECTED
    }


def test_ids_pair_the_owners_too_and_a_class_is_no_title(tmp_path):
    owners = pd.Series(["p", "q", "r"], X.index, name="site")[::-1]
    write(tmp_path, {"X.csv": X.to_csv(), "y.csv": Y.to_csv(), "site.csv": owners.to_csv()})
    assert read(tmp_path).train.owners.tolist() == ["p", "q", "r"]
    with pytest.raises(InputError, match="has 4 rows"):
        read(write(tmp_path, {"y.csv": "cat\ndog\ncat\ndog\n"}))


@pytest.mark.parametrize(
    "names",
    [
        "X_train.csv y_train.csv X_test.csv test_labels.csv",
        "X_train.npy y_train.npy X_test.npy y_test.csv",
    ],
)
def test_each_split_may_keep_its_labels_in_its_own_way(tmp_path, names):
    files = {n: FORMS[("X" if "X" in n else "y") + n[-4:]] for n in names.split()}
    assert examples(read(saved(tmp_path, files))) == {"train": EXPECTED, "test": EXPECTED}


@pytest.mark.parametrize("ending", [".csv", ".npy"])
def test_every_shard_of_a_field_is_read(tmp_path, ending):
    names = [f"{word}-0000{k}-of-00002{ending}" for word in "Xy" for k in range(2)]
    saved(tmp_path, {name: FORMS[name[0] + ending] for name in names})
    assert examples(read(tmp_path)) == {"train": EXPECTED * 2}
