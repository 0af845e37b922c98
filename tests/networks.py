"""Models small enough for whole runs in the tests."""

import math

from torch import nn


def with_batch_norm(shape, classes):
    layers = nn.Linear(math.prod(shape), 64), nn.BatchNorm1d(64), nn.ReLU(), nn.Linear(64, classes)
    return nn.Sequential(nn.Flatten(), *layers)
