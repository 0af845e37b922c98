"""Folders that mix formats, and what typed formats say of their values."""

import io
import os

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image
from scipy.io import savemat

from scopefl import InputError
from scopefl.data.sources import pixels, progress, table_files
from tests.data.samples import examples, lines, load, read, read_python, sizes, write

FRAME = pd.DataFrame({"x": [1.5, 2.5, 3.5, 4.5], "y": [0, 1, 1, 0]})


def save(frame, file):
    file.parent.mkdir(exist_ok=True)
    {
        ".csv": lambda: frame.to_csv(file, index=False),
        ".txt": lambda: frame.to_csv(file, index=False, sep="\t"),
        ".xlsx": lambda: frame.to_excel(file, index=False),
        ".parquet": lambda: frame.to_parquet(file, index=False),
        ".json": lambda: frame.to_json(file, orient="records"),
        ".jsonl": lambda: frame.to_json(file, orient="records", lines=True),
        ".pkl": lambda: frame.to_pickle(file),
        ".npz": lambda: np.savez(file, x=frame[["x"]], y=frame.y),
        ".mat": lambda: savemat(file, {"x": frame.x.to_numpy(), "y": frame.y.to_numpy()}),
    }[file.suffix]()


@pytest.mark.parametrize(
    "names",
    [
        "train.csv test.parquet",
        "train.csv holdout.csv",
        "train.parquet test.xlsx",
        "train.csv Test.txt",
        "train.jsonl held_out.json",
        "train.csv eval.csv",
        "train.npz test.mat",
    ],
)
def test_the_users_test_set_is_read_in_any_format(tmp_path, names):
    for name, rows in zip(names.split(), (FRAME[:2], FRAME[2:]), strict=True):
        save(rows, tmp_path / name)
    assert examples(read(tmp_path, label="y")) == {
        "train": [(1.5, 0, ""), (2.5, 1, "")],
        "test": [(3.5, 1, ""), (4.5, 0, "")],
    }


@pytest.mark.parametrize("other", ["rome.parquet", "rome.xlsx", "rome.txt", "rome.json"])
def test_a_site_in_another_format_is_read(tmp_path, other):
    save(FRAME[:2], tmp_path / "oslo.csv")
    save(FRAME[2:], tmp_path / other)
    assert read(tmp_path, label="y").train.owners.tolist() == ["oslo", "oslo", "rome", "rome"]


@pytest.mark.parametrize("other", ["test.npz", "rome.npz", "test.pkl", "rome.pkl"])
def test_what_cannot_be_read_with_the_tables_is_a_question(tmp_path, other):
    save(FRAME[:2], tmp_path / "train.csv")
    save(FRAME[2:], tmp_path / other)
    with pytest.raises(InputError, match=r"dataset\.format=tables"):
        read(tmp_path, label="y")
    assert f"Left out 1 other file: {other}" in read(tmp_path, label="y", format="tables").told


@pytest.mark.parametrize("name", ["test.csv", "rome.csv"])
@pytest.mark.parametrize("text", ["x,target\n3,1\n4,0\n", "4.5,1\n3.5,0\n", "p,q\n3,1\n"])
def test_a_table_with_other_titles_is_not_dropped_in_silence(tmp_path, name, text):
    save(FRAME, tmp_path / "data.csv")
    write(tmp_path, {name: text})
    if (name, text[0]) == ("rome.csv", "p"):
        assert "Left out 1 other file: rome.csv" in read(tmp_path, label="y").told
        return
    with pytest.raises(InputError, match=name):
        read(tmp_path, label="y")


def test_a_typed_formats_text_stays_text(tmp_path):
    frame = pd.DataFrame(
        {"code": ["7", "8", "7"], "site": ["01", "1", "NA"], "y": ["01", "1", "NA"]}
    )
    for name in ("a.parquet", "a.jsonl"):
        save(frame, tmp_path / name)
    for corpus in (
        read(tmp_path / "a.parquet", label="y", client="site"),
        read(tmp_path / "a.jsonl", label="y", client="site"),
        read_python(frame, label="y", client="site"),
    ):
        assert corpus.train.labels.tolist() == corpus.train.owners.tolist() == ["01", "1", "NA"]
    assert read(tmp_path / "a.parquet", label="y").form.features[0].words == ("7", "8")


def test_in_a_csv_file_01_beside_1_is_a_question(tmp_path):
    write(tmp_path, {"a.csv": lines("x,y", "5,01", "6,1", "7,2")})
    with pytest.raises(InputError, match=r"dataset\.spelling=merge"):
        read(tmp_path, label="y")
    assert read(tmp_path, label="y", spelling="merge").train.labels.tolist() == [1, 1, 2]
    assert read(tmp_path, label="y", spelling="exact").train.labels.tolist() == ["01", "1", "2"]


@pytest.mark.parametrize("name", ["a.parquet", "a.jsonl", "a.csv"])
def test_large_ids_beside_a_null_stay_apart(tmp_path, name):
    ids = pd.array([2**60 + 1, 2**60 + 2, None], "Int64")
    save(pd.DataFrame({"x": [1, 2, 3], "site": ids, "y": ids}), tmp_path / name)
    train = read(tmp_path, label="y", client="site").train
    assert train.owners.tolist() == list(map(str, train.labels)) == list(map(str, ids[:2]))


def test_hive_partitions_are_columns(tmp_path):
    frame = FRAME.assign(site=["a b", "c", "a b", "c"], split=["train"] * 3 + ["test"])
    pq.write_to_dataset(pa.table(frame), tmp_path, ["site", "split", "y"])
    found = examples(read(tmp_path, label="y", client="site"))
    assert found == {
        "train": [(1.5, "0", "a b"), (3.5, "1", "a b"), (2.5, "1", "c")],
        "test": [(4.5, "0", "c")],
    }


def test_a_null_image_is_named(tmp_path):
    Image.new("L", (4, 4)).save(buffer := io.BytesIO(), "PNG")
    image = {"bytes": buffer.getvalue(), "path": None}
    for cells in ([image, None], [image, {"bytes": None, "path": None}], [None, image["bytes"]]):
        pq.write_table(pa.table({"image": cells, "y": [0, 1]}), tmp_path / "a.parquet")
        with pytest.raises(InputError, match=r"'image' is empty or null \(.*a\.parquet, row [12]"):
            read(tmp_path, label="y")


@pytest.mark.parametrize("kind", [h5py.string_dtype(), "S12"])
def test_hdf5_holds_text_and_any_name(tmp_path, kind):
    def stored(*texts):
        return np.array([text.encode() for text in texts], kind)

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(t=stored("grüezi", "hei"), y=stored("é", "ø"), site=stored("Zürich", "Tromsø"))
    train = read(tmp_path, text="t").train
    assert (train.inputs.tolist(), train.labels.tolist()) == (["grüezi", "hei"], ["é", "ø"])
    assert train.owners.tolist() == ["Zürich", "Tromsø"]
    with pytest.raises(InputError, match=r"dataset\.text"):
        read(tmp_path)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("counts", [(6, 3), (3, 6)])
def test_matlabs_square_set_is_turned_as_the_other_is(tmp_path, transposed, counts):
    sets = {
        s: np.arange(3.0 * n).reshape(n, 3) for s, n in zip(("train", "test"), counts, strict=True)
    }
    content = {f"x_{s}": x.T if transposed else x for s, x in sets.items()}
    savemat(
        tmp_path / "a.mat", content | {f"y_{s}": np.arange(len(x)) % 2 for s, x in sets.items()}
    )
    for split, part in read(tmp_path).parts.items():
        np.testing.assert_array_equal(part.inputs, sets[split])


def test_matlabs_only_set_may_not_be_square(tmp_path):
    savemat(tmp_path / "a.mat", {"x": np.eye(3), "y": [0, 1, 0]})
    with pytest.raises(InputError, match="as many rows as columns"):
        read(tmp_path)


@pytest.mark.parametrize(
    "marks", [{"test_mask": [0, 0, 1]}, {"train_idx": [0, 1], "test_idx": [2]}]
)
def test_arrays_mark_the_test_set(tmp_path, marks):
    fields = {"x": np.eye(3), "y": np.arange(3)} | {k: np.array(v) for k, v in marks.items()}
    np.savez(tmp_path / "a.npz", **fields)
    (folder := tmp_path / "loose").mkdir()
    for key, array in fields.items():
        np.save(folder / key, array)
    for corpus in (read(tmp_path / "a.npz"), read(folder), read_python(fields)):
        assert corpus.parts["test"].labels.tolist() == [2]
        assert sizes(corpus) == {"train": 2, "test": 1}


def test_a_sheet_is_chosen_by_the_path_or_by_a_key(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        FRAME.to_excel(book, sheet_name="May", index=False)
        FRAME[:3].to_excel(book, sheet_name="June", index=False)
    with pytest.raises(InputError, match="May"):
        read(tmp_path / "a.xlsx", label="y")
    assert len(read(tmp_path / "a.xlsx:June", label="y").train) == 3
    assert len(read(tmp_path, label="y", sheet="May").train) == 4


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.arff"])
def test_a_table_over_the_limit_is_refused_by_its_size(tmp_path, monkeypatch, name):
    monkeypatch.setattr(table_files, "MAX_TEXT_BYTES", 1000)
    write(tmp_path, {name: b"\xff" * 1001})
    with pytest.raises(InputError, match=r"over the limit.*save it as Parquet"):
        read(tmp_path, label="y")


def write_noise(root, count):
    for number, levels in enumerate(np.random.default_rng(0).integers(0, 256, (count, 4, 4), "u1")):
        (root / "ab"[number % 2]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(levels).save(root / "ab"[number % 2] / f"{number}.bmp")
    return root


def test_only_the_images_that_are_needed_are_decoded(tmp_path, monkeypatch):
    folder, decoded, decode = write_noise(tmp_path / "images", 100), [], pixels.decode
    monkeypatch.setattr(pixels, "decode", lambda *a: decoded.append(a) or decode(*a))
    monkeypatch.setattr(progress, "_SECONDS_APART", 0)
    keys = "dataset.validation_size=4", "dataset.test_size=6"
    few, told = load(folder, *keys, "dataset.train_size=10")
    assert len(decoded) == 20
    assert "Decoding 20 images: 50%" in told
    monkeypatch.setenv("SCOPEFL_CACHE", str(tmp_path / "other"))
    whole = load(folder, *keys)[0]
    np.testing.assert_array_equal(few.data.train.inputs, whole.data.train.inputs[:10])
    np.testing.assert_array_equal(few.data.test.inputs, whole.data.test.inputs)


def test_the_cache_sees_an_edit_that_keeps_a_files_size_and_time(tmp_path):
    file = write_noise(tmp_path / "images", 4) / "a/0.bmp"
    before = file.stat()
    assert read(tmp_path / "images").train.inputs[0].any()
    Image.new("L", (4, 4)).save(file)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    assert not read(tmp_path / "images").train.inputs[0].any()
