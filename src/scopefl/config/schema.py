"""All the keys of a run, each with its type, its default and its meaning.

A default is stated here and nowhere else. A choice in ``configs/`` may set another value, as
``dataset=cifar10`` does for ``rounds``. Rules that involve several keys are in ``rules.py``.
"""

from functools import partial
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    WrapValidator,
)

from scopefl.config.fields import MAX_COUNT, AbsolutePath, Count, Plugin, Section, Share
from scopefl.config.sections import (
    STALENESS_POWER,
    Aggregation,
    Algorithm,
    Availability,
    Bidding,
    Choice,
    Compression,
    Costs,
    Dataset,
    Devices,
    Economy,
    Finetune,
    Latency,
    Mechanism,
    Partition,
    Payment,
    Positions,
    Privacy,
    Scenario,
    ServerOptimizer,
    ServerTraining,
    Strategy,
    Topology,
    Training,
)
from scopefl.methods import references
from scopefl.system.credentials import is_variable_name

REGRESSION_METRICS = ("r2", "rmse", "validation_r2")
"""The columns of ``rounds.csv`` that a regression has in place of the accuracies."""

OPEN_ENDED_ROUNDS = 100_000
"""The ``rounds`` of a run that has ``stop.seconds`` or ``stop.spent``, unless the user gave any."""

_MAX_CLIENTS, _MAX_SERVERS, _MAX_EDGE_ROUNDS = 10_000_000, 100_000, 1_000_000


def _variable_name(text: str) -> str:
    if not is_variable_name(text):
        raise ValueError("chain.key_env takes the name of a variable, never the key itself")
    return text


def _function_list(key: str, given: Any) -> list[Any] | None:
    listed = list(given) if isinstance(given, tuple) else references.as_list(given)
    for each in listed:
        if not (isinstance(each, str) or callable(each)):
            raise ValueError(f"{key} takes names and functions, not {each!r:.60}")
    return references.absolute(listed) or None


def _patterns(given: Any) -> list[str] | str | None:
    listed = list(given) if isinstance(given, tuple) else references.as_list(given)
    for each in listed:
        if type(each) not in (str, int):  # The layer 1.10 would arrive as the number 1.1.
            raise ValueError(
                f"personal takes all, or names and patterns as in [head,'1.0.*'], not {each!r:.60}"
            )
    return "all" if "all" in listed else [str(each) for each in listed] or None


# Null in a file and 0 here: the data has not yet said how many clients there are.
_Clients = Annotated[
    int,
    Field(gt=0, le=_MAX_CLIENTS),
    WrapValidator(lambda count, check: 0 if count is None else check(count)),
    PlainSerializer(lambda count: count or None),
]
_Metrics = Annotated[
    Any, BeforeValidator(partial(_function_list, "metrics")), PlainSerializer(references.describe)
]
_Measures = Annotated[
    Any,
    BeforeValidator(partial(_function_list, "also_measure")),
    PlainSerializer(references.describe),
]
_Personal = Annotated[list[str] | Literal["all"] | None, BeforeValidator(_patterns)]
_Tracker = Annotated[
    Literal["tensorboard"] | None, BeforeValidator(lambda name: None if name == "none" else name)
]
# A Python object is not stored, since a resumed run can do without it.
_Listener = Annotated[
    Any,
    BeforeValidator(references.absolute),
    PlainSerializer(lambda given: given if isinstance(given, str) else None),
]


class Chain(Section):
    name: Literal["embedded", "rpc", "trustchain", "none"] = Field(
        "embedded",
        description="The ledger: an EVM in this process or on a node, or a TrustChain. If no "
        "contract can run the mechanism, the default is no ledger, and choosing an EVM"
        " is refused.",
    )
    sealed: bool = Field(
        False,
        description="Whether clients and servers commit to their bids before they reveal them.",
    )
    url: str | None = Field(
        None, repr=False, description="The node's address, if it is not in `SCOPEFL_RPC_URL`."
    )
    key_env: Annotated[str, AfterValidator(_variable_name)] | None = Field(
        None, description="The name of the environment variable that holds the private key."
    )
    chain_id: PositiveInt | None = Field(None, description="Refuses a node on any other chain.")
    max_cost: NonNegativeFloat | None = Field(
        None, description="The most that the run may spend, in the chain's coin."
    )
    fees: Literal["auto", "eip1559", "legacy"] = Field(
        "auto", description="How fees are offered. `auto` is `eip1559` if blocks have a base fee."
    )
    gas_price: NonNegativeInt | None = Field(
        None, description="A fixed price or fee cap in wei, in place of the node's."
    )
    confirmations: PositiveInt = Field(
        1, description="The number of blocks that must hold a transaction, its own included."
    )
    timeout: PositiveFloat = Field(
        120.0, description="The seconds to wait for a transaction or for a lagging node."
    )
    retries: NonNegativeInt = Field(
        5, description="How often a request or a transaction is retried."
    )
    window: PositiveInt = Field(
        600,
        description="The seconds that the contract waits for a silent client or server in each "
        "step.",
    )


class Executor(Section):
    name: Literal["local", "dask"] = Field(
        "local", description="Where clients train: in this machine's processes, or through Dask."
    )
    workers: Count | None = Field(
        None,
        description="The number of worker processes. By default there is one for each core, at "
        "most one for each server, and one on a GPU.",
    )
    address: str | None = Field(None, description="The address of a Dask scheduler to join.")
    timeout: PositiveFloat = Field(
        60.0, description="The seconds to wait for Dask's scheduler or for a worker."
    )


class Stop(Section):
    accuracy: Share | None = Field(
        None, description="Stops once the validation accuracy reaches this, from 0 to 1."
    )
    patience: Count | None = Field(
        None, description="Stops after so many rounds without a new best validation score."
    )
    seconds: PositiveFloat | None = Field(
        None,
        description="Stops after the round that reaches this simulated time. `rounds` then limits "
        "the run only if you set it.",
    )
    spent: PositiveFloat | None = Field(
        None,
        description="Stops after the round in which the total pay reaches this. `rounds` then "
        "limits the run only if you set it.",
    )


class Schema(Section):
    """The keys of a run, and what follows directly from them. ``Config`` adds the checks."""

    dataset: Dataset = Field(description="The data, and how it is read and split.")
    partition: Partition = Field(description="How the training examples are shared among clients.")
    task: Literal["classification", "regression"] = Field(
        "classification", description="Whether the labels are classes or numbers."
    )
    model: Plugin = Field(
        "small_cnn", description="A built-in network, a pretrained one, or your own."
    )
    finetune: Finetune = Field(description="What is trained of a pretrained model.")
    personal: _Personal = Field(
        None,
        description="Patterns for the tensors or layers that stay with each client, and are never "
        "sent. With `all`, each client trains alone.",
    )
    training: Training = Field(description="How a client trains.")
    metrics: _Metrics = Field(
        None, description="Further metrics on the test set, by name or function."
    )
    test_every: Count = Field(1, description="Runs the test set in every Nth round and the last.")

    mechanism: Mechanism = Field(description="Selects clients, and assigns them to servers.")
    bidding: Bidding = Field(
        description="How clients and servers quote prices and rank each other."
    )
    contribution: Choice = Field(description="Measures what each client's update is worth.")
    also_measure: _Measures = Field(
        None, description="Further contribution measures, which are only recorded."
    )
    aggregation: Aggregation = Field(description="Combines the clients' updates.")
    algorithm: Algorithm = Field(description="A client's training loop.")
    server_optimizer: ServerOptimizer = Field(
        description="Turns the combined update into the global model's step."
    )
    server_training: ServerTraining = Field(
        description="The global server's own training, on part of the validation set."
    )
    compression: Compression = Field(description="Makes an update smaller before it is sent.")
    privacy: Privacy = Field(description="Differential privacy for each client.")
    scenario: Scenario = Field(description="How some of the clients misbehave.")
    costs: Costs = Field(description="What a round costs each client.")
    strategy: Strategy = Field(description="How clients decide what to ask, claim and do.")
    payment: Payment = Field(description="Sets the pay after valuation.")
    economy: Economy = Field(description="Prices, scores and rankings.")

    clients: _Clients = Field(50, description="The number of clients.")
    servers: int = Field(10, gt=0, le=_MAX_SERVERS, description="The number of edge servers.")
    capacity: Count | list[Annotated[int, Field(ge=0, le=MAX_COUNT)]] = Field(
        4, description="How many clients a server takes in a round, or a list with one per server."
    )
    reach: PositiveInt | None = Field(
        None, description="Limits each client to so many of its nearest servers."
    )
    topology: Topology = Field(description="Whether there is a global server.")
    latency: Latency = Field(description="The round-trip times between clients and servers.")
    devices: Devices = Field(description="How fast clients compute and send.")
    positions: Positions = Field(description="Where clients and servers are.")
    availability: Availability = Field(description="When clients are there.")

    rounds: Count = Field(15, description="The number of global rounds.")
    edge_rounds: int = Field(
        1,
        gt=0,
        le=_MAX_EDGE_ROUNDS,
        description="How often each edge server trains and averages within one global round.",
    )
    deadline: PositiveFloat | None = Field(
        None, description="The simulated seconds after which a round ends."
    )
    quorum: Annotated[Count, Field(strict=True)] | None = Field(
        None, description="Ends a round once so many updates have reached the global server."
    )
    late: Literal["drop", "keep"] = Field(
        "drop", description="Whether a late update is dropped, or counts when it arrives."
    )
    staleness_power: NonNegativeFloat = Field(
        STALENESS_POWER,
        description="An update that is `s` rounds late is weighted by `(1 + s) ** -power`.",
    )
    stop: Stop = Field(description="When a run ends early.")
    seed: NonNegativeInt = Field(
        0, description="The seed of all random draws, except the noise for privacy."
    )
    method_seed: NonNegativeInt | None = Field(
        None,
        description="Varies the random draws of the selector and the servers' other methods, and "
        "of the compressor. The data, the initial model, the devices and the quotes stay the same.",
    )

    chain: Chain = Field(description="Where matches and payments are recorded.")
    executor: Executor = Field(description="The processes that train.")
    device: Literal["auto", "cpu", "cuda", "mps"] = Field(
        "auto", description="Where the model runs. `auto` prefers a GPU."
    )
    precision: Literal["float32", "bfloat16", "auto"] = Field(
        "float32",
        description="`bfloat16` trains in mixed precision, and `auto` does if the hardware has it.",
    )
    fast: bool = Field(True, description="With `false`, the model runs exactly as it is written.")
    out: AbsolutePath | None = Field(
        None,
        description="The run folder, by default in `runs/`. It must be new or empty, except to "
        "continue a sweep.",
    )
    tracker: _Tracker = Field(None, description="With `tensorboard`, each round is logged there.")
    on_round: _Listener = Field(
        None, description="Your own function, which gets each finished round's row."
    )

    _given: frozenset[str] = PrivateAttr(default=frozenset())

    @property
    def given(self) -> frozenset[str]:
        """The keys that the user set. Choosing in a group, as in ``chain=rpc``, sets its name."""
        return self._given

    def is_set(self, key: str) -> bool:
        """Tell whether the user set a key, or any key of a section.

        The command line, keywords, a study, an experiment and the user's own YAML files count. A
        default does not, nor does a value that a shipped choice brings along.
        """
        return any(each == key or each.startswith(f"{key}.") for each in self._given)

    @property
    def capacities(self) -> tuple[int, ...]:
        """Each server's capacity."""
        if isinstance(self.capacity, int):
            return (self.capacity,) * self.servers
        return tuple(self.capacity)

    @property
    def largest_group(self) -> int:
        """The most clients that one server can have, or 1 until the clients are known."""
        return min(max(self.capacities), self.clients or 1)

    @property
    def servers_per_client(self) -> int:
        """The number of servers that a client deals with."""
        return self.reach or self.servers

    @property
    def on_chain(self) -> bool:
        """Whether a contract matches and pays."""
        is_evm = self.chain.name in ("embedded", "rpc")
        return self.mechanism.on_chain and is_evm and not self.beyond_contracts

    @property
    def pays_as_agreed(self) -> bool:
        """Whether a client that delivers gets the price that was fixed at its selection."""
        return (self.payment.function or self.payment.name) == "agreed"

    @property
    def beyond_contracts(self) -> str | None:
        """The setting that no contract can enforce, if the run has one."""
        if self.economy.budget:
            return "economy.budget"
        return None if self.pays_as_agreed else f"payment={self.payment.name}"

    @property
    def keeps_late_updates(self) -> bool:
        """Whether a client can be late, and then keeps its seat."""
        return self.late == "keep" and bool(self.quorum or self.deadline)

    @property
    def is_open_ended(self) -> bool:
        """Whether the run ends by its time or its money, after an unknown number of rounds."""
        return bool(self.stop.seconds or self.stop.spent) and self.rounds == OPEN_ENDED_ROUNDS
