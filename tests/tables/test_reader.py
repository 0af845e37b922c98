import csv
import gzip
import io
import json
import math
import pickle
import random
import zipfile

import numpy as np
import openpyxl
import pytest

from scopefl.errors import InputError
from scopefl.tables.cells import decimal_mark, to_number
from scopefl.tables.frames import read_frame
from scopefl.tables.loading import Document, decode, load
from scopefl.tables.options import Advice, ReadOptions
from scopefl.tables.rows import read_table

PLAIN = ReadOptions()


def table(text, **options):
    return read_table(Document("t.csv", text), ReadOptions(**options))


def frame(text, text_columns=(), **options):
    return read_frame(Document("t.csv", text), ReadOptions(**options), text_columns=text_columns)


def saved_workbook(path, merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("text", ["a,b\nSøren,1\n", "名前,a\n太郎,1\n", "a;b\n€;§§§±±\n"])
def test_unicode_needs_no_option(text, encoding):
    assert decode("t", text.replace("\n", "\r\n").encode(encoding), PLAIN) == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("n,a\nÉ,1\n", "cp1252"), ("n,a\nSøren,1\n", "cp1252"), ("名前,a\n太郎,1\n", "shift_jis")],
)
def test_another_encoding_is_asked_for(text, encoding):
    with pytest.raises(InputError, match=r"not UTF-8.*: set my.encoding$"):
        decode("t", text.encode(encoding), ReadOptions(advice=Advice(encoding="set my.encoding")))
    assert decode("t", text.encode(encoding), ReadOptions(encoding=encoding)) == text


def test_a_large_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(InputError, match=r"over the limit of 2,000 MB"):
        load(tmp_path / "t.csv", ReadOptions(max_bytes=2 * 10**9))


def test_other_formats_are_refused(tmp_path):
    array, archive = io.BytesIO(), io.BytesIO()
    np.save(array, np.eye(3))
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("t.csv", "a,b\n1,2")
    lists = {"Ann": ["Hill"]}
    contents = [array.getvalue(), archive.getvalue(), gzip.compress(b"a,b\n1,2")]
    contents += [json.dumps(lists).encode(), str(lists).encode(), b"<!DOCTYPE html>\n<p>1, 2"]
    contents += [pickle.dumps(lists, protocol) for protocol in range(6)]
    for content in contents:
        (tmp_path / "t.csv").write_bytes(content)
        with pytest.raises(InputError, match=r"save the table as CSV"):
            load(tmp_path / "t.csv", PLAIN)


def test_random_tables_survive_the_ways_that_people_save_them():
    rng = random.Random(0)
    words = ["Ann", "Lee, J", "North Hill", "Zürich", 'a "b"', "two\nlines", "x;y"]
    for _ in range(100):
        rows = [[rng.choice(words), rng.randrange(9999) / 100, k] for k in range(rng.randint(3, 9))]
        delimiter = rng.choice(",;\t|")
        decimal = rng.choice(".,")
        margin = [""] * rng.randrange(2)
        text = io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        writer.writerows(rng.choice([[], [["Survey of May"], []], [["Survey", "", ""]]]))
        writer.writerow([*margin, "name", "size", "count"])
        for name, size, count in rows:
            writer.writerow([*margin, name, str(size).replace(".", decimal), count])
            writer.writerows(rng.choice([[], [], [[]], [["", "", ""]]]))
        found, split = frame(text.getvalue()).cells, table(text.getvalue())
        assert list(found.columns) == split.titles == ["name", "size", "count"], text.getvalue()
        assert found.to_numpy().tolist() == rows, text.getvalue()
        assert list(found.index) == [row.line for row in split.rows]


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("rate in mbps\n1,5\n2\n", [["1,5"], ["2"]]),
        ("a   b\nx\t 1\ny  2\nz  3", [["x", "1"], ["y", "2"], ["z", "3"]]),
        ("a b\nx 1,5\ny 2,5", [["x", "1,5"], ["y", "2,5"]]),
        ("sep=;\na;b\nx,y,z;1", [["x,y,z", "1"]]),
        ('"a" "b"\n"1" 5 6\n"2" 7 8', [["1", "5", "6"], ["2", "7", "8"]]),
        ("| a | b |\n|---|---|\n| x | 1 |", [["x", "1"]]),
        ("Saved,2 May\na,b,c\n1,2,3\na,b,c\n4,5,6", [["1", "2", "3"], ["4", "5", "6"]]),
        (",a\n0,5\n1,6", [["0", "5"], ["1", "6"]]),
        ("1,5;1,5\n3,5;4,5", [["1,5", "1,5"], ["3,5", "4,5"]]),
        ("5.1,3.5,iris\n4.9,3.0,iris", [["5.1", "3.5", "iris"], ["4.9", "3.0", "iris"]]),
    ],
)
def test_layouts(text, cells):
    assert [row.cells for row in table(text).rows] == cells


@pytest.mark.parametrize("text", ["1,2,3\n4,5,6\n", "red,small\nblue,large\n"])
def test_a_first_row_that_could_be_either_is_asked_about(text):
    with pytest.raises(InputError, match=r"header, say yes. If it is data, say no"):
        table(text, advice=Advice(header="say yes", no_header="say no"))
    assert len(table(text, header=True).rows) == len(frame(text, header=True).cells) == 1
    assert len(table(text, header=False).rows) == len(frame(text, header=False).cells) == 2


@pytest.mark.parametrize(
    ("cells", "delimiter", "value"),
    [
        (["1,234", "12,5"], ";", 1.234),
        (["1,200", "0,125"], ";", 1.2),
        (["1,200", "12.5"], ",", 1200),
        (["1.234", "2,5"], ";", 1234),
        (["1.234"], ",", 1.234),
        (["1.234"], ";", None),
        (["1,200", "900"], ",", None),
        (["1,200", "12,5", "900"], ";", None),
    ],
)
def test_the_decimal_mark_is_plain_or_asked_for(cells, delimiter, value):
    if value is None:
        with pytest.raises(InputError, match=r"a decimal mark or a thousands mark"):
            decimal_mark(cells, "t", delimiter, PLAIN)
    else:
        assert to_number(cells[0], decimal_mark(cells, "t", delimiter, PLAIN)) == value


def test_a_frame_keeps_codes_and_labels_as_text():
    found = frame("id,x,y,Label\n007,NA,inf,1\n8,0.1,2,1.0\n", ["label"]).cells
    assert list(found["id"]) == ["007", "8"]
    assert list(found["Label"]) == ["1", "1.0"]
    assert np.array_equal(found[["x", "y"]], [[math.nan, math.inf], [0.1, 2]], equal_nan=True)


def test_a_late_surprise_in_a_frame_is_seen():
    start = "x,y\n" + "1,2\n" * 500
    assert frame(f"{start}x,y\n3,word\n").cells.loc[503].tolist() == [3, "word"]
    for extra in (",5", ",5,6,7"):
        with pytest.raises(InputError, match=r"more cells than the first"):
            frame(f"{start}3,4{extra}\n")
    with pytest.raises(InputError, match=r"never closed"):
        frame(f'{start}"3,4\n5,6\n')


@pytest.mark.parametrize("groups", ["Person,,Home", "Person,,Home,"])
def test_a_row_of_group_names_is_left_out_or_named(groups):
    last = ",city" if groups.endswith(",") else ""
    text = f"{groups}\nsite,age,income{last}\nN,28,7{last}1\nS,36,8{last}2\n"
    if last:
        assert list(frame(text).cells.columns) == ["site", "age", "income", "city"]
    else:
        with pytest.raises(InputError, match=r"line 1 of t.csv is a row of group names"):
            frame(text, header=True)


def test_the_sheet_is_named_or_the_only_table(tmp_path, messages):
    monday, tuesday = [["a", "b"], [1, 2.5]], [["a", "b"], [3, 4]]
    path = saved_workbook(tmp_path / "days.xlsx", Monday=monday, Tuesday=tuesday)
    with pytest.raises(InputError, match=r"choose one, such as .*days.xlsx:Monday"):
        load(path, PLAIN)
    assert load(f"{path}:Tuesday", PLAIN).text == "a,b\n3,4\n"
    assert load(path, ReadOptions(default_sheet="monday")).text == "a,b\n1,2.5\n"
    with pytest.raises(InputError, match=r"has no sheet 'Friday': it has 'Monday'"):
        load(f"{path}:Friday", PLAIN)
    assert not messages
    saved_workbook(path, Notes=[["Read me"], ["Thanks"]], Values=monday)
    assert load(path, PLAIN).name.endswith(":Values")
    assert len(messages) == 1


def test_a_merged_cell_belongs_to_each_of_its_rows(tmp_path):
    path = saved_workbook(tmp_path / "t.xlsx", "A3:A4", a=[[], ["a", "b"], ["x", 1], [None, 2]])
    rows = read_table(load(path, PLAIN), PLAIN).rows
    assert [(row.line, row.cells) for row in rows] == [(3, ["x", "1"]), (4, ["x", "2"])]


@pytest.mark.parametrize("cell", ["#REF!", "=A1"])
def test_a_cell_without_a_value_is_refused_in_its_own_sheet(tmp_path, cell):
    path = saved_workbook(tmp_path / "t.xlsx", good=[["a"], ["#N/A"], [1]], bad=[["a"], [cell]])
    assert read_table(load(f"{path}:good", PLAIN), PLAIN).column(0) == ["1"]
    with pytest.raises(InputError, match=r"cell A2 of sheet 'bad'"):
        load(f"{path}:bad", PLAIN)


def test_a_damaged_workbook_is_refused(tmp_path):
    data = saved_workbook(tmp_path / "t.xlsx", a=[["a", "b"], [1, 2]]).read_bytes()
    for damaged in (data[:900], b"\xd0\xcf\x11\xe0" + random.Random(0).randbytes(2000)):
        with pytest.raises(InputError, match=r"save the table as CSV"):
            load("t.xlsx", PLAIN, damaged)
