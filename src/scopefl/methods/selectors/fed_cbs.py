"""Fed-CBS (Zhang and others, 2023), which samples clients whose pooled classes are balanced.

The imbalance of a set M of clients is the squared distance of its class shares from equal ones::

    QCID(M) = sum over classes c of (share of c among M's examples - 1 / classes) ** 2

1. Draw the first client with odds ``1 / QCID + exploration * sqrt(3 * ln(round) / (2 * n))``,
   where ``n`` is one more than the number of rounds in which it was selected.
2. Draw the m-th with odds ``1 / QCID(those drawn and itself) ** m``, until the seats are full.

The paper computes QCID from encrypted inner products. Here the selector reads the label counts,
which gives the same numbers. ``power`` multiplies the exponents, and is 1 in the paper.
"""

import math

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from scipy.special import softmax

from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context, Floats, candidates
from scopefl.methods.traits import Traits

_LEAST_IMBALANCE = 1e-20


def imbalance(counts: Floats) -> Floats:
    """Return the QCID of each row of label counts."""
    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.asarray(np.square(shares - 1 / counts.shape[1]).sum(axis=1).clip(_LEAST_IMBALANCE))


@Traits(needs_classes=True)
def fed_cbs(
    market: Market, context: Context, exploration: NonNegativeFloat, power: PositiveFloat
) -> Matching:
    """Draw clients one by one, favouring those who balance the selected clients' classes.

    Args:
        market: the round's.
        context: the selector's.
        exploration: the weight of the first draw's bonus for clients who were rarely selected.
        power: how strongly the draws favour balanced classes. The Fed-CBS paper has 1.
    """
    times_selected = context.memory.setdefault("selected", np.ones(len(context.sizes)))
    counts, left = context.label_counts.astype(float), candidates(market, context)
    drawn: list[int] = []
    while left and len(drawn) < context.seats(market):
        pooled = counts[drawn].sum(axis=0) + counts[left]
        log_odds = -power * (len(drawn) + 1) * np.log(imbalance(pooled))
        if not drawn and exploration and context.round > 1:
            bonus = np.sqrt(1.5 * math.log(context.round) / times_selected[left])
            log_odds = np.logaddexp(log_odds, np.log(exploration * bonus))
        drawn.append(left.pop(context.rng.choice(len(left), p=softmax(log_odds))))
    matching = context.seat(market, drawn + left)
    times_selected += matching.assignment >= 0
    return matching
