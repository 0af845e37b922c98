"""The paper's claims, each beside its measurement and its verdict."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import inf, nan
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd

from scopefl.report import Interval, MethodRuns, Metric, Race, mean_interval, paired_difference
from scopefl.study import Leaderboard, load_valuation_leaderboard

from . import published
from .evidence import ACCOUNTINGS, TIMINGS, Evidence, Results
from .judging import Verdict, exact, judge, judge_property
from .measures import ACCURACY, LATENCY, REWARD, WELFARE
from .studies import MEASURES, MECHANISMS, METHODS, SERIAL
from .tables import WELFARES

ACCURACY_SLACK = 2
CLOSE_PERCENT = 10
RACE = Race(0.7)
VALUATION = "the valuation track"
WORLDS = ("mild", "skewed", "city")


class Check(NamedTuple):
    """One test of a claim, on some ``data``. The ``case`` is mostly the baseline against TTC."""

    claim: str
    data: str
    case: str
    paper: float
    found: Interval
    verdict: Verdict


def all_checks(evidence: Evidence) -> list[Check]:
    """Return every check, in the order of the verdict's table."""
    checks = [*properties(evidence), *lying(evidence)]
    for results in evidence.comparisons:
        if results.study.dataset in published.ACCURACY:
            checks += [*accuracy(results), *convergence(results)]
    checks += [*scarce_seats(evidence.board), *reward(evidence.fullest), *latency(evidence.fullest)]
    checks += valuation()
    return [*checks, *crossed(evidence.studies["crossed"]), *gas(evidence), *speed(evidence)]


@cache
def valuation() -> list[Check]:
    """Check one-round reconstruction against retraining, in the paper's form and in ours."""
    runs = load_valuation_leaderboard().runs

    def by_seed(method: str, column: str) -> "pd.Series[float]":
        return runs[runs.method == method].groupby("seed")[column].mean()

    checks = []
    # The paper's form gives one value in the end. Ours pays by each round's scores.
    for method, pay in ("or_shapley_values", "misplaced"), ("shapley", "misplaced_by_scores"):
        order = by_seed(method, "correlation")
        found = {
            "rank correlation with retraining": mean_interval(order),
            "lead over size in rank correlation": paired_difference(
                order, by_seed("size", "correlation")
            ),
            "% of pay misplaced less than by equal shares": paired_difference(
                by_seed("equal", "misplaced"), by_seed(method, pay)
            ),
        }
        checks += [_check(claim, VALUATION, method, nan, each, 0) for claim, each in found.items()]
    return checks


def properties(evidence: Evidence) -> Iterator[Check]:
    """Check which methods are Pareto efficient, stable and strategy-proof."""
    audits = evidence.properties
    for (name, _), (quality, failed) in product(METHODS, evidence.counterexamples().items()):
        claimed = name in published.PROPERTIES[quality]
        count, markets = int(failed.get(name, 0)), int((audits.mechanism == name).sum())
        claim = f"markets with a counterexample to what it {'has' if claimed else 'lacks'}"
        found, verdict = Interval(count, nan, nan, markets), judge_property(claimed, count, markets)
        yield Check(claim, name, quality, 0 if claimed else nan, found, verdict)
    largest = audits[audits.clients == audits.clients.max()].set_index("seed")
    gap = paired_difference(
        *(largest.blocking_pairs[largest.mechanism == m] for m in (SERIAL, "ttc"))
    )
    yield _check("blocking pairs more than under TTC", "the larger markets", SERIAL, nan, gap, 0)


def lying(evidence: Evidence) -> Iterator[Check]:
    """Check that welfare is lost under a mechanism that rewards lies."""

    def loss(lie: str, name: str, column: str) -> "pd.Series[float]":
        rows = evidence.lying
        rows = rows[(rows.lie == lie) & (rows.mechanism == name)].set_index("seed")
        return rows[column][rows.is_lying == 0] - rows[column][rows.is_lying == 1]

    cases = ("rankings", "ias"), ("asks", "ttc"), ("asks", "da")
    for (lie, name), column in product(cases, WELFARES):
        lost = loss(lie, name, column)
        yield _check(f"{column} lost to lies", lie, name, nan, mean_interval(lost), 0)
        if lie == "asks":  # Learners explore, and so they cost some welfare under any mechanism.
            more = paired_difference(lost, loss(lie, "auction", column))
            yield _check(f"more {column} lost than in the auction", lie, name, nan, more, 0)


def accuracy(results: Results) -> Iterator[Check]:
    """Check TTC's final accuracy, and its lead over each baseline."""
    paper, data = published.ACCURACY[results.study.dataset], results.study.title
    yield from _leads("lead in accuracy", results, ACCURACY, paper)
    others = [m.mechanism for m in results.study.methods if m.mechanism != "random"]
    at_random = results.by_seed("random", ACCURACY)
    gap = paired_difference(_mean_of(results, others, ACCURACY), at_random)
    claimed = fmean(paper[name] for name in others) - paper["random"]
    yield _check("the others' mean lead in accuracy", data, "random", claimed, gap, 0)
    if not results.study.subset:
        ours = mean_interval(results.by_seed("ttc", ACCURACY))
        yield _check("accuracy", data, data, paper["ttc"], ours, paper["ttc"] - ACCURACY_SLACK)


def convergence(results: Results) -> Iterator[Check]:
    """Check how many rounds TTC saves in reaching each target accuracy."""
    paper, data = published.MOST_ROUNDS_SAVED[results.study.dataset], results.study.title
    for (kind, targets), name in product(results.target_sets.items(), _baselines(results)):
        saved = results.rounds_saved(name, targets)
        mean, most = mean_interval(saved.mean(axis=1)), mean_interval(saved.max(axis=1))
        yield _check(f"any rounds saved at {kind}", data, name, nan, mean, 0)
        if name in paper:
            yield _half(f"most rounds saved at {kind}", data, name, paper[name], most)


def scarce_seats(board: Leaderboard) -> Iterator[Check]:
    """Check the rounds, time and energy that TTC saves when few clients can be selected."""
    paper = published.MOST_ROUNDS_SAVED["fashion_mnist"]
    targets = [t / 100 for t in published.TARGETS["fashion_mnist"] if t / 100 <= RACE.target]
    for world, name in product(WORLDS, published.BASELINES):
        field = board.methods(world) if world in board.worlds else {}
        pair = field.get(name), field.get("ttc")
        saved = [np.subtract(*(_cost_to_target(m, "round", t) for m in pair)) for t in targets]
        if name in paper:
            most = mean_interval(pd.concat(saved, axis=1).max(axis=1))
            yield _half("most rounds saved with few seats", world, name, paper[name], most)
        for cost, column in ("time", "clock_seconds"), ("energy", "joules"):
            logs = paired_difference(
                *(np.log(_cost_to_target(m, column, RACE.target)) for m in pair)
            )
            ratio = Interval(*np.exp(logs[:3]), logs.n)
            yield _check(f"times TTC's {cost}", world, name, nan, ratio, 1)


def reward(results: Results) -> Iterator[Check]:
    """Check TTC's lead in the clients' reward and in welfare."""
    yield from _leads("lead in reward", results, REWARD, published.REWARD)
    gap = paired_difference(results.by_seed("ttc", WELFARE), results.by_seed("da", WELFARE))
    yield _check("lead in welfare", results.study.title, "da", nan, gap, 0)


def latency(results: Results) -> Iterator[Check]:
    """Check that TTC's latency is a little above DA's, and below the other baselines'."""
    paper, data = published.LATENCY_MS, results.study.title
    ttc, da = results.by_seed("ttc", LATENCY), results.by_seed("da", LATENCY)
    claimed, percent = 100 * (paper["ttc"] / paper["da"] - 1), _percent_over(ttc, da)
    yield _check("% more latency under TTC", data, "da", claimed, percent, 0)
    near = -CLOSE_PERCENT, CLOSE_PERCENT
    yield _check(f"latency within {CLOSE_PERCENT}%", data, "da", claimed, percent, *near)
    for name in published.BASELINES[1:]:
        gap = paired_difference(results.by_seed(name, LATENCY), ttc)
        yield _check("ms more latency than TTC", data, name, nan, gap, 0)


def crossed(results: Results) -> Iterator[Check]:
    """Check what the mechanism and the contribution measure each add on their own."""

    def effect(metric: Metric, name: str) -> "pd.Series[float]":
        """Return a mechanism's mean over the measures, or a measure's over the mechanisms."""
        cells = [" + ".join(pair) for pair in product(MECHANISMS, MEASURES) if name in pair]
        return _mean_of(results, cells, metric)

    for what, metric, (first, *others) in (
        ("accuracy", ACCURACY, MECHANISMS),
        ("accuracy", ACCURACY, MEASURES),
        ("reward", REWARD, MECHANISMS),
    ):
        for other in others:
            gap = paired_difference(effect(metric, first), effect(metric, other))
            yield _check(f"{first}'s own lead in {what}", results.study.title, other, nan, gap, 0)


def gas(evidence: Evidence) -> Iterator[Check]:
    """Check TTC's saving in gas, and how storage writes grow with the market."""
    size, paper = published.GAS_SIZE, published.GAS
    for accounting, market, name in product(ACCOUNTINGS, ("random", "identical"), ("da", "ias")):
        used = evidence.gas_used(accounting, market)
        extra = _percent_over(_at(used, name, size, "gas"), _at(used, "ttc", size, "gas"))
        data, claimed = f"{accounting}, {market} lists", 100 * (paper[name] / paper["ttc"] - 1)
        yield from _lead(
            "% more gas than TTC", data, name, claimed, _exact_if_identical(market, extra)
        )
    # The paper's bounds for DA and IAS are for the worst case, so random lists cannot test them.
    for name, market in [("ttc", "random"), *product(MECHANISMS, ["identical"])]:
        used = evidence.gas_used(ACCOUNTINGS[2], market)
        growth = _at(used, name, size, "sstores") / _at(used, name, size // 2, "sstores")
        power = _exact_if_identical(market, mean_interval(np.log2(growth.astype(float))))
        claimed, *bars = (1, -inf, 1.5) if name == "ttc" else (2, 1.5, inf)
        yield _check("power of n in writes", name, f"{market} lists", claimed, power, *bars)


def speed(evidence: Evidence) -> Iterator[Check]:
    """Check the mechanisms' execution times, and their order."""
    times, size, paper = evidence.times, published.TIME_SIZE, published.SECONDS
    for name in MECHANISMS:
        for n, bar in (500, 0.1), (size, paper[name]):
            found = mean_interval(_at(times, name, n, "seconds"))
            yield _check("seconds to match", f"n = {n}", name, bar, found, below=bar)
    for column, (slow, fast) in product(TIMINGS, (("ttc", "ias"), ("da", "ttc"))):
        extra = _percent_over(*(_at(times, name, size, column) for name in (slow, fast)))
        claimed = 100 * (paper[slow] / paper[fast] - 1)
        yield from _lead("% more time", f"{slow} than {fast}", TIMINGS[column], claimed, extra)


def _check(
    claim: str,
    data: str,
    case: str,
    paper: float,
    found: Interval,
    above: float = -inf,
    below: float = inf,
) -> Check:
    """Check that the measurement is strictly between ``above`` and ``below``."""
    return Check(claim, data, case, paper, found, judge(found, above, below))


def _half(claim: str, data: str, case: str, paper: float, found: Interval) -> Check:
    """Check that the measurement exceeds half of the paper's value."""
    return _check(f"half the {claim}", data, case, paper, found, paper / 2)


def _lead(claim: str, data: str, case: str, paper: float, found: Interval) -> Iterator[Check]:
    """Check that there is a lead at all, and that it is at least half of the paper's."""
    yield _check(f"any {claim}", data, case, paper, found, 0)
    yield _half(claim, data, case, paper, found)


def _leads(
    claim: str, results: Results, metric: Metric, paper: dict[str, float]
) -> Iterator[Check]:
    """Check TTC's lead over each baseline in one metric."""
    for name in _baselines(results):
        gap = paired_difference(results.by_seed("ttc", metric), results.by_seed(name, metric))
        yield from _lead(claim, results.study.title, name, paper["ttc"] - paper[name], gap)


def _baselines(results: Results) -> list[str]:
    return [method.mechanism for method in results.study.methods if method.mechanism != "ttc"]


def _cost_to_target(method: MethodRuns | None, column: str, target: float) -> "pd.Series[float]":
    """Return the rounds, seconds or joules that each seed takes to reach a target.

    A run that never reaches it counts as reaching it one round after its end.
    """
    if method is None:
        return pd.Series(dtype=float)
    race, runs = Race(target), method.rounds.groupby("seed")
    if column == "joules":
        found, whole = race.joules(method), runs[column].sum()
    else:
        found, whole = race.arrival(method, column), runs[column].max()
    return found.fillna(whole * (1 + 1 / runs["round"].max()))


def _mean_of(results: Results, labels: Sequence[str], metric: Metric) -> "pd.Series[float]":
    """Return the mean over methods, for the seeds that have them all."""
    values = pd.concat([results.by_seed(label, metric) for label in labels], axis=1)
    return values.mean(axis=1, skipna=False)


def _at(rows: pd.DataFrame, mechanism: str, size: int, column: str) -> "pd.Series[float]":
    """Return a column's values by seed, for one mechanism and one size of market."""
    return rows[(rows.mechanism == mechanism) & (rows["size"] == size)].set_index("seed")[column]


def _exact_if_identical(market: str, found: Interval) -> Interval:
    """Mark a measurement on identical lists as exact, since those are one fixed market."""
    return found if market == "random" else exact(found)


def _percent_over(a: "pd.Series[float]", b: "pd.Series[float]") -> Interval:
    """Return the percentage by which ``a`` exceeds ``b``, paired by seed."""
    return mean_interval(100 * (a / b - 1))
