"""A model is a function, or a class, that takes the images' shape and the number of classes.

scopefl run model=examples/extend/my_model.py:Perceptron
"""

import math

from torch import Tensor, nn


class Perceptron(nn.Module):
    def __init__(self, shape: tuple[int, int, int], classes: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(math.prod(shape), 128)
        self.output = nn.Linear(128, classes)

    def forward(self, images: Tensor) -> Tensor:
        return self.output(self.hidden(images.flatten(1)).relu())
