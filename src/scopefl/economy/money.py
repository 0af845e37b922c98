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
    """Return what a server reports. Without a measure all who deliver are NaN, and report 0."""
    return 0 if math.isnan(contribution) else to_fixed(contribution)


def prices(scores: Sequence[int], offers: Sequence[int], asks: Sequence[int]) -> list[int]:
    """Price the matched clients: ``floor(score / mean score * (offer + ask) / 2)``.

    All three sequences have one entry per matched client. If every score is 0, each client gets
    its midpoint.
    """
    weights = scores if any(scores) else [1] * len(scores)
    total = sum(weights)
    return [
        weight * len(weights) * (offer + ask) // (2 * total)
        for weight, offer, ask in zip(weights, offers, asks, strict=True)
    ]


def round_scores(contributions: Mapping[int, int | None]) -> dict[int, int]:
    """Min-max scale a round's contributions to 0..ONE, or give all ONE if they are equal.

    ``None`` marks a client that took a seat and delivered nothing. It scores 0: were it to keep
    its score, a client that never delivers would hold the top priority for ever.
    """
    delivered = [value for value in contributions.values() if value is not None]
    low, high = min(delivered, default=0), max(delivered, default=0)

    def scale(value: int) -> int:
        return (value - low) * ONE // (high - low) if high > low else ONE

    return {client: 0 if value is None else scale(value) for client, value in contributions.items()}


def bounded_scores(contributions: Mapping[int, int | None]) -> dict[int, int]:
    """Score each client by the share of the round's clients that contributed no more than it did.

    Only the order of the values counts, and equal values all score ONE. ``None`` scores 0, and
    stands below every value. So whatever a server with k of the round's n clients reports, it
    moves no other client's score by more than k / n, rounded up to a millionth.
    """
    delivered = sorted(value for value in contributions.values() if value is not None)
    seats = len(contributions)

    def score(value: int) -> int:
        above = len(delivered) - bisect_right(delivered, value)
        return (seats - above) * ONE // seats

    return {client: 0 if value is None else score(value) for client, value in contributions.items()}


def smooth(previous: int | None, latest: int, smoothing: int) -> int:
    """Blend a client's latest score into its history, which keeps the share ``smoothing / ONE``.

    A client's first measurement (``previous`` is None) stands alone, since the score of 1 that it
    starts with is an invitation and no evidence.
    """
    if previous is None:
        return latest
    return (smoothing * previous + (ONE - smoothing) * latest) // ONE
