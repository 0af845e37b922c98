"""Opening the executor and the chain, which a run keeps open until it ends."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from joblib.externals import loky

from scopefl.config import Config
from scopefl.config.settings import URL_VARIABLE
from scopefl.economy.exchange import Exchange
from scopefl.errors import InputError
from scopefl.methods.traits import Method
from scopefl.models.hardware import choose_device
from scopefl.system.messages import note
from scopefl.training.executors import Executor
from scopefl.training.executors.local import local_executor
from scopefl.training.jobs import Setup
from scopefl.training.worker import Worker

if TYPE_CHECKING:
    from scopefl.chain.exchange import NodeSettings, Terms
    from scopefl.chain.protocol.members import Signers


def check_services(config: Config, selector: Method) -> None:
    """Refuse settings of the chain that would fail after the data is loaded."""
    if config.on_chain:
        from scopefl.chain.exchange import check_terms

        if config.clients:
            check_terms(terms_of(config, selector))
        node_settings(config)
    if config.chain.name == "trustchain":
        _global_server_key(config)


def open_executor(config: Config, setup: Setup) -> AbstractContextManager[Executor]:
    """Return a context that starts the run's workers, and ends them."""
    executor, build = config.executor, partial(Worker, setup)
    workers = executor.workers or _default_workers(config)
    if executor.name == "local":
        return local_executor(build, workers)
    from scopefl.training.executors.cluster import dask_executor

    return dask_executor(build, workers, executor.address, executor.timeout)


def open_contract(
    config: Config,
    selector: Method,
    ledger: Path,
    finished: int,
    signers: "Signers | None" = None,
) -> AbstractContextManager[Exchange | None]:
    """Return a context that opens the run's contract or TrustChain, or gives None without one.

    Args:
        config: the run's settings.
        selector: names the contract's mechanism.
        ledger: the file that records the transactions.
        finished: the number of rounds that the ledger must already hold.
        signers: gets the members' signatures in a deployment. A simulation holds their keys.
    """
    if not config.on_chain:
        if (
            config.beyond_contracts
            and config.mechanism.on_chain
            and config.chain.name == "embedded"
        ):
            note(
                f"No contract enforces {config.beyond_contracts}, so the market runs in Python, "
                "without a ledger. chain=trustchain would record it"
            )
        if config.chain.sealed:
            note("chain.sealed has no effect, since no contract matches this run")
        if config.chain.name == "trustchain":
            return nullcontext(_open_trustchain(config, selector, ledger, finished))
        return nullcontext()
    from scopefl.chain.exchange import open_exchange

    return open_exchange(
        terms_of(config, selector),
        ledger,
        node=node_settings(config),
        finished_rounds=finished,
        signers=signers,
    )


def _open_trustchain(config: Config, selector: Method, ledger: Path, finished: int) -> Exchange:
    from scopefl.chain.trustchain.exchange import TrustChain
    from scopefl.chain.trustchain.ledger import Terms

    terms = Terms(
        # Under a budget, the signed bids alone do not give the seats.
        mechanism=None if config.economy.budget else selector.traits.contract,
        budget=config.economy.budget,
        pays_as_agreed=config.pays_as_agreed,
        clients=config.clients,
        capacities=config.capacities,
        smoothing=config.economy.fixed_smoothing,
        bounded_scores=config.economy.scores == "rank",
    )
    return TrustChain(terms, ledger, finished, _global_server_key(config))


def _global_server_key(config: Config) -> bytes | None:
    """Return the TrustChain key in the variable that ``chain.key_env`` names, if it names one."""
    from scopefl.chain.nodes.settings import key_in

    variable = config.chain.key_env
    return key_in(variable, "the global server").to_bytes() if variable else None


def _default_workers(config: Config) -> int:
    """Return a worker for each core that can be kept busy, or one for a GPU."""
    if config.executor.address or choose_device(config.device).type != "cpu":
        return 1
    # A job is one server's round, so further workers would stand idle.
    return int(min(loky.cpu_count(only_physical_cores=True), config.servers))


def terms_of(config: Config, selector: Method) -> "Terms":
    """Return the terms that the run's contract is deployed with."""
    from scopefl.chain.exchange import Terms

    return Terms(
        mechanism=str(selector.traits.contract),
        clients=config.clients,
        capacities=config.capacities,
        smoothing=config.economy.fixed_smoothing,
        max_quote=config.economy.max_quote,
        rounds=config.rounds,
        bounded_scores=config.economy.scores == "rank",
        sealed=config.chain.sealed,
    )


def node_settings(config: Config) -> "NodeSettings | None":
    """Return how to reach the chain's node, or None unless ``chain=rpc``."""
    from scopefl.chain.exchange import NodeSettings

    if config.chain.name != "rpc":
        return None
    url = config.chain.url or os.environ.get(URL_VARIABLE)
    if not url:
        raise InputError(f"chain=rpc needs the node's address; set chain.url or {URL_VARIABLE}")
    return NodeSettings(
        url, **config.chain.model_dump(exclude={"name", "url", "sealed"}, exclude_none=True)
    )
