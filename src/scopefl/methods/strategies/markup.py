"""Clients that tell the same lie in every round."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat

from scopefl.economy.decisions import Claim, Decision
from scopefl.methods.strategies.interface import Client


def markup(
    client: Client,
    factor: NonNegativeFloat = 1.25,
    effort: Annotated[float, Field(ge=0, le=1)] = 1,
    claimed_speed: Claim = 1,
    claimed_size: Claim = 1,
    best_ranking: bool = False,
) -> Decision:
    """Make the same decision, such as a higher ask, in every round.

    Args:
        client: gives its cost.
        factor: the multiple of its cost that a client asks for.
        effort: the share of its examples that a client trains on.
        claimed_speed: the multiple of its true speed that a client claims.
        claimed_size: the multiple of its true data size that a client claims.
        best_ranking: whether a client sends the ranking that gets it its best server.
    """
    return Decision(
        ask=factor * client.cost,
        effort=effort,
        claimed_speed=claimed_speed,
        claimed_size=claimed_size,
        best_ranking=best_ranking,
    )
