"""Compiled loops that compute a 3x3 convolution, 2x2 max pooling and ReLU in one pass on the CPU.

This block is most of a round. PyTorch already convolves at the processor's peak, so the gain lies
in doing less. A *tile* is the 4x4 pixels behind one pooling window, and its four sums are never
written out. Arrays are float32, images x height x width x channels, of even height and width
unless a module says otherwise.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[np.float32]


def channels_last(tensor: Tensor) -> Tensor:
    """View images or filters in the order in which a fast network stores them."""
    return tensor.permute(0, 2, 3, 1) if tensor.ndim == 4 else tensor


def as_array(images: Tensor) -> Array:
    """Return PyTorch's images as a contiguous array with the channels last."""
    return channels_last(images.detach()).contiguous().numpy()


def as_images(array: Array) -> Tensor:
    """View an array with the channels last as PyTorch's images, without a copy."""
    return torch.from_numpy(array).permute(0, 3, 1, 2)
