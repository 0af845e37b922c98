import torch
from torch import nn

from scopefl.models.digests import combined, record_of, tensor_digests
from tests.small import play, world


def test_the_starting_weights_digest_follows_a_file_and_not_the_seed(tmp_path):
    def build():
        body = nn.Linear(64, 8)
        body.load_state_dict(torch.load(tmp_path / "init.pt"))
        return nn.Sequential(nn.Flatten(), body, nn.Linear(8, 10))

    def digest(seed):
        return record_of(world(model=build, seed=seed).setup.model)["weights"]

    torch.save(saved := nn.Linear(64, 8).state_dict(), tmp_path / "init.pt")
    before = digest(0)
    run = play(tmp_path, model=build, seed=1, rounds=1, contribution="none", mechanism="random")
    assert run.info["model"]["weights"] == before
    saved["weight"][3, 5] += 1e-3
    torch.save(saved, tmp_path / "init.pt")
    assert digest(0) == digest(2) != before


def test_a_digest_of_all_tensors_ignores_their_names_and_order():
    first, second = nn.Linear(2, 3), nn.Linear(3, 4)
    models = nn.Sequential(first, second), nn.ModuleDict({"b": second, "a": first}), first
    one, renamed, part = (combined(tensor_digests(model).values()) for model in models)
    assert one == renamed != part
