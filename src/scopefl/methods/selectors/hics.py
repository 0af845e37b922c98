"""HiCS-FL (Chen and Vikalo, 2024), which prefers clients whose classes seem balanced.

It sees no labels, but only ``b``, a client's latest change to the bias of the output layer.

1. Select every client once, in a random order.
2. Estimate the entropy of each client's labels as ``H = entropy(softmax(b / temperature))``.
3. Form ``clusters`` groups by Ward's method. The distance between two clients is
   ``angle between their b + entropy_weight * difference of their H``.
4. For each seat, draw a group with odds ``exp(gamma * (1 - round / horizon) * its mean H)``, and
   from it a client with odds by size.

We depart from the paper in these ways:

- Its temperature is chosen for each learning rate. Ours is a multiple of the median client's root
  mean square of ``b``, so one value serves all recipes.
- Its ``horizon`` is the run's length, which a run that ends by the clock does not know.
- It averages the chosen clients' models evenly. Here the run's aggregator does.
"""

from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist
from scipy.special import entr, softmax

from scopefl.errors import InputError
from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context, Floats, candidates
from scopefl.methods.traits import Traits

_MOST_CLIENTS = 10_000


def _check(config: Any) -> None:
    if config.contribution.name != "output_bias":
        raise InputError(
            f"mechanism=hics does not go with contribution={config.contribution.name}, which "
            "does not record the output layer's bias. Leave that out, or use also_measure"
        )
    if config.clients > _MOST_CLIENTS:
        raise InputError(
            f"mechanism=hics compares all pairs of clients, and so takes at most {_MOST_CLIENTS:,}"
        )


@Traits(check=_check, needs_classes=True)
def hics(
    market: Market,
    context: Context,
    temperature: PositiveFloat,
    entropy_weight: NonNegativeFloat,
    clusters: PositiveInt,
    gamma: NonNegativeFloat,
    horizon: PositiveInt,
) -> Matching:
    """Cluster the clients, and draw more often from clusters whose classes seem balanced.

    Args:
        market: the round's.
        context: the selector's.
        temperature: the softmax temperature with which a client's label entropy is estimated.
        entropy_weight: the weight of the difference in entropy in the distance between clients.
        clusters: the number of clusters.
        gamma: how strongly the first rounds favour balanced clusters.
        horizon: the round by which all clusters have become equally likely.
    """
    able, biases = candidates(market, context), context.findings
    new = [client for client in able if not context.last_seated[client]]
    known = [client for client in able if client in biases and biases[client].any()]
    drawn: list[int] = []
    if len(new) < context.seats(market) and len(known) > 1:
        rows = np.array([biases[client] for client in known], float)
        entropies = estimated_entropies(rows, temperature)
        angles = np.arccos((1 - pdist(rows, "cosine")).clip(-1, 1))
        tree = linkage(angles + entropy_weight * pdist(entropies[:, None]), "ward")
        groups = fcluster(tree, clusters, "maxclust") - 1
        means = np.bincount(groups, entropies) / np.bincount(groups)
        log_odds = gamma * max(0, 1 - context.round / horizon) * means

        group_of = dict(zip(known, groups.tolist(), strict=True))
        by_size = [client for client in context.draw(context.sizes).tolist() if client in group_of]
        queues = [[c for c in by_size if group_of[c] == group] for group in range(len(means))]
        for _ in range(min(len(known), context.seats(market))):
            odds = softmax(np.where([bool(queue) for queue in queues], log_odds, -np.inf))
            drawn.append(queues[context.rng.choice(len(queues), p=odds)].pop(0))
    return context.seat(market, new + drawn + able)


def estimated_entropies(biases: Floats, temperature: float) -> Floats:
    """Return the entropy of each client's labels, as its row of changes to the bias suggests."""
    unit = np.median(np.sqrt(np.square(biases).mean(axis=1)))
    return np.asarray(entr(softmax(biases / (temperature * unit), axis=1)).sum(axis=1))
