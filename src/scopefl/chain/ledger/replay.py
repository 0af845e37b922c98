"""The former path of ``scopefl.chain.evm_ledger``."""

import sys

from scopefl.chain import evm_ledger
from scopefl.chain.evm_ledger import Replay, replay

__all__ = ["Replay", "replay"]

sys.modules[__name__] = evm_ledger
