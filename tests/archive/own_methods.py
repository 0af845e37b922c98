"""A user's model and methods. Stored runs hold this file's fingerprint, so never edit it."""

import math

from torch import nn


def linear(shape, classes):
    return nn.Sequential(nn.Flatten(), nn.Linear(math.prod(shape), classes))


def drop_in_loss(group):
    return {client: group.loss([]) - group.loss([client]) for client in group.clients}


def largest_first(market, context):
    return context.seat(market, (-context.sizes).argsort(kind="stable"))
