"""One world's part of a report: all that its tables and figures are made from, and its outcome."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
from matplotlib.figure import Figure

from scopefl.errors import InputError
from scopefl.report.grouping import Comparison
from scopefl.report.methods import MethodRuns
from scopefl.report.metrics import (
    CLASSIFICATION,
    LOCAL_ACCURACY,
    LOCAL_LOSS,
    METRICS,
    Metric,
    Score,
)
from scopefl.report.race import Race
from scopefl.report.runs import FinishedRun
from scopefl.report.statistics import count_seeds
from scopefl.runfolder.folder import open_run

FigureMakers = dict[str, Callable[[], Figure]]
"""The functions that draw some figures, by the names of the figures' files."""

_KEYS_ABOUT_TIME = (
    *("devices.sigma", "devices.path", "devices.shared_mbps", "availability.path"),
    *("positions.clients", "positions.servers", "deadline", "quorum", "stop.seconds"),
)
_PAPERS_ECONOMY = {"costs.name": "paper", "strategy.name": "truthful", "payment.name": "agreed"}
# A regression's own columns, which stand where the accuracies would.
_REGRESSION_SCORES = ("r2", "validation_r2")


@dataclass(frozen=True)
class Section:
    """The methods that are compared in one world.

    Attributes:
        title: the world's name.
        runs: by the methods' labels, in the order of their seeds.
        baseline: the method from which differences are shown.
        race: the target to which the methods are timed. There is none without simulated time.
        is_about_time: whether the time to the target is the main result, and not the final score.
    """

    title: str
    methods: list[MethodRuns]
    runs: dict[str, list[FinishedRun]]
    baseline: MethodRuns
    race: Race | None
    is_about_time: bool

    @classmethod
    def of(cls, comparison: Comparison, baseline: str | None, target: float | None) -> Self:
        """Choose a comparison's baseline and target, unless they are given."""
        title, methods, runs = comparison.title, comparison.methods, comparison.runs
        if len({method.score for method in methods}) > 1:
            raise InputError(
                f"{title} has runs of a classification and of a regression, which cannot be "
                "compared; report on each apart, with --methods or in worlds of their own"
            )
        settings = {label: own[0].settings for label, own in runs.items()}
        named = [each for each in methods if each.label == baseline]
        random = [each for each in methods if settings[each.label]["mechanism.name"] == "random"]
        chosen = (named or random or methods)[0]
        if not all(method.is_timed for method in methods):
            return cls(title, methods, runs, chosen, race=None, is_about_time=False)
        race = Race.within_reach_of(chosen) if target is None else Race(target, chosen.score)
        is_about_time = target is not None or any(map(_is_about_time, settings.values()))
        return cls(title, methods, runs, chosen, race, is_about_time)

    @property
    def heading(self) -> str:
        """The title for figures, which says so if the runs trained on only a part of the data."""
        sizes = {subset_size(own[0].settings, own[0].info) for own in self.runs.values()}
        if sizes == {None}:
            return self.title
        if len(sizes) > 1:
            return f"{self.title} (subsets)"
        return f"{self.title} (a subset of {sizes.pop():,} training examples)"

    @property
    def score(self) -> Score:
        """How the world's task rates a model."""
        return self.baseline.score

    @property
    def local_metric(self) -> Metric:
        """How it rates the clients' own models."""
        return LOCAL_ACCURACY if self.score is CLASSIFICATION else LOCAL_LOSS

    @property
    def tests_clients(self) -> bool:
        """Whether every method has tested the clients' own models."""
        return all(each.rounds[self.local_metric.column].notna().any() for each in self.methods)

    @property
    def rivals(self) -> list[MethodRuns]:
        """The methods other than the baseline."""
        return [method for method in self.methods if method is not self.baseline]

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """Each method's settings, by its label and then by dotted key."""
        return {label: own[0].settings for label, own in self.runs.items()}

    @property
    def requested_metrics(self) -> list[Metric]:
        """The metrics that the runs asked for with ``metrics=``."""
        columns = dict.fromkeys(column for own in self.runs.values() for column in own[0].metrics)
        return [Metric.final(column) for column in columns if column not in _REGRESSION_SCORES]

    @property
    def all_metrics(self) -> list[Metric]:
        """The metrics that the CSV files hold."""
        scores = self.score.final, self.score.in_time, self.score.for_money
        return [*dict.fromkeys((*METRICS, *scores, *self.requested_metrics))]

    @property
    def has_scenario(self) -> bool:
        """Whether some clients are not honest."""
        return any((each.behaviours["behaviour"] != "honest").any() for each in self.methods)

    @property
    def is_about_money(self) -> bool:
        """Whether some run has a budget, or other costs, clients or pay than the paper's."""
        return any(
            own.get("economy.budget")
            or own.get("stop.spent")
            or any(own.get(key, usual) != usual for key, usual in _PAPERS_ECONOMY.items())
            for own in self.settings.values()
        )

    def clients(self, method: MethodRuns) -> pd.DataFrame:
        """Read the ``clients.csv`` of a method's runs into one table, with a ``seed`` column."""
        runs = self.runs[method.label]
        tables = [open_run(run.folder).clients.assign(seed=run.seed) for run in runs]
        return pd.concat(tables, ignore_index=True)

    def outcome(self) -> str:
        """Say which method leads, and whether the seeds settle its lead over the baseline."""
        is_personal = any(settings.get("personal") for settings in self.settings.values())
        if is_personal and self.tests_clients and self.score is CLASSIFICATION:
            return (
                f"On the clients' own test examples: {self._describe_most_accurate(LOCAL_ACCURACY)}"
            )
        if self.race and self.is_about_time:
            return self._describe_fastest(self.race)
        return self._describe_most_accurate(self.score.final)

    def _describe_fastest(self, race: Race) -> str:
        arrived = [method for method in self.methods if race.log_time(method).n]
        if not arrived:
            return f"No method reaches {race.goal} with all of its seeds."
        best, *tied = _leaders(arrived, lambda method: -race.log_time(method).mean)
        time = race.describe_time(best)
        if tied:
            mean = math.exp(race.log_time(best).mean)
            names = _listed([best, *tied])
            return f"{names} tie: each reaches {race.goal} in {mean:.1f} simulated seconds."
        soonest = " soonest" if self.rivals else ""
        sentence = f"{best.label} reaches {race.goal}{soonest}, in {time} simulated seconds"
        lead = race.log_speed_up(best, self.baseline)
        if best is self.baseline or not lead.n:
            return f"{sentence}."
        speed_up = race.describe_speed_up(best, self.baseline)
        caveat = _caveat(lead.low, lead.n)
        return f"{sentence}: {speed_up} times as soon as {self.baseline.label}{caveat}."

    def _describe_most_accurate(self, final: Metric) -> str:
        score = self.score
        sound = [method for method in self.methods if method.by_seed(final).notna().all()]
        if not sound:
            return "Every method diverges with some of its seeds."
        best, *tied = _leaders(sound, lambda method: method.mean(final).mean)
        level = score.say(best.mean(final).mean, final.spec)
        if tied:
            return f"{_listed([best, *tied])} tie: each ends at {level}."
        highest = " highest," if self.rivals else ""
        sentence = f"{best.label} ends{highest} at {level}"
        lead = best.minus(self.baseline, final)
        if best is self.baseline or not lead.n:
            return f"{sentence}."
        caveat = _caveat(lead.low, lead.n)
        return (
            f"{sentence}: {lead.text(final.spec)}{score.gap} above {self.baseline.label}{caveat}."
        )


def subset_size(settings: Mapping[str, Any], info: Mapping[str, Any]) -> int | None:
    """Return how many examples a run trained on, or None if it set no limit to them."""
    if not settings.get("dataset.train_size"):
        return None
    return int(info["data"].get("train") or settings["dataset.train_size"])


def _is_about_time(settings: Mapping[str, Any]) -> bool:
    """Tell whether a run models unequal speeds, or sets a limit to time."""
    return settings.get("positions.name") == "random" or any(map(settings.get, _KEYS_ABOUT_TIME))


def _leaders(
    methods: Sequence[MethodRuns], merit: Callable[[MethodRuns], float]
) -> list[MethodRuns]:
    """Return the methods of the highest merit. Equal means may differ by rounding alone."""
    most = max(map(merit, methods))
    return [each for each in methods if math.isclose(merit(each), most, abs_tol=1e-9)]


def _listed(methods: Sequence[MethodRuns]) -> str:
    *others, last = (method.label for method in methods)
    separator = "; " if any("," in label for label in (*others, last)) else ", "
    return f"{separator.join(others)} and {last}"


def _caveat(low: float, seeds: int) -> str:
    """Return the words that qualify a lead whose interval reaches down to ``low``."""
    return "" if low > 0 else f", a lead that {count_seeds(seeds)} cannot settle"
