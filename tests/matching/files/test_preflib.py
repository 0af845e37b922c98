import random

import pytest

from scopefl.errors import InputError

HEADER = "# DATA TYPE: toi\n# NUMBER ALTERNATIVES: 3\n"
NAMED = HEADER + "".join(f"# ALTERNATIVE NAME {k}: {x}, Ltd\n" for k, x in enumerate("xyz", 1))


def lists(market):
    return [market.preferences_of(client) for client in market.clients]


def test_each_voter_is_a_client(read):
    market = read(NAMED + "2: 3, 1\n1: 2")
    assert market.clients == ("1", "2", "3")
    assert lists(market) == [["z, Ltd", "x, Ltd"], ["z, Ltd", "x, Ltd"], ["y, Ltd"]]


def test_other_files_may_know_alternatives_by_number(read):
    assert lists(read(NAMED + "1: 3,1", None, "s,n\n1,1\n2,1\n3,1")) == [["3", "1"]]
    market = read(NAMED + "3: 3,1", HEADER + "1: 2,1\n2: 3")
    assert [market.priorities_of(server) for server in "123"] == [["2", "1"], ["3"], ["3"]]


def test_the_old_header(read, tmp_path):
    (tmp_path / "old.soi").write_text("2\n1,x \n2,y \n3,3,2\n2,2,1\n1,1\n")
    assert lists(read(tmp_path / "old.soi")) == [["y", "x"], ["y", "x"], ["x"]]


def test_each_voter_breaks_its_own_ties(read):
    assert set(map(tuple, lists(read(HEADER + "40: 2,{1, 3}")))) == {
        ("2", "1", "3"),
        ("2", "3", "1"),
    }


def test_random_profiles_read_back(read):
    rng = random.Random(0)
    for _ in range(30):
        orders = [(rng.randint(0, 3), rng.sample("123", rng.randint(0, 3))) for _ in range(5)]
        orders.append((1, ["1"]))
        text = HEADER + "".join(f"{count}: {','.join(order)}\n" for count, order in orders)
        assert lists(read(text)) == [order for count, order in orders for _ in range(count)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1: 1,4", "no alternative 4.*line 3"),
        (HEADER + "1: 1,1", "twice.*line 3"),
        (HEADER + "1: 1 2\n1: {1,2", "not a count of voters.*lines 3, 4"),
        (HEADER + "# NUMBER VOTERS: 5\n2: 1", "counts 5 voters, but its orders have 2"),
        (HEADER, "has no voters"),
        ("# DATA TYPE: wmd\n1,2,0.5", "type 'wmd'"),
    ],
)
def test_a_bad_file(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
