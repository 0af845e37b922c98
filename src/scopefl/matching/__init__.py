"""School choice: markets, mechanisms, and audits of what they return."""

from scopefl.matching.audits import Audit, Explanation, MissedChoice, Move, audit, explain
from scopefl.matching.comparison import compare
from scopefl.matching.files.markets import read_market
from scopefl.matching.market import Market
from scopefl.matching.mechanisms.acceptance import boston, da, ias
from scopefl.matching.mechanisms.auction import Sale, auction
from scopefl.matching.mechanisms.in_turn import random_assignment, serial_dictatorship
from scopefl.matching.mechanisms.max_score import max_score
from scopefl.matching.mechanisms.top_trading_cycles import ttc
from scopefl.matching.mechanisms.ttc_steps import Step, ttc_steps
from scopefl.matching.misreports import Misreport, MisreportSearch, search_misreports
from scopefl.matching.outcome import Matching, Mechanism
from scopefl.matching.random_markets import random_market

__all__ = [
    "Audit",
    "Explanation",
    "Market",
    "Matching",
    "Mechanism",
    "Misreport",
    "MisreportSearch",
    "MissedChoice",
    "Move",
    "Sale",
    "Step",
    "auction",
    "audit",
    "boston",
    "compare",
    "da",
    "explain",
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
