"""Frozen tensors are never copied, sent, charged, moved or written in a round."""

import pytest
import safetensors.torch
import torch
from torch import nn

import scopefl
from scopefl import InputError
from scopefl.models.frozen import frozen_tensors, hide_frozen, twin
from tests.small import assert_same_run, play, world

HEAD_BYTES = 4 * (300 * 10 + 10)


def adapted(_shape, classes):
    backbone = nn.Linear(64, 300).requires_grad_(False)
    return nn.Sequential(nn.Flatten(), backbone, nn.ReLU(), nn.Linear(300, classes))


def convolved(_shape, classes):
    block = nn.Sequential(nn.Conv2d(1, 32, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2))
    return nn.Sequential(*block.requires_grad_(False), nn.Flatten(), nn.Linear(512, classes))


class Counting(nn.Linear):
    """Its count has no gradient, and yet it changes."""

    def __init__(self, _shape, classes):
        super().__init__(64, classes)
        self.count = nn.Parameter(torch.zeros(()), requires_grad=False)

    def forward(self, images):
        self.count.data += self.training
        return super().forward(images.flatten(1))


def head_alone(_shape, classes):
    return nn.Sequential(nn.Flatten(), nn.ZeroPad1d((0, 236)), nn.Linear(300, classes))


def test_a_run_is_charged_as_if_it_had_only_its_head(tmp_path):
    run, bare = (play(tmp_path, model=model, rounds=1) for model in (adapted, head_alone))
    columns = ["edge_bytes", "top_bytes", "clock_seconds"]
    assert run.rounds[columns].equals(bare.rounds[columns])
    assert run.rounds.edge_bytes[0] == 2 * 6 * HEAD_BYTES


@pytest.mark.parametrize("model", [adapted, convolved])
@pytest.mark.parametrize(
    "keys", ["scenario=noise_riders", "contribution=none privacy.clip=1 privacy.noise=1"]
)
def test_noise_moves_no_frozen_weight(tmp_path, model, keys):
    final = play(tmp_path, *keys.split(), model=model).model().state_dict()
    frozen = frozen_tensors(world(model=model).setup.model)
    assert len(frozen) == 2
    assert all(final[name].equal(tensor) for name, tensor in frozen.items())


def test_they_are_written_once_and_join_the_final_model(tmp_path):
    seen, out = [], tmp_path / "run"

    def look(_row):
        sizes = (out / "model.safetensors").stat().st_size
        seen.append((sizes, (out / "frozen.safetensors").stat().st_mtime_ns))

    whole = play(tmp_path, model=adapted, on_round=look, out=out)
    assert max(size for size, _ in seen) < 2 * HEAD_BYTES
    assert len({written for _, written in seen}) == 1
    adapted(None, 10).load_state_dict(safetensors.torch.load_file(out / "model.safetensors"))
    half = play(tmp_path, model=adapted, rounds=2)
    assert_same_run(scopefl.resume(half.folder, rounds=3, model=adapted), whole)


def test_a_copy_shares_their_memory_and_no_other():
    hide_frozen(model := adapted(None, 10))
    copy = twin(model)
    assert copy[1].weight.data_ptr() == model[1].weight.data_ptr()
    assert copy[3].weight.data_ptr() != model[3].weight.data_ptr()


def test_what_forward_changes_is_not_frozen(tmp_path):
    assert play(tmp_path, model=Counting).model().count > 0


def test_an_algorithm_that_thaws_them_is_stopped(tmp_path):
    with pytest.raises(InputError, match=r"changes 1\.bias, which is frozen"):
        play(tmp_path, model=adapted, algorithm=lambda local: local.model.requires_grad_() and None)
