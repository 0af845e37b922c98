"""Studies: methods tuned on some seeds and run on others, and the leaderboard made by one."""

from scopefl.study.bench.market.ranking import run_market_bench
from scopefl.study.bench.ranking import load_leaderboard, run_bench
from scopefl.study.bench.standings import Leaderboard
from scopefl.study.bench.suite import SUITE
from scopefl.study.bench.views import leaderboard_figure, leaderboard_tables
from scopefl.study.design import Entry, Study
from scopefl.study.running import Results, data_digests, run_study

__all__ = [
    "SUITE",
    "Entry",
    "Leaderboard",
    "Results",
    "Study",
    "data_digests",
    "leaderboard_figure",
    "leaderboard_tables",
    "load_leaderboard",
    "run_bench",
    "run_market_bench",
    "run_study",
]
