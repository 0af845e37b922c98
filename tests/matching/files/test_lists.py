import pytest

from scopefl.errors import InputError
from scopefl.matching import Market

PRIORITIES = "server,1st,2nd\nNorth,Ann,Bo\nSouth,Bo,Ann"
MARKET = Market(
    {"Ann": ["South", "North"], "Bo": ["North"]}, {"North": ["Ann", "Bo"], "South": ["Bo", "Ann"]}
)
EXPORT = (
    "Timestamp,Email,Name,Your top pick,Otherwise\n"
    "9:01,ann@example.org,Ann,South,North\n9:02,bo@example.org,Bo,North,\n"
)
SAVED = {
    "write.csv": '"","who","V1","V2"\n"1","Ann","South","North"\n"2","Bo","North",NA',
    "write.table": '"V1" "V2"\n"Ann" "South" "North"\n"Bo" "North" NA',
    "write.table, numbered": '"who" "V1" "V2"\n"1" "Ann" "South" "North"\n"2" "Bo" "North" NA',
    "frame of rows": ",0,1,2\n0,Ann,South,North\n1,Bo,North,nan",
    "frame of columns": ",Ann,Bo\n0,South,North\n1,North,",
    "columns": "Ann,Bo\nSouth,North\nNorth,<NA>",
    "dashes": "who,a,b,c\nAnn,South,North,-\nBo,North,-,None",
    "minus one": "who,a,b\nAnn,South,North\nBo,North,-1",
    "no header": "Ann,South,North\nBo,North",
    "colons": "# Spring, by name\nAnn: South, North\nBo: North",
    "spaces": "# Spring\nAnn   South North\nBo    North\n",
    "markdown": "| who | 1st | 2nd |\n|---|:---:|---|\n| Ann | South | North |\n| Bo | North | |",
    "ranking question": "Name,Ranking\nAnn,South;North;\nBo,North;",
    "commas in a cell": 'Name,Choices\nAnn,"South, North"\nBo,North',
    "R's vectors": 'Name;Choices\nAnn;c("South", "North")\nBo;North',
    "name last": "Pick [2nd choice],Pick [1st choice],who\nNorth,South,Ann\n,North,Bo",
    "comment": "# Spring, by name\nwho,1st,2nd\nAnn,South,North\nBo,North,No preference",
    "one cell, no header": "Ann,South|North\nBo,North",
    "brackets": "Ann: [South, North]\nBo: [North]",
    "backup": "who,first,backup\nAnn,South,North\nBo,North,.",
    "sorted as text": "who,pref_1,pref_10,pref_2\nAnn,South,North,\nBo,North,,",
}


ANSWERS = {
    "frame of rows": {"in_rows": True, "name_column": "0"},
    "frame of columns": {"in_columns": "preferences"},
    "columns": {"in_columns": "preferences"},
}


@pytest.mark.parametrize("form", SAVED)
def test_lists_as_tools_and_people_write_them(answered, form):
    assert answered(SAVED[form], PRIORITIES, **ANSWERS.get(form, {})) == MARKET


@pytest.mark.parametrize("form", SAVED)
def test_the_capacities_can_name_the_servers(answered, form):
    market = answered(SAVED[form], None, "server,seats\nNorth,1\nSouth,1", **ANSWERS.get(form, {}))
    assert market == Market(
        {"Ann": ["South", "North"], "Bo": ["North"]}, None, {"North": 1, "South": 1}
    )


def test_a_form_export_needs_its_columns_named(read):
    flags = "--name-column Name --choice-columns 'Your top pick' Otherwise"
    with pytest.raises(InputError, match=f"the columns 'Timestamp', 'Email', 'Name'.*{flags}"):
        read(EXPORT, PRIORITIES)
    for titles in (["your top pick", "Otherwise"], "Your top pick,Otherwise"):
        assert read(EXPORT, PRIORITIES, name_column="Name", choice_columns=titles) == MARKET
    with pytest.raises(InputError, match="titled 'Nom', and there are 0: the titles are 'Time"):
        read(EXPORT, PRIORITIES, name_column="Nom")


def test_the_priorities_have_column_options_too(read):
    text = "room,head,b,a\n7,North,Bo,Ann\n9,South,Ann,Bo"
    options = {"server_name_column": "head", "server_choice_columns": ["a", "b"]}
    assert read(SAVED["backup"], text, **options) == MARKET


def test_plain_extra_columns_are_left_out_aloud(read, messages):
    text = "student,email,first,second,year\nAnn,a@example.org,South,North,2\nBo,,North,,1"
    assert read(text, PRIORITIES) == MARKET
    assert messages[0].endswith("'email', 'year'")
    assert set(read(text).servers) == {"North", "South"}


@pytest.mark.parametrize("priorities", [PRIORITIES, None])
def test_not_every_first_is_a_first_choice(answered, priorities):
    text = (
        "First name,Last name,1st choice,Why is it your first choice?,2nd choice\n"
        "Ann,Lee,South,sun,North\nBo,Kim,North,snow,"
    )
    market = answered(text, priorities, name_column="First name")
    assert [market.preferences_of(name) for name in ("Ann", "Bo")] == [
        ["South", "North"],
        ["North"],
    ]


@pytest.mark.parametrize("title", ["school", "current school", "to avoid"])
def test_a_column_of_servers_is_not_always_a_choice(read, title):
    with pytest.raises(InputError, match=r"--name-column who --choice-columns 1st 2nd$"):
        read(f"who,{title},2nd,1st\nAnn,North,,South\nBo,South,,North", PRIORITIES)


def test_numbered_titles_give_the_order_of_the_choices(read):
    assert read("who,desk,Lab 2,Lab 1\nAnn,a,North,South\nBo,b,,North", PRIORITIES) == MARKET


def test_a_title_of_several_cells_is_left_out_aloud(read, messages):
    assert read("Choices,Spring\nstudent,1st,2nd\nAnn,South,North\nBo,North", PRIORITIES) == MARKET
    assert "Read line 2" in messages[0]


def test_a_misspelt_first_list_is_not_lost_in_silence(read):
    with pytest.raises(InputError, match=r"line 1 .* may be a header or data"):
        read("Ann,Sooth\nBo,North", None, "server,seats\nNorth,1\nSouth,1")


@pytest.mark.parametrize("name", ["Agent", "Student", "Name", "ID", "Lab", "First", "NA"])
@pytest.mark.parametrize("seats", [1, "server,seats\nNorth,1\nSouth,1"])
def test_a_first_client_named_like_a_title_is_not_lost(read, name, seats):
    texts = f"{name},South,North\nBo,North,South\nCy,North", None, seats
    try:
        market = read(*texts)
    except InputError as error:
        assert "--no-header" in str(error)  # noqa: PT017
        market = read(*texts, no_header=True)
    assert market.clients == (name, "Bo", "Cy")


@pytest.mark.parametrize("name", ["NA", "None", "null", "nan"])
def test_a_server_named_like_a_blank_is_not_lost(read, name):
    text = f"client,1st,2nd,3rd\na,{name},EU,AS\nb,EU,AS,{name}"
    with pytest.raises(InputError, match=f"'{name}' may be a server.*--capacities"):
        read(text)
    market = read(text, None, f"server,seats\nEU,1\nAS,1\n{name},1")
    assert market.preferences_of("b") == ["EU", "AS", name]


def test_tabs_among_spaces(read):
    assert read("a x\ty\nb y x\nc x", delimiter=" ").preferences_of("a") == ["x", "y"]
    assert read("Full name\t1st choice\nA B\tx\nC D\nE F\nG H\nI J").clients[1] == "C D"


def test_a_column_of_one_misspelling_is_not_left_out(read):
    with pytest.raises(InputError, match=r"'Nroth' is not a server.*mean 'North'"):
        read("who,1st,2nd\nAnn,South,Nroth\nBo,North", PRIORITIES)


def test_a_server_may_be_named_like_padding(read):
    market = read("c,1st,2nd\na,NA,0\nb,0,-1", "s,1st\nNA,a\n0,b")
    assert [market.preferences_of(client) for client in "ab"] == [["NA", "0"], ["0"]]


def test_one_file_may_hold_priorities_and_capacities(read, tmp_path):
    path = tmp_path / "servers.csv"
    path.write_text("server,capacity,1st,2nd\nNorth,1,Ann,Bo\nSouth,1,Bo,Ann")
    assert read(SAVED["dashes"], path, path) == MARKET
