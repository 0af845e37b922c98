"""How far below its round's median an honest update's signal can lie, judged from the run."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]

_FEWEST_CLIENTS = 3


class Sample(NamedTuple):
    """Signals less their round's median, and whose they are. The ``latest`` are this round's."""

    deviations: Floats
    clients: NDArray[np.int64]
    latest: int


def honest_range(sample: Sample, least: float, level: float, core: float = math.inf) -> float:
    """Return a shortfall, of ``least`` or more, that an honest signal passes with chance ``level``.

    The range grows until it holds Student's prediction interval of the deviations within it. So it
    stops at the first gap, and cheats beyond that do not widen it. A client deviates in much the
    same way in every round, so the degrees of freedom count clients, not updates.

    With ``core``, only the deviations within so many spreads count. That finds cheats who are close
    to the honest, and suits only a signal without heavy tails.
    """
    distances, width = np.abs(sample.deviations), least if math.isinf(core) else least / 2
    is_latest = np.arange(len(distances)) >= len(distances) - sample.latest
    # Even with a third of the round far off, this is no more than the others' standard deviation.
    floor = float(np.median(distances[is_latest]))
    while True:
        inside = distances <= width
        if (clients := len(np.unique(sample.clients[inside]))) < _FEWEST_CLIENTS:
            if inside.all():
                return math.inf
            width = float(distances[~inside].min())
            continue
        # A signal may be skewed, and its spread can leap from one round to the next.
        parts = inside, inside & (sample.deviations < 0), inside & is_latest
        mean = max(distances[part].sum() / max(1, part.sum()) for part in parts)
        spread = max(floor, math.sqrt(math.pi / 2) * mean)
        spreads = float(-stdtrit(clients - 1, level))
        if (needed := min(core, spreads) * spread) <= width:
            return max(least, float(spreads * spread))
        width = needed
