"""The client of FedAvg and FedProx: one step of the optimiser on each batch."""

from scopefl.methods.algorithms.interface import Local
from scopefl.methods.traits import Traits


@Traits(fast=True)
def plain(local: Local) -> None:
    for inputs, labels in local.batches():
        local.optimizer.zero_grad()
        local.loss(inputs, labels).backward()
        local.optimizer.step()
