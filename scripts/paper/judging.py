"""The rule that turns a measurement into a verdict."""

import math
from enum import StrEnum

from scopefl.report import Interval


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    OPEN = "not settled"
    ONE_SEED = "not settled: one seed"
    UNMEASURED = "not settled: not measured yet"


def judge(found: Interval, above: float = -math.inf, below: float = math.inf) -> Verdict:
    """Judge the claim that a quantity is strictly between two bars."""
    if not found.n:
        return Verdict.UNMEASURED
    if math.isnan(found.low):
        return Verdict.ONE_SEED
    if above < found.low and found.high < below:
        return Verdict.HOLDS
    return Verdict.FAILS if found.high <= above or found.low >= below else Verdict.OPEN


def judge_property(claimed: bool, counterexamples: int, markets: int) -> Verdict:
    """Judge the claim that a method has, or lacks, a property.

    One counterexample settles both. Without any, only the claim that it lacks it stays open.
    """
    if not markets:
        return Verdict.UNMEASURED
    if counterexamples:
        return Verdict.FAILS if claimed else Verdict.HOLDS
    return Verdict.HOLDS if claimed else Verdict.OPEN


def exact(found: Interval) -> Interval:
    """Mark a value that nothing random went into, and that so needs no second seed."""
    return found._replace(low=found.mean, high=found.mean)
