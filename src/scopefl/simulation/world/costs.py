"""Working out what a round costs each client, and which clients follow the run's strategy."""

from dataclasses import replace

import numpy as np

from scopefl.config import Config
from scopefl.methods.costs.interface import CostContext, Floats, apply_costs
from scopefl.methods.costs.lasting import lasting
from scopefl.methods.local_training import PASSES_PER_STEP
from scopefl.methods.traits import Method
from scopefl.network.clock import Clock
from scopefl.network.transfers import Payload
from scopefl.system.messages import note
from scopefl.system.seeding import stream


def build_costs(config: Config, model: Method, clock: Clock) -> Floats | None:
    """Return each client's lasting cost, or None if costs are drawn anew as in the paper."""
    listed = clock.devices.cost
    if model.traits.idle:
        if listed is None:
            return None
        note("The table of devices has a column cost, so costs are those of costs=lasting")
        model = Method("lasting", lasting, {})
    seconds, joules = _round_alone(clock)
    plain_route = replace(clock.route, edge_rounds=1, payload=Payload())
    plain = replace(
        clock, route=plain_route, passes=lambda: PASSES_PER_STEP * clock.sizes.astype(float)
    )
    _, plain_joules = _round_alone(plain)
    clients = CostContext(
        sizes=clock.sizes.copy(),
        seconds=seconds,
        joules=joules,
        usual_joules=float(plain_joules.mean()),
        listed=np.full(config.clients, np.nan) if listed is None else listed.copy(),
        max_quote=config.economy.max_quote,
        rng=stream(config.seed, "costs"),
    )
    return apply_costs(model, clients)


def _round_alone(clock: Clock) -> tuple[Floats, Floats]:
    """Return each client's seconds and joules for a round, alone at its nearest server."""
    route = replace(clock.route, forwards=False)
    devices = replace(clock.devices, spells=None, stays=None)
    clock = replace(
        clock,
        devices=devices,
        route=route,
        shared_mbps=None,
        deadline=None,
        quorum=None,
        keeps_late_updates=False,
    )
    clients = np.arange(len(clock.sizes))
    nearest = clock.reach.servers[clients, clock.seconds.argmin(axis=1)]
    cost = clock.cost(clock.schedule(nearest), silent=())
    seconds = np.array([cost.needed[client] for client in clients.tolist()])
    return seconds, np.array([cost.joules[client] for client in clients.tolist()])


def choose_strategists(config: Config, strategy: Method) -> tuple[int, ...]:
    """Return a random ``strategy.fraction`` of the clients. A larger one includes a smaller."""
    if strategy.traits.idle:
        return ()
    count = int(config.strategy.fraction * config.clients + 0.5)
    if config.strategy.fraction and not count:
        note(f"strategy.fraction={config.strategy.fraction} leaves no client for {strategy.name}")
    order = stream(config.seed, "strategists").permutation(config.clients)
    return tuple(sorted(order[:count].tolist()))
