"""School choice: markets, mechanisms, and audits of what they return."""

from scopefl.matching.auditing import Audit, Move, audit
from scopefl.matching.deferred_acceptance import da
from scopefl.matching.dictatorship import serial_dictatorship
from scopefl.matching.immediate_acceptance import boston, ias
from scopefl.matching.lottery import random_assignment
from scopefl.matching.market import Market
from scopefl.matching.optimum import max_score
from scopefl.matching.outcome import Matching, Mechanism
from scopefl.matching.top_trading_cycles import ttc

__all__ = [
    "Audit",
    "Market",
    "Matching",
    "Mechanism",
    "Move",
    "audit",
    "boston",
    "da",
    "ias",
    "max_score",
    "random_assignment",
    "serial_dictatorship",
    "ttc",
]
