import math
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from paper import claims, command, figures, measuring, published, tables, training
from paper.drawing import current_verdict
from paper.evidence import Evidence
from paper.judging import Verdict, judge, judge_property
from paper.studies import CROSSED, METHODS, QUICK_STUDIES, STUDIES
from paper.verdict import cells, checks_csv
from result_tables import write_table

from scopefl import InputError
from scopefl.report import Interval, MethodRuns
from tests.small import SMALL, slow

TTC, DA, *_, RANDOM = METHODS
PAIR = QUICK_STUDIES[0].changed(
    base=SMALL | {"dataset": "digits"},
    methods={method.mechanism: method._asdict() for method in (TTC, RANDOM)},
    seeds=[0, 1],
)


def run_rows(method, seed, accuracy, **changes):
    facts = {"dataset": "mnist", "source": "original", "images": 100, "precision": "float32"}
    columns = dict.fromkeys(tables.STUDY_COLUMNS, 1) | facts | method._asdict()
    columns |= {"seed": seed, "round": range(1, len(accuracy) + 1), "accuracy": accuracy}
    return pd.DataFrame(columns | changes)


def evidence_of(folder, runs, study="mnist"):
    write_table(folder / f"{study}.csv", pd.concat(runs))
    return Evidence.read(folder, folder / "no gas")


@slow
def test_the_verdict_is_up_to_date():
    page = current_verdict(evidence := Evidence.read(command.RESULTS, command.GAS))
    hint = "run `python scripts/reproduce_paper.py draw`"
    assert (command.DOCS / "verdict.md").read_text("utf-8") == page, hint
    for link in page.split('<img src="')[1:]:
        assert (command.DOCS / link.partition('"')[0]).is_file(), hint
    assert (command.DOCS / "verdict.csv").read_text("utf-8") == checks_csv(evidence), hint


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        (Interval(2, 1, 3, 3), Verdict.HOLDS),
        (Interval(1, -1, 3, 3), Verdict.OPEN),
        (Interval(4, 3, 6, 3), Verdict.OPEN),
        (Interval(0, 0, 0, 3), Verdict.FAILS),
        (Interval(6, 5, 7, 3), Verdict.FAILS),
        (Interval(2, math.nan, math.nan, 1), Verdict.ONE_SEED),
        (Interval(math.nan, math.nan, math.nan, 0), Verdict.UNMEASURED),
    ],
)
def test_the_rule(found, verdict):
    assert judge(found, above=0, below=5) is verdict


def test_only_a_counterexample_shows_that_a_property_is_lacking():
    verdicts = [judge_property(claimed, found, 9) for claimed in (True, False) for found in (0, 1)]
    assert verdicts == [Verdict.HOLDS, Verdict.FAILS, Verdict.OPEN, Verdict.HOLDS]


def test_verdicts_follow_the_tables(tmp_path):
    runs = []
    for seed, wobble in enumerate((-0.001, 0, 0.001)):
        runs += [run_rows(TTC, seed, [0.95 + wobble]), run_rows(DA, seed, [0.94])]
        runs += [run_rows(RANDOM, seed, [0.8])]
    runs.append(run_rows(METHODS[2], 1, [0.5]))
    checks = [*claims.accuracy(evidence_of(tmp_path, runs).studies["mnist"])]
    assert cells(checks, "+.2f", "half the lead in accuracy", "MNIST") == (
        "3 to 15 | +1.00 to +45.00 | holds (random); does not hold (da); not settled: one seed "
        "(ias); not settled: not measured yet (maaim)"
    )
    shown = cells(checks, "+.2f", "any lead in accuracy", case="da")
    assert shown == "3 | +1.00 [+0.75, +1.25] | holds"


def test_random_is_set_against_the_mean_of_the_others(tmp_path):
    finals = zip(METHODS, (0.9, 0.8, 0.8, 0.7, 0.75), strict=True)
    results = evidence_of(tmp_path, [run_rows(m, 0, [a]) for m, a in finals]).studies["mnist"]
    *_, check, _ = claims.accuracy(results)
    assert (check.paper, check.found.mean) == pytest.approx((10.75, 5))


def test_crossed_effects_use_only_whole_seeds(tmp_path):
    def accuracy(method):
        return [
            0.5 + 0.03 * (method.mechanism == "ttc") + 0.01 * (method.contribution == "shapley")
        ]

    runs = [run_rows(method, 0, accuracy(method)) for method in CROSSED] + [run_rows(TTC, 1, [1])]
    checks = [*claims.crossed(evidence_of(tmp_path, runs, "crossed").studies["crossed"])]
    assert [check.found.mean for check in checks[:4]] == pytest.approx([3, 3, 1, 1])


def test_scarce_seats_count_rounds_time_and_energy():
    """DA misses 70%, so it counts as arriving in round 4, after 80 seconds and 20 joules."""
    curves = {"ttc": ([0.66, 0.73, 0.7], [10, 20, 30])}
    curves |= dict.fromkeys(published.BASELINES, ([0.5, 0.66, 0.69], [20, 40, 60]))
    runs = pd.concat(
        run_rows(TTC, seed, accuracy, clock_seconds=clock, joules=5).assign(method=name)
        for name, (accuracy, clock) in curves.items()
        for seed in range(3)
    )
    board = SimpleNamespace(worlds=["mild"], methods=lambda world: MethodRuns.split(runs))
    checks = [*claims.scarce_seats(board)][:3]
    assert [check.found.mean for check in checks] == pytest.approx([2, 4, 2])
    assert [check.verdict for check in checks] == [Verdict.FAILS, Verdict.HOLDS, Verdict.HOLDS]


def test_rounds_saved_and_targets_never_reached(tmp_path):
    runs = [run_rows(TTC, 0, [0.7, 0.86, 0.8]), run_rows(RANDOM, 0, [0.6, 0.65, 0.8])]
    evidence = evidence_of(tmp_path, runs)
    results = evidence.studies["mnist"]
    papers, late = results.target_sets.values()
    assert list(results.rounds_saved("random", papers).loc[0]) == [1, 2, 1, 1, 2, 0]
    assert results.rounds_saved("random", late).loc[0].to_dict() == dict.fromkeys(range(75, 81), 1)
    axes, _ = figures.rounds_saved(evidence).axes
    assert list(axes.lines[0].get_ydata()) == pytest.approx(
        [1, 2, 1, 1, math.nan, math.nan], nan_ok=True
    )
    never = [[5 * round(x / 5) for x in line.get_xdata()] for line in axes.child_axes[0].lines]
    assert never == [[90], [85, 90]]


def test_unlike_rows_are_never_mixed_and_the_conditions_are_stated(tmp_path):
    lossy = {"precision": "bfloat16", "source": "lossy JPEG copy"}
    runs = [run_rows(TTC, seed, [0.5], **lossy) for seed in (0, 1)] + [run_rows(TTC, 2, [0.9])]
    figure = figures.accuracy(evidence_of(tmp_path, runs).studies["mnist"])
    assert list(figure.axes[0].lines[0].get_ydata()) == [50]
    assert figure.axes[0].lines[-1].get_xydata().tolist() == [[1, 95]]
    note = " ".join(figure.get_supxlabel().split())
    for words in ("2 seeds", "lossy JPEG copy", "bfloat16", "Not run yet: da", "left out"):
        assert words in note


@slow
def test_without_tables_nothing_is_settled_and_figures_are_skipped(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(command, "GAS", tmp_path / "none.csv")
    assert command.main(["draw", "--results", str(tmp_path)]) == 0
    assert "Skipped accuracy_mnist: not measured yet" in capsys.readouterr().out
    assert [file.name for file in (tmp_path / "figures").iterdir()] == ["ttc_example.png"]
    checks = pd.read_csv(tmp_path / "verdict.csv")
    assert {*checks.verdict[~checks.data.isin([*claims.WORLDS, claims.VALUATION])]} == {
        Verdict.UNMEASURED
    }
    page = (tmp_path / "verdict.md").read_text()
    assert not any(word in page for word in ("nan", "<img"))


def test_the_example_ends_as_in_the_paper():
    outcome = "Alice gets B, Bob gets C, John gets A, Lisa gets E, Suzanne gets D"
    assert outcome in figures.ttc_example().get_supxlabel()


@slow
def test_the_audits_agree_with_the_theorems():
    audits = measuring.measure_properties(markets=2).query("clients == 50").set_index("mechanism")
    tied, rows = (rows for _, rows in audits.groupby("seed"))
    assert list(tied.index[~tied.pareto_efficient]) == ["da", "maaim", "random"]
    assert list(rows.index[rows.blocking_pairs == 0]) == ["da", "maaim"]
    assert list(rows.index[rows.manipulators > 0]) == ["ias", "random"]
    assert list(rows.index[~rows.pareto_efficient]) == ["da", "random"]


def test_each_mechanism_is_timed_at_each_size():
    times = measuring.measure_time([5, 10], seeds=1)
    assert len(times.groupby(["mechanism", "size"])) == 6
    assert (times.seconds > 0).all()


def pending(plan, file, **settings):
    return training.missing_runs(training.recorded_study(plan, "original", settings), file)


@slow
def test_training_goes_seed_by_seed_and_resumes_from_the_tables_alone(tmp_path, capsys):
    training.train([PAIR], tmp_path, tmp_path / "first", workers=1, estimate_only=True)
    assert "digits: 4 to train, in about 0:00:" in capsys.readouterr().out
    assert not (tmp_path / "digits.csv").exists()
    training.train([PAIR.changed(seeds=[0])], tmp_path, tmp_path / "first", workers=1)
    assert len(list(tmp_path.glob("first/digits/runs/*"))) == 2
    training.train([PAIR], tmp_path, tmp_path / "second", workers=1)
    assert len(list(tmp_path.glob("second/digits/runs/*"))) == 2
    rows = tables.read_study(tmp_path / "digits.csv").query("round == 3")
    assert [*zip(rows.mechanism, rows.seed, strict=True)] == [
        (name, seed) for seed in (0, 1) for name in ("ttc", "random")
    ]
    assert not pending(PAIR, tmp_path / "digits.csv")
    assert len(pending(PAIR, tmp_path / "digits.csv", precision="bfloat16")) == 4


@pytest.mark.parametrize("plan", STUDIES, ids=lambda plan: plan.name)
def test_the_committed_tables_hold_their_studies(plan):
    source = "lossy JPEG copy" if plan.dataset == "cifar10" else "original"
    part = training.recorded_study(plan, source, {"precision": "bfloat16"})
    assert not training.missing_runs(part, command.RESULTS / f"{plan.name}.csv")


def test_the_form_of_the_data_is_told_from_its_files(tmp_path):
    (tmp_path / "images").mkdir()
    (tmp_path / "images/0.jpg").touch()
    archives = [
        shutil.make_archive(tmp_path / "a", kind, tmp_path / "images") for kind in ("zip", "gztar")
    ]
    for path in tmp_path / "images", *map(Path, archives):
        assert training.describe_source(path) == "lossy JPEG copy"


def test_damaged_tables_are_refused(tmp_path):
    with pytest.raises(InputError, match="twice"):
        evidence_of(tmp_path, [run_rows(TTC, 0, [0.5])] * 2)
    with pytest.raises(InputError, match="accuracy"):
        evidence_of(tmp_path, [run_rows(TTC, 0, [None])])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["quick", "--out", "docs"], "is for the full results"),
        (["draw", "gass"], "there is no figure 'gass'"),
        (["train", "--studies", "mnist", "--mnist", "nowhere"], "nowhere does not exist"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "DOCS", tmp_path / "docs")
    assert command.main(arguments) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
