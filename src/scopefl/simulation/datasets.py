"""The images that a config names."""

from collections.abc import Callable

import torch

from scopefl.errors import InputError
from scopefl.learning.data import Images
from scopefl.learning.hardware import isolated
from scopefl.learning.sources.arrays import read_digits, read_torch
from scopefl.learning.sources.download import SHAPES, fetch
from scopefl.learning.sources.local import read_local
from scopefl.seeding import derive
from scopefl.simulation.config import Dataset
from scopefl.simulation.plugins import resolve


def load_images(
    dataset: Dataset, seed: int, notify: Callable[[str], None]
) -> tuple[Images, Images]:
    """Return the training and the test images."""
    if dataset.function is not None:
        source = resolve(dataset.function, "dataset.function", {})
        # Seeded, so that a dataset with random transforms reads the same when a run is resumed.
        with isolated(torch.device("cpu")):
            torch.default_generator.manual_seed(derive(seed, "dataset"))
            return read_torch(source() if callable(source) else source)
    if dataset.name in SHAPES:
        path = dataset.path or fetch(dataset.name, notify)
        train, test = read_local(path)
        if train.shape != SHAPES[dataset.name]:
            raise InputError(
                f"{path} holds images of shape {train.shape}, but {dataset.name} has "
                f"{SHAPES[dataset.name]}; correct dataset.path, or use dataset=custom"
            )
        return train, test
    if dataset.name == "digits":
        if dataset.path:
            raise InputError(
                "dataset=digits is built in and reads no dataset.path; say what the path holds "
                f"with dataset={', '.join(SHAPES)} or custom"
            )
        return read_digits()
    if dataset.path is None:
        raise InputError(f"dataset={dataset.name} needs dataset.path or dataset.function")
    return read_local(dataset.path, dataset.image_size)
