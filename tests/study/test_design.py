import pytest

from scopefl import InputError
from scopefl.study import Study

PLAIN = {"methods": {"A": {"mechanism": "oort"}}, "seeds": [0, 1]}


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
    return Study.load(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tuning_seeds": [100, 1]}, "tuning_seeds and seeds share 1"),
        ({"tune": {"A": {"rounds": [1, 2]}}}, "tune needs tuning_seeds"),
        ({"tune": {"B": {"rounds": [1]}}, "tuning_seeds": [9]}, "tune names 'B'"),
        ({"tune": {"A": {"rounds": 2}}, "tuning_seeds": [9]}, "tune.A must list the values"),
        ({"tune": {"A": {"rounds": []}}, "tuning_seeds": [9]}, "tune.A must list the values"),
        ({"seeds": [0, 0]}, "has a seed twice"),
        ({"seeds": 5}, "one seed or a count"),
        ({"seeds": []}, "it has no seeds"),
        ({"seeds": [True]}, "seeds.0 is True"),
        ({"methods": None}, "it has no methods"),
        ({"methods": {"A": "oort"}}, "methods.A must hold settings"),
        ({"methods": ["oort"]}, "as in {Random: "),
        ({"methods": {False: {}}}, "in quotes"),
        ({"worlds": {1: {}, "1": {}}}, "the name 1 is given twice"),
        ({"seeds": "0-4"}, "list the seeds"),
        ({"world": {}}, "unknown key 'world'"),
        ({"base": {"seed": 1}}, "list them under seeds"),
        ({"tune_in": {"A": ["default"]}}, "tune_in names 'A', but tune has"),
        ({"baseline": "B"}, "baseline names 'B'"),
    ],
)
def test_a_faulty_study_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Study.load(PLAIN | changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it has no methods"),
        ("- a\n", "is no study"),
        ("methods: {A: {}\n", "cannot be read as YAML"),
        ("methods:\n  A: {}\n  A: {}\nseeds: [0]\n", "duplicate key A"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"study\.yaml.*{message}"):
        load(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_as_it_was_meant(tmp_path, encoding):
    text = "worlds: {0.1: }\r\nmethods: {Müller: {mechanism.power: 1e-3}}\r\nseeds: [0]\r\n"
    study = load(tmp_path, text, encoding)
    assert (study.worlds, study.methods) == ({"0.1": {}}, {"Müller": {"mechanism.power": 0.001}})


def test_a_method_keeps_its_first_setting_where_it_is_not_tuned():
    tuned = {"tune": {"A": {"rounds": [3, 4]}}, "tune_in": {"A": ["y"]}, "tuning_seeds": [9]}
    study = Study.load(PLAIN | tuned | {"worlds": {"x": {}, "y": {}}})
    assert study.candidates("A", "y") == [{"rounds": 3}, {"rounds": 4}]
    assert study.only(["x"]).candidates("A", "x") == [{"rounds": 3}]
    with pytest.raises(InputError, match="tune_in names 'y', but worlds has"):
        Study.load(PLAIN | tuned)


def test_files_are_found_beside_the_study(tmp_path):
    (tmp_path / "my.py").touch()
    (tmp_path / "phones.csv").touch()
    own = "{mechanism: 'my.py:f', scenario: [alie, 'other.py:g'], devices: {path: phones.csv}}"
    assert load(tmp_path, f"methods: {{A: {own}}}\nseeds: [0]").methods["A"] == {
        "mechanism": f"{tmp_path}/my.py:f",
        "scenario": ["alie", "other.py:g"],
        "devices": {"path": f"{tmp_path}/phones.csv"},
    }


def test_a_pretrained_models_folder_is_found_beside_the_study(tmp_path):
    (tmp_path / "bert").mkdir()
    study = load(tmp_path, "methods: {A: {model: 'hf:./bert'}, B: {model: 'hf:a/b'}}\nseeds: [0]")
    assert [each["model"] for each in study.methods.values()] == [f"hf:{tmp_path}/bert", "hf:a/b"]


def test_a_grid_tries_every_combination_and_a_list_each_setting():
    def candidates(grid):
        return Study.load(PLAIN | {"tune": {"A": grid}, "tuning_seeds": [9]}).candidates("A")

    assert candidates({"a": {"b": [1, 2]}, "c": [3]}) == [{"a.b": 1, "c": 3}, {"a.b": 2, "c": 3}]
    assert candidates([{"a": {"b": 1}}, {}]) == [{"a.b": 1}, {}]


def test_a_later_choice_replaces_an_earlier_however_it_is_spelt():
    methods = {"A": {"mechanism": {"name": "fedcs", "candidates": 3}}}
    study = Study.load({"base": {"mechanism": "random"}, "methods": methods, "seeds": [0]})
    mechanism = study.resolve("default", "A")["mechanism"]
    assert (mechanism["function"], mechanism["candidates"]) == ("fedcs", 3)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"tune": {"A": {f"mechanism.k{n}": [*range(10)] for n in range(30)}}}, "settings, and"),
        ({"seeds": range(10**12)}, "give fewer seeds"),
        ({"seeds": range(60_000), "methods": {"A": {}, "B": {}}}, "120,000 runs"),
    ],
)
def test_a_vast_study_is_refused_before_it_is_spelt_out(fields, message):
    with pytest.raises(InputError, match=message):
        Study.load({"methods": {"A": {}}, "seeds": [0], "tuning_seeds": [10**6]} | fields)
