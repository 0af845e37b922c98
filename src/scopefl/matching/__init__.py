"""School choice: markets, mechanisms, and audits of what they return."""

from scopefl.matching.auditing import Audit, Move, audit
from scopefl.matching.comparison import compare
from scopefl.matching.deferred_acceptance import da
from scopefl.matching.dictatorship import serial_dictatorship
from scopefl.matching.files.markets import read_market
from scopefl.matching.immediate_acceptance import boston, ias
from scopefl.matching.lottery import random_assignment
from scopefl.matching.market import Market
from scopefl.matching.misreports import Misreport, MisreportSearch, search_misreports
from scopefl.matching.optimum import max_score
from scopefl.matching.outcome import Matching, Mechanism
from scopefl.matching.random_markets import random_market
from scopefl.matching.top_trading_cycles import ttc
from scopefl.matching.trace import Step, ttc_steps

__all__ = [
    "Audit",
    "Market",
    "Matching",
    "Mechanism",
    "Misreport",
    "MisreportSearch",
    "Move",
    "Step",
    "audit",
    "boston",
    "compare",
    "da",
    "ias",
    "max_score",
    "random_assignment",
    "random_market",
    "read_market",
    "search_misreports",
    "serial_dictatorship",
    "ttc",
    "ttc_steps",
]
