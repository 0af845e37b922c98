import math
import warnings

import numpy as np
import pandas as pd
import pytest

from scopefl import InputError
from scopefl.report import load_report
from scopefl.report.contents import tables_of
from scopefl.report.run_figures import summary_figure
from scopefl.report.style import STYLES, assign_styles, render
from scopefl.report.tables import Table, to_csv
from tests.report.sweeps import write_run
from tests.small import play, slow

T_TWO = 4.302653  # Student's t at 97.5%, with two degrees of freedom.


def numbers(table, **keys):
    [row] = table[(table[list(keys)] == pd.Series(keys)).all(axis=1)].itertuples()
    return row.mean, row.low, row.high, row.seeds


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    for seed, (ttc, random) in enumerate([(0.71, 0.70), (0.82, 0.80), (0.93, 0.90)]):
        write_run(folder / f"t{seed}", seed=seed, accuracy=(0.99, ttc), rounds={"gas": 2000})
        write_run(folder / f"r{seed}", "mechanism=random", seed=seed, accuracy=(0.1, random))
    write_run(folder / "d", "mechanism=da", seed=2, accuracy=(0.1, 0.85))
    return load_report(folder)


def test_means_are_over_the_seeds_of_the_last_round(report):
    half = T_TWO * 11 / math.sqrt(3)
    found = numbers(report.summary, method="ttc", metric="accuracy_percent")
    assert found == pytest.approx((82, 82 - half, 82 + half, 3))
    assert list(report.summary.query("metric == 'gas_thousands'").method) == ["ttc"]


def test_differences_are_paired_by_seed(report):
    half, against = T_TWO / math.sqrt(3), {"minus": "random", "metric": "accuracy_percent"}
    ttc, da = (numbers(report.differences, method=name, **against) for name in ("ttc", "da"))
    assert ttc == pytest.approx((2, 2 - half, 2 + half, 3))
    assert da == pytest.approx((-5, math.nan, math.nan, 1), nan_ok=True)


def test_curves_carry_bands_and_one_seed_is_labelled(report):
    [axes] = report.figure("accuracy").axes
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels == ["ttc (3 seeds)", "da (one seed)", "random (3 seeds)"]
    assert axes.lines[0].get_ydata() == pytest.approx([99, 82])
    assert axes.lines[0].get_color() == STYLES["ttc"].color
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1].round()) == {71, 93, 99}


def test_a_missing_figure_or_setting_is_refused_with_the_choices(report):
    with pytest.raises(InputError, match=r"choose from .*'latency'"):
        report.figure("behaviour")
    with pytest.raises(InputError, match="'digits'"):
        report.figure("accuracy", "mnist")


def test_the_mean_curve_ends_where_the_first_seed_stopped(tmp_path):
    write_run(tmp_path / "a", accuracy=(0.2, 0.9))
    write_run(tmp_path / "b", seed=1, accuracy=(0.4, 0.5, 0.6, 0.7))
    report = load_report(tmp_path)
    mean, _, tail = report.figure("accuracy").axes[0].lines
    assert mean.get_ydata() == pytest.approx([30, 70])
    assert tail.get_ydata() == pytest.approx([50, 60, 70])
    assert numbers(report.summary, metric="accuracy_percent")[0] == pytest.approx(80)
    assert numbers(report.summary, metric="rounds")[0] == 3


@slow
def test_pay_and_seats_by_behaviour(tmp_path):
    cheat = {"behaviour": "label_flip", "reward": 20}
    clients = [{"reward": 80}, cheat, cheat | {"server": None, "reward": 0}]
    report = load_report(write_run(tmp_path / "a", "scenario=label_flip", clients=clients))
    assert set(report.summary.setting) == {"digits, scenario=label_flip"}
    means = report.behaviours.set_index(["behaviour", "metric"])["mean"].to_dict()
    assert means == {
        ("honest", "seated_percent"): 100,
        ("honest", "pay_per_round"): 80,
        ("label_flip", "seated_percent"): 50,
        ("label_flip", "pay_per_round"): 10,
    }
    report.write(tmp_path / "out")
    assert r"label\_flip & one seed & 50.0 & 10.0" in (tmp_path / "out/behaviour.tex").read_text()


def test_metrics_reach_tables_and_figures_from_the_tested_rounds(tmp_path):
    def method(outputs, labels):  # The report has a column of this name.
        return 0.25

    run = play(tmp_path, metrics=["macro_f1", method], test_every=2, mechanism="random")
    report, tested = load_report(tmp_path), run.rounds.macro_f1.dropna().tolist()
    (row,) = report.runs.itertuples()
    assert (row.method, row.macro_f1, row.method_metric) == ("random", tested[-1], 0.25)
    assert list(report.figure("macro_f1").axes[0].lines[0].get_ydata()) == tested
    panel = summary_figure(run).axes[6]
    assert (list(panel.lines[0].get_ydata()), len(tested)) == (tested, 2)


def test_a_run_that_matched_nobody_is_drawn(tmp_path):
    write_run(tmp_path, rounds={"mean_reward": None, "mean_latency_ms": None})
    report = load_report(tmp_path)
    with warnings.catch_warnings(action="error"):
        assert render(report.figure("reward"), "png", dpi=50)


def test_a_users_name_stays_text_everywhere(tmp_path):
    name = r"=1+1<b>$\nope_{$&"
    write_run(tmp_path / "a", settings={"mechanism.name": name})
    write_run(tmp_path / "b", settings={"mechanism.name": "_mine"})
    report = load_report(tmp_path)
    page = report.write(tmp_path / "out").read_text()
    assert "<b>" not in page
    assert "=1+1&lt;b&gt;" in page
    assert set(pd.read_csv(tmp_path / "out/summary.csv").method) == {f"'{name}", "_mine"}
    latex = r"{=1+1\textless{}b\textgreater{}\$\textbackslash{}nope\_\{\$\&}"
    assert latex in (tmp_path / "out/summary.tex").read_text()
    assert len(report.figure("accuracy").axes[0].get_legend().get_texts()) == 2


def test_a_method_keeps_its_style_and_no_two_look_alike():
    assert assign_styles({"da": "da"})["da"] == STYLES["da"]
    assert (
        assign_styles({"mine": "mine"})["mine"]
        == assign_styles({"da": "da", "mine": "mine"})["mine"]
    )
    names = [*STYLES, *map(str, np.arange(20))]
    assert len(set(assign_styles({name: name for name in names}).values())) == len(names)
    assert (
        len({style.color for style in assign_styles(dict.fromkeys("abcde", "ttc")).values()}) == 5
    )


@pytest.mark.parametrize("name", ["top-2", "2-1"])
def test_latex_has_minus_signs_in_numbers_and_hyphens_in_names(name):
    table = Table("name", "caption", ["method", "gap"], [[name, "-0.5 [-1.0, +0.1]"]])
    assert rf"{{{name}}} & $-$0.5 [$-$1.0, +0.1] \\" in table.latex()


def test_csv_quotes_text_that_looks_like_a_number_and_no_number():
    assert to_csv(pd.DataFrame({"method": ["-1"], "mean": [-1]})) == "method,mean\n'-1,-1\n"


def shown(report, name):
    [section] = report._sections.values()
    [table] = [table for table in tables_of(section) if table.name == name]
    return {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}


def test_the_total_spent_stands_beside_the_pay_per_seat(tmp_path):
    write_run(tmp_path / "a")
    write_run(tmp_path / "b", "mechanism=da", clients=[{}, {"server": None, "reward": 0}])
    rows = shown(load_report(tmp_path), "summary").values()
    paid = [(row["pay per seat"], row["total spent"]) for row in rows]
    assert paid == [("60.0", "240"), ("60.0", "120")]


@pytest.mark.parametrize(
    ("target", "finding"),
    [
        (None, "ttc and da tie: each ends at 60.00%."),
        (0.5, "ttc and da tie: each reaches 50% in 1.0 simulated seconds."),
    ],
)
def test_an_exact_tie_has_no_winner(tmp_path, target, finding):
    write_run(tmp_path / "a", clock=(1, 2))
    write_run(tmp_path / "b", "mechanism=da", clock=(1, 2))
    write_run(tmp_path / "c", "mechanism=random", clock=(1, 2), accuracy=(0.1, 0.5))
    assert load_report(tmp_path, target=target).outcomes == {"digits": finding}


def test_no_table_shows_a_negative_zero_or_a_negative_count(tmp_path):
    for seed, pairs in enumerate([0, 0, 9]):
        write_run(
            tmp_path / str(seed), seed=seed, rounds={"blocking_pairs": pairs, "welfare": -0.01}
        )
    row = shown(load_report(tmp_path), "market")["ttc"]
    assert row["welfare"] == "0.0 [0.0, 0.0]"
    assert row["blocking pairs"] == f"3.0 [0.0, {3 + 3 * T_TWO:.1f}]"
    assert to_csv(pd.DataFrame({"mean": [-0.0, 0.5]})) == "mean\n0\n0.5\n"


def test_a_seed_without_a_result_in_time_leaves_no_mean_of_the_others(tmp_path):
    for seed, first in enumerate([1, 1, 20]):
        write_run(tmp_path / str(seed), seed=seed, clock=(first, 30), settings={"stop.seconds": 10})
    report = load_report(tmp_path)
    assert "in_time_percent" not in {*report.summary.metric}
    assert shown(report, "summary")["ttc"]["accuracy within the time (%)"] == "none in 1 of 3 seeds"


def test_the_legend_lies_outside_the_plot(report):
    figure = report.figure("accuracy")
    figure.draw_without_rendering()
    [axes] = figure.axes
    legend = axes.get_legend().get_window_extent()
    assert legend.y0 >= axes.get_window_extent().y1 - 1e-6
    assert legend.x1 <= figure.bbox.x1


def test_markdown_holds_no_tag_or_link():
    table = Table("", "", ["method"], [["<script>x</script>"], ["![a](b)"], ["1 [0, 2]"]])
    assert table.markdown().splitlines()[2:] == [
        "| &lt;script&gt;x&lt;/script&gt; |",
        r"| ![a\](b) |",
        "| 1 [0, 2] |",
    ]
