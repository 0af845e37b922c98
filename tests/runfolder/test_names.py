from scopefl.runfolder.records import ClientRow
from scopefl.runfolder.tables import read_table
from scopefl.runfolder.writer import _csv


def names_in(folder, content, count):
    (folder / "clients.csv").write_bytes(content)
    return read_table(folder / "clients.csv", ClientRow, 1, count, True)["name"].tolist()


def table(names):
    blank = ClientRow(*[0] * len(ClientRow._fields))
    rows = [blank._replace(round=1, client=k, name=name) for k, name in enumerate(names)]
    return _csv([ClientRow._fields, *rows])


def test_names_come_back_as_they_were_and_no_cell_is_a_formula(tmp_path):
    names = ["=1+1", "'=1+1", "''=1+1", "@x", "-2+3", "-4", "'-4", "'s-Hertogenbosch", "'", "NA"]
    assert names_in(tmp_path, table(names), len(names)) == names
    assert b",=" not in table(names)


def test_a_release_guarded_names_by_one_apostrophe(tmp_path):
    content = table(["first", "second"]).replace(b"first", b"'=1+1").replace(b"second", b"'t Zand")
    assert names_in(tmp_path, content, 2) == ["=1+1", "'t Zand"]
