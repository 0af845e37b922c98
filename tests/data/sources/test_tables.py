import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scopefl import InputError
from tests.data.samples import examples, load, read, read_python, sizes

TEXT = (
    "dose,ward,smokes,outcome\n1.5,Süd,TRUE,ill\n,Nord,false,well\n-2,Süd,,well\n4,Nord,True,ill\n"
)
NAN = np.nan
# dose, dose is blank, and smokes: blank, false, true
FEATURES = [[1.5, 0, 0, 0, 1], [NAN, 1, 0, 1, 0], [-2, 0, 1, 0, 0], [4, 0, 0, 0, 1]]
KEYS = {"label": "outcome", "client": "ward"}


def table(tmp_path, text, name="data.csv"):
    (file := tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return file


def assert_is_the_table(corpus):
    np.testing.assert_array_equal(corpus.train.inputs, FEATURES)
    assert corpus.train.labels.tolist() == ["ill", "well", "well", "ill"]
    assert corpus.train.owners.tolist() == ["Süd", "Nord"] * 2


@pytest.mark.parametrize(
    "saved",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(",", ";").replace(".", ","),
        "Our patients\n\n" + TEXT.replace(",", " , ") + ",,,\n",
        TEXT.replace("\n,", "\nNA,").replace(",,", ",?,"),
        "".join(f"{n or ''},{line}\n" for n, line in enumerate(TEXT.splitlines())),
        TEXT.replace("-2", "dose,ward,smokes,outcome\n-2"),
        gzip.compress(TEXT.encode()),
        TEXT.replace("outcome\n", "outcome\nmg,,yes/no,\n") + "3.5,Total,,\n",
    ],
    ids=range(10),
)
def test_a_table_as_people_save_it(tmp_path, saved):
    assert_is_the_table(read(table(tmp_path, saved), **KEYS))


def test_workbooks_and_data_frames(tmp_path):
    frame = pd.read_csv(table(tmp_path, TEXT))
    frame.to_excel(tmp_path / "data.xlsx", index=False)
    assert_is_the_table(read(tmp_path / "data.xlsx", **KEYS))
    assert_is_the_table(read_python(frame, **KEYS))
    apart = frame.drop(columns="outcome"), frame.outcome
    assert_is_the_table(read_python(apart, client="ward"))


def test_what_is_ambiguous_takes_a_key(tmp_path):
    with pytest.raises(InputError, match=r"dataset\.encoding=cp1252"):
        read(file := table(tmp_path, TEXT.encode("cp1252")), **KEYS)
    assert_is_the_table(read(file, encoding="cp1252", **KEYS))
    with pytest.raises(InputError, match=r"dataset\.decimal to point or comma"):
        read(file := table(tmp_path, "x;y\n1,234;0\n2;1\n"), label="y")
    assert read(file, label="y", decimal="comma").train.inputs[0] == pytest.approx(1.234)


MANY = "".join(f"{n}.5,{n % 2}\n" for n in range(50))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TEXT, {}, "needs dataset.label=COLUMN. Its columns are: dose, ward, smokes, outcome"),
        (TEXT, KEYS | {"ignore": ("id",)}, "no column 'id' for dataset.ignore"),
        (TEXT, {"label": "dose"}, r"'1.5' in the column 'dose' is no class.*line 2"),
        (TEXT + "1,,true,ill\n", KEYS, "names no client.*line 6"),
        (TEXT + "1,5,Süd,true,ill\n", KEYS, "more cells than the first.*line 6"),
        ("x,y,y\n1,2,0\n", {"label": "y"}, "two columns 'y'"),
        (f"x,y\n{MANY}1O,0\n", {"label": "y"}, "'1O' in the column 'x' is not a plain.*line 52"),
        ("x,y\n" + MANY.replace("\n", "\nAda ")[:-4], {"label": "y"}, "names or ids"),
        ("x,y\n1e99,0\n", {"label": "y"}, "too large.*line 2"),
        (TEXT.replace("-2", "(2)"), KEYS, r"'\(2\)' in the column 'dose' is not a plain.*line 4"),
    ],
    ids=range(10),
)
def test_faults_are_named(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(table(tmp_path, text), **keys)


def test_what_is_left_out_or_doubtful_is_said(tmp_path):
    rows = "".join(f"{n},,{n % 7},{n % 2 if n else ''}\n" for n in range(30))
    corpus = read(table(tmp_path, ",empty,x,y\n" + rows), label="y")
    assert corpus.train.inputs.shape == (29, 1)
    assert corpus.notes == (
        "Left out 1 row without a label",
        "Left out as row names: the first column",
        "Left out, as empty in the training rows: empty",
    )


def test_a_file_for_each_site_and_split_with_columns_in_any_order(tmp_path):
    table(tmp_path, "x,y\n1,a\n2,b\n", "oslo_train.csv")
    table(tmp_path, "y,x\nb,3\n", "rome_train.csv")
    table(tmp_path, "x,y\n4,a\n", "rome_test.csv")
    table(tmp_path, "x\n5\n", "oslo_test.csv")
    corpus = read(tmp_path, label="y")
    assert sizes(corpus) == {"train": 3, "test": 1}
    assert corpus.train.inputs.ravel().tolist() == [1, 2, 3]
    assert corpus.train.owners.tolist() == ["oslo", "oslo", "rome"]
    assert "oslo_test.csv, which has no column y" in corpus.told


def test_scaling_and_blanks_are_fitted_on_the_training_rows_alone(tmp_path):
    values = [f"{n},{n % 2}\n" for n in (1, 2, 4, 8, 16, 33)]
    table(tmp_path, "x,y\n" + "".join(values), "train.csv")
    table(tmp_path, "x,y\n1000000,0\n,1\n", "test.csv")
    data = load(tmp_path, "dataset.label=y", "dataset.validation_size=2")[0].data
    own = data.train.inputs[:, 0]
    assert (len(own), data.mean[0], data.std[0]) == pytest.approx((4, own.mean(), own.std()))
    expected = [(1e6 - own.mean()) / own.std(), 0]
    assert data.standardise(data.test)[:, 0].tolist() == pytest.approx(expected, abs=1e-6, rel=1e-6)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    rows=st.lists(
        st.tuples(
            st.floats(-(2.0**60), 2.0**60, width=32),
            st.sampled_from(["a,b", 'say "x"', "two\nlines", "=1+1", "é;"]),
        ),
        min_size=2,
        max_size=9,
    ),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_pandas_writes_is_read_back(tmp_path_factory, rows, separator, encoding):
    frame, file = pd.DataFrame(rows, columns=["x", "y"]), tmp_path_factory.mktemp("t") / "a.csv"
    frame.to_csv(file, sep=separator, encoding=encoding, index=False)
    part = read(file, label="y", decimal="point").train
    assert list(zip(part.inputs[:, 0].tolist(), part.labels.tolist(), strict=True)) == rows


@pytest.mark.parametrize(
    ("text", "label", "rows"),
    [
        ("5.1,3.5,oak\n4.9,3,elm\n4,2,oak\n", "3", 3),
        ("63,?,red,1,0\n50,2,blue,3,1\n41,3,red,2,0\n", "5", 3),
        ("400.5,401,kind\n0.1,0.2,oak\n0.3,0.1,elm\n", "kind", 2),
    ],
    ids=range(3),
)
def test_a_first_example_is_not_taken_for_the_header(tmp_path, text, label, rows):
    corpus = read(table(tmp_path, text), label=label)
    assert len(corpus.train) == rows
    assert any("no header" in note for note in corpus.notes) == (rows == text.count("\n"))


@pytest.mark.parametrize(
    "text", ["1,2,3\n1,5,3\n0,0,1\n", "red,big,oak\nblue,small,elm\ngrey,tiny,ash\n"]
)
def test_a_first_row_that_may_be_either_takes_a_key(tmp_path, text):
    file, title = table(tmp_path, text), text.split()[0].split(",")[2]
    with pytest.raises(InputError, match=r"dataset\.header=true.*dataset\.header=false"):
        read(file, label="3")
    assert len(read(file, label="3", header=False).train) == 3
    assert len(read(file, label=title, header=True).train) == 2


@pytest.mark.parametrize("name", ["NA", "null", "N/A", "?"])
def test_a_class_that_may_be_a_blank_takes_a_key(tmp_path, name):
    file = table(tmp_path, f"x,y\n1,EU\n2,{name}\n3,AS\n4,\n")
    with pytest.raises(InputError, match=r"'dataset\.missing=\[\]'.*line 3"):
        read(file, label="y")
    assert read(file, label="y", missing=()).train.labels.tolist() == ["EU", name, "AS"]
    assert read(file, label="y", missing=(name,)).train.labels.tolist() == ["EU", "AS"]


def test_na_is_a_blank_among_numbers_and_a_name_among_clients_and_words(tmp_path):
    file = table(tmp_path, "x,region,site,y\n1,NA,NA,0\n2,,EU,1\n3,EU,EU,NA\n4,EU,NA,1\n")
    corpus = read(file, label="y", client="site")
    assert examples(corpus) == {"train": [(1, 0, "NA"), (2, 1, "EU"), (4, 1, "NA")]}
    assert corpus.form.features[1].words == ("", "EU", "NA")


def test_the_user_may_name_blanks_and_columns_of_codes(tmp_path):
    file = table(tmp_path, "x,ward,y\n-999,7,0\n2,9,1\n")
    corpus = read(file, label="y", missing=("-999",), categorical=("ward",))
    np.testing.assert_array_equal(corpus.train.inputs, [[NAN, 1, 1, 0], [2, 0, 0, 1]])


def test_units_in_a_row_do_not_hide_the_decimal_commas(tmp_path):
    file = table(tmp_path, "x;y\nmg;\n1,234;0\n2,5;1\n3,75;1\n")
    assert read(file, label="y").train.inputs.ravel().tolist() == pytest.approx([1.234, 2.5, 3.75])


def test_a_test_set_may_lack_the_owners_and_spell_its_titles_in_capitals(tmp_path):
    table(tmp_path, "a,ward,y\n1,p,0\n2,q,1\n", "train.csv")
    table(tmp_path, "A,Y\n3,1\n", "test.csv")
    test = read(tmp_path, label="y", client="ward").parts["test"]
    assert (test.inputs.tolist(), test.labels.tolist()) == ([[3]], [1])
    table(tmp_path, "a,y\n4,1\n", "train_2.csv")
    with pytest.raises(InputError, match=r"train_2\.csv has no column 'ward' for dataset\.client"):
        read(tmp_path, label="y", client="ward", ignore=("ward",))
