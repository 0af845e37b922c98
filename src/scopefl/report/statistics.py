"""Means and paired differences over seeds, with 95% t intervals."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from scopefl.errors import InputError


class Interval(NamedTuple):
    """A mean with its 95% interval.

    Attributes:
        mean: NaN if there are no values.
        low: the interval's lower end. A single value has no interval, so both ends are NaN.
        high: its upper end.
        n: how many values there are.
    """

    mean: float
    low: float
    high: float
    n: int

    @property
    def ends(self) -> tuple[float, float]:
        """The two numbers to show beside the mean.

        They are the interval's ends, or of only two values the values, whose interval is vast.
        """
        if self.n != 2:
            return self.low, self.high
        half = (self.high - self.mean) / _t(2)
        return self.mean - half, self.mean + half

    def text(self, spec: str = ".1f", convert: Callable[[float], float] = float) -> str:
        """Return the interval as text.

        Args:
            spec: the format of each number.
            convert: is applied to each number first.

        Returns:
            ``mean [low, high]``, or ``mean (a and b)`` of two values, one value alone, or a dash.
        """
        mean, low, high = (number(convert(value), spec) for value in (self.mean, *self.ends))
        forms = ["-", mean, f"{mean} ({low} and {high})", f"{mean} [{low}, {high}]"]
        return forms[min(self.n, 3)]


def mean_interval(values: Iterable[float]) -> Interval:
    """Return the mean of independent values, with its 95% t interval.

    Args:
        values: one for each seed. NaN counts as missing.

    Returns:
        The mean, its interval and the number of values.
    """
    sample = np.fromiter(values, float)
    sample = sample[~np.isnan(sample)]
    n = len(sample)
    mean = float(sample.mean()) if n else math.nan
    half = _t(n) * float(sample.std(ddof=1)) / math.sqrt(n) if n > 1 else math.nan
    return Interval(mean, mean - half, mean + half, n)


def log_mean(values: "pd.Series[float]") -> Interval:
    """Return the mean logarithm of positive values, or no mean if one of them is missing."""
    # A mean over only the seeds that have a value would flatter a method.
    return mean_interval(np.log(values) if (values > 0).all() else [])


def paired_difference(a: Iterable[float], b: Iterable[float]) -> Interval:
    """Return the mean of ``a - b`` over the pairs that share a seed.

    Args:
        a: a value for each seed. Two Series or dicts are paired by their keys, and a key that one
            lacks is left out. Anything else is paired by position.
        b: the values to subtract.

    Returns:
        The mean difference, its 95% t interval and the number of pairs.
    """
    if isinstance(a, pd.Series | dict) and isinstance(b, pd.Series | dict):
        first, second = pd.Series(a, dtype=float), pd.Series(b, dtype=float)
        if not (first.index.is_unique and second.index.is_unique):
            raise InputError("a seed appears twice; give one value for each seed")
        return mean_interval(first - second)
    if isinstance(a, dict) or isinstance(b, dict):
        raise InputError("only one side has seeds as keys; give two dicts or two lists")
    left, right = np.fromiter(a, float), np.fromiter(b, float)
    if len(left) != len(right):
        raise InputError(
            f"cannot pair {len(left)} values with {len(right)}; give one for each seed"
        )
    return mean_interval(left - right)


def count_seeds(n: int) -> str:
    """Return ``n`` seeds in words."""
    return "one seed" if n == 1 else f"{n} seeds"


def number(value: float, spec: str) -> str:
    """Format a number by ``spec``. One that rounds to zero loses its minus sign."""
    text = format(value, spec)
    rounds_to_zero = math.isfinite(value) and not any(digit in text for digit in "123456789")
    return format(0.0, spec) if rounds_to_zero else text


def _t(n: int) -> float:
    """Return the half width of a 95% interval of ``n`` values, in standard errors."""
    from scipy.special import stdtrit  # A single run's summary need not wait for it.

    return float(stdtrit(n - 1, 0.975))
