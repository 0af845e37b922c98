"""The errors that a node, a contract or a ledger can cause."""

from scopefl.errors import ScopeflError


class ChainError(ScopeflError):
    """A node, a transaction or a ledger failed."""


class RevertError(ChainError):
    """A contract refused a call. ``reason`` is the contract's name for the fault."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"the contract refused the transaction: {self.reason}"


class OutOfGasError(ChainError):
    """A call needs more gas than a transaction may use."""


class MismatchError(ChainError):
    """A ledger was altered, or does not agree with the run that it belongs to."""
