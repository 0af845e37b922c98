"""The sections of a config, such as ``dataset`` and ``training``, which ``schema.py`` joins."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    StrictBool,
    field_validator,
)

from scopefl.config.fields import AbsolutePath, Count, Plugin, Section, Share
from scopefl.economy import money
from scopefl.network.devices import MAX_WATTS

STALENESS_POWER = 0.5
"""FedBuff's."""

_MAX_EPOCHS = _MAX_METRES = 10**6
_MAX_IMAGE_SIZE = _MAX_RANK = 4096
# A number ends at about exp(709), and a draw may be seven deviations out.
_MAX_SIGMA = 100
_NAME = "The built-in method, or the label of the method in `function`."

Names = Annotated[
    list[str], BeforeValidator(lambda names: [names] if isinstance(names, str | int) else names)
]
_Augmentation = Literal["crop", "flip"]
# A whole number stays whole, for labels such as epochs=2.
_Epochs = (
    Annotated[int, Field(gt=0, le=_MAX_EPOCHS)] | Annotated[float, Field(gt=0, le=_MAX_EPOCHS)]
)
_Quote = Annotated[int, Field(ge=0, le=65_535)]
_Watts = Annotated[float, Field(ge=0, le=MAX_WATTS)]
_Weight = NonNegativeFloat | list[NonNegativeFloat]


class ClientWeights(Section):
    offer: _Weight = Field(0.5, description="The weight of a server's offer.")
    latency: _Weight = Field(0.5, description="The weight of the latency to the server.")


class ServerWeights(Section):
    score: _Weight = Field(1 / 3, description="The weight of a client's score.")
    latency: _Weight = Field(1 / 3, description="The weight of the latency to the client.")
    ask: _Weight = Field(1 / 3, description="The weight of the client's ask.")


class Economy(Section):
    scores: Literal["minmax", "rank"] = Field(
        "minmax", description="How a round's contributions are scaled into scores from 0 to 1."
    )
    smoothing: float = Field(
        0.0, ge=0, lt=1, description="The share of a score that comes from earlier rounds."
    )
    min_quote: _Quote = Field(20, description="The lowest offer or ask that is drawn.")
    max_quote: _Quote = Field(100, description="The highest offer or ask that can be made.")
    budget: Annotated[int, Field(gt=0, le=10**12)] | None = Field(
        None, description="The most that all clients together are paid in one round."
    )
    client_weights: ClientWeights = Field(
        description="What clients rank servers by. A weight is one number, or one for each client."
    )
    server_weights: ServerWeights = Field(
        description="What servers rank clients by. A weight is one number, or one for each server."
    )

    @property
    def fixed_smoothing(self) -> int:
        """``smoothing`` in the fixed-point units that scores are counted in."""
        return round(self.smoothing * money.ONE)


class Latency(Section):
    path: AbsolutePath | None = Field(
        None, description="A file of measured round-trip times, to use in place of random ones."
    )
    min_ms: NonNegativeFloat = Field(100.0, description="The shortest random round-trip time.")
    max_ms: NonNegativeFloat = Field(2000.0, description="The longest random round-trip time.")
    unit: Literal["s", "ms", "us"] | None = Field(
        None, description="The unit of the times in the file."
    )


class Choice(Section):
    """The choice of a method. Any further key of the section is an option of that method."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(description=_NAME)
    function: Plugin = Field(
        None, description="The method's function: a built-in name, `FILE.py:NAME` or `MODULE:NAME`."
    )


class Mechanism(Choice):
    on_chain: bool = Field(
        False, description="Whether a contract matches in the selector's place, on an EVM chain."
    )
    server_weights: ServerWeights | None = Field(
        None, description="What this method's servers rank by, in place of the economy's weights."
    )


class Bidding(Choice):
    """``function`` may list several biddings, which are applied one after another."""

    name: str = Field("paper", description=_NAME)


class Aggregation(Choice):
    name: str = Field("fedavg", description=_NAME)
    at: Literal["top", "edge"] = Field(
        "top",
        description="Where the aggregator runs: at the global server, or at each edge server.",
    )


class Algorithm(Choice):
    name: str = Field("plain", description=_NAME)


class Compression(Choice):
    name: str = Field("none", description=_NAME)


class ServerOptimizer(Choice):
    name: str = Field("none", description=_NAME)


class Payment(Choice):
    name: str = Field("agreed", description=_NAME)


class Costs(Choice):
    name: str = Field("paper", description=_NAME)


class Strategy(Choice):
    name: str = Field("truthful", description=_NAME)
    fraction: Share = Field(1.0, description="The share of the clients who follow the strategy.")
    practice: int = Field(
        0,
        ge=0,
        le=1_000_000,
        description="The rounds that clients practise before the run, in a market without "
        "training.",
    )


class Scenario(Choice):
    """``function`` may list several behaviours, which then share the ``fraction`` evenly."""

    fraction: Share = Field(0.3, description="The share of the clients who have the behaviour.")


class Dataset(Section):
    name: str = Field(description="The built-in dataset, or the label of your own.")
    path: AbsolutePath | None = Field(
        None, description="Your own data, or a local copy of a built-in dataset."
    )
    train_size: PositiveInt | None = Field(
        None, description="Partitions only so many training examples, drawn by the seed."
    )
    validation_size: PositiveInt | Literal["auto"] | None = Field(
        1000,
        description="How many examples are held out for validation. Null takes the data's own "
        "validation set. `auto` takes up to 1,000 of that, or else a fifth of the "
        "training examples, up to 200.",
    )
    test_size: PositiveInt | None = Field(
        None, description="Tests on only so many examples, drawn by the seed."
    )
    tuning_size: PositiveInt | None = Field(
        None,
        description="Holds out so many further training examples, and tests on them in place of "
        "the test set. No method sees them, so they suit the choice of settings.",
    )
    client_test: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None,
        description="The share of each client's examples that is held out to test its own model. "
        "If the clients have their own parts of the data's test set, those are used.",
    )
    function: Plugin = Field(None, description="Your own function that returns the data.")
    image_size: Annotated[int, Field(gt=0, le=_MAX_IMAGE_SIZE)] | None = Field(
        None, description="Scales and crops each image to a square of so many pixels a side."
    )
    inputs: Literal["images", "features", "tokens"] | None = Field(
        None, description="What an example is, if the data and the model leave that open."
    )
    label: str | None = Field(None, description="The column, array or field that holds the labels.")
    client: str | None = Field(
        None, description="The column, array or field that holds each example's client id."
    )
    ignore: Names | None = Field(None, description="The columns to leave out.")
    split: str | None = Field(
        None,
        description="The column that marks training and test examples, or which of EMNIST's "
        "splits to read.",
    )
    text: str | None = Field(None, description="The column of texts to classify.")
    encoding: str | None = Field(
        None, description="The encoding of a text file that is not Unicode, such as `cp1252`."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark in a table's numbers."
    )
    format: Literal["tables", "images", "arrays", "leaf", "idx", "cifar", "svhn"] | None = Field(
        None, description="Which kind of files to read, if a folder holds several."
    )
    train: Names | None = Field(
        None, description="The file patterns, or the values in `split`, of the training set."
    )
    validation: Names | None = Field(
        None, description="The file patterns, or the values in `split`, of the validation set."
    )
    test: Names | None = Field(
        None, description="The file patterns, or the values in `split`, of the test set."
    )
    header: StrictBool | None = Field(None, description="Whether a table's first row is a header.")
    delimiter: str | None = Field(None, description="The character between a table's cells.")
    sheet: str | None = Field(None, description="The sheet of a workbook to read.")
    id: Names | None = Field(
        None, description="The columns that pair a table of labels with the examples."
    )
    keep: Names | None = Field(
        None,
        description="The columns that are features, although they look like ids, counters or "
        "splits.",
    )
    categorical: Names | None = Field(
        None, description="The columns that hold categories, although they look like numbers."
    )
    missing: Names | None = Field(None, description="The texts that stand for a missing value.")
    spelling: Literal["merge", "exact"] | None = Field(
        None, description="Whether names such as `Cat` and `cat` are one class or client, or two."
    )
    repeats: Literal["apart", "keep"] | None = Field(
        None,
        description="With `apart`, equal examples stay on one side of the split. With `keep`, "
        "they may be in both training and testing.",
    )


class Partition(Choice):
    """``natural`` is a name, but no function."""

    alpha: PositiveFloat | None = Field(1.0, description="A smaller alpha skews the labels more.")
    path: AbsolutePath | None = Field(
        None, description="A saved split, which is used in place of the method."
    )


class Training(Section):
    optimizer: Literal["adam", "adamw", "sgd"] = Field(
        "adam", description="A client's optimiser, which starts afresh in each round."
    )
    learning_rate: PositiveFloat | None = Field(
        0.001,
        description="The learning rate of the first round. With `null` it is 0.003 for rows of "
        "features, 5e-5 for all of a pretrained model, and otherwise 0.001.",
    )
    decay: float = Field(
        1.0, gt=0, le=1, description="Multiplies the learning rate after each round."
    )
    schedule: Literal["constant", "cosine"] = Field(
        "constant",
        description="With `cosine`, the learning rate also falls along half a cosine over the run.",
    )
    momentum: float = Field(0.0, ge=0, lt=1, description="SGD's momentum.")
    epochs: _Epochs = Field(
        1, description="A client's passes over its examples in a round. It may be a fraction."
    )
    batch_size: Count = Field(32, description="The number of examples in one step.")
    proximal: NonNegativeFloat = Field(
        0.0, description="FedProx's mu, which holds a client's model near the global one."
    )
    weight_decay: NonNegativeFloat = Field(0.0, description="Weight decay, as in PyTorch.")
    clip: PositiveFloat | None = Field(
        None, description="The norm to which each step's gradient is clipped."
    )
    augment: bool | _Augmentation | list[_Augmentation] = Field(
        False, description="Changes images at random: `crop`, `flip`, or `true` for both."
    )
    loss: Plugin = Field(None, description="Your own loss function, in place of the task's.")

    @property
    def augmentations(self) -> tuple[str, ...]:
        """The names of the augmentations, however ``augment`` was written."""
        if isinstance(self.augment, bool):
            return ("crop", "flip") if self.augment else ()
        return (self.augment,) if isinstance(self.augment, str) else tuple(self.augment)


class ServerTraining(Section):
    epochs: Literal[0] | _Epochs = Field(
        0, description="The global server's passes over its own examples after each average."
    )
    share: float = Field(
        0.5,
        gt=0,
        lt=1,
        description="The share of the validation set that it trains on. Only the rest validates.",
    )


class Finetune(Section):
    name: Literal["all", "head", "lora"] = Field(
        "all", description="What is trained of a pretrained model."
    )
    rank: Annotated[int, Field(gt=0, le=_MAX_RANK)] | None = Field(
        None, description="The rank of LoRA's adapters."
    )
    alpha: PositiveFloat | None = Field(
        None, description="LoRA scales its adapters by `alpha / rank`."
    )
    targets: Names | None = Field(
        None,
        description="The ends of the names of the layers that LoRA adapts, if not the usual ones.",
    )


class Privacy(Section):
    clip: PositiveFloat | None = Field(
        None, description="The norm to which a client's update is clipped."
    )
    noise: NonNegativeFloat = Field(
        0.0,
        description="The noise multiplier: the noise's standard deviation, relative to the most "
        "that one client can add.",
    )
    delta: float = Field(1e-5, gt=0, lt=1, description="The delta at which epsilon is reported.")
    scope: Literal["run", "model"] = Field(
        "run",
        description="What epsilon covers. With `run` it is all that the run records. With `model` "
        "it is the global models, given who was selected, and clients may be valued without noise.",
    )
    seed: NonNegativeInt | None = Field(
        None,
        description="Makes the noise repeatable. Whoever knows this seed can subtract the noise.",
    )

    @property
    def covers_run(self) -> bool:
        """Whether the clients' examples may reach the run's records only through the noise."""
        return bool(self.noise) and self.scope == "run"


class Topology(Section):
    name: Literal["two_tier", "flat"] = Field(
        "two_tier",
        description="With `flat` there is no global server, and edge servers average with their "
        "neighbours.",
    )
    neighbours: PositiveInt | None = Field(
        None, description="Under `flat`, how many of its nearest servers each one links to."
    )


class Devices(Section):
    name: str = Field(
        "equal",
        description="Whether all clients' devices are equal, or drawn at random.",
    )
    path: AbsolutePath | None = Field(None, description="Your own table of the clients' devices.")
    seconds_per_example: NonNegativeFloat = Field(
        0.005, description="A client's time for a forward pass. Training takes three times that."
    )
    server_seconds_per_example: NonNegativeFloat = Field(
        0.0,
        description="A server's time for a forward pass, when it values updates or trains. "
        "At 0, as in the paper, that work is free.",
    )
    mbps: PositiveFloat = Field(20.0, description="A client's bandwidth each way, in Mbit/s.")
    server_mbps: PositiveFloat = Field(
        1000.0, description="The bandwidth from an edge server to the other servers, in Mbit/s."
    )
    shared_mbps: PositiveFloat | None = Field(
        None, description="The bandwidth that all clients of one server share, in Mbit/s."
    )
    sigma: NonNegativeFloat = Field(
        0.0, description="The sigma of the lognormal speeds and bandwidths."
    )
    compute_watts: _Watts = Field(2.0, description="A client's power while it computes.")
    radio_watts: _Watts = Field(1.0, description="A client's power while it sends or receives.")

    @field_validator("sigma")
    @classmethod
    def _check_sigma(cls, sigma: float) -> float:
        if sigma > _MAX_SIGMA:
            raise ValueError(
                f"devices.sigma={sigma:g} spreads speeds further than a number can hold. It "
                "is the deviation of their logarithms: at 0.6, one client in six is 1.8 times "
                "slower than the median, or more"
            )
        return sigma


class Positions(Section):
    name: Literal["none", "random"] = Field(
        "none", description="With `random`, clients and servers are placed at random on a square."
    )
    clients: AbsolutePath | None = Field(None, description="A table of the clients' positions.")
    servers: AbsolutePath | None = Field(None, description="A table of the servers' positions.")
    range: PositiveFloat | None = Field(
        None, description="The most metres over which a client reaches a server."
    )
    speed: float = Field(
        0.0, ge=0, le=_MAX_METRES, description="The metres that a client moves in a second."
    )
    # The default is the spacing of ITU-R's urban micro cells.
    spacing: float = Field(
        200.0,
        gt=0,
        le=_MAX_METRES,
        description="The side, in metres, of each server's share of the random square.",
    )

    @property
    def are_given(self) -> bool:
        """Whether clients and servers have positions."""
        return bool(self.name == "random" or self.clients or self.servers)


class Change(Section):
    fraction: Share = Field(default=0.0, description="The share of the clients, drawn at random.")
    round: PositiveInt | None = Field(
        default=None, description="The round in which these clients join or leave."
    )


class Availability(Section):
    path: AbsolutePath | None = Field(
        None, description="A table of when each client is available: client,start,end in seconds."
    )
    offline: Share = Field(0.0, description="Each client's chance of being offline in a round.")
    join: Change = Field(Change(), description="Clients that are offline before some round.")
    leave: Change = Field(Change(), description="Clients that are offline from some round on.")
