"""Scores and prices, in the integer arithmetic that the contract repeats digit for digit."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence

ONE = 1_000_000
"""A score of 1. Scores and the smoothing factor are counted in millionths."""

_CONTRIBUTION_UNIT = 10**9
_CONTRIBUTION_LIMIT = 2**63 - 1


def to_fixed(contribution: float) -> int:
    """Return a finite contribution in billionths, clamped to a signed 64-bit integer."""
    fixed = contribution * _CONTRIBUTION_UNIT
    return round(max(-_CONTRIBUTION_LIMIT, min(_CONTRIBUTION_LIMIT, fixed)))


def as_report(contribution: float) -> int:
    """Return a contribution as a server reports it. NaN (no valuation) is reported as 0."""
    return 0 if math.isnan(contribution) else to_fixed(contribution)


def prices(scores: Sequence[int], offers: Sequence[int], asks: Sequence[int]) -> list[int]:
    """Price the matched clients: ``floor(score / mean score * (offer + ask) / 2)``.

    If every score is 0, each client gets the midpoint of its offer and ask.

    Args:
        scores: each matched client's score.
        offers: its server's offer to it.
        asks: its ask of that server.

    Returns:
        Each matched client's price.
    """
    weights = scores if any(scores) else [1] * len(scores)
    total = sum(weights)
    return [
        weight * len(weights) * (offer + ask) // (2 * total)
        for weight, offer, ask in zip(weights, offers, asks, strict=True)
    ]


def round_scores(contributions: Mapping[int, int | None]) -> dict[int, int]:
    """Score a round's clients by min-max scaling their contributions to 0..ONE.

    A client that delivered nothing scores 0. If it kept its score instead, a client that never
    delivers would hold the top priority for ever.

    Args:
        contributions: each selected client's contribution, or None if it delivered nothing.

    Returns:
        Each of those clients' scores. If the contributions are equal, they all score ONE.
    """
    delivered = [value for value in contributions.values() if value is not None]
    low, high = min(delivered, default=0), max(delivered, default=0)

    def scale(value: int) -> int:
        return (value - low) * ONE // (high - low) if high > low else ONE

    return {client: 0 if value is None else scale(value) for client, value in contributions.items()}


def bounded_scores(contributions: Mapping[int, int | None]) -> dict[int, int]:
    """Score each client by the share of the round's clients that contributed no more.

    Only the order of the contributions counts. So whatever a server with k of the round's n
    clients reports, it moves no other client's score by more than k / n, rounded up to a millionth.

    Args:
        contributions: each selected client's contribution, or None if it delivered nothing.

    Returns:
        Each of those clients' scores. None scores 0, and equal contributions all score ONE.
    """
    delivered = sorted(value for value in contributions.values() if value is not None)
    seats = len(contributions)

    def score(value: int) -> int:
        above = len(delivered) - bisect_right(delivered, value)
        return (seats - above) * ONE // seats

    return {client: 0 if value is None else score(value) for client, value in contributions.items()}


def smooth(previous: int | None, latest: int, smoothing: int) -> int:
    """Return the exponential moving average of a client's scores.

    Args:
        previous: the average so far, or None if the client was never measured. The first
            measurement then stands alone, because the starting score of 1 is no evidence.
        latest: this round's score.
        smoothing: the weight of ``previous``, in millionths.

    Returns:
        The new average, rounded down to a millionth.
    """
    if previous is None:
        return latest
    return (smoothing * previous + (ONE - smoothing) * latest) // ONE
