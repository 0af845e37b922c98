"""The client of FedAvg, which with ``training.proximal`` is that of FedProx."""

from scopefl.methods.algorithms.interface import Local
from scopefl.methods.traits import Traits


@Traits(fast=True)
def plain(local: Local) -> None:
    """Take one step of the optimiser on each batch."""
    # For a perceptron under plain SGD, Trainer.train takes the same steps without calling this.
    for inputs, labels in local.batches():
        local.optimizer.zero_grad()
        local.loss(inputs, labels).backward()
        local.optimizer.step()
