"""The manual's views of the leaderboard. Its results ship with scopefl: see ``scopefl bench``."""

import math
from pathlib import Path
from typing import Any

from result_tables import markdown_table

from scopefl.report import Interval
from scopefl.study import Leaderboard, leaderboard_figure, leaderboard_tables, load_leaderboard

OURS = "coverage"
IN_README = {OURS, "ttc_timed", "ttc", "random", "fedcs", "fedcs+median", "fedbuff"}
"""Our methods, the paper's, random selection, and the baselines that come closest."""


def overview_table(_: Path) -> str:
    """Show the rows of the overview that the README has."""
    overview = leaderboard_tables(load_leaderboard())[0]
    rows = [[f"`{name}`", *cells] for name, *cells in overview.rows if name in IN_README]
    return markdown_table(overview.header, rows)


def aims_table(_: Path) -> str:
    """Show whether ``coverage`` meets each of its aims."""
    board = load_leaderboard()

    def level(world: str, name: str) -> Interval:
        return board.level(world, _metric(board, world, name), OURS)

    def lead(world: str, name: str, rival: str = "") -> tuple[Interval, str]:
        """Return our lead over a rival, by default the best one, and its text."""
        metric = _metric(board, world, name)
        rival = rival or board.places(world, metric).drop(OURS).index[0]
        found = board.lead(world, metric, OURS, rival)
        return found, f"{found.text('.2f' if metric.is_cost else '+.1f')} against `{rival}`"

    skewed, skewed_text = lead("skewed", "accuracy")
    mild, mild_text = lead("mild", "seconds_to_high")
    slow, slow_text = lead("slow holders", "accuracy", "random")
    attacked, attacked_text = lead("attacked", "accuracy")
    held, cheats = level("slow holders", "held_classes"), level("attacked", "cheat_returns")
    rows = [
        ("Skewed: 3 points above all others", skewed_text, _met(skewed, least=3)),
        ("Slow holders: not below a lottery", slow_text, "yes" if slow.high >= 0 else "no"),
        ("There, 60% recall of their classes", held.text(".0f"), _met(held, least=60)),
        ("Mild: at most 1.3 times the best time", mild_text, _met(mild, most=1.3)),
        ("Attacked: first, within noise", attacked_text, "yes" if attacked.high >= 0 else "no"),
        ("There, cheats in at most 15% of repeat seats", cheats.text(".0f"), _met(cheats, most=15)),
    ]
    return markdown_table(["aim", "measured", "met"], rows)


def city_table(_: Path) -> str:
    """Compare the matching mechanisms with TTC in the city."""
    board = load_leaderboard()
    accuracy, time = _metric(board, "city", "accuracy"), _metric(board, "city", "seconds_to_low")
    rows = [
        [
            f"`{name}`",
            board.lead("city", accuracy, name, "ttc").text("+.1f"),
            board.lead("city", time, name, "ttc").text(".2f"),
        ]
        for name in ("da", "ias", "random", "ttc_timed")
    ]
    return markdown_table(["against `ttc`", "points", f"times the {time.title}"], rows)


def _met(found: Interval, least: float = -math.inf, most: float = math.inf) -> str:
    """Say whether the whole interval is within the bounds, only its mean, or neither."""
    if not least <= found.mean <= most:
        return "no"
    return "yes" if least <= found.low and found.high <= most else "on average"


def _metric(board: Leaderboard, world: str, name: str) -> Any:
    return next(each for each in board.measures(world) if each.name == name)


RESULTS: dict[str, Any] = {}
TABLES = {"overview": overview_table, "aims": aims_table, "city": city_table}
FIGURES = {"ranking": lambda _: leaderboard_figure(load_leaderboard())}
