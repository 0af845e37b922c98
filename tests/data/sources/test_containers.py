"""What other libraries write is read back, and what is not read is named."""

import bz2
import pickle
import sys
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import savemat
from scipy.sparse import csr_matrix

from scopefl import InputError
from scopefl.data import limits
from tests.data.samples import examples, lines, read, write


def to_stream(frame, file):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(str(file), table.schema) as writer:
        writer.write(table)


def to_arff(frame, file):
    def cell(value):
        if isinstance(value, str):
            return "'" + value.replace("'", "\\'") + "'"
        return "?" if np.isnan(value) else repr(value)

    header = [f"@ATTRIBUTE\t{t} {'string' if t != 'x' else 'NUMERIC'}" for t in frame]
    rows = [", ".join(map(cell, row)) for row in frame.itertuples(index=False)]
    file.write_text(lines("% A remark, too", "@RELATION r", *header, "", "@DATA", *rows), "utf-8")


TABLES = {
    "a.parquet": lambda frame, file: frame.set_index("y").to_parquet(file),
    "a.feather": pd.DataFrame.to_feather,
    "a.arrow": to_stream,
    "a.jsonl": lambda frame, file: frame.to_json(file, orient="records", lines=True),
    "a.json": lambda frame, file: frame.to_json(file, orient="records", indent=1),
    "a.arff": to_arff,
    "a.csv.bz2": lambda frame, file: frame.to_csv(file, index=False),
}
WORDS = st.sampled_from(["a,b", "it's", 'say "x"', "é"])
NUMBERS = st.integers(-999, 999).map(lambda k: k / 8)


@pytest.mark.parametrize("name", TABLES)
@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.lists(st.tuples(NUMBERS | st.just(np.nan), WORDS, WORDS), max_size=6))
def test_a_table_is_read_back_from_each_form(tmp_path_factory, name, rows):
    frame = pd.DataFrame([(1.0, "é", "é"), *rows], columns=["x", "w", "y"])
    TABLES[name](frame, (folder := tmp_path_factory.mktemp("t")) / name)
    blanks = [frame.x.isna()] if frame.x.isna().any() else []
    expected = np.column_stack([frame.x, *blanks, pd.get_dummies(frame.w)])
    for path in (folder, folder / name):
        part = read(path, label="y").train
        np.testing.assert_array_equal(part.inputs, expected)
        assert part.labels.tolist() == frame.y.tolist()


def test_lists_are_whole_inputs_and_objects_are_more_columns(tmp_path):
    ids = [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]
    pd.DataFrame({"input_ids": ids, "text": ["a", "b"], "y": [0, 1]}).to_parquet(
        tmp_path / "a.parquet"
    )
    corpus = read(tmp_path, label="y")
    assert (corpus.kind, corpus.train.inputs.tolist()) == ("tokens", ids)
    write(tmp_path, {"b.jsonl": '{"m": {"a": 1, "b": 2}, "y": 0}\n{"m": {"a": 3, "b": 4}, "y": 1}'})
    assert read(tmp_path / "b.jsonl", label="y").train.inputs.tolist() == [[1, 2], [3, 4]]


def to_hdf5(file, content, **options):
    with h5py.File(file, "w", **options) as opened:
        opened.update(content)


def to_new_matlab(file, content):
    to_hdf5(file, {key: np.atleast_2d(a.T) for key, a in content.items()}, userblock_size=512)
    with file.open("r+b") as opened:
        opened.write(b"MATLAB 7.3 MAT-file")


def to_torch(file, content):
    torch.save({key: torch.tensor(array) for key, array in content.items()}, file)


ARRAYS = {
    "flat.h5": (to_hdf5, "{f}_{s}"),
    "by_split.hdf5": (to_hdf5, "{s}/{f}"),
    "by_field.h5": (to_hdf5, "{f}/{s}"),
    "old.mat": (savemat, "{s}_{f}"),
    "new.mat": (to_new_matlab, "{f}{s}"),
    "dict.pt": (to_torch, "{f}_{s}"),
}


@pytest.mark.parametrize("name", ARRAYS)
@settings(derandomize=True, max_examples=6, deadline=None)
@given(arrays("f4", st.sampled_from([(6, 2), (6, 3, 4), (6, 2, 3, 4)]), elements=NUMBERS))
def test_arrays_are_read_back_from_each_form(tmp_path_factory, name, inputs):
    save, key = ARRAYS[name]
    splits = {"train": slice(4), "test": slice(4, 6)}
    fields = {"x": inputs, "y": np.arange(6) % 3}
    content = {key.format(f=f, s=s): fields[f][rows] for f in fields for s, rows in splits.items()}
    save(file := tmp_path_factory.mktemp("a") / name, content)
    corpus = read(file)
    for split, rows in splits.items():
        np.testing.assert_array_equal(corpus.parts[split].inputs, inputs[rows])
        assert corpus.parts[split].labels.tolist() == fields["y"][rows].tolist()


X, Y = torch.arange(6.0).reshape(3, 2), torch.tensor([0, 1, 2])
EXPECTED = [(0, 0, ""), (2, 1, ""), (4, 2, "")]


@pytest.mark.parametrize(
    "saved",
    [
        (X, Y),
        [X, Y],
        list(zip(X, Y.tolist(), strict=True)),
        {"samples": list(X), "labels": [0, 1, 2]},
    ],
    ids=range(4),
)
def test_what_scripts_give_to_torch_save(tmp_path, saved):
    for split in ("training", "test"):
        torch.save(saved, tmp_path / f"{split}.pt")
    assert examples(read(tmp_path)) == {"train": EXPECTED, "test": EXPECTED}
    torch.save(((X, Y), (X, Y)), tmp_path / "both.pt")
    assert examples(read(tmp_path / "both.pt")) == {"train": EXPECTED, "test": EXPECTED}


def test_matlab_may_be_sparse_and_count_the_examples_last(tmp_path):
    savemat(tmp_path / "a.mat", {"fea": csr_matrix(X.numpy().T), "gnd": Y.numpy()[:, None]})
    assert examples(read(tmp_path)) == {"train": EXPECTED}


def test_a_saved_model_beside_the_data_is_left_out(tmp_path):
    to_hdf5(tmp_path / "data.h5", {"x": X, "y": Y})
    torch.save(torch.nn.Linear(1, 1), tmp_path / "a_model.pt")
    assert read(tmp_path).notes == ("Left out 1 other file: a_model.pt",)


class MakesFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).mkdir, (self.path,)


@pytest.mark.parametrize("name", ["a.pkl", "a.pt", "a.npy", "a.npz", "a.csv", "a.h5", "a"])
def test_a_pickle_is_named_and_never_run(tmp_path, name):
    payload, file = MakesFolder(tmp_path / "ran"), tmp_path / name
    saver = {
        "a.pt": torch.save,
        "a.npy": lambda p, f: np.save(f, p),
        "a.npz": lambda p, f: np.savez(f, data=p),
    }
    saver.get(name, lambda p, f: f.write_bytes(pickle.dumps(p)))(payload, file)
    with pytest.raises(InputError, match=r"pickle.*never opened"):
        read(file)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.tfrecord", b"\0", r"1 \.tfrecord file.*function of your own"),
        ("a.yaml", "a: 1\n", r"1 \.yaml file"),
        ("cat/a.wav", b"RIFF", r"1 \.wav file"),
        ("a.7z", b"7z", "unpack it first"),
        ("a.txt", "1 1:0.5 7:1\n-1 2:3\n", "LIBSVM"),
        ("a.arff", "@attribute a real\n@data\n{0 1}\n", "sparse or relational ARFF"),
        ("a.json", '{"a": [1, 2]}', "neither a list of examples"),
        ("a.parquet", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.csv", "clip,y\na.wav,0\nb.wav,1\n", "names a file that is not read"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("a.") else "",
)
def test_what_is_not_read_is_named(tmp_path, name, content, message):
    write(tmp_path, {name: content})
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, label="y")


@pytest.mark.parametrize(("name", "module"), [("a.parquet", "pyarrow"), ("a.h5", "h5py")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs {module}.*\[formats\]"):
        read(write(tmp_path, {name: b"PAR1"}), label="y")


def test_what_would_outgrow_the_limit_is_refused_unread(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**6, 10**6), "f4", chunks=True)
    pd.DataFrame({"x": np.zeros(10**5), "y": 0}).to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.csv.bz2").write_bytes(bz2.compress(bytes(2 * 10**6)))
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    for file in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit"):
            read(file, label="y")


@pytest.mark.parametrize("name", [*TABLES, "old.mat", "flat.h5", "dict.pt"])
def test_a_file_that_is_cut_short_is_read_or_refused(tmp_path, name):
    file = tmp_path / name
    if name in TABLES:
        TABLES[name](pd.DataFrame({"x": [1.0, 2.0], "w": ["a", "b"], "y": ["c", "d"]}), file)
    else:
        ARRAYS[name][0](file, {"x": X.numpy(), "y": Y.numpy()})
    whole, refused = file.read_bytes(), 0
    for size in np.random.default_rng(0).integers(len(whole), size=12):
        file.write_bytes(whole[:size])
        refused += 1
        with suppress(InputError):
            refused -= bool(len(read(file, label="y").train))
    assert refused > 3


@pytest.mark.parametrize("names", ["a-00000-of-00002 a-00001-of-00002", "1/1 1/2 2/1"])
def test_no_file_of_arrays_hides_another(tmp_path, names):
    for k, name in enumerate(names.split()):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.savez(tmp_path / name, x=[[k]], y=[k])
    assert read(tmp_path).train.labels.tolist() == [*range(len(names.split()))]


@pytest.mark.parametrize(
    ("marks", "split"),
    [({"is_test": [0, 1]}, None), ({"is_train": [1, 0]}, None), ({"test_row": [0, 1]}, "test_row")],
)
def test_an_array_of_marks_is_no_field_of_a_split(tmp_path, marks, split):
    np.savez(tmp_path / "a.npz", x=[[5], [6]], y=[0, 1], **marks)
    assert examples(read(tmp_path, split=split)) == {"train": [(5, 0, "")], "test": [(6, 1, "")]}


def test_a_field_may_end_in_y(tmp_path):
    np.savez(tmp_path / "a.npz", trainX=[[5]], train_activity=[0], testX=[[6]], test_activity=[1])
    assert examples(read(tmp_path, label="activity"))["test"] == [(6, 1, "")]
