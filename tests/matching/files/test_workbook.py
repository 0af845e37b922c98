import io
import random

import openpyxl
import pytest

from scopefl.errors import InputError
from scopefl.matching import Market, read_market

WISHES = [["client", "first", "second"], [7, "y", " x\u00a0"], [8, "x"]]
PRIORITIES = [["server", "first", "second"], ["x", 7, 8], ["y", "8", 7.0]]
MARKET = Market({"7": ["y", "x"], "8": ["x"]}, {"x": ["7", "8"], "y": ["8", "7"]})


def workbook(merge=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(file)
    return file.getvalue()


def test_sheets_are_found_by_their_roles_or_by_name(tmp_path):
    path = tmp_path / "book.xlsx"
    seats = [["Seats in May"], [], [None, "server", "n"], [None, "x", 1], [None, "y", 1]]
    path.write_bytes(workbook(Rooms=seats, Priorities=PRIORITIES, Preferences=WISHES))
    assert read_market(path, path, f"{path}:Rooms") == MARKET
    with pytest.raises(InputError, match=r"choose one, such as .*xlsx:Rooms"):
        read_market(path, path, path)
    with pytest.raises(InputError, match="has no sheet 'Seats': it has 'Rooms'"):
        read_market(f"{path}:Seats")


def test_a_sheet_of_notes_is_passed_over(read, messages):
    market = read(workbook(Notes=[["Read me"], ["Thanks"]], Data=WISHES))
    assert market.preferences_of("7") == ["y", "x"]
    assert "Data, the only sheet with a table" in messages[0]


def test_a_merged_name_belongs_to_each_of_its_rows(read):
    rows = [["client", "rank", "server"], [7, 1, "y"], [None, 2, "x"], [8, 1, "x"]]
    assert read(workbook("A2:A3", a=rows), workbook(a=PRIORITIES)) == MARKET


@pytest.mark.parametrize("decimal", [None, ","])
def test_numbers_need_no_decimal_mark(read, decimal):
    scores = workbook(a=[["client", "x", "y"], ["a", 1.234, 20]])
    assert read(scores, scores=True, decimal=decimal).preferences_of("a") == ["y", "x"]


def test_a_fault_has_its_row_number(read):
    with pytest.raises(InputError, match=r"named twice.*line 6"):
        read(workbook(a=[[], [], *WISHES, [8, "y"]]))


@pytest.mark.parametrize("cell", ["#REF!", "=A1"])
def test_cells_without_a_value_are_named(read, cell):
    with pytest.raises(InputError, match="in cell B4"):
        read(workbook(a=[*WISHES, [9, cell]]))


def test_a_damaged_workbook_is_refused(read):
    rng, data = random.Random(0), workbook(a=WISHES)
    cuts = (rng.randrange(len(data) - 100) + 4 for _ in range(5))
    for damaged in (*(data[:cut] for cut in cuts), b"\xd0\xcf\x11\xe0" + rng.randbytes(2000)):
        with pytest.raises(InputError, match="save the table as CSV"):
            read(damaged)
