"""Clients that learn from their own profit what to ask, claim and do, and leave if they lose.

1. An arm is one combination of a multiple of the cost, an effort, and claims of speed and size.
2. A client tries each arm once. After that it takes the arm with the highest mean profit, or with
   a falling chance a random one (an epsilon-greedy bandit). Of equal arms it takes the first.
3. It keeps an arm for ``hold`` rounds, so that a longer hold sees more of what a lie does to its
   reputation.
4. It leaves once its latest ``patience`` seats have together lost money.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Annotated, Any

from pydantic import Field, PositiveInt

from scopefl.economy.decisions import Claim, Decision
from scopefl.methods.strategies.interface import Client

_SOME = Field(min_length=1)
_EXPLORATION = 2  # The chance of a random arm in trial t is this over the square root of t.
_LEAST_STEP = 0.01  # Old profits fade, since the other clients learn too.


def learner(
    client: Client,
    factors: Annotated[Sequence[Annotated[float, Field(ge=0)]], _SOME] = (
        1,
        0.6,
        0.8,
        1.25,
        1.5,
        2,
    ),
    efforts: Annotated[Sequence[Annotated[float, Field(ge=0, le=1)]], _SOME] = (1,),
    claimed_speeds: Annotated[Sequence[Claim], _SOME] = (1,),
    claimed_sizes: Annotated[Sequence[Claim], _SOME] = (1,),
    hold: PositiveInt = 1,
    patience: PositiveInt | None = 5,
) -> Decision:
    """Learn from the client's own profit what to ask, claim and do.

    Args:
        client: its cost, history and memory.
        factors: the asks to try, as multiples of what the work costs at the chosen effort.
        efforts: the efforts to try.
        claimed_speeds: the claims of speed to try.
        claimed_sizes: the claims of size to try.
        hold: the number of rounds for which each decision is tried.
        patience: a client leaves once its last so many seats have together lost money. With null it
            stays.
    """
    arms = list(product(factors, efforts, claimed_speeds, claimed_sizes))
    memory = client.memory
    if not memory:
        memory.update(means=[0.0] * len(arms), trials=[0] * len(arms))
    if client.history:
        past = client.history[memory["decided"] - 1]
        memory["profits"].append(past.profit)
        if past.selected and patience:
            memory["seats"] = [*memory["seats"], past.profit][-patience:]
    else:
        memory.update(profits=[], seats=[])
    memory["decided"] = client.round

    if len(memory["profits"]) == hold:
        _learn(memory)
    if not memory["profits"]:
        memory["arm"] = _choose(client)
    factor, effort, speed, size = arms[memory["arm"]]
    return Decision(
        ask=factor * effort * client.cost,
        effort=effort,
        claimed_speed=speed,
        claimed_size=size,
        leave=len(memory["seats"]) == patience and sum(memory["seats"]) < 0,
    )


def _learn(memory: dict[str, Any]) -> None:
    """End a trial, and move its arm's mean towards the profit that it made."""
    arm, means = memory["arm"], memory["means"]
    memory["trials"][arm] += 1
    step = max(1 / memory["trials"][arm], _LEAST_STEP)
    means[arm] += step * (sum(memory["profits"]) / len(memory["profits"]) - means[arm])
    memory["profits"] = []


def _choose(client: Client) -> int:
    """Return the arm for the next trial."""
    means, trials = client.memory["means"], client.memory["trials"]
    if 0 in trials:
        return int(client.rng.choice([arm for arm, count in enumerate(trials) if not count]))
    if client.rng.random() < _EXPLORATION / math.sqrt(sum(trials)):
        return int(client.rng.integers(len(trials)))
    return int(means.index(max(means)))
