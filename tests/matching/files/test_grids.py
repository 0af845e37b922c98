import numpy as np
import pandas as pd
import pytest

from scopefl.errors import InputError
from scopefl.matching import Market

RANKS = "who,x,y,z\na,2,3,1\nb,1,,2", "who,x,y,z\na,1,1,2\nb,2,,1"
MARKET = Market(
    {"a": ["z", "x", "y"], "b": ["x", "z"]}, {"x": ["a", "b"], "y": ["a"], "z": ["b", "a"]}
)


@pytest.mark.parametrize(
    "texts",
    [
        RANKS,
        (RANKS[0], "school,b,a\nz,1,2\nx,2,1\ny,NA,1"),
        (RANKS[0], "school,1st,2nd\nx,a,b\ny,a\nz,b,a"),
        (
            "who,Rank them [x],Rank them [y],Rank them [z]\na,2nd,Third choice,1st\nb,1st,,2nd",
            RANKS[1],
        ),
        (",a,b\nx,2,1\ny,3,\nz,1,2", "school,1st,2nd\nx,a,b\ny,a\nz,b,a"),
        ("x,y,z,who\n2,3,1,a\n1,,2,b", RANKS[1]),
        ('"","who","x","y","z"\n"1","a",2,3,1\n"2","b",1,NA,2', RANKS[1]),
    ],
)
def test_rank_1_is_the_best(read, texts):
    assert read(*texts, ranks=True) == MARKET


@pytest.mark.parametrize("priorities", [RANKS[1], "s,1st\nx,a\ny,a\nz,b", None])
def test_a_grid_needs_its_scale(answered, priorities):
    assert answered(RANKS[0], priorities, ranks=True).preferences_of("a") == ["z", "x", "y"]


def test_scores_that_look_like_ranks_are_asked_about(read):
    with pytest.raises(InputError, match=r"look like ranks.*--scores preferences"):
        read(*RANKS, scores=True)
    assert read(*RANKS, scores="both").preferences_of("a") == ["y", "x", "z"]


def test_a_score_of_0_is_asked_about(answered):
    text, given = "who,x,y\na,0,7.5\nb,4,0", {"scores": True}
    assert answered(text, given=given, unacceptable=0).preferences_of("a") == ["y"]
    assert answered(text, given=given, unacceptable="none").preferences_of("a") == ["y", "x"]


@pytest.mark.parametrize("corner", ["StudentID \\ ProjectID", "student/school"])
def test_a_corner_that_names_both_sides_starts_with_the_rows(read, corner):
    assert read(*(text.replace("who", corner) for text in RANKS), ranks=True) == MARKET


@pytest.mark.parametrize("blank", ["0", "-1", "99"])
def test_a_stand_in_for_no_rank_does_not_hide_the_ranks(read, blank):
    text = f"who,w,x,y,z\na,2,{blank},1,{blank}\nb,{blank},1,{blank},2"
    with pytest.raises(InputError, match="look like ranks"):
        read(text, scores=True, unacceptable="none")
    with pytest.raises(InputError, match=f"pass --unacceptable {blank}"):
        read(text, ranks=True)
    assert read(text, ranks=True, unacceptable=int(blank)).preferences_of("a") == ["y", "w"]


def test_ranks_never_pass_for_the_names_of_servers(read):
    with pytest.raises(InputError, match="pass --ranks"):
        read(RANKS[0], choice_columns=["x", "y", "z"])
    with pytest.raises(InputError, match="pass --ranks"):
        read(RANKS[0].replace("x", "First Aid"))


@pytest.mark.parametrize("title", ["age", "height"])
def test_other_columns_of_numbers(answered, title):
    text = f"who,{title},x,y,z\na,19,2,3,1\nb,20,1,,2"
    assert answered(text, RANKS[1], given={"ranks": True}, choice_columns=[*"xyz"]) == MARKET


def test_an_export_from_qualtrics(read):
    text = (
        "Q1,Q2_1,Q2_2,Q2_3\nYour name,Rank them - x,Rank them - y,Rank them - z\n"
        + ",".join(['"{""ImportId"":""QID""}"'] * 4)
        + "\na,2,3,1\nb,1,,2"
    )
    assert read(text, RANKS[1], ranks=True) == MARKET


def test_each_file_may_have_its_own_scale(read):
    marks = "who,x,y,z\na,90,75,60\nb,85,,70"
    assert read(RANKS[0], marks, ranks="preferences", scores="priorities") == MARKET
    with pytest.raises(InputError, match=r"do not start at 1.*--scores priorities"):
        read(RANKS[0], marks, ranks=True)
    with pytest.raises(InputError, match="not both"):
        read(RANKS[0], marks, ranks=True, scores=True)


@pytest.mark.parametrize("priorities", ["server,1st,2nd\n1,a,b\n2,a,b\n3,a,b", None])
def test_numbered_servers_make_a_grid_ambiguous(answered, priorities):
    texts = "who,1,2,3\na,2,3,1\nb,1,2,3", priorities
    assert answered(*texts, ranks=True).preferences_of("a") == ["3", "1", "2"]
    assert answered(*texts, in_rows=True).preferences_of("a") == ["2", "3", "1"]


def test_rank_0_is_asked_about(answered):
    zeros, from_zero = RANKS[0].replace(",,", ",0,"), "who,x,y,z\na,1,2,0\nb,0,,1"
    assert answered(zeros, RANKS[1], ranks=True, unacceptable=0) == MARKET
    assert answered(from_zero, RANKS[1], ranks=True, unacceptable="none") == MARKET


def test_ties_go_as_they_do_in_from_scores(read):
    rng = np.random.default_rng(0)
    for seed in range(10):
        values = rng.choice([10, 20, np.nan], (2, 6, 4))
        frames = [pd.DataFrame(v, list("abcdef"), list("wxyz")) for v in values]
        texts = frames[0].to_csv(), frames[1].iloc[::-1, ::-1].to_csv()
        assert read(*texts, scores=True, seed=seed) == Market.from_scores(*frames, 1, seed)


def test_servers_can_share_one_lottery_for_their_ties(read):
    ties = "who,x,y\n" + "".join(f"c{k},5,5\n" for k in range(20))
    shared, each = (read(ties, ties, scores=True, lottery=x) for x in ("shared", "each"))
    assert shared.priorities_of("x") == shared.priorities_of("y")
    assert each.priorities_of("x") != each.priorities_of("y")


def test_ranks_are_not_taken_for_numbered_clients(answered):
    texts = "id,x,y\n1,2,1\n2,1,2", "id,x,y\n1,1,1\n2,2,2"
    assert answered(*texts, ranks=True).preferences_of("1") == ["y", "x"]


def test_one_grid_of_ranks_cannot_serve_both_sides(read):
    with pytest.raises(InputError, match="clients' ranks would serve as the servers'"):
        read(RANKS[0], RANKS[0], ranks=True)
