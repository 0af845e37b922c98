"""Whole rounds on a stand-in for Apple's MPS, which refuses float64 and mixed devices."""

import numpy as np
import pandas as pd
import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from tests.small import play

MPS = torch.device("mps")
# What a real device allows between its tensors and the CPU's.
CROSSING = {"copy_", "__getitem__", "__setitem__", "_has_compatible_shallow_copy_type", "__set__"}
ATTRIBUTES = {"device": MPS, "is_cpu": False, "is_mps": True}


class StandIn(TorchFunctionMode):
    """Computes on the CPU, but keeps track of which tensors would be on the device."""

    def __init__(self):
        super().__init__()
        self.faults, self.calls = [], 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, Tensor)]
        is_there = any(map(self.holds, tensors))
        if name == "__get__" and is_there and func.__self__.__name__ in ATTRIBUTES:
            return ATTRIBUTES[func.__self__.__name__]
        if name in ("to", "cpu"):
            return self.move(args[0], ("cpu",) if name == "cpu" else args[1:], kwargs)
        if name != "_parse_to" and kwargs.get("device") is not None:
            is_there, tensors = torch.device(kwargs["device"]).type == "mps", []
            kwargs["device"] = "cpu" if is_there else kwargs["device"]
        strays = [each for each in tensors if each.ndim and not self.holds(each)]
        if is_there and ((strays and name not in CROSSING) or name in ("numpy", "__array__")):
            self.refuse(f"{name} mixes devices")
        if name == "__getitem__" and is_there and not self.holds(args[0]):
            self.refuse("a tensor on the CPU is indexed from the device")
        result = func(*args, **kwargs)
        if is_there and name != "copy_":
            self.place(result)
        return result

    def move(self, tensor, args, kwargs):
        like = next((each for each in args if isinstance(each, Tensor)), None)
        device, dtype, *_ = torch._C._nn._parse_to(*args[:2]) if args else (None, None)
        device, dtype = kwargs.get("device", device), kwargs.get("dtype", dtype)
        if like is not None or device is None:
            goes_there = self.holds(tensor if like is None else like)
        else:
            goes_there = torch.device(device).type == "mps"
        copy = kwargs.get("copy", False) or goes_there != self.holds(tensor)
        layout = kwargs.get("memory_format", torch.preserve_format)
        moved = tensor.to(dtype or tensor.dtype, copy=copy, memory_format=layout)
        return self.place(moved) if goes_there else moved

    def holds(self, tensor):
        return hasattr(tensor.untyped_storage(), "is_on_stand_in")

    def place(self, result):
        for tensor in tree_leaves(result):
            if isinstance(tensor, Tensor):
                if tensor.dtype == torch.float64:
                    self.refuse("the device has no float64")
                tensor.untyped_storage().is_on_stand_in = True
                self.calls += 1
        return result

    def refuse(self, fault):
        # Kept too, since a run falls back on the model as written if the fast one fails.
        self.faults.append(fault)
        raise RuntimeError(fault)


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.mps, "get_rng_state", lambda *_: None)
    monkeypatch.setattr(torch.mps, "set_rng_state", lambda *_: None)
    return StandIn()


def test_the_stand_in_refuses_what_the_device_would(stand_in):
    with stand_in:
        there = torch.ones(2).to("mps") * 2
        assert (there.device, there.cpu().device.type) == (MPS, "cpu")
        with pytest.raises(RuntimeError, match="mixes devices"):
            there + torch.ones(2)
        with pytest.raises(RuntimeError, match="no float64"):
            torch.ones(2).double().to("mps")


def regression():
    x = np.random.default_rng(0).normal(size=(600, 3))
    table = pd.DataFrame(x, columns=list("abc")).assign(y=100 + 7.5 * x[:, 0])
    return {"dataset": table, "dataset.label": "y", "task": "regression", "model": "mlp"}


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "small_cnn", "training.augment": True, "training.proximal": 0.1},
        {"model": "mlp", "algorithm": "scaffold", "training.optimizer": "sgd", "rounds": 2},
        {"model": "mlp", "contribution": "evidence", "scenario": ["backdoor", "noise_riders"]},
        regression(),
        regression() | {"aggregation": "fltrust", "mechanism": "power_of_choice"},
    ],
    ids=range(5),
)
def test_a_round_runs_on_a_device_and_gives_the_cpus_result(tmp_path, stand_in, keys):
    keys = {"rounds": 1, "clients": 4, "servers": 1, "dataset.train_size": 64} | keys
    with stand_in:
        there = play(tmp_path, **keys, device="mps")
    assert stand_in.calls
    assert not stand_in.faults
    here = play(tmp_path, **keys)
    assert there.rounds.loss.tolist() == pytest.approx(here.rounds.loss.tolist(), rel=1e-2)
