"""Checking that tensors from another machine belong to this run's model."""

from dataclasses import replace

import numpy as np
import torch

from scopefl.flower.wire.messages import RefusedError
from scopefl.models.hardware import isolated
from scopefl.models.weights import Weights, as_update, weights_of
from scopefl.training.jobs import Setup, Start
from scopefl.training.machine import Machine
from scopefl.training.trainer import Assignment


def checked_update(update: Weights, model: Weights) -> Weights:
    return _like(update, as_update(model, model), "update")


def checked_weights(weights: Weights, model: Weights) -> Weights:
    return _like(weights, model, "model")


def checked_extras(extras: Weights, usual: Weights) -> Weights:
    """A client that does not train sends none."""
    return extras and _like(extras, usual, "algorithm's tensors")


def usual_extras(setup: Setup) -> Weights:
    """Return what the algorithm sends besides an update, as a trial on a few examples shows."""
    if not setup.algorithm.traits.server:
        return {}
    weights, examples = (
        weights_of(setup.model),
        setup.data.train[np.arange(2) % len(setup.data.train)],
    )
    with isolated((machine := Machine(setup)).device):
        inputs, labels = setup.data.standardise(examples), torch.tensor(examples.labels)
        return machine.train(Assignment(weights, 1, 0, weights), inputs, labels).update.extras


def checked_start(start: Start, model: Weights) -> Start:
    return replace(
        start,
        weights=checked_weights(start.weights, model),
        anchor=start.anchor and checked_weights(start.anchor, model),
        history=tuple(checked_update(update, model) for update in start.history),
        memories={},
    )


def _like(given: Weights, expected: Weights, what: str) -> Weights:
    """Return the tensors in the model's order. Nothing is cast or reshaped."""
    if odd := given.keys() ^ expected.keys():
        name = min(odd)
        raise RefusedError(f"its {what} {'lacks' if name in expected else 'has'} {name!r:.60}")
    for name, tensor in expected.items():
        if (given[name].shape, given[name].dtype) != (tensor.shape, tensor.dtype):
            raise RefusedError(
                f"in its {what}, {name!r} is not {tensor.dtype} of shape {tuple(tensor.shape)}"
            )
    return {name: given[name] for name in expected}
