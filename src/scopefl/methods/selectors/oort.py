"""Oort (Lai, Zhu, Madhyastha and Chowdhury, 2021), which selects by training loss and speed.

It follows its authors' code, SymbioticLab/Oort:

1. A client's utility is its size times the root mean square of its latest losses, clipped and
   scaled to 0..1, plus ``sqrt(0.1 * ln(round) / round last selected)``.
2. If it is slower than the preferred time T, that is multiplied by ``(T / time) ** penalty``.
3. A falling share of the seats explores: new clients, drawn by size with the same penalty.
4. The other seats are drawn by utility, among those with at least 70% of the utility of the best
   client for whom there would be no room.
5. T starts at the ``percentile`` of the clients' times. Every 20 rounds, the pacer compares those
   seats' utility with that of the 20 before. It adds 5 to the percentile if the change is within
   10%, and takes 5 off if it is fivefold.

That code's cut-off and pacer differ from the paper's, and it leaves off the cap on a client's
seats. We depart from it in three ways. It invites spare clients and drops the slowest, where we
have no spare seats. Its defaults are ``percentile=10 penalty=2``, and ours were tuned. And a client
that has had a seat, but has never reported a loss, gets only seats that nobody else can take.
"""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat

from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context, Floats

_EXPLORATION, _EXPLORATION_DECAY, _LEAST_EXPLORATION = 0.9, 0.95, 0.2
_CLIP_QUANTILE = 0.98
_CUT_OFF = 0.7
_SHORTLIST = 5  # So many new clients are candidates for each seat that explores.
_PACER_ROUNDS, _PACER_STEP = 20, 5
_FLAT_CHANGE, _SHARP_CHANGE = 0.1, 5


def oort(
    market: Market,
    context: Context,
    percentile: Annotated[float, Field(gt=0, le=100)],
    penalty: NonNegativeFloat,
) -> Matching:
    """Select by training loss and speed, and give a share of the seats to new clients.

    Args:
        market: the round's.
        context: the selector's.
        percentile: the percentile of the clients' times that is the first preferred round time.
        penalty: the exponent with which slower clients lose utility.
    """
    seconds, seats = context.reach_seconds.min(axis=1), context.seats(market)
    if not seats:
        return context.seat(market, [])
    speed = (
        np.minimum(1, _quantile(seconds, _run_pacer(context, percentile) / 100) / seconds)
        ** penalty
    )
    known = context.online & ~np.isnan(context.rms_losses)
    new = context.online & (context.last_seated == 0)

    share = max(_LEAST_EXPLORATION, _EXPLORATION * _EXPLORATION_DECAY**context.round)
    exploiting = min(known.sum(), max(int(seats * (1 - share)), seats - new.sum()))
    merit, promise = np.where(known, utility(context) * speed, 0), new * context.sizes * speed
    least = _CUT_OFF * np.sort(merit)[-min(len(merit), exploiting + 1)]
    exploited = [c for c in context.draw(merit * (merit >= least)) if known[c]][:exploiting]
    context.memory["exploited"] = {int(c): float(context.rms_losses[c]) for c in exploited}
    least = np.sort(promise)[-min(len(promise), max(_SHORTLIST * (seats - exploiting), 1))]
    explored = [c for c in context.draw(promise * (promise >= least)) if new[c]]
    return context.seat(market, [*exploited, *explored, *context.draw(1)])


def utility(context: Context) -> Floats:
    """Return each client's utility before the penalty, or NaN if it has not trained."""
    reward = context.sizes * context.rms_losses
    # On the scale, a client that has not trained counts with its size.
    scale = np.where(np.isnan(reward), context.sizes, reward)[context.online]
    low = 0.999 * scale.min()
    scaled = (np.minimum(reward, _quantile(scale, _CLIP_QUANTILE)) - low) / max(
        scale.max() - low, 1e-4
    )
    bonus = np.sqrt(0.1 * np.log(context.round) / np.maximum(context.last_seated, 1))
    return np.asarray(scaled + bonus)


def _quantile(values: Floats, share: float) -> float:
    """Return the value at a share of the sorted values, without interpolating."""
    return float(np.sort(values)[min(int(len(values) * share), len(values) - 1)])


def _run_pacer(context: Context, first: float) -> float:
    """Record the utility of the last round's exploited clients, and return T's percentile."""
    memory, losses = context.memory, context.rms_losses
    # A client that delivered nothing still has the loss for which it was chosen.
    fresh = [c for c, loss in memory.get("exploited", {}).items() if losses[c] != loss]
    brought = memory.setdefault("brought", [])
    brought.append(float((context.sizes * losses)[fresh].mean()) if fresh else 0.0)
    percentile: float = memory.get("percentile", first)
    if len(brought) == 2 * _PACER_ROUNDS:
        before, now = sum(brought[:_PACER_ROUNDS]), sum(brought[_PACER_ROUNDS:])
        del brought[:_PACER_ROUNDS]
        if abs(now - before) <= _FLAT_CHANGE * before:
            percentile = min(100, percentile + _PACER_STEP)
        elif abs(now - before) >= _SHARP_CHANGE * before:
            percentile = max(_PACER_STEP, percentile - _PACER_STEP)
    memory["percentile"] = percentile
    return percentile
