"""Client selection as a Gymnasium environment. It needs the extra ``[rl]``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.methods.selectors.interface import Context
from scopefl.simulation.experiment import Experiment

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ImportError("scopefl.rl needs gymnasium; install scopefl with its [rl] extra") from error

__all__ = ["FEATURES", "SelectionEnv", "observe"]

FEATURES = ("online", "size", "seconds", "score", "loss", "waiting", "is_new", "accuracy")
"""The columns of an observation."""

Array = NDArray[np.float32]


def observe(context: Context) -> Array:
    """Describe each client by numbers from 0 to 1. A trained policy can use this in a selector.

    Args:
        context: a selector's.

    Returns:
        A row for each client, with the ``FEATURES``: whether it is online; its size and its time
        for a round, each as a share of the largest; its score; its latest training loss and its
        rounds since it was selected, each as ``x / (1 + x)``; whether it was never selected; and
        the global model's validation accuracy.
    """
    seconds = context.reach_seconds.min(axis=1)
    slowest = seconds[np.isfinite(seconds)].max(initial=1e-9)
    losses = np.nan_to_num(context.losses).clip(0)
    waiting = context.round - 1 - context.last_seated
    columns = (
        context.online,
        context.sizes / context.sizes.max(),
        seconds / slowest,
        context.scores,
        losses / (1 + losses),
        waiting / (1 + waiting),
        context.last_seated == 0,
        np.full(len(seconds), context.validation_accuracy),
    )
    return np.nan_to_num(np.column_stack(columns)).clip(0, 1).astype(np.float32)


class SelectionEnv(gymnasium.Env[Array, Array]):
    """An ``Experiment`` in which an agent selects the clients of each round.

    An observation is what ``observe`` returns. An action is a priority from -1 to 1 for each
    client, and those with the highest fill the seats. The reward is the round's gain in validation
    accuracy, or 0 if the round ends after ``stop.seconds``. The info holds the numbers in the
    round's row of ``rounds.csv``, but for its wall-clock time.

    Args:
        overrides: ``KEY=VALUE``, as for ``scopefl.run``.
        reward: replaces the reward. It is given the contexts before and after a round.
        settings: the keys of a run as Python values.

    Attributes:
        experiment: the one inside.
    """

    def __init__(
        self,
        *overrides: str,
        reward: Callable[[Context, Context], float] | None = None,
        **settings: Any,
    ) -> None:
        self.experiment = Experiment(*overrides, **settings)
        clients = self.experiment.config.clients
        self.observation_space = gymnasium.spaces.Box(0, 1, (clients, len(FEATURES)), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (clients,), np.float32)
        self._reward = reward or self._gain_in_time
        self._context: Context | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: that of the world, as in ``scopefl.run``. Without one, a new world is drawn.
            options: may hold a ``method_seed``.

        Returns:
            The first observation, and an empty info.
        """
        super().reset(seed=seed)
        world = int(self.np_random.integers(2**31)) if seed is None else seed
        self._context = self.experiment.reset(world, (options or {}).get("method_seed"))
        return observe(self._context), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Run a round.

        Args:
            action: each client's priority. Ties are broken at random.

        Returns:
            The observation, the reward, whether the run is over, False, and the info.
        """
        before, priorities = self._context, np.asarray(action, float)
        if before is None:
            raise InputError("no episode is under way; start one with reset()")
        if priorities.shape != self.action_space.shape or np.isnan(priorities).any():
            raise InputError(f"an action is {len(before.sizes)} numbers, one for each client")
        shuffled = before.draw(1)
        order = shuffled[np.argsort(-priorities[shuffled], kind="stable")]
        self._context, row, done = self.experiment.step(order)
        info = {
            name: value
            for name, value in row.items()
            if name != "seconds" and value is not None and not np.isnan(value)
        }
        return observe(self._context), float(self._reward(before, self._context)), done, False, info

    def close(self) -> None:
        """End the experiment's worker processes."""
        self.experiment.close()

    def _gain_in_time(self, before: Context, after: Context) -> float:
        limit = self.experiment.config.stop.seconds
        if limit and after.clock > limit:
            return 0.0
        return float(np.nan_to_num(after.validation_accuracy - before.validation_accuracy))
