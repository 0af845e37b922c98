import math

import pytest
from matplotlib import font_manager
from matplotlib.text import Text
from scipy import stats

from scopefl import InputError
from scopefl.report import load_report
from scopefl.report.metrics import ACCURACY
from scopefl.report.statistics import mean_interval
from scopefl.report.style import new_figure, render
from tests.report.sweeps import write_run

# A round takes ttc 2 s and the others 10 s. With seed k, a curve is late by k rounds.
CURVES = {"ttc": [0.5, 0.8, 0.7], "random": [0.6, 0.7, 0.75], "da": [0.1, 0.5, 0.72]}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    root = tmp_path_factory.mktemp("race")
    for name, curve in CURVES.items():
        for seed in range(3):
            accuracy = ([0.1] * seed + curve + curve[-1:] * 2)[: 4 if name == "da" else 5]
            clock = [(2 if name == "ttc" else 10) * (k + 1) for k in range(len(accuracy))]
            folder = root / f"{name}{seed}"
            write_run(folder, f"mechanism={name}", seed=seed, accuracy=accuracy, clock=clock)
    return root


def test_times_are_geometric_means_and_a_miss_leaves_none(sweep):
    times = load_report(sweep, target=0.72).times.set_index("method")
    logs = [math.log(seconds) for seconds in (4, 6, 8)]
    expected = stats.t.interval(0.95, 2, sum(logs) / 3, stats.sem(logs))
    assert times["mean"]["ttc"] == pytest.approx((4 * 6 * 8) ** (1 / 3))
    assert [times.low["ttc"], times.high["ttc"]] == pytest.approx([*map(math.exp, expected)])
    assert (times.reached["da"], math.isnan(times["mean"]["da"])) == (2, True)


def test_energy_is_summed_until_the_target(tmp_path):
    write_run(tmp_path / "a", "mechanism=random", clock=(1, 2), rounds={"joules": 4})
    write_run(tmp_path / "b", accuracy=(0.6, 0.7), clock=(1, 2), rounds={"joules": 2})
    write_run(tmp_path / "old", "mechanism=da", clock=(1, 2))
    report = load_report(tmp_path, target=0.6)
    assert report.times.joules.tolist() == pytest.approx([2, math.nan, 8], nan_ok=True)
    assert report.runs.total_joules.tolist() == pytest.approx([4, math.nan, 8], nan_ok=True)


def test_the_page_opens_with_the_race_and_marks_misses(sweep, tmp_path):
    page = load_report(sweep, target=0.72).write(tmp_path, bare=True).read_text()
    ratio = (30 / 4 * 40 / 6 * 50 / 8) ** (1 / 3)
    assert page.index("ttc reaches 72% soonest") < page.index('alt="time') < page.index("<table")
    assert f"simulated seconds: {ratio:.2f} [" in page
    assert "not reached by 1 of 3 seeds" in page


def test_a_lead_over_a_rival_that_never_arrives_is_a_bound(sweep):
    (finding,) = load_report(sweep, target=0.8).outcomes.values()
    assert "over 8.66 times as soon as random" in finding  # 50 s against the cube root of 192.
    (finding,) = load_report(sweep, target=0.9).outcomes.values()
    assert finding == "No method reaches 90% with all of its seeds."


def test_the_default_target_is_the_baselines(sweep):
    report = load_report(sweep)
    assert set(report.times.target) == {0.75}
    assert [*report.outcomes.values()] == ["random ends highest, at 75.00%."]
    line = report.figure("time").axes[0].lines[0]
    assert list(line.get_xdata()) == [2, 4, 6, 8, 10]


def test_runs_without_a_clock_have_no_times(tmp_path):
    report = load_report(write_run(tmp_path / "old"), target=0.5)
    assert report.times.empty
    assert "without a clock" in next(iter(report.warnings.values()))
    with pytest.raises(InputError, match="from 0 to 1"):
        load_report(tmp_path, target=72)


@pytest.mark.filterwarnings("error")
def test_a_run_in_which_nobody_trained_has_no_time(tmp_path):
    write_run(tmp_path / "idle", "mechanism=random", clock=(0, 0))
    write_run(tmp_path / "busy", clock=(1, 2))
    report = load_report(tmp_path, target=0.5)
    assert list(report.times.reached) == [1, 0]
    assert [*report.outcomes.values()] == ["ttc reaches 50% soonest, in 1.0 simulated seconds."]


def test_a_round_that_ends_after_the_time_limit_does_not_count_within_it(tmp_path):
    write_run(tmp_path, accuracy=(0.4, 0.5, 0.9), clock=(5, 10, 15), settings={"stop.seconds": 11})
    (run,) = load_report(tmp_path).runs.itertuples()
    assert (run.in_time_percent, run.accuracy_percent) == (50, 90)
    write_run(tmp_path / "slow", seed=1, clock=(12, 24), settings={"stop.seconds": 11})
    assert [*load_report(tmp_path).warnings] == ["the time limit of slow"]


def test_a_bare_figure_has_no_title_or_footnote(sweep):
    report = load_report(sweep)
    full, bare = (report.figure("accuracy", bare=bare) for bare in (False, True))
    assert full.get_suptitle()
    assert (bare.get_suptitle(), bare.get_supxlabel()) == ("", "")
    assert bare.get_figheight() < full.get_figheight()


def test_two_seeds_show_both_values_and_shares_stay_shares():
    assert mean_interval([22.8, 52.4]).text() == "37.6 (22.8 and 52.4)"
    assert mean_interval([5, 60, 70]).text(".0f", ACCURACY.clip) == "45 [0, 100]"


@pytest.mark.filterwarnings("error:Glyph")
def test_letters_that_the_font_lacks_come_from_another():
    letter = "\N{HIRAGANA LETTER NO}"  # Matplotlib ships it, in STIX.
    figure = new_figure(letter, "")
    render(figure, "png", dpi=20)
    (title,) = (text for text in figure.findobj(Text) if text.get_text() == letter)
    font = font_manager.get_font(font_manager.findfont(title.get_fontfamily()[-1]))
    assert font.get_char_index(ord(letter))
