import random

import pandas as pd
import pytest

from scopefl.errors import InputError


def in_columns(lists, style):
    """As R and pandas save a matrix with a column for each agent."""
    frame = pd.DataFrame(lists)
    frame.index += 1
    if style in ("write.csv", "no row names", "write.table", "row names last"):
        frame = frame.add_prefix("V")
    if style == "row names last":
        return frame.assign(**{"": frame.index}).to_csv(index=False)
    if style == "places":
        frame = frame.rename_axis("choice")
    return frame.to_csv(
        index=style not in ("no row names", "bare"),
        header=style != "bare",
        **{"sep": " ", "quoting": 2, "index_label": False} if style == "write.table" else {},
    )


@pytest.mark.parametrize(
    "style",
    ["write.csv", "write.table", "no row names", "row names last", "pandas", "places", "bare"],
)
def test_lists_in_columns_are_never_read_as_rows_in_silence(read, style):
    rng = random.Random(style)
    for _ in range(20):
        sides = [[str(k + 1) for k in range(rng.randint(3, 7))] for _ in range(2)]
        if style in ("pandas", "places") and rng.random() < 0.5:
            sides = [
                [letter + name for name in side] for letter, side in zip("cs", sides, strict=True)
            ]
        lists = [{x: rng.sample(b, len(b)) for x in a} for a, b in (sides, sides[::-1])]
        texts = [in_columns(each, style) for each in lists]

        def as_read(market):
            return [
                {name: market.preferences_of(name) for name in market.clients},
                {name: market.priorities_of(name) for name in market.servers},
            ]

        assert as_read(read(*texts, in_columns=True, no_header=style == "bare")) == lists, texts
        with pytest.raises(InputError, match="--in-columns") as error:
            read(*texts, drop_repeats=rng.random() < 0.5)
        assert "--drop-repeats" not in str(error.value)


def test_a_stray_repeat_does_not_turn_lists_in_rows(read):
    rng = random.Random(0)
    for _ in range(40):
        lists = [rng.sample("wxyz", 4) for _ in range(rng.randint(5, 9))]
        lists[0][3] = lists[0][0]
        text = pd.DataFrame(lists, columns=["V1", "V2", "V3", "V4"]).to_csv()
        assert read(text, in_rows=True, drop_repeats=True).preferences_of("0") == lists[0][:3]


def test_the_user_has_the_last_word(read):
    text = ",V1,V2\n1,x,x\n2,y,y\n3,z,z"
    assert read(text, in_columns=True).preferences_of("2") == ["x", "y", "z"]
    assert read(text, in_rows="preferences", drop_repeats=True).preferences_of("2") == ["y"]
