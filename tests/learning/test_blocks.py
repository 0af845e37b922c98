import pytest
import torch
from torch.nn import functional

from scopefl.learning.blocks import arrange_filters, convolve_and_pool


@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize(("height", "width"), [(2, 2), (14, 14), (6, 30), (32, 20)])
@pytest.mark.parametrize(("inputs", "outputs"), [(1, 32), (1, 5), (32, 64), (17, 3)])
def test_equals_pytorch_in_double_precision(count, height, width, inputs, outputs):
    torch.manual_seed(0)
    images = torch.randn(count, height, width, inputs)
    weight, bias = torch.randn(outputs, inputs, 3, 3) / inputs**0.5, torch.randn(outputs)
    ours = convolve_and_pool(images.numpy(), arrange_filters(weight.numpy()), bias.numpy())

    x = images.permute(0, 3, 1, 2).double()
    plain = functional.conv2d(x, weight.double(), bias.double(), padding=1).relu()
    expected = functional.max_pool2d(plain, 2).permute(0, 2, 3, 1).float()
    torch.testing.assert_close(torch.from_numpy(ours), expected)
