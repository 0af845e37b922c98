"""Each client's own test examples: its part of the data's test set, or a part of its share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scopefl.data.corpus import Keys, Rows
from scopefl.data.examples import Data, Examples
from scopefl.errors import InputError
from scopefl.system.messages import counted, note
from scopefl.system.seeding import stream


class ClientTests(NamedTuple):
    """The examples on which each client's own model is tested.

    Attributes:
        rows: by client. One that has none is not tested.
        are_held_out: whether they are rows of ``data.train``, and not of ``data.test``.
    """

    rows: list[Rows]
    are_held_out: bool

    def examples(self, data: Data, clients: Sequence[int]) -> Examples:
        """Return the test examples of some clients, one client's after another's."""
        source = data.train if self.are_held_out else data.test
        return source[np.concatenate([self.rows[client] for client in clients])]


def tests_from_data(rows: list[Rows]) -> ClientTests:
    """Take each client's ``rows`` of the data's own test set, and say so."""
    note(
        f"Each client is tested on its own part of the data's test set, so none of its training "
        f"examples is held out{_untested(rows)}"
    )
    return ClientTests(rows, are_held_out=False)


def hold_out(
    shares: Sequence[Rows], fraction: float, seed: int, keys: Keys | None
) -> tuple[list[Rows], ClientTests]:
    """Set a random fraction of each client's examples aside for testing.

    A client keeps at least one example to train on. If it has more, at least one is set aside.

    Args:
        shares: each client's rows of the training set.
        fraction: between 0 and 1.
        seed: the run's.
        keys: if equal examples must stay on one side, a hash of each row. Nobody then trains on a
            copy of any client's test example.

    Returns:
        The rows that each client trains on, and those that it is tested on.
    """
    rng = stream(seed, "client test")
    shuffled = [rng.permutation(share) for share in shares]
    if keys is None:
        keys = np.arange(max(share.max() for share in shares) + 1, dtype=np.uint64)
    is_kept = np.isin(keys, keys[[rows[0] for rows in shuffled]])
    tests = [rows[~is_kept[rows]][: max(1, round(fraction * len(rows)))] for rows in shuffled]
    tested = np.concatenate(tests)
    if not len(tested):
        raise InputError(
            "dataset.client_test finds nothing to hold out, as each client has only one example, "
            "or copies of one; use fewer clients, or more examples"
        )
    is_tested = np.isin(keys, keys[tested])
    rest = [share[~is_tested[share]] for share in shares]
    note(f"Held out {len(tested):,} of the clients' examples for their own tests{_untested(tests)}")
    copies = sum(map(len, shares)) - sum(map(len, rest)) - len(tested)
    if copies:
        note(f"Left out {counted(copies, 'training example')} that a client's test set has too")
    return rest, ClientTests(tests, are_held_out=True)


def _untested(rows: Sequence[Rows]) -> str:
    """Return the end of a sentence on the clients without a test example, if there are any."""
    count = sum(not len(own) for own in rows)
    return f". That leaves {counted(count, 'client')} without a test" if count else ""
