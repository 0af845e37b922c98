"""Studies, which tune methods on some seeds and run them on others, and the leaderboards."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scopefl.study.bench.ranking import load_leaderboard, run_bench
from scopefl.study.bench.standings import Leaderboard
from scopefl.study.bench.suite import SUITE
from scopefl.study.bench.views import leaderboard_figure, leaderboard_tables
from scopefl.study.design import Entry, Study
from scopefl.study.running import Results, data_digests, run_study

if TYPE_CHECKING:
    from scopefl.study.bench.market.ranking import run_market_bench
    from scopefl.study.bench.valuation.ranking import (
        load_valuation_leaderboard,
        run_valuation_bench,
    )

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
    "load_valuation_leaderboard",
    "run_bench",
    "run_market_bench",
    "run_study",
    "run_valuation_bench",
]

# Loaded on first use, as these tracks import torch, and a sweep's checks need not wait for it.
_TRACKS = {
    "run_market_bench": "market",
    "load_valuation_leaderboard": "valuation",
    "run_valuation_bench": "valuation",
}


def __getattr__(name: str) -> Any:
    if name not in _TRACKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.bench.{_TRACKS[name]}.ranking"), name)
