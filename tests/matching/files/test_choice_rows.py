import pytest

from scopefl.errors import InputError
from scopefl.matching import Market

PRIORITIES = "s,1st,2nd\nx,a,b\ny,b,a"
MARKET = Market({"a": ["y", "x"], "b": ["x"]}, {"x": ["a", "b"], "y": ["b", "a"]})


@pytest.mark.parametrize(
    "text",
    [
        "student,rank,project\na,2,x\nb,1,x\na,1,y",
        "Project Name,StudentID,Score\nx,a,3.5\ny,a,8\nx,b,9",
        "student,was,rank\na,y,1st\na,x,2nd\nb,x,1st\nb,NA,2nd",
        "Who,What\nstudent,rank,project\na,2,x\na,1,y\nb,1,x",
        "student,project\na,y\nb,x\na,x",
        "when,student,rank,project\nMay,a,2,x\nMay,a,1,y\nJune,b,1,x",
        "student,rank,project\na,2,x\na,1,y\nb,1,x\nb,,y",
    ],
)
def test_a_row_for_each_choice(read, text):
    assert read(text, PRIORITIES) == MARKET


def test_titles_in_another_language_are_named_by_the_user(read):
    text = "wer,Rang,was\na,2,x\na,1,y\nb,1,x"
    options = {"name_column": "wer", "choice_columns": ["was", "Rang"], "ranks": True}
    assert read(text, PRIORITIES, **options) == MARKET


@pytest.mark.parametrize("text", ["a,2,x\na,1,y\nb,1,x", "a,y\nb,x\na,x"])
def test_rows_without_titles_are_not_guessed_at(read, text):
    with pytest.raises(InputError, match="title the columns client, server and rank"):
        read(text, PRIORITIES)


def test_a_column_titled_choice_among_other_numbers(answered):
    text = "hour,student,choice,project\n9,a,2,x\n9,a,1,y\n10,b,1,x"
    assert answered(text, PRIORITIES, choice_columns=["project", "choice"], ranks=True) == MARKET


@pytest.mark.parametrize("slip", ["ANN", "Ann.", "\uff21nn"])
def test_two_spellings_of_a_client_are_named(read, slip):
    with pytest.raises(InputError, match="may be one client"):
        read(f"student,rank,project\nAnn,1,x\n{slip},2,y")


def test_numbers_of_unknown_meaning_need_an_option(read):
    text = "student,project,stars\na,x,3\na,y,5\nb,x,4"
    with pytest.raises(InputError, match="--scores preferences if higher is better"):
        read(text, PRIORITIES)
    assert read(text, PRIORITIES, scores=True) == MARKET


def test_a_title_that_contradicts_an_option_is_asked_about(answered):
    texts = "student,rank,project\na,2,x\na,1,y\nb,1,x", "who,x,y\na,90,70\nb,80,75"
    assert answered(*texts, given={"scores": True}, ranks="preferences") == MARKET


@pytest.mark.parametrize("titles", ["rank", "rank,priority", "score", "rank,lottery"])
def test_the_clients_numbers_never_serve_as_the_servers(read, titles):
    rows = [("a,x", 1, 2), ("a,y", 2, 1), ("b,x", 1, 1)]
    lines = (",".join(map(str, row[: 2 + titles.count(",")])) for row in rows)
    text = "\n".join([f"student,school,{titles}", *lines])
    # A copy that was saved another way is still the same table.
    for copy in (text, text.replace(",", ";") + "\r\n"):
        with pytest.raises(InputError, match="choice-columns"):
            read(text, copy)


def test_one_table_can_hold_both_sides(read):
    text = "student,project,student_rank,project_rank\na,y,1,2\na,x,2,1\nb,x,1,2"
    with pytest.raises(InputError, match="--choice-columns project TITLE"):
        read(text, text)
    market = read(
        text,
        text,
        choice_columns=["project", "student_rank"],
        server_choice_columns=["student", "project_rank"],
        ranks=True,
    )
    assert market == Market({"a": ["y", "x"], "b": ["x"]}, {"y": ["a"], "x": ["a", "b"]})


def test_servers_with_seats_but_no_rows_get_one_warning(read, messages):
    texts = "c,1st\na,y,x\nb,x", "server,rank,client\nx,1,b\nx,2,a", "s,n\nx,1\ny,1\nz,1"
    priorities = {"x": ["b", "a"], "y": [], "z": []}
    assert read(*texts) == Market({"a": ["y", "x"], "b": ["x"]}, priorities)
    assert len(messages) == 1
    assert "no row for 2 servers" in messages[0]
