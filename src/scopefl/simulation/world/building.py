"""Putting a run's world together from its config."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from scopefl.config import Config
from scopefl.config.loading import Methods, load_methods
from scopefl.data.saved_split import SavedSplit
from scopefl.economy.rankings import ClientWeights, Economy, ServerWeights
from scopefl.errors import InputError
from scopefl.methods.aggregators.interface import FEDAVG
from scopefl.methods.behaviours.honest import honest
from scopefl.methods.recipe import Recipe
from scopefl.methods.traits import Method
from scopefl.models.hardware import choose_device
from scopefl.network.clock import Clock
from scopefl.simulation.world.datasets import Workload, load_workload
from scopefl.simulation.world.links import Links, build_links, links_at
from scopefl.simulation.world.network import build_clock
from scopefl.system.seeding import stream
from scopefl.training.jobs import Setup
from scopefl.training.privacy import Privacy

_LEAST_USUAL_DECAY = 0.1


@dataclass(frozen=True)
class World:
    """What a run is played in. ``ranker`` is the economy with the method's weights."""

    config: Config
    methods: Methods
    setup: Setup
    names: tuple[str, ...] | None
    economy: Economy
    ranker: Economy
    clock: Clock
    links: Links
    split: SavedSplit | None = None

    def at(self, seconds: float, taken: Sequence[int]) -> Self:
        """Return the world at a simulated time. ``taken`` names a server for each seat in use."""
        world, config, links = self, self.config, self.links
        if links.positions and config.positions.speed and seconds:
            links = links_at(config, links.positions, links.backbone, seconds)
            clock = replace(self.clock, latency=links.latency, near=links.near, signal=links.signal)
            world = replace(world, links=links, clock=clock)._trading(
                latency=links.latency, near=links.near
            )
        if taken:
            free = config.capacities - np.bincount(taken, minlength=config.servers)
            world = world._trading(capacities=tuple(free.tolist()))
        return world

    def playing(self, behaviour: Method) -> list[int]:
        """Return the clients that have a behaviour."""
        return [client for client, own in enumerate(self.setup.behaviours) if own is behaviour]

    def _trading(self, **changes: Any) -> Self:
        economy, ranker = (replace(each, **changes) for each in (self.economy, self.ranker))
        return replace(self, economy=economy, ranker=ranker)


def build_world(
    config: Config, notify: Callable[[str], None], methods: Methods | None = None
) -> World:
    """Load and check all inputs."""
    if not config.executor.address:
        choose_device(config.device)
    methods = methods or load_methods(config, notify)
    return world_around(load_workload(config, notify), config, notify, methods)


def world_around(
    task: Workload, config: Config, notify: Callable[[str], None], methods: Methods
) -> World:
    """Build the rest, once the data is loaded."""
    config = config.with_data(len(task.shares), task.data.kind)
    setup = _build_setup(config, methods, task, notify)
    links = build_links(config, task.names, notify)
    clock = build_clock(config, setup, task.names, links, notify)
    return World(
        config,
        methods,
        setup,
        task.names,
        *build_economies(config, links),
        clock,
        links,
        task.split,
    )


def build_economies(config: Config, links: Links | None = None) -> tuple[Economy, Economy]:
    """Return the economy, and the same with the weights that the method's servers rank by."""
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


def _build_setup(
    config: Config, methods: Methods, task: Workload, notify: Callable[[str], None]
) -> Setup:
    augment = config.training.augmentations
    if augment and task.data.train.inputs.ndim != 4:
        raise InputError("training.augment crops and flips images, and this data holds none")
    if config.training.decay < _LEAST_USUAL_DECAY and config.rounds > 1:
        notify(
            f"Warning: training.decay={config.training.decay:g} multiplies the learning rate by "
            "that in every round, so learning soon stops. Did you mean training.weight_decay?"
        )
    if config.training.momentum and config.training.optimizer != "sgd":
        notify(f"training.momentum is SGD's, and has no effect on {config.training.optimizer}")
    keys: dict[str, Any] = dict(config.training) | {"augment": augment, "loss": methods.loss}
    recipe = Recipe(
        **keys,
        rounds=config.rounds,
        edge_rounds=config.edge_rounds,
        bfloat16=config.precision == "bfloat16",
        variance=task.data.target[1] ** 2 if task.data.target else 1.0,
    )
    at_edge = config.aggregation.at == "edge"
    return Setup(
        data=task.data,
        shares=task.shares,
        behaviours=_cast(config, methods.behaviours, notify),
        model=task.model,
        recipe=recipe,
        measure=methods.measure,
        seed=config.seed,
        edge=methods.aggregator if at_edge else FEDAVG,
        top=FEDAVG if at_edge else methods.aggregator,
        algorithm=methods.algorithm,
        compressor=methods.compressor,
        server_optimizer=methods.server_optimizer,
        privacy=_privacy(config, task, notify),
        edge_rounds=config.edge_rounds,
        device=config.device,
        fast=config.fast,
    )


def _privacy(config: Config, task: Workload, notify: Callable[[str], None]) -> Privacy | None:
    chosen = config.privacy
    if not chosen.clip:
        return None
    notify(
        "Epsilon covers the global models, given who had seats. It does not cover the seats, "
        "contributions, scores, losses and pay, which are recorded without noise"
        if chosen.noise
        else "privacy.noise is 0, so updates are clipped but not private"
    )
    mean_size = math.ceil(sum(map(len, task.shares)) / len(task.shares))
    return Privacy(chosen.clip, chosen.noise, chosen.delta, mean_size)


def _cast(
    config: Config, behaviours: tuple[Method, ...], notify: Callable[[str], None]
) -> tuple[Method, ...]:
    """Deal the behaviours to a share of the clients, in turn. A larger share includes a smaller."""
    fraction, rest = config.scenario.fraction, Method("honest", honest, {})
    count = int(fraction * config.clients + 0.5)
    if fraction and (left_out := [behaviour.name for behaviour in behaviours[count:]]):
        notify(f"scenario.fraction={fraction} leaves no client for {', '.join(left_out)}")
    lots = stream(config.seed, "behaviour").permutation(config.clients)
    return tuple(behaviours[lot % len(behaviours)] if lot < count else rest for lot in lots)
