import logging
import math
import sys

import pytest
import torch
from safetensors.torch import load_file
from scipy import optimize, stats

from scopefl import InputError
from scopefl.training.privacy import DPFedAvg
from tests.networks import with_batch_norm
from tests.small import play, world


def gaussian_epsilon(noise, rounds, delta):
    """The Gaussian mechanism's exact curve (Balle and Wang, 2018). Rounds add up as squares."""
    mu = math.sqrt(rounds) / noise

    def excess(epsilon):
        far = math.exp(epsilon + stats.norm.logcdf(-epsilon / mu - mu / 2))
        return stats.norm.cdf(-epsilon / mu + mu / 2) - far - delta

    return optimize.brentq(excess, 0, 1e4)


@pytest.mark.parametrize(("noise", "rounds"), [(1, 1), (0.3, 40), (2, 15), (50, 3)])
@pytest.mark.parametrize("delta", [1e-5, 1e-8])
def test_epsilon_is_never_below_the_exact_one_and_not_far_above(noise, rounds, delta):
    exact = gaussian_epsilon(noise, rounds, delta)
    privacy = DPFedAvg(clip=1, noise=noise, delta=delta, max_weight=1)
    assert exact <= privacy.epsilon(rounds) <= 1.15 * exact


def change_of(run, **settings):
    model, final = world(**settings).setup.model, run.folder / "model.safetensors"
    start = dict(model.named_parameters()) | dict(model.named_buffers())
    return {name: tensor - start[name].detach() for name, tensor in load_file(final).items()}


def flat(change):
    return torch.cat([tensor.flatten().double() for tensor in change.values()])


ONE_ROUND = {"mechanism": "random", "rounds": 1, "model": with_batch_norm, "privacy.clip": 0.01}


@pytest.mark.parametrize("instead", ["zeros", "nothing"])
def test_the_largest_client_moves_the_model_by_the_bound_and_no_more(tmp_path, instead):
    everyone = ONE_ROUND | {"capacity": 3, "scenario.fraction": 1}
    sizes = world().setup.sizes

    def sending(factor):
        def send(turn):
            update = turn.train()
            if turn.client != sizes.index(max(sizes)):
                return update
            return None if factor is None else {name: factor * t for name, t in update.items()}

        return change_of(play(tmp_path, **everyone, scenario=send), model=with_batch_norm)

    gap = flat(sending(1e6)) - flat(sending(0 if instead == "zeros" else None))
    bound = 0.01 * 50 / sum(min(size, 50) for size in sizes)
    assert max(sizes) > 50
    assert gap.norm() == pytest.approx(bound, rel=1e-3)


def half_frozen(shape, classes):
    frozen = torch.nn.Linear(64, 300).requires_grad_(False)
    layers = frozen, torch.nn.BatchNorm1d(300), torch.nn.Linear(300, classes)
    return torch.nn.Sequential(torch.nn.Flatten(), *layers)


def test_the_noise_is_the_bound_times_the_multiplier_and_spares_frozen_weights(tmp_path):
    noise = {"privacy.noise": 500, "privacy.seed": 0}
    run = play(tmp_path, **ONE_ROUND | noise | {"model": half_frozen})
    seated = run.clients.samples[run.clients.server.notna()]
    deviation = 500 * 0.01 * 50 / seated.clip(upper=50).sum()
    change = change_of(run, model=half_frozen)
    for name in ("3.weight", "2.running_mean"):
        assert change[name].std() == pytest.approx(deviation, rel=0.15)
    assert not any(change[name].any() for name in ("1.weight", "2.num_batches_tracked"))
    assert (1 + change["2.running_var"]).min() > 0
    assert run.rounds.epsilon[0] == pytest.approx(gaussian_epsilon(500, 1, 1e-5), rel=0.3)


def test_a_variance_stays_positive_under_a_server_optimiser(tmp_path):
    settings = {"model": half_frozen, "privacy.noise": 2000, "privacy.seed": 0, "rounds": 3}
    run = play(tmp_path, **ONE_ROUND | settings, server_optimizer="lookahead")
    assert run.rounds.loss.notna().all()
    assert run.rounds.epsilon.is_monotonic_increasing


def test_noise_needs_a_clip(tmp_path):
    with pytest.raises(InputError, match=r"privacy needs privacy\.clip"):
        play(tmp_path, **{"privacy.noise": 1})


def test_accounting_leaves_the_programs_logging_alone(monkeypatch):
    pytest.importorskip("opacus")
    for name in [name for name in sys.modules if name.partition(".")[0] == "opacus"]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(logging.root, "handlers", [])
    assert DPFedAvg(clip=1, noise=1, delta=1e-5, max_weight=1).epsilon(3) > 0
    assert logging.root.handlers == []
