from dataclasses import replace

import byzfl
import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from scipy.optimize import brentq
from scipy.spatial.distance import cdist, pdist

from scopefl import InputError
from scopefl.methods.behaviours.backdoor import backdoor
from scopefl.methods.behaviours.interface import Turn, goal_of
from scopefl.methods.behaviours.label_shift import label_shift
from scopefl.methods.behaviours.lazy import lazy
from scopefl.methods.behaviours.targeted_flip import targeted_flip
from scopefl.methods.traits import Method, Traits, traits_of
from scopefl.models.hardware import isolated
from scopefl.models.weights import as_row, weights_of
from scopefl.training.client import client_loss, client_update
from scopefl.training.jobs import RoundStart
from scopefl.training.worker import Worker
from tests.networks import with_batch_norm
from tests.small import play, world


class Stage:
    """The bad clients of a scenario, and what they send or would send if they were honest."""

    def __init__(self, name, **options):
        setup = world(
            scenario={"name": name, "fraction": 0.5, **options}, model=with_batch_norm
        ).setup
        self.bad = [c for c, behaviour in enumerate(setup.behaviours) if behaviour.name == name]
        self.names, weights = setup.parameters, weights_of(setup.model)
        self.start = RoundStart(round=1, weights=weights)
        self.worker = Worker(setup)
        self._honest = Worker(replace(setup, behaviours=world().setup.behaviours))

    def sent(self, client, honest=False):
        with isolated(self.worker.device):
            worker = self._honest if honest else self.worker
            return client_update(worker, client, self.start, 1).change

    def row(self, client, honest=False):
        return as_row(self.sent(client, honest), self.names).numpy()


def test_alie_equals_byzfl_on_the_attackers_honest_updates():
    stage = Stage("alie", z=0.7)
    for _ in range(2):
        known = np.array([stage.row(client, honest=True) for client in stage.bad])
        for client in stage.bad:
            expected = byzfl.ALittleIsEnough(0.7)(known)
            np.testing.assert_allclose(stage.row(client), expected, atol=1e-7)
        # Another server's model in the same round must not get the kept answer.
        halved = {name: tensor / 2 for name, tensor in stage.start.weights.items()}
        stage.start = replace(stage.start, weights=halved)
    assert client_loss(stage.worker, client, stage.start, halved) > 0


def test_alie_alone_is_honest():
    stage = Stage("alie", fraction=0.125)
    assert (stage.row(*stage.bad) == stage.row(*stage.bad, honest=True)).all()


def test_sign_flip_equals_byzfl_and_leaves_the_statistics():
    stage = Stage("sign_flip")
    client = stage.bad[0]
    assert (stage.row(client) == byzfl.SignFlipping()(stage.row(client, honest=True)[None])).all()
    assert stage.sent(client)["2.running_var"].equal(stage.sent(client, True)["2.running_var"])


@pytest.mark.parametrize(("name", "mean"), [("noise_riders", 0), ("replay_riders", 1)])
def test_riders_send_noise_of_their_own_around_what_they_replay(name, mean):
    stage = Stage(name, sigma=0.1)
    assert stage.row(stage.bad[0]).mean() == pytest.approx(0, abs=0.01)
    last = {key: torch.ones(tensor.shape) for key, tensor in stage.start.weights.items()}
    stage.start = replace(stage.start, history=(last,))
    first, second = map(stage.row, stage.bad[:2])
    assert (first.mean(), first.std()) == pytest.approx((mean, 0.1), abs=0.01)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
    assert not stage.sent(stage.bad[0])["2.running_var"].any()


def test_label_shift_wraps_around_and_refuses_a_full_turn():
    stage, seen = Stage("label_shift"), []

    def watched(turn):
        spy = replace(turn, _train=lambda _, labels: seen.extend(labels - turn.labels))
        label_shift(spy, 3)
        label_shift(spy, 10)

    setup = replace(stage.worker.setup, behaviours=(Method("watched", watched, {}),) * 8)
    with pytest.raises(InputError, match="changes none of 10 classes"):
        client_update(Worker(setup), 0, stage.start, 1)
    assert set(map(int, seen)) == {3, -7}


def test_scaling_lengthens_the_step_and_leaves_the_statistics():
    stage = Stage("scaling", factor=4)
    client = stage.bad[0]
    assert (stage.row(client) == 4 * stage.row(client, honest=True)).all()
    assert stage.sent(client)["2.running_var"].equal(stage.sent(client, True)["2.running_var"])


@pytest.mark.parametrize("push", ["mean", "sign", "deviation"])
def test_min_max_goes_as_far_as_a_search_finds_room(push):
    stage = Stage("min_max", push=push)
    # The attack is stated for gradients, which point against the updates.
    known = -np.array([stage.row(client, honest=True) for client in stage.bad], float)
    mean, widest = known.mean(axis=0), pdist(known).max()
    way = -{"mean": mean, "sign": np.sign(mean), "deviation": known.std(axis=0)}[push]
    far = brentq(lambda gamma: cdist([mean + gamma * way], known).max() - widest, 0, 1e3)
    np.testing.assert_allclose(-stage.row(stage.bad[0]), mean + far * way, atol=1e-6)


def trained_on(behaviour, **options):
    """Return a client's turn, and the inputs and labels that a behaviour trains on in it."""
    data, seen = world().setup.data, []
    turn = Turn(0, 1, 1, 0, {}, data.train[:200], data, {}, (), lambda *xy: seen.extend(xy) or {})
    behaviour(turn, **options)
    return turn, *seen


def test_a_lazy_client_trains_on_its_share():
    turn, inputs, labels = trained_on(lazy, effort=0.05)
    rows = torch.cdist(inputs.flatten(1), turn.inputs.flatten(1)).argmin(dim=1)
    assert len(rows.unique()) == 10
    assert labels.equal(turn.labels[rows])


def test_a_targeted_flip_renames_one_class_and_aims_at_its_test_examples():
    turn, _, labels = trained_on(targeted_flip, source=3, target=8)
    assert labels.tolist() == [8 if label == 3 else label for label in turn.labels.tolist()]
    inputs, wanted = traits_of(targeted_flip).goal(turn.data, 3, 8)
    assert inputs.equal(turn.data.standardise(turn.data.test)[turn.data.test.labels == 3])
    assert set(wanted.tolist()) == {8}


def test_a_backdoor_trains_on_the_trigger_that_its_goal_carries():
    turn, inputs, labels = trained_on(backdoor, target=4, poisoned=0.25)
    changed = (inputs != turn.inputs).flatten(1).any(dim=1)
    assert changed.sum() == 50
    assert labels.equal(turn.labels.masked_fill(changed, 4))
    tested, _ = traits_of(backdoor).goal(turn.data, 4)
    assert len(tested) == (turn.data.test.labels != 4).sum()
    trigger = (inputs != turn.inputs).any(dim=0)
    assert trigger.sum() == 4
    assert len(torch.cat([inputs[changed], tested])[:, trigger].unique()) == 1


@pytest.mark.parametrize(
    ("goal", "complaint"),
    [
        (lambda data: traits_of(backdoor).goal(data, 10), "target=10 is no class"),
        (lambda data: traits_of(targeted_flip).goal(data, 2, 2), "both 2"),
        (lambda data: None, "but it returned None"),
        (lambda data: (torch.ones(3, 5), torch.ones(3)), r"shapes are \(3, 5\)"),
        (lambda data: (data.standardise(data.test[:0]), []), "no example on which"),
    ],
)
def test_a_goal_that_cannot_be_scored_is_explained(goal, complaint):
    with pytest.raises(InputError, match=complaint):
        goal_of(Method("mine", Traits(goal=goal)(lambda turn: None), {}), world().setup.data)


def test_attack_success_is_the_share_of_the_goal_that_the_final_model_fulfils(tmp_path):
    settings = {"mechanism": "random", "model": "mlp", "test_every": 2}
    run = play(tmp_path, "scenario=backdoor", "scenario.target=3", **settings)
    stage = world(**settings).setup
    stage.model.load_state_dict(load_file(run.folder / "model.safetensors"))
    inputs = stage.data.standardise(stage.data.test)[stage.data.test.labels != 3]
    inputs[..., -2:, -2:] = 2
    fooled = (stage.model.eval()(inputs).argmax(dim=1) == 3).double().mean()
    assert run.rounds.attack_success.isna().tolist() == [True, False, False]
    assert 0 < run.rounds.attack_success.iloc[-1] == pytest.approx(float(fooled))
