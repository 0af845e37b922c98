"""Differential privacy for whole clients, as in DP-FedAvg (McMahan et al., 2018).

1. A server shortens each update to the length ``clip``.
2. A client weighs its size, but no more than ``most_weight``.
3. The top adds noise to the weighted sum, and divides by the weight of all who were to train.

So putting zeros in place of one client's update moves that sum by ``clip * most_weight`` at most,
whoever else delivered, and the noise is ``noise`` times that.
"""

import math
import warnings
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from scopefl.models.weights import Weights, as_row

_STATISTICS = ("running_mean", "running_var")
# Rényi orders, from near 1 for little noise to thousands for much.
_ORDERS = (1 + np.logspace(-3, 4, 281)).tolist()


@dataclass(frozen=True)
class Privacy:
    """The ``privacy`` keys, and the greatest weight of a client."""

    clip: float
    noise: float
    delta: float
    most_weight: int

    def clipped(self, change: Weights, parameters: Collection[str]) -> Weights:
        """Shorten an update. What gets no noise must not move, so its change becomes 0."""
        names = _covered(change, parameters)
        scale = self.clip / max(self.clip, float(as_row(change, names).double().norm()))
        return {n: t * scale if n in names else torch.zeros_like(t) for n, t in change.items()}

    def noised(
        self,
        mean: Weights,
        weights: tuple[float, float],
        start: Weights,
        parameters: Collection[str],
        rng: np.random.Generator,
    ) -> Weights:
        """Return the round's update. ``weights`` are of those in the mean, and of all invited."""
        counted, invited = weights
        deviation = self.noise * self.clip * self.most_weight / invited

        def noisy(name: str) -> Tensor:
            noise = torch.tensor(rng.normal(0, deviation, start[name].shape)).to(start[name].dtype)
            change = noise + mean.get(name, 0) * (counted / invited)
            if name.endswith("running_var"):
                # Noise must not make a variance negative, nor so small that the model overflows.
                return change.maximum(deviation - start[name])
            return change

        return {name: noisy(name) for name in _covered(start, parameters)}

    def epsilon(self, rounds: int) -> float:
        """Return that of a client who takes part in every round. Sampling is given no credit."""
        if not self.noise:
            return math.inf
        from opacus.accountants import RDPAccountant

        accountant = RDPAccountant()
        accountant.history = [(self.noise, 1.0, rounds)]
        with warnings.catch_warnings(action="ignore"):  # At either end of the orders it is looser.
            return max(0.0, float(accountant.get_epsilon(self.delta, _ORDERS)))


def _covered(model: Weights, parameters: Collection[str]) -> list[str]:
    """The tensors that may move: trained parameters, and the statistics of normalising layers."""
    return [name for name in model if name in parameters or name.endswith(_STATISTICS)]
