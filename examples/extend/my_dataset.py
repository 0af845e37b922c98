"""A dataset is a torch Dataset of (image, label), or a (train, test) pair of them.

scopefl run dataset=examples/extend/my_dataset.py:bars
"""

import torch
from torch.utils.data import TensorDataset


def bars() -> TensorDataset:
    """Noise with one bright row. The label is the row."""
    labels = torch.randint(8, (2000,))
    images = torch.randn(2000, 1, 8, 8)
    images[torch.arange(2000), 0, labels] += 2
    return TensorDataset(images, labels)
