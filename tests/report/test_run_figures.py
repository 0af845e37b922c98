import subprocess
import sys
import warnings

import matplotlib as mpl
import pytest

from scopefl import load_run
from scopefl.report import load_report
from scopefl.report.run_figures import summary_figure, summary_png
from tests.report.sweeps import write_run
from tests.small import slow

NOBODY = {"server": None, "reward": 0, "contribution": None, "latency_ms": None}


def test_the_titles_give_the_runs_numbers(tmp_path):
    write_run(tmp_path, accuracy=(0.9, 0.625), rounds={"gas": 1234}, clients=[{}, {}, NOBODY])
    figure = summary_figure(load_run(tmp_path))
    assert [axes.get_title() for axes in figure.axes] == [
        "Test accuracy 62.5% after round 2",
        "Mean pay per seat 60.0\n240 spent in all",
        "Mean latency 500 ms",
        "Mean welfare 8.0, at best 9.0",
        "Mean 3.0 blocking pairs\nPareto efficient in 2 of 2 rounds",
        "2 of 3 clients were paid",
    ]
    assert "1,234 gas per round" in [text.get_text() for text in figure.texts]


@pytest.mark.parametrize(
    ("size", "data"), [(None, "cifar10:"), (100, "a subset of cifar10 (100 training examples):")]
)
def test_a_subset_is_named_as_one(tmp_path, size, data):
    write_run(tmp_path, "dataset=cifar10", settings={"dataset.train_size": size})
    assert summary_figure(load_run(tmp_path)).get_suptitle().startswith(f"ttc on {data}")
    assert ("subset" in load_report(tmp_path).figure("accuracy").get_suptitle()) == bool(size)


@pytest.mark.parametrize(
    "run",
    [
        {"accuracy": [0.5], "settings": {"mechanism.name": r"$\nope$"}},
        {"clients": [NOBODY], "rounds": {"mean_reward": None, "mean_latency_ms": None}},
        {"clients": [{"reward": k % 90} for k in range(4999)] + [{"behaviour": "dropouts"}]},
    ],
)
def test_odd_runs_are_drawn_quietly_and_leave_matplotlib_as_it_was(tmp_path, run):
    before = dict(dict.items(mpl.rcParams))
    odd = load_run(write_run(tmp_path, **run))
    with warnings.catch_warnings(action="error"):
        assert summary_png(odd).startswith(b"\x89PNG")
    assert dict(dict.items(mpl.rcParams)) == before


@slow
def test_pyplot_is_not_loaded(tmp_path):
    code = (
        "import sys, scopefl; from scopefl.report.run_figures import summary_png; "
        "summary_png(scopefl.load_run(sys.argv[1])); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, write_run(tmp_path)]).returncode == 0
