"""Time and energy to a target. Both are compared as ratios, so means are geometric."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scopefl.report.methods import MethodRuns
from scopefl.report.metrics import CLASSIFICATION, Score
from scopefl.report.statistics import Interval, log_mean, mean_interval, paired_difference


@dataclass(frozen=True)
class Race:
    """A target score, with the simulated time and the energy that methods need to reach it.

    Attributes:
        target: a test accuracy from 0 to 1, or in a regression an R².
        score: which of the two it is, as ``MethodRuns.score`` has it.
    """

    target: float
    score: Score = CLASSIFICATION

    @classmethod
    def within_reach_of(cls, method: MethodRuns) -> "Race":
        """Return the race to the highest whole percent that each of a ``method``'s runs reaches."""
        best = method.curves(method.score.final.column).max().min()
        return cls(math.floor(round(100 * best, 6)) / 100 if best > 0 else 0, method.score)

    @property
    def goal(self) -> str:
        """The target as text, such as ``72%``."""
        return self.score.say(self.score.final.scale * self.target, ".4g")

    def seconds(self, method: MethodRuns) -> "pd.Series[float]":
        """Return, by seed, when a ``method``'s first tested round at the target ends, or NaN."""
        return self.arrival(method, "clock_seconds")

    def joules(self, method: MethodRuns) -> "pd.Series[float]":
        """Return, by seed, the energy that a ``method``'s clients have spent by then, or NaN."""
        rounds = method.rounds
        spent = rounds["joules"].astype(float).groupby(rounds["seed"]).cumsum(skipna=False)
        return self._first(method, spent)

    def arrival(self, method: MethodRuns, column: str) -> "pd.Series[float]":
        """Return, by seed, a ``column`` in a ``method``'s first round at the target, or NaN."""
        return self._first(method, method.rounds[column].astype(float))

    def log_time(self, method: MethodRuns) -> Interval:
        """Return the mean logarithm of a ``method``'s times. If a seed misses, there is none."""
        return log_mean(self.seconds(method))

    def log_speed_up(self, method: MethodRuns, rival: MethodRuns) -> Interval:
        """Return the logarithm of how many times as soon a ``method`` is, paired by seed.

        A ``rival`` that never arrived counts as arriving when its run ended.
        """
        ours, theirs = self._pairs(method, rival)
        ends = rival.rounds.groupby("seed")["clock_seconds"].max().astype(float)
        if ours.isna().any() or (ends == 0).any():
            return mean_interval([])
        return paired_difference(np.log(theirs.fillna(ends)), np.log(ours))

    def describe_time(self, method: MethodRuns) -> str:
        """Return a ``method``'s mean time with its interval, or say that seeds have missed."""
        seconds = self.seconds(method)
        missed = int(seconds.isna().sum())
        if missed == len(seconds):
            return "never reached"
        if missed:
            return f"not reached by {missed} of {len(seconds)} seeds"
        return log_mean(seconds).text(".1f", math.exp)

    def describe_speed_up(self, method: MethodRuns, rival: MethodRuns) -> str:
        """Say how many times as soon a ``method`` is: at least, if the ``rival`` has missed."""
        found = self.log_speed_up(method, rival)
        if found.n and self._pairs(method, rival)[1].isna().any():
            return f"over {math.floor(100 * math.exp(found.mean)) / 100:.2f}"
        return found.text(".2f", math.exp)

    def _first(self, method: MethodRuns, rising: "pd.Series[float]") -> "pd.Series[float]":
        """Return, by seed, a rising column's value in the first round at the target."""
        rounds = method.rounds
        # While the clock stands at 0 nobody has trained, so a lucky first model has won no race.
        started = rounds["clock_seconds"].astype(float) != 0
        arrived = started & (rounds[method.score.final.column] >= self.target)
        return rising.where(arrived).groupby(rounds["seed"]).min()

    def _pairs(
        self, method: MethodRuns, rival: MethodRuns
    ) -> tuple["pd.Series[float]", "pd.Series[float]"]:
        return self.seconds(method).align(self.seconds(rival), join="inner")
