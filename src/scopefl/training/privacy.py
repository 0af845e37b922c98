"""Differential privacy for whole clients, as in DP-FedAvg (McMahan et al., 2018).

1. An edge server clips each update to the norm ``clip``.
2. A client's weight is its size, but no more than ``max_weight``.
3. The global server adds Gaussian noise to the weighted sum, and divides by the weight of all the
   selected clients.

So putting zeros in place of one client's update moves that sum by ``clip * max_weight`` at most,
whoever else delivered. The noise's standard deviation is ``noise`` times that.
"""

import logging
import math
import secrets
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from scopefl.models.weights import Weights, as_row
from scopefl.system.seeding import stream

_STATISTICS = ("running_mean", "running_var")
# Rényi orders, from near 1 for little noise to thousands for much.
_ORDERS = (1 + np.logspace(-3, 4, 281)).tolist()


@dataclass(frozen=True, kw_only=True)
class DPFedAvg:
    """Clips updates, adds noise to their mean, and accounts for the privacy spent.

    Attributes:
        clip: ``privacy.clip``. ``noise``, ``delta`` and ``seed`` are those keys likewise.
        max_weight: the most that a client weighs in the mean.
    """

    clip: float
    noise: float
    delta: float
    max_weight: int
    seed: int | None = None

    def noise_source(self, run_seed: int, round_number: int) -> np.random.Generator:
        """Return the generator of a round's noise. Without ``seed``, nobody can make it again."""
        if self.seed is None:
            return np.random.default_rng(secrets.randbits(128))
        # Both seeds count, so that the runs of a sweep over seeds have independent noise.
        return stream(run_seed + (self.seed << 64), "privacy", round_number)

    def clipped(self, change: Weights, parameters: Collection[str]) -> Weights:
        """Return a change with a norm of ``clip`` at most, and 0 for tensors that get no noise."""
        names = _noised_names(change, parameters)
        scale = self.clip / max(self.clip, float(as_row(change, names).double().norm()))
        return {
            name: tensor * scale if name in names else torch.zeros_like(tensor)
            for name, tensor in change.items()
        }

    def noised(
        self,
        mean: Weights,
        model: Weights,
        parameters: Collection[str],
        *,
        counted_weight: float,
        selected_weight: float,
        rng: np.random.Generator,
    ) -> Weights:
        """Return the round's update, with noise.

        Args:
            mean: of the clipped updates. It is empty if there were none.
            model: the weights that the clients started from.
            parameters: the names of the tensors that are trained.
            counted_weight: the total weight of the clients in ``mean``.
            selected_weight: the same, with those who were dropped.
            rng: the source of the noise.
        """
        deviation = self.noise * self.clip * self.max_weight / selected_weight
        update = {}
        for name in _noised_names(model, parameters):
            noise = torch.tensor(rng.normal(0, deviation, model[name].shape)).to(model[name].dtype)
            update[name] = noise + mean.get(name, 0) * (counted_weight / selected_weight)
            if name.endswith("running_var"):
                # Noise must not make a variance negative, nor so small that the model overflows.
                update[name] = update[name].maximum(deviation - model[name])
        return update

    def epsilon(self, rounds: int) -> float:
        """Return the epsilon of a client who takes part in every round. Sampling gets no credit."""
        if not self.noise:
            return math.inf
        accountant = _accountant()
        accountant.history = [(self.noise, 1.0, rounds)]
        # Opacus warns if the best order is the first or the last. The bound then is only looser.
        with warnings.catch_warnings(action="ignore"):
            return max(0.0, float(accountant.get_epsilon(self.delta, _ORDERS)))


def _accountant() -> Any:
    """Return a new Rényi accountant of Opacus's."""
    # Importing Opacus calls logging.basicConfig, which does nothing while there is a handler.
    placeholder = logging.NullHandler()
    logging.root.addHandler(placeholder)
    try:
        from opacus.accountants import RDPAccountant
    finally:
        logging.root.removeHandler(placeholder)
    return RDPAccountant()


def _noised_names(model: Weights, parameters: Collection[str]) -> list[str]:
    """Return the tensors that may move: trained parameters, and normalising layers' statistics."""
    return [name for name in model if name in parameters or name.endswith(_STATISTICS)]
