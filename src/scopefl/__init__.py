"""Client selection in hierarchical federated learning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scopefl._version import __version__
from scopefl.errors import InputError, ScopeflError

if TYPE_CHECKING:
    from scopefl.api import resume, run
    from scopefl.economy.bids import Bids
    from scopefl.economy.decisions import Decision
    from scopefl.methods.aggregators.interface import AggregationContext
    from scopefl.methods.algorithms.interface import Extras, Local
    from scopefl.methods.behaviours.interface import Turn
    from scopefl.methods.compressors.interface import CompressionContext
    from scopefl.methods.costs.interface import CostContext
    from scopefl.methods.measures.interface import Group, Review
    from scopefl.methods.optimizers.interface import OptimizerContext
    from scopefl.methods.payments.interface import PaymentContext
    from scopefl.methods.selectors.interface import Context
    from scopefl.methods.strategies.interface import Client
    from scopefl.methods.traits import Traits
    from scopefl.simulation.experiment import Experiment
    from scopefl.simulation.results import Run, load_run
    from scopefl.study.bench.ranking import run_bench
    from scopefl.study.running import run_study

__all__ = [
    "AggregationContext",
    "Bids",
    "Client",
    "CompressionContext",
    "Context",
    "CostContext",
    "Decision",
    "Experiment",
    "Extras",
    "Group",
    "InputError",
    "Local",
    "OptimizerContext",
    "PaymentContext",
    "Review",
    "Run",
    "ScopeflError",
    "Traits",
    "Turn",
    "__version__",
    "load_run",
    "resume",
    "run",
    "run_bench",
    "run_study",
]

# Loaded on first use, so that `import scopefl.matching` needs no torch, Hydra or pandas.
_HOMES = {
    "Traits": "methods.traits",
    "Bids": "economy.bids",
    "Decision": "economy.decisions",
    "Client": "methods.strategies.interface",
    "CostContext": "methods.costs.interface",
    "PaymentContext": "methods.payments.interface",
    "Context": "methods.selectors.interface",
    "Turn": "methods.behaviours.interface",
    "Local": "methods.algorithms.interface",
    "Extras": "methods.algorithms.interface",
    "CompressionContext": "methods.compressors.interface",
    "Group": "methods.measures.interface",
    "Review": "methods.measures.interface",
    "AggregationContext": "methods.aggregators.interface",
    "OptimizerContext": "methods.optimizers.interface",
    "Experiment": "simulation.experiment",
    "Run": "simulation.results",
    "load_run": "simulation.results",
    "resume": "api",
    "run": "api",
    "run_bench": "study.bench.ranking",
    "run_study": "study.running",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scopefl' has no attribute {name!r}")
    return getattr(import_module(f"scopefl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
