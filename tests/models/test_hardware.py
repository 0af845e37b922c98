import pytest
import torch
from torch import backends

from scopefl.config.arguments import new_config
from scopefl.models.hardware import isolated
from tests.small import world

CPU = torch.device("cpu")


@pytest.fixture(autouse=True)
def _defaults_afterwards():
    yield
    torch.set_float32_matmul_precision("highest")
    backends.cudnn.allow_tf32 = True


def test_tf32_is_off_inside_and_as_the_caller_had_it_afterwards():
    torch.set_float32_matmul_precision("high")
    with isolated(CPU):
        assert not backends.cuda.matmul.allow_tf32
        assert not backends.cudnn.allow_tf32
    assert torch.get_float32_matmul_precision() == "high"
    assert backends.cudnn.allow_tf32


@pytest.mark.skipif(not hasattr(backends, "fp32_precision"), reason="needs PyTorch 2.9")
def test_the_switches_for_single_operations_are_restored_too():
    operations = backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn
    for operation, precision in zip(operations, ("tf32", "ieee", "tf32"), strict=True):
        operation.fp32_precision = precision
    with isolated(CPU):
        assert [each.fp32_precision for each in operations] == ["ieee"] * 3
    assert [each.fp32_precision for each in operations] == ["tf32", "ieee", "tf32"]


@pytest.mark.parametrize("instructions", ["avx2", "avx512_bf16", "amx_bf16", "bf16"])
def test_precision_follows_the_processor(instructions, monkeypatch, messages):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {instructions: True}, raising=False)
    native = instructions != "avx2"
    chosen = world(precision="auto")
    assert chosen.config.precision == ("bfloat16" if native else "float32")
    assert chosen.setup.recipe.bfloat16 == native
    assert not any("Warning" in message for message in messages)
    assert world(precision="bfloat16").setup.recipe.bfloat16
    assert any("no bfloat16 instructions" in message for message in messages) != native
    cluster = ["precision=auto", "executor=dask", "executor.address=127.0.0.1:8786"]
    assert new_config(cluster, {}).precision == "float32"
