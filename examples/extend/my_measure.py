"""A contribution measure is a function from a server's Group to a number for each client.

scopefl run contribution=examples/extend/my_measure.py:leave_one_out
"""

from scopefl import Group


def leave_one_out(group: Group) -> dict[int, float]:
    """How much the group's validation loss rises without the client."""
    everyone = set(group.clients)
    return {client: group.loss(everyone - {client}) - group.loss(everyone) for client in everyone}
