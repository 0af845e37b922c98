"""Labelled examples, and a run's training, validation and test sets."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from scopefl.data.corpus import Kind
from scopefl.data.encoding import MASK, Form, pack, unpack
from scopefl.errors import InputError

Shape = tuple[int, ...]
"""The shape of one example: for an image its channels, height and width."""

_ALL_ROWS = slice(None)


@dataclass(frozen=True)
class Examples:
    """Inputs, one example after another, and their class numbers, or measurements as fractions."""

    inputs: NDArray[Any]
    labels: NDArray[Any]

    @property
    def shape(self) -> Shape:
        return self.inputs.shape[1:]

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: NDArray[np.int64] | slice) -> "Examples":
        return Examples(self.inputs[rows], self.labels[rows])


def arranged(inputs: NDArray[Any], kind: Kind, source: str) -> NDArray[Any]:
    """Return inputs in the layout and type of their kind. Images get their channels first."""
    if kind == "images":
        if inputs.ndim not in (3, 4):
            raise InputError(
                f"{source}: images are count x height x width, with or without channels, but the "
                f"inputs have shape {inputs.shape}; reshape them, or leave dataset.inputs unset"
            )
        if inputs.ndim == 3:
            inputs = inputs[:, None]
        elif inputs.shape[3] <= 4 < inputs.shape[1]:
            inputs = inputs.transpose(0, 3, 1, 2)
    elif inputs.ndim == 1:
        inputs = inputs[:, None]
    if kind == "tokens":
        if not are_whole(inputs):
            raise InputError(f"{source}: tokens must be whole numbers, and these inputs are not")
        return np.ascontiguousarray(inputs, np.int64)
    if inputs.dtype == np.uint8:
        return np.ascontiguousarray(inputs)
    with np.errstate(over="ignore"):
        inputs = np.ascontiguousarray(inputs, np.float32)
    if np.isinf(inputs).any():
        raise InputError(f"{source}: some inputs are infinite, or too large for float32")
    if kind == "images" and np.isnan(inputs).any():
        raise InputError(f"{source}: some pixels are NaN; give them a value")
    return inputs


def are_whole(inputs: NDArray[Any]) -> bool:
    """Return whether all the inputs are whole numbers."""
    return inputs.dtype.kind != "f" or bool(
        ((inputs == inputs.round()) & (abs(inputs) < np.float64(2**53))).all()
    )


@dataclass(frozen=True)
class Data:
    """A run's examples. ``mean`` and ``std`` are per channel or feature.

    Attributes:
        classes: how many there are, or 1 in regression.
        target: in regression, the mean and the deviation of the training labels.
        origin: if the inputs are a pretrained model's features, the ``describe`` of what it read.
        digest: of the whole data before the split, and so the same under every seed.
        is_private: nothing that the run records may be computed from the training set without
            noise. The scaling then comes from the validation set.
    """

    train: Examples
    validation: Examples
    test: Examples
    classes: int
    mean: tuple[float, ...]
    std: tuple[float, ...]
    kind: Kind = "images"
    target: tuple[float, ...] = ()
    form: Form = field(default_factory=Form)
    origin: Mapping[str, Any] = field(default_factory=dict)
    digest: str = ""
    is_private: bool = False
    _whole_fingerprint: str = ""

    @classmethod
    def fitted(
        cls,
        train: Examples,
        validation: Examples,
        test: Examples,
        classes: int,
        kind: Kind,
        is_private: bool = False,
        rows: NDArray[np.int64] | slice = _ALL_ROWS,
    ) -> Self:
        """Fit the scaling and the values that fill blanks, on ``rows`` of the training set.

        In a private run they are fitted on the validation set.
        """
        sample = validation if is_private else train[rows]
        target: tuple[float, ...] = ()
        if sample.labels.dtype.kind == "f":
            target = (float(sample.labels.mean()), float(sample.labels.std()) or 1.0)
        if kind == "tokens":
            return cls(
                train, validation, test, classes, (), (), kind, target, is_private=is_private
            )
        centre: Any = np.zeros(())
        if kind == "features":
            with warnings.catch_warnings(action="ignore"):  # Of a feature that is always blank.
                means = np.nanmean(sample.inputs, _pooled_axes(sample), np.float64, keepdims=True)
            centre = np.nan_to_num(means).astype(np.float32)
            train, validation, test = (_filled(each, centre) for each in (train, validation, test))
            sample = validation if is_private else train[rows]
        mean, std = _moments(sample, centre)
        return cls(train, validation, test, classes, mean, std, kind, target, is_private=is_private)

    @classmethod
    def described(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild the data from what ``describe`` stored, with one blank example in each set."""
        blank = Examples(np.ones((1, *stored["shape"]), np.int64), np.zeros(1, np.int64))
        mean, std, target = (tuple(stored.get(key, ())) for key in ("mean", "std", "target"))
        kind, form = stored.get("kind", "images"), Form.described(stored.get("form", {}))
        classes, origin = stored["classes"], stored.get("origin", {})
        return cls(blank, blank, blank, classes, mean, std, kind, target, form, origin)

    def validating_on(self, rows: NDArray[np.int64]) -> Self:
        """Return the data with only these rows of the validation set, and the same fingerprint."""
        validation = self.validation[rows]
        return replace(self, validation=validation, _whole_fingerprint=self.fingerprint())

    def standardise(self, examples: Examples) -> Tensor:
        """Return the inputs as the model takes them. Tokens stay as they are."""
        if self.kind == "tokens":
            return torch.tensor(examples.inputs)
        mean, std = self._scaling
        return torch.tensor(examples.inputs, dtype=torch.float32).sub_(mean).div_(std)

    def with_noise(self, examples: Examples, noise: float, rng: np.random.Generator) -> Examples:
        """Add Gaussian noise of so many standard deviations to every input.

        A token is drawn anew, with the share of the variance that such noise would make up.
        """
        shape = examples.inputs.shape
        if self.form.fields:
            return Examples(self._noisy_fields(examples.inputs, noise, rng), examples.labels)
        if self.kind == "tokens":
            redrawn = rng.random(shape) < noise**2 / (1 + noise**2)
            others = rng.choice(self.train.inputs.reshape(-1), shape)
            return Examples(np.where(redrawn, others, examples.inputs), examples.labels)
        scale = noise * np.reshape(self.std, self._scale_shape)
        noisy = examples.inputs + scale * rng.standard_normal(shape)
        return Examples(noisy.astype(np.float32), examples.labels)

    def _noisy_fields(
        self, inputs: NDArray[Any], noise: float, rng: np.random.Generator
    ) -> NDArray[Any]:
        """Add noise to the first field. Padding is neither redrawn nor drawn."""
        fields, (name, _, is_fraction) = self.form.fields, self.form.fields[0]
        own, everyone = (
            {key: each.numpy() for key, each in unpack(torch.tensor(rows), fields).items()}
            for rows in (inputs, self.train.inputs)
        )
        shape, pool = own[name].shape, everyone[name]
        if is_fraction:
            return pack(own | {name: own[name] + rng.normal(0, noise * pool.std(), shape)}, fields)
        redrawn = rng.random(shape) < noise**2 / (1 + noise**2)
        if MASK in own and own[MASK].shape == shape:
            redrawn, pool = redrawn & (own[MASK] != 0), pool[everyone[MASK] != 0]
        tokens = np.where(redrawn, rng.choice(pool.reshape(-1), shape), own[name])
        return pack(own | {name: tokens}, fields)

    def describe(self) -> dict[str, Any]:
        """Return what ``run.json`` says of the data."""
        digest = self.digest or self.origin.get("digest")
        further = {"digest": digest, "target": self.target, "origin": self.origin}
        return {
            "fingerprint": self.fingerprint(),
            "train": len(self.train),
            "validation": len(self.validation),
            "test": len(self.test),
            "kind": self.kind,
            "shape": self.train.shape,
            "classes": self.classes,
            "mean": self.mean,
            "std": self.std,
            "form": self.form.describe(),
        } | {key: value for key, value in further.items() if value}

    def fingerprint(self) -> str:
        """Return a SHA-256 digest of exactly the inputs and labels that the run uses."""
        if self._whole_fingerprint:
            return self._whole_fingerprint
        if self.origin:  # Features round differently on another processor.
            return str(self.origin["fingerprint"])
        digest, sets = hashlib.sha256(), [self.train, self.validation, self.test]
        if self.is_private:  # A plain hash of the training set would confirm a guess at it.
            digest.update(f"{self.digest} {len(sets.pop(0))}".encode())
        for examples in sets:
            digest.update(repr(examples.inputs.shape).encode())
            digest.update(examples.inputs.data)
            digest.update(examples.labels.data)
        return digest.hexdigest()

    @cached_property
    def _scaling(self) -> tuple[Tensor, ...]:
        return tuple(torch.tensor(each).view(self._scale_shape) for each in (self.mean, self.std))

    @property
    def _scale_shape(self) -> Shape:
        pooled = _pooled_axes(self.train)
        return tuple(1 if axis in pooled else -1 for axis in range(self.train.inputs.ndim))


def _pooled_axes(examples: Examples) -> tuple[int, ...]:
    """Return the axes that share one scale: all but that of the channels or features.

    In a series, the features are the shorter of its two axes.
    """
    shape = examples.shape
    own = 2 if len(shape) == 2 and shape[1] < shape[0] else 1
    return tuple(axis for axis in range(examples.inputs.ndim) if axis != own)


def _filled(examples: Examples, means: NDArray[Any]) -> Examples:
    blank = np.isnan(examples.inputs)
    inputs = np.where(blank, means, examples.inputs) if blank.any() else examples.inputs
    return Examples(inputs, examples.labels)


def _moments(
    examples: Examples, centre: NDArray[Any]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the mean and the standard deviation of each channel or feature."""
    # The sums are around the centre, or the spread of a feature such as a year is rounded away.
    axes = _pooled_axes(examples)
    total, squares = np.zeros((2, 1))
    # In slices, since all of CIFAR-10 in double precision would take over a gigabyte.
    for start in range(0, len(examples), 500):
        block = examples.inputs[start : start + 500].astype(np.float64) - centre
        total, squares = total + block.sum(axis=axes), squares + np.square(block).sum(axis=axes)
    count = examples.inputs.size / len(total)
    mean = total / count
    std = np.sqrt(np.maximum(squares / count - mean**2, 0))
    return tuple((mean + centre.ravel()).tolist()), tuple(np.where(std > 0, std, 1.0).tolist())
