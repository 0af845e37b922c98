"""From the aggregated update to the global model's step."""

from scopefl.methods.algorithms.interface import Extras, apply_algorithm_server
from scopefl.methods.memory import pack, unpack
from scopefl.methods.optimizers.interface import OptimizerContext, apply_optimizer
from scopefl.models.weights import (
    Mean,
    Weights,
    copied,
)
from scopefl.system.seeding import stream
from scopefl.training.jobs import Setup
from scopefl.training.state import GlobalModel


def algorithm_step(
    setup: Setup, round_number: int, model: GlobalModel, change: Weights, extras: Mean
) -> tuple[Weights, Weights, bytes]:
    """Run the algorithm's part at the global server, such as SCAFFOLD's or FedNova's.

    Args:
        setup: the run's methods.
        round_number: from 1.
        model: the global model before the round.
        change: the aggregated update.
        extras: the mean of the tensors that the clients sent with their updates.

    Returns:
        The update as the algorithm leaves it, the tensors that the next round's clients receive,
        and the packed memory.
    """
    given = Extras(
        round=round_number,
        received=extras.value(),
        share=extras.weight / sum(setup.sizes),
        update=setup.only_parameters(change),
        send=copied(model.broadcast),
        memory=unpack(model.memories.algorithm_server),
        weights=copied(setup.only_parameters(model.sent)),
        rng=stream(setup.method_seed, "algorithm", round_number),
    )
    update, broadcast = apply_algorithm_server(setup.algorithm, given)
    memory = pack(given.memory, f"the server of the algorithm {setup.algorithm.name}")
    return change | update, broadcast, memory


def optimizer_step(
    setup: Setup, round_number: int, model: GlobalModel, change: Weights
) -> tuple[Weights, Weights, bytes]:
    """Run the server optimiser on the aggregated update.

    Returns:
        The model's step, how far beyond it the next round's clients start, and the packed memory.
    """
    context = OptimizerContext(
        round=round_number,
        rng=stream(setup.method_seed, "server optimizer", round_number),
        memory=unpack(model.memories.server_optimizer),
        _weights=setup.only_parameters(model.sent),
    )
    step, ahead = apply_optimizer(setup.server_optimizer, change, context)
    memory = pack(context.memory, f"the server optimiser {setup.server_optimizer.name}")
    return step, ahead, memory
