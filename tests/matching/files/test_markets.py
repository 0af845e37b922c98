import re
import unicodedata
from pathlib import Path

import pytest

from scopefl.errors import InputError
from scopefl.matching import Market, read_market

EXAMPLES = Path(__file__).parents[3] / "examples" / "market"


LISTS = ("preferences", "priorities", "capacities")
SCORES = ("client_scores", "server_scores", "capacities")


def examples(names):
    return [(EXAMPLES / f"{name}.csv").read_text("utf-8") for name in names]


def test_ranked_lists(read):
    market = read("c,1st,2nd\na,y,x\nb\nNA,,x", "s,1st\nx,NA,a\ny,a", "s,n\ny,0\nx,2.0")
    assert market == Market(
        {"a": ["y", "x"], "b": [], "NA": ["x"]}, {"x": ["NA", "a"], "y": ["a"]}, {"x": 2, "y": 0}
    )


def test_scores_are_aligned_by_name_and_only_clients_have_an_unacceptable_score(read):
    texts = ",x,y\na,4,6\nb,3,0", ",y,x\nb,,0\na,-1,-1e3", "capacity,note,server\n2,new,y\n1,,x"
    assert read(*texts, scores=True, unacceptable=0) == Market(
        {"a": ["y", "x"], "b": ["x"]}, {"x": ["b", "a"], "y": ["a"]}, {"x": 1, "y": 2}
    )


def test_identifiers_that_became_decimals_still_match(read):
    market = read(
        "id,1,2\n7,2.0,1.0\n8,1.0,", "id,1,2\n1,8,7\n2,7", "id,n\n1.0,1\n2.0,1", in_rows=True
    )
    assert market == Market({"7": ["2", "1"], "8": ["1"]}, {"1": ["8", "7"], "2": ["7"]}, 1)


SAVED = {
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands": lambda text: re.sub(r"(\d)(\d{3}\.\d+)", r"\1,\2", text.replace(",", "\t")),
    "separator line": lambda text: "sep=:\n" + text.replace(",", ":"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,\n \n"),
    "stray spaces": lambda text: text.replace(",", "\u00a0 , ").replace("\n", " \n"),
    "title": lambda text: "Intake of spring,,,\n\n" + text,
    "margin": lambda text: "Intake\n" + re.sub(r"(?m)^", ",", text),
    "code fence": lambda text: f"```csv\n{text}```\n",
}


@pytest.mark.parametrize("names", [LISTS, SCORES])
@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them_read_like_clean_ones(read, names, save):
    clean = examples(names)
    options = {"scores": True, "unacceptable": 0} if names == SCORES else {}
    for k in range(3):
        changed = [*clean[:k], save(clean[k]), *clean[k + 1 :]]
        assert read(*changed, **options) == read(*clean, **options)


def test_a_code_page_must_be_named(read):
    first, *rest = examples(LISTS)
    with pytest.raises(InputError, match=r"not UTF-8.*--encoding cp1252"):
        read(first.encode("cp1252"), *rest)
    assert read(first.encode("cp1252"), *rest, encoding="cp1252") == read(first, *rest)
    with pytest.raises(InputError, match="'klingon' is no encoding"):
        read(first.encode("cp1252"), *rest, encoding="klingon")


def test_a_number_with_two_readings_must_be_settled(read):
    texts = "c;x;y\na;1.500;20", "c;x;y\na;1;1", "s;n\nx;1\ny;1"
    with pytest.raises(InputError, match=r"'1.500' in .* may have a decimal mark"):
        read(*texts, scores=True)
    assert read(*texts, scores=True, decimal=".").preferences_of("a") == ["y", "x"]
    assert read(*texts, scores=True, decimal=",").preferences_of("a") == ["x", "y"]


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        (0, "c,1st\n\na,x\nb,X", r"'X' is not a server.*mean 'x'.*preferences.csv, line 4"),
        (0, "c,1st\na,x,x\nb", r"client 'a' ranks server 'x' twice \(.*preferences.csv, line 2"),
        (0, "c,1st\na\nb\na", r"client 'a' is named twice, first on line 2.*line 4"),
        (0, "c,1st\na\n,x", "has no name.*line 3"),
        (0, 'c,1st\na,"x\nb,x', "never closed.*line 2"),
        (0, "c,1st\na,x\0\nb,x", "not a text file"),
        (0, "", "is empty"),
        (0, "1st,2nd\nx,y\ny,x", "has only choices"),
        (0, '{"a": ["x", "y"],\n"b": ["y"]}', "is not a table"),
        (0, "c,1st", "no rows under it"),
        (0, "c\na", "may be a header or data"),
        (0, b"PK\x03\x04", "not a text file"),
        (2, "s,n\nx,1", r"server 'y' is missing from .*capacities.csv.*priorities.csv, line 3"),
        (2, "s,n\nx,1\ny,1\nTotal,2", "'Total' is not a server.*line 4"),
        (2, "s,n\nx,1\ny,1.5", "server 'y' has capacity '1.5'.*line 3"),
        (2, "s,n\nx,1\ny,-1", "capacity '-1'"),
        (2, "s,n\nx,1\ny,many", "capacity 'many'"),
        (2, "s,n\nx,1\ny", "capacity ''.*line 3"),
        (2, "server,capacity\nx,1,200\ny,1", "more cells than the header.*line 2"),
    ],
)
def test_a_bad_list_is_placed_by_file_and_line(read, file, content, message):
    texts = ["c,1st\na,x\nb,y", "s,1st\nx,a\ny,b", "s,n\nx,1\ny,1"]
    texts[file] = content
    with pytest.raises(InputError, match=message):
        read(*texts)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("c,x,y\na,1,2\nb,3", "has 3 cells, but this row has 2.*line 3"),
        ("c,x,y\na,1,5,2,5\nb,3,4", "has 3 cells, but this row has 5.*line 2"),
        ("c,x,x\na,1,2\nb,3,4", "server 'x' is named twice.*line 1"),
        ("c,x,y\na,1,2", "client 'b' is missing"),
        ("c;x;y\na;1,5;2\nb;3.5;4", "both decimal marks, '3.5' and '1,5'"),
    ],
)
def test_a_bad_matrix_is_placed_by_file_and_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read("c,x,y\na,1,2\nb,3,4", content, "s,n\nx,1\ny,1", scores="both")


def test_scores_read_as_lists_point_to_the_option(read):
    with pytest.raises(InputError, match="--scores preferences"):
        read(*examples(SCORES))
    with pytest.raises(InputError, match="needs --scores"):
        read(*examples(LISTS), unacceptable=0)


def test_all_bad_rows_of_all_files_are_listed_at_once(read):
    with pytest.raises(InputError) as error:
        read("c,1st,2nd\na,x,x\nb,z\nc,z,y\na,y", "s,1st\nx,a,d\ny,b", "s,n\nx,-1\ny,many")
    assert re.findall(r"(\w+)\.csv, lines? ([\d, ]+)\)", str(error.value)) == [
        ("capacities", "2"),
        ("capacities", "3"),
        ("preferences", "2"),
        ("preferences", "3, 4"),
        ("preferences", "5"),
        ("priorities", "2"),
    ]


def test_another_number_is_never_offered_as_a_correction(read):
    with pytest.raises(InputError, match="'Room 13' is not a server") as error:
        read("c,1st\na,Room 13", "s,1st\nRoom 12,a", 1)
    assert "Room 12" not in str(error.value)


def test_lost_zeros_are_named(read):
    with pytest.raises(InputError, match=r"'7' is not a client.*did you mean '007'"):
        read("c,1st\n007,x", "s,1st\nx,7", 1)


def test_repeats_are_refused_together_or_dropped_aloud(read, messages):
    texts = "c,1st,2nd,3rd\na,x,x,y\nb,y,x,y", "s,1st\nx,a,b\ny,b,a", 1
    with pytest.raises(InputError, match=r"(?s)line 2.*line 3.*pass --drop-repeats"):
        read(*texts)
    market = read(*texts, drop_repeats=True)
    assert re.search("repeated choices in .*: 2", messages[0])
    assert [market.preferences_of(client) for client in "ab"] == [["x", "y"], ["y", "x"]]


@pytest.mark.parametrize("lottery", ["shared", "each"])
def test_without_priorities_the_lottery_is_that_of_market(read, lottery):
    wishes = {"a": ["y", "x"], "b": ["x"], "c": ["y"]}
    text, options = "client,1st\na,y,x\nb,x\nc,y", {"lottery": lottery, "seed": 3}
    assert read(text, None, 2, **options) == Market(wishes, None, 2, **options)
    seats = {"w": 1, "x": 2, "y": 3}
    assert read(text, None, "s,n\nw,1\nx,2\ny,3", **options) == Market(
        wishes, None, seats, **options
    )


def test_two_spellings_of_an_unchecked_server_are_named(read):
    with pytest.raises(InputError, match="'North' and 'north' may be one server"):
        read("client,1st\na,North\nb,north", None, 1)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (("c,1st\na,x\nb,y", "s,1st\nx,b\ny,a", 1), "list each other"),
        (("c,1st\na,x\nb,y", "s,1st\nx,a\ny,a", "s,n\nx,0\ny,1"), "with a seat"),
        (("c,1st\na,x", None, 0), "every capacity is 0"),
        (("c,1st\na", "s,1st\nx,a", 1), "no client lists a server"),
        (("c,1st\na,x", "s,1st\nx", 1), "no server lists a client"),
    ],
)
def test_a_market_in_which_nobody_can_match_is_named(read, messages, texts, cause):
    read(*texts)
    assert re.search(f"nobody can match.*{cause}", messages[0])


def test_a_file_over_the_limit_or_missing_is_refused(tmp_path):
    path = tmp_path / "huge.csv"
    with pytest.raises(InputError, match=r"cannot read .*huge.csv"):
        read_market(path, path, 1)
    with path.open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(InputError, match="over the limit of 50 MB"):
        read_market(path, path, 1)
