"""All that training changes travels, exactly once, and nothing passes from client to client."""

import pytest
import safetensors.torch
import torch
from torch import nn

import scopefl
from scopefl import InputError
from scopefl.models.weights import weights_of
from tests.small import assert_same_run, play, world

QUICK = {"contribution": "none", "mechanism": "random", "rounds": 1}


class Centred(nn.Linear):
    """Subtracts a running mean from its logits, which is kept as ``how`` says."""

    def __init__(self, how, warm_up=0):
        super().__init__(64, 10)
        self.how, self.warm_up, self.steps = how, warm_up, 0
        if how == "attribute":
            self.mean = torch.zeros(10)
        else:
            self.register_buffer("mean", torch.zeros(10), persistent=how == "persistent")

    def forward(self, images):
        logits = super().forward(images.flatten(1))
        self.steps += self.training
        if self.training and self.steps > self.warm_up:
            if self.how == "in place":
                self.mean.lerp_(logits.detach().mean(0), 0.5)
            else:
                self.mean = self.mean.lerp(logits.detach().mean(0), 0.5)
        return logits - self.mean


@pytest.mark.parametrize("how", ["in place", "replaced"])
def test_an_unsaved_buffer_that_training_changes_is_averaged_like_any_other(tmp_path, how):
    def unsaved():
        return Centred(how)

    run = play(tmp_path, model=unsaved, **QUICK)
    assert_same_run(run, play(tmp_path, model=lambda: Centred("persistent"), **QUICK))
    assert safetensors.torch.load_file(run.folder / "model.safetensors")["mean"].any()
    assert any(buffer.any() for buffer in run.model().buffers())


def test_an_unsaved_buffer_that_changes_only_later_stops_the_run(tmp_path):
    with pytest.raises(InputError, match="changes the buffer mean, which is never sent"):
        play(tmp_path, model=lambda: Centred("in place", warm_up=4), **QUICK)


def test_an_attribute_that_training_changes_and_the_outputs_depend_on_is_refused():
    with pytest.raises(InputError, match="mean, which is not in its state_dict"):
        world(model=lambda: Centred("attribute"))


class Remembering(nn.Linear):
    """Has a constant, a count of its calls, and its last activations. None of them matters."""

    def __init__(self):
        super().__init__(64, 10)
        self.register_buffer("phase", torch.ones(10, dtype=torch.cfloat), persistent=False)
        self.register_buffer("last", None, persistent=False)
        self.calls = 0

    def forward(self, images):
        self.last, self.calls = images.flatten(1), self.calls + 1
        return super().forward(self.last) * self.phase.real


def test_constants_and_records_of_the_last_call_are_not_sent(tmp_path):
    run = play(tmp_path, model=Remembering, **QUICK)
    assert run.rounds.edge_bytes[0] == 2 * 6 * 4 * (64 * 10 + 10)


def holding(name, value):
    def build():
        model = nn.Sequential(nn.Flatten(), nn.Linear(64, 10))
        model.register_buffer(name, value) if name == "table" else setattr(model, name, value)
        return model

    return build


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (holding("mix", nn.Parameter(torch.ones(2, dtype=torch.cfloat))), "complex weights in mix"),
        (holding("table", torch.ones(2, dtype=torch.cdouble)), "complex weights in table"),
        (holding("table", torch.eye(2).to_sparse()), "table .* is no dense tensor"),
    ],
    ids=range(3),
)
def test_tensors_that_cannot_be_averaged_are_refused_before_any_work(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        play(tmp_path, model=model)
    assert not list(tmp_path.iterdir())


def tied(how="parameter"):
    first, second = nn.Linear(64, 64, bias=False), nn.Linear(64, 64, bias=False)
    if how == "parameter":
        second.weight = first.weight
    elif how == "layer":
        second = first
    else:
        second.weight = nn.Parameter(first.weight.t())
    head = nn.Linear(64, 10).requires_grad_(False)
    return nn.Sequential(nn.Flatten(), first, nn.Tanh(), second, nn.Tanh(), head)


@pytest.mark.parametrize("how", ["parameter", "layer"])
def test_a_tied_weight_is_in_the_state_once(how):
    assert list(weights_of(world(model=lambda: tied(how)).setup.model)) == ["1.weight"]


@pytest.mark.parametrize("model", [lambda: tied("memory"), tied("memory")], ids=range(2))
def test_parameters_that_a_copy_would_untie_are_refused(model):
    with pytest.raises(InputError, match="two parameters in the same memory"):
        world(model=model)


def test_a_tied_weight_is_charged_and_clipped_once(tmp_path):
    keys = {"model": lambda: tied(), "clients": 1, "servers": 1, "capacity": 1}
    keys |= {"privacy.clip": 0.001, "privacy.noise": 0}
    run, start = play(tmp_path, **QUICK | keys), world(**QUICK | keys).setup.model
    assert run.rounds.edge_bytes[0] == 2 * 4 * 64 * 64
    final = tied()
    final.load_state_dict(safetensors.torch.load_file(run.folder / "model.safetensors"))
    moved = (final[3].weight - start[1].weight).detach().norm()
    assert float(moved) == pytest.approx(0.001, rel=1e-3)


def test_a_run_with_a_tied_weight_resumes(tmp_path):
    def model():
        return tied()

    keys = QUICK | {"model": model, "server_optimizer": "momentum", "compression": "topk"}
    half, whole = (play(tmp_path, **keys | {"rounds": rounds}) for rounds in (1, 2))
    assert_same_run(scopefl.resume(half.folder, rounds=2, model=model), whole)
    assert whole.model().state_dict().keys() == tied().state_dict().keys()
