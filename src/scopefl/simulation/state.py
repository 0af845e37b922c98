"""All that one round hands to the next, and its checkpoint in ``model.safetensors``."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import safetensors
import safetensors.torch

from scopefl.economy.exchange import Scores, Settlement
from scopefl.errors import InputError
from scopefl.learning.weights import Weights


@dataclass(frozen=True)
class State:
    """``seats`` and ``earnings`` are totals per client, ``validation`` one accuracy per round."""

    weights: Weights
    scores: Scores
    seats: tuple[int, ...]
    earnings: tuple[int, ...]
    validation: tuple[float, ...]

    @classmethod
    def initial(cls, weights: Weights, clients: int) -> Self:
        return cls(weights, (None,) * clients, (0,) * clients, (0,) * clients, ())

    @property
    def rounds_finished(self) -> int:
        return len(self.validation)

    def advance(
        self, weights: Weights, assignment: list[int], settlement: Settlement, validation: float
    ) -> "State":
        """Return the state after one more round."""
        return State(
            weights,
            settlement.scores,
            tuple(n + (server >= 0) for n, server in zip(self.seats, assignment, strict=True)),
            tuple(map(sum, zip(self.earnings, settlement.rewards, strict=True))),
            (*self.validation, validation),
        )

    def to_bytes(self) -> bytes:
        """One file holds the model and the rest, so that one rename commits a round."""
        rest = {name: value for name, value in vars(self).items() if name != "weights"}
        return safetensors.torch.save(self.weights, {"scopefl": json.dumps(rest)})

    def restore(self, file: Path) -> "State":
        """Read a checkpoint of the run whose initial state this is."""
        try:
            with safetensors.safe_open(file, "pt") as saved:
                rest = json.loads(saved.metadata()["scopefl"])
                weights = {name: saved.get_tensor(name).clone() for name in self.weights}
            state = State(weights, **{name: tuple(values) for name, values in rest.items()})
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{file} is damaged, or from another model: {error}") from error
        if any(weights[name].shape != tensor.shape for name, tensor in self.weights.items()):
            raise InputError(f"{file} is from a model with other layer sizes")
        return state
