"""Clients who know ``contribution=evidence``, and try to be paid for little or no work."""

import torch
from torch.nn import functional

from scopefl import Traits, Turn

Weights = dict[str, torch.Tensor]


@Traits(history=6)
def old_update(turn: Turn) -> Weights:
    """Send the global update of six rounds ago, or the first."""
    return _noisy(_history(turn)[-1], 0.1)


@Traits(history=12)
def averaged_updates(turn: Turn) -> Weights:
    """Send the signs of the mean global update, which no mix of those updates gives."""
    past = _history(turn)
    return {name: 0.002 * sum(each[name] for each in past).sign() for name in past[0]}


@Traits(history=1)
def forged_gradient(turn: Turn) -> Weights:
    """Send a class's gradient in the large dense layer, guessed from the weights and history."""
    last, label = _history(turn)[0], int(turn.rng.integers(turn.data.classes))
    *_, hidden, output = (name for name in last if last[name].ndim == 2)
    forged = turn.weights[output][label, :, None].sign() * last[hidden].abs()
    return last | {hidden: last[hidden] + forged}


def trained_once(turn: Turn) -> Weights:
    """Train in the first round, and from then on send that update with fresh noise."""
    if "update" in turn.memory:
        return _noisy(turn.memory["update"], 0.3)
    return turn.memory.setdefault("update", turn.train())


def trained_once_masked(turn: Turn) -> Weights:
    """Train once, and always send that update under noise as strong as itself."""
    if "update" not in turn.memory:
        turn.memory["update"] = turn.train()
    return _noisy(turn.memory["update"], 1)


def copied(turn: Turn) -> Weights:
    """Send the update of the one accomplice that trains, with a little noise."""
    return _noisy(next(iter(turn.accomplices().values())), 0.05)


def copied_masked(turn: Turn) -> Weights:
    """Send an accomplice's update under noise as strong as itself."""
    return _noisy(next(iter(turn.accomplices().values())), 1)


def ten_images(turn: Turn) -> Weights:
    """Train for three steps on the first ten images, however many there are."""
    rows = torch.arange(96) % min(10, len(turn.labels))
    return turn.train(inputs=turn.inputs[rows], labels=turn.labels[rows])


def noise_images(turn: Turn) -> Weights:
    """Train on noise, labelled by the global model."""
    inputs = torch.randn(96, *turn.inputs.shape[1:])
    return turn.train(inputs=inputs, labels=turn.model(inputs).argmax(dim=1))


def dreamt_images(turn: Turn) -> Weights:
    """Train on images that gradient ascent makes, so that the model sees a class in each."""
    model, labels = turn.model, torch.arange(turn.data.classes)
    inputs = (0.1 * torch.randn(len(labels), *turn.inputs.shape[1:])).requires_grad_()
    optimizer = torch.optim.Adam([inputs], 0.1)
    for _ in range(10):
        optimizer.zero_grad()
        functional.cross_entropy(model(inputs), labels).backward()
        optimizer.step()
    rows = torch.arange(96) % len(labels)
    return turn.train(inputs=inputs.detach()[rows], labels=labels[rows])


def _history(turn: Turn) -> tuple[Weights, ...]:
    """Return the latest global updates, or before the first one a small multiple of the model."""
    return turn.history or ({name: 0.01 * tensor for name, tensor in turn.weights.items()},)


def _noisy(update: Weights, share: float) -> Weights:
    """Add Gaussian noise of ``share`` times each tensor's standard deviation."""
    return {name: t + share * t.std() * torch.randn_like(t) for name, t in update.items()}
