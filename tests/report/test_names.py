import json
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

from scopefl import InputError
from scopefl.cli.main import main
from scopefl.methods.references import describe, option_defaults, resolve
from scopefl.report import load_report
from scopefl.report.runs import write_names
from tests.report.sweeps import write_run
from tests.small import slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Its method was tuned to another option in each world, and it was moved since."""
    root, named = tmp_path_factory.mktemp("study") / "before", []
    for world, alpha in (("skewed", 0.1), ("mild", 1.0)):
        for method, name, top in (("Mine", "fedcs", 0.8), ("Lottery", "random", 0.6)):
            tuned = {"partition.alpha": alpha} | {"mechanism.candidates": 2 + alpha}
            for seed in (0, 100):
                run = root / f"{world}{name}{seed}"
                how = {"seed": seed, "accuracy": (0.5, top), "clock": (1, 2), "settings": tuned}
                write_run(run, f"mechanism={name}", **how)
                named += [(run, world, method)] * (seed == 0)
    write_names(root, named, target=0.7)
    return root.rename(root.with_name("after"))


def cells(report):
    return list(report.runs[["world", "method", "seed"]].itertuples(index=False, name=None))


def test_a_study_gives_names_order_and_target_and_keeps_its_tuning_out(study):
    report = load_report(study.parent)
    assert cells(report) == [(w, m, 0) for w in ("skewed", "mild") for m in ("Mine", "Lottery")]
    assert not report.warnings | report.left_out
    assert report.outcomes["mild"].startswith("Mine reaches 70% soonest")
    assert report.outcomes["mild"].count("as soon as Lottery") == 1
    assert report.rounds.query("world == 'mild' and method == 'Mine'").accuracy.max() == 0.8


def test_renaming_ordering_and_filtering(study):
    rename = {"Mine": "Ours", "mild": "Easy"}
    report = load_report(study, rename=rename, methods=["Lottery", "Ours"], worlds=["mild"])
    assert cells(report) == [("Easy", "Lottery", 0), ("Easy", "Ours", 0)]
    assert report.methods()["Ours"].style == load_report(study).methods("mild")["Mine"].style


@slow
def test_the_command_renames_and_filters(study, tmp_path):
    options = "--rename Mine k=2 --methods k=2 --worlds mild --out"
    assert main(["report", str(study), *options.split(), str(tmp_path)]) == 0
    rows = pd.read_csv(tmp_path / "runs.csv")
    assert rows[["world", "method"]].to_numpy().tolist() == [["mild", "k=2"]]


@pytest.mark.parametrize(
    ("wishes", "message"),
    [
        ({"rename": {"mine": "Ours"}}, "no method or world is called 'mine'"),
        ({"rename": {"Mine": "Lottery"}}, "would both be called 'Lottery'"),
        ({"rename": {"Mine": " "}}, "give some text"),
        ({"worlds": ["Mine"]}, r"no world is called 'Mine'; choose from \['skewed', 'mild'\]"),
        ({"methods": []}, "no run is of"),
        ({"methods": ["Mine"], "baseline": "Lottery"}, "no method is called 'Lottery'"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(study, wishes, message):
    with pytest.raises(InputError, match=message):
        load_report(study, **wishes)


def test_a_name_does_not_make_unlike_runs_one_method(tmp_path):
    a, b = write_run(tmp_path / "a"), write_run(tmp_path / "b", "mechanism=da", seed=1)
    listed = [(a, "w", "A"), (a, "w", "B"), (b, "w", "B"), (tmp_path / "lost", "w", "A")]
    write_names(tmp_path, listed)
    report = load_report(tmp_path)
    assert list(report.runs.method) == ["A", "B, mechanism=da", "B, mechanism=ttc"]
    assert ([*report.warnings], [*report.left_out]) == (["B in w"], ["lost"])


def test_names_are_read_as_saved_and_a_strangers_file_is_passed_over(study, tmp_path):
    file = shutil.copytree(study, tmp_path / "copy") / "names.json"
    text = file.read_text()
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_text(text, encoding)
        assert len(load_report(tmp_path).runs) == 4
    file.write_text(text[:50])
    with pytest.raises(InputError, match=r"names\.json is damaged"):
        load_report(tmp_path)
    file.write_text(json.dumps(["cat", "dog"]))
    assert len(load_report(tmp_path).runs) == 8


def test_a_default_is_the_same_method_as_its_value_and_legends_are_short(tmp_path):
    (file := tmp_path / "my.py").write_text("def mine(market, power=1, token='abc'): ...")
    resolve(reference := f"{file}:mine", "mechanism", {})
    assert option_defaults(reference) == {"power": 1}
    own, known = f"mechanism='{reference}'", {"defaults": {"mechanism.power": 1}}
    write_run(tmp_path / "older", own)
    for seed, given in enumerate([{"mechanism.power": 1.0}, {"mechanism.power": 2.0}], 1):
        write_run(tmp_path / str(seed), own, seed=seed, settings=given)
    assert "mine, mechanism.power=default" in load_report(tmp_path).methods()

    write_run(tmp_path / "3", own, seed=3, info=known)
    write_run(tmp_path / "4", own, "aggregation=median", info=known)
    report = load_report(tmp_path)
    assert [method.seeds for method in report.methods().values()] == [3, 1, 1]
    legend = report.figure("accuracy").axes[0].get_legend()
    assert legend.get_texts()[1].get_text() == "mine, fedavg, power=2 (one seed)"


def test_partials_are_told_apart_and_tell_no_secret():
    def f(*_, **__): ...

    assert (
        describe(partial(f, 3, side="servers", k=[0.5, None])) == "<f(3,k=[0.5,None],side=servers)>"
    )
    assert describe(partial(f, seed=1)) == describe(f)
    values = ["abc", "abd", "a:'${b}", {"a": 1}, {"a": 2}, np.ones(3), np.zeros(3), len, [1] * 9]
    names = {describe(partial(f, token=value)) for value in values}
    assert len(names) == len(values)
    assert not any("=abc)" in name or ":" in name for name in names)


def test_two_studies_share_a_world_only_if_it_is_the_same(tmp_path):
    for name, alpha, target in ("A", 1, 0.5), ("B", 1, 0.5), ("C", 2, 0.6):
        how = {"clock": (1, 2), "settings": {"partition.alpha": alpha, "mechanism.k": name}}
        run = write_run(tmp_path / name / "run", **how)
        write_names(tmp_path / name, [(run, "w", name)], target=target)
    assert load_report(tmp_path).times[["world", "method", "target"]].to_numpy().tolist() == [
        ["w, partition.alpha=1", "A", 0.5],
        ["w, partition.alpha=1", "B", 0.5],
        ["w, partition.alpha=2", "C", 0.6],
    ]


def test_methods_whose_data_changed_between_them_are_not_compared(tmp_path):
    a, b = write_run(tmp_path / "a"), write_run(tmp_path / "b", "mechanism=da", data="edited")
    write_names(tmp_path, [(a, "w", "A"), (b, "w", "B")])
    report = load_report(tmp_path)
    assert (report.runs.world.nunique(), len(report.differences)) == (2, 0)
    assert "the data changed" in report.warnings["dataset=digits"]


def test_runs_that_ran_out_of_rounds_did_not_have_equal_time(tmp_path):
    for seed, end in enumerate([9, 10]):
        limits = {"stop.seconds": 10, "rounds": 2}
        write_run(tmp_path / f"ends{end}", seed=seed, clock=(1, end), settings=limits)
    assert (
        "1 run ran out of rounds before it: ends9."
        in load_report(tmp_path).warnings["stop.seconds"]
    )
