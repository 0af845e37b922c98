"""Clients that ask for their cost, do all the work, claim the truth and stay."""

from scopefl.economy.decisions import Decision
from scopefl.methods.strategies.interface import Client
from scopefl.methods.traits import Traits


@Traits(idle=True)
def truthful(client: Client) -> Decision:
    """Ask for the true cost, and work in full."""
    return Decision()
