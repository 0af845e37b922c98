"""Earlier names that ``runner.py`` imports."""

from scopefl.simulation.round.market import Bidders as Members
from scopefl.simulation.round.market import Clearinghouse as Clearing

__all__ = ["Clearing", "Members"]
