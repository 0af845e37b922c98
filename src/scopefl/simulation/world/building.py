"""Building a run's world from its config: everything that is fixed before the first round."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from scopefl.config import Config
from scopefl.config.loading import Methods, load_methods
from scopefl.config.rules import check_model_size, check_personal_size
from scopefl.data.examples import Data
from scopefl.data.saved_split import SavedSplit
from scopefl.economy.bids import ClientWeights, Economy, ServerWeights
from scopefl.errors import InputError
from scopefl.methods.aggregators.interface import FEDAVG
from scopefl.methods.behaviours.honest import honest
from scopefl.methods.local_training import Recipe
from scopefl.methods.traits import Method
from scopefl.models.frozen import personal_tensors
from scopefl.models.hardware import choose_device
from scopefl.models.weights import Weights, size_in_bytes, weights_of
from scopefl.network.clock import Clock
from scopefl.simulation.world.costs import build_costs, choose_strategists
from scopefl.simulation.world.datasets import Workload, load_workload
from scopefl.simulation.world.network import Links, build_clock, build_links, links_at
from scopefl.system.messages import note, warn
from scopefl.system.seeding import stream, varied
from scopefl.training.jobs import ServerTraining, Setup
from scopefl.training.privacy import DPFedAvg
from scopefl.training.state import State

_LEAST_USUAL_DECAY = 0.1


@dataclass(frozen=True, kw_only=True)
class World:
    """A run's settings, methods, data, economy and network.

    Attributes:
        setup: what training needs.
        names: the clients', if the data gives them any.
        economy: draws the quotes, and defines welfare.
        ranking_economy: the same, with the weights that the mechanism has the servers rank by.
        strategists: the clients who follow the run's strategy.
        split: the partition of the examples, as the run folder stores it.
    """

    config: Config
    methods: Methods
    setup: Setup
    names: tuple[str, ...] | None
    economy: Economy
    ranking_economy: Economy
    clock: Clock
    links: Links
    strategists: tuple[int, ...] = ()
    split: SavedSplit | None

    @property
    def method_seed(self) -> int:
        """The seed of the draws of the bidding, the selector and the payment rule."""
        return varied(self.economy.seed, self.config.method_seed)

    def at(self, seconds: float, taken: Sequence[int]) -> Self:
        """Return the world at a simulated time. ``taken`` names a server for each seat in use."""
        world, config, links = self, self.config, self.links
        if self.clock.changes:
            world = replace(world, clock=self.clock.at(seconds))
        if links.positions and links.positions.are_moving and seconds:
            links = links_at(config, links.positions, links.backbone, seconds)
            clock = replace(
                world.clock, latency=links.latency, near=links.near, signal=links.signal
            )
            world = replace(world, links=links, clock=clock)
            world = world._with_economy(latency=links.latency, near=links.near)
        if taken:
            free = config.capacities - np.bincount(taken, minlength=config.servers)
            world = world._with_economy(capacities=tuple(free.tolist()))
        return world

    def with_market_seed(self, seed: int) -> Self:
        """Return the same clients and servers, with other random numbers in each round's market."""
        return self._with_economy(seed=seed)

    def clients_with(self, behaviour: Method) -> list[int]:
        """Return the clients that have a behaviour."""
        return [client for client, own in enumerate(self.setup.behaviours) if own is behaviour]

    def _with_economy(self, **changes: Any) -> Self:
        return replace(
            self,
            economy=replace(self.economy, **changes),
            ranking_economy=replace(self.ranking_economy, **changes),
        )


def build_world(config: Config, methods: Methods | None = None) -> World:
    """Load and check all of a run's inputs. ``methods`` are loaded too, unless they are given."""
    if not config.executor.address:
        choose_device(config.device)
    methods = methods or load_methods(config)
    return assemble_world(config, methods, load_workload(config))


def assemble_world(config: Config, methods: Methods, workload: Workload) -> World:
    """Build the world around data and a model that are loaded already."""
    config = config.with_data(len(workload.shares), workload.data.kind)
    setup = _build_setup(config, methods, workload)
    links = build_links(config, workload.names)
    clock = build_clock(config, setup, workload.names, links)
    economy, ranking_economy = build_economies(config, links)
    costs = build_costs(config, methods.costs, clock)
    return World(
        config=config,
        methods=methods,
        setup=setup,
        names=workload.names,
        economy=replace(economy, costs=costs),
        ranking_economy=replace(ranking_economy, costs=costs),
        strategists=choose_strategists(config, methods.strategy),
        clock=clock,
        links=links,
        split=workload.split,
    )


def initial_state(world: World) -> State:
    """Return the state before the first round, or refuse a model too large for the world."""
    weights = weights_of(world.setup.model)
    check_model_size(world.config, size_in_bytes(weights))
    return State.initial(weights, world.config.clients)


def build_economies(config: Config, links: Links | None = None) -> tuple[Economy, Economy]:
    """Return the economy, and the same with the weights that the mechanism's servers rank by."""
    links = links or build_links(config)
    economy = Economy(
        links.latency,
        config.capacities,
        config.seed,
        (config.economy.min_quote, config.economy.max_quote),
        ClientWeights(**dict(config.economy.client_weights)),
        ServerWeights(**dict(config.economy.server_weights)),
        links.near,
    )
    weights = config.mechanism.server_weights or config.economy.server_weights
    return economy, replace(economy, server_weights=ServerWeights(**dict(weights)))


def _build_setup(config: Config, methods: Methods, workload: Workload) -> Setup:
    at_edge = config.aggregation.at == "edge"
    data, server_training = _set_aside_for_server(config, workload.data)
    return Setup(
        data=data,
        server_training=server_training,
        shares=workload.shares,
        client_tests=workload.client_tests,
        model=workload.model,
        personal=_choose_personal(config, workload),
        recipe=_build_recipe(config, methods, workload),
        behaviours=_assign_behaviours(config, methods.behaviours),
        algorithm=methods.algorithm,
        compressor=methods.compressor,
        measure=methods.measure,
        further_measures=methods.further_measures,
        edge_aggregator=methods.aggregator if at_edge else FEDAVG,
        global_aggregator=FEDAVG if at_edge else methods.aggregator,
        server_optimizer=methods.server_optimizer,
        privacy=_build_privacy(config, workload),
        seed=config.seed,
        method_seed=varied(config.seed, config.method_seed),
        device=config.device,
        fast=config.fast,
        observes_work=bool(config.economy.budget or methods.measure.traits.review)
        and not config.privacy.covers_run,
    )


def _set_aside_for_server(config: Config, data: Data) -> tuple[Data, ServerTraining | None]:
    """Take the global server's training examples out of the validation set, if it has any."""
    settings, total = config.server_training, len(data.validation)
    if not settings.epochs:
        return data, None
    if total < 2:
        raise InputError("server_training needs dataset.validation_size to be at least 2")
    count = min(max(1, round(settings.share * total)), total - 1)
    order = stream(config.seed, "server examples").permutation(total)
    own = ServerTraining(data.validation[order[:count]], settings.epochs)
    return data.validating_on(np.sort(order[count:])), own


def _choose_personal(config: Config, workload: Workload) -> Weights:
    personal = personal_tensors(workload.model, config.personal)
    check_personal_size(config, size_in_bytes(personal))
    if config.personal == "all":
        note("Every client trains alone in every round, whether or not it is selected")
    if personal:
        advice = (
            "" if workload.client_tests else ". To test each client's own, set dataset.client_test"
        )
        note(f"The global model is tested with the mean of the clients' personal tensors{advice}")
    return personal


def _build_recipe(config: Config, methods: Methods, workload: Workload) -> Recipe:
    training, data = config.training, workload.data
    if training.augmentations and data.train.inputs.ndim != 4:
        raise InputError("training.augment crops and flips images, and this data holds none")
    if training.decay < _LEAST_USUAL_DECAY and config.rounds > 1:
        warn(
            f"training.decay={training.decay:g} multiplies the learning rate by that in every "
            "round, so learning soon stops. Did you mean training.weight_decay?"
        )
    if training.momentum and training.optimizer != "sgd":
        note(f"training.momentum is SGD's, and has no effect on {training.optimizer}")
    keys: dict[str, Any] = dict(training) | {
        "augment": training.augmentations,
        "loss": methods.loss,
    }
    return Recipe(
        **keys,
        rounds=config.rounds,
        edge_rounds=config.edge_rounds,
        bfloat16=config.precision == "bfloat16",
        variance=data.target[1] ** 2 if data.target else 1.0,
    )


def _build_privacy(config: Config, workload: Workload) -> DPFedAvg | None:
    privacy = config.privacy
    if not privacy.clip:
        return None
    if not privacy.noise:
        note("privacy.noise is 0, so updates are clipped but not private")
    elif privacy.scope == "model":
        note(
            "Epsilon is conditional: it covers the global models, given who was selected. The "
            "selection, contributions, scores, losses and pay are recorded without noise"
        )
    if privacy.noise and privacy.seed is not None:
        note(
            "privacy.seed makes the noise repeatable. It is stored, so anyone who has the run "
            "folder can subtract the noise"
        )
    mean_size = math.ceil(sum(map(len, workload.shares)) / len(workload.shares))
    return DPFedAvg(
        clip=privacy.clip,
        noise=privacy.noise,
        delta=privacy.delta,
        seed=privacy.seed,
        max_weight=mean_size,
    )


def _assign_behaviours(config: Config, behaviours: tuple[Method, ...]) -> tuple[Method, ...]:
    """Return each client's behaviour.

    A random ``scenario.fraction`` of the clients get the scenario's behaviours in turn, and the
    rest are honest. Under one seed, a larger fraction includes the clients of a smaller one.
    """
    fraction, default = config.scenario.fraction, Method("honest", honest, {})
    count = int(fraction * config.clients + 0.5)
    unused = [behaviour.name for behaviour in behaviours[count:]]
    if fraction and unused:
        note(f"scenario.fraction={fraction} leaves no client for {', '.join(unused)}")
    ranks = stream(config.seed, "behaviour").permutation(config.clients)
    return tuple(behaviours[rank % len(behaviours)] if rank < count else default for rank in ranks)
