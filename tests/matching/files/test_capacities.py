import pytest

from scopefl.errors import InputError

LISTS = "c,1st\na,x\nb,y", "s,1st\nx,a\ny,b"


@pytest.mark.parametrize(
    "text",
    ["x,2\ny,3", "y 3\nx 2", "y,x\n3,2", ",0\nx,2\ny,3", "n,s\n2,x\n3,y", ",s,n\n0,x,2\n1,y,3"],
)
def test_seats_are_found_whatever_the_layout(read, text):
    assert read(*LISTS, text).capacities.tolist() == [2, 3]


def test_other_columns_are_left_out_aloud(read, messages):
    market = read(*LISTS, "Teacher,Course,Min,Max places\nLee,x,0,2\nKim,y,0,3")
    assert market.capacities.tolist() == [2, 3]
    assert messages[0].endswith("'Teacher', 'Min'")


def test_a_row_of_totals_is_named(read):
    with pytest.raises(InputError, match=r"'Total' looks like a sum.*line 4"):
        read(LISTS[0], None, "s,n\nx,2\ny,3\nTotal,5")


def test_two_columns_of_numbers_are_not_guessed_between(read):
    with pytest.raises(InputError, match="the column of seats 'capacity'"):
        read(*LISTS, "s,low,high\nx,1,2\ny,1,3")
