import numpy as np
import pytest
import torch
from torch.nn import functional

from scopefl.models.fast.kernels import large_tiles, product, sparse_gradient
from scopefl.models.fast.kernels.grey import GreyBlock
from scopefl.models.fast.kernels.product import WideDense
from scopefl.models.fast.kernels.small_tiles import arrange_filters, convolve_and_pool
from scopefl.models.fast.kernels.sparse_gradient import WideBlock

sizes = pytest.mark.parametrize("size", [(1, 2, 2), (7, 14, 14), (3, 6, 30), (2, 32, 20)])


def sample(size, inputs, outputs):
    torch.manual_seed(0)
    images = torch.randn(size[0], inputs, *size[1:])
    return images, torch.randn(outputs, inputs, 3, 3) / inputs**0.5, torch.randn(outputs)


def plain(images, weight, bias):
    sums = functional.conv2d(images.double(), weight.double(), bias.double(), padding=1)
    return functional.max_pool2d(sums.relu(), 2).float()


@pytest.mark.parametrize("shape", [(1, 1, 1, 64), (3, 6, 5, 128), (2, 13, 300, 192), (2, 7, 3, 10)])
def test_products_of_whole_numbers_are_exact(shape, monkeypatch):
    """The loop is tried on narrower processors too, where it is merely slow."""
    monkeypatch.setattr(product, "HAS_AVX512", True)
    (count, rows, depth, columns), rng = shape, np.random.default_rng(0)
    left, right = (rng.integers(-9, 9, (count, depth, side)) for side in (rows, columns))
    found = product.multiply(left.astype(np.float32).mT, right.astype(np.float32))
    np.testing.assert_array_equal(found, left.mT @ right)


@sizes
@pytest.mark.parametrize("channels", [(32, 64), (17, 3)])
def test_winograd_equals_pytorch_in_double_precision(size, channels):
    images, weight, bias = sample(size, *channels)
    pixels = images.permute(0, 2, 3, 1).contiguous().numpy()
    ours = convolve_and_pool(pixels, arrange_filters(weight.numpy()), bias.numpy())
    torch.testing.assert_close(torch.tensor(ours).permute(0, 3, 1, 2), plain(images, weight, bias))


@sizes
@pytest.mark.parametrize("filters", [32, 5])
@pytest.mark.parametrize("ties", [False, True])
def test_grey_values_and_gradients_equal_pytorch_in_double_precision(size, filters, ties):
    images, weight, bias = sample(size, 1, filters)
    if ties:
        images, weight, bias = images.round(), weight.round(), bias.round()
    parameters = weight.requires_grad_(), bias.requires_grad_()
    ours, expected = GreyBlock.apply(images, *parameters), plain(images, *parameters)
    torch.testing.assert_close(ours, expected)
    upstream = torch.randn_like(expected)
    gradients = [torch.autograd.grad(output, parameters, upstream) for output in (ours, expected)]
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("size", [(1, 3, 3), (70, 4, 4), (7, 14, 14), (3, 7, 30)])
@pytest.mark.parametrize("channels", [(64, 128), (17, 3)])
def test_large_tiles_equal_pytorch_in_double_precision(size, channels):
    images, weight, bias = sample(size, *channels)
    pixels = images.permute(0, 2, 3, 1).contiguous().numpy()
    given = pixels, large_tiles.arrange_filters(weight.numpy()), bias.numpy()
    sums = functional.conv2d(images.double(), weight.double(), bias.double(), padding=1)
    for ours, expected in (
        (large_tiles.convolve(*given), sums.relu().float()),
        (large_tiles.convolve_and_pool(*given), plain(images, weight, bias)),
    ):
        found = torch.tensor(ours).permute(0, 3, 1, 2)
        torch.testing.assert_close(found, expected, rtol=0, atol=3e-4)


@sizes
@pytest.mark.parametrize("channels", [(32, 64), (17, 3)])
@pytest.mark.parametrize("ties", [False, True])
def test_sparse_gradients_equal_pytorch_in_double_precision(size, channels, ties):
    given = [(t.round() if ties else t).requires_grad_() for t in sample(size, *channels)]
    ours, expected = WideBlock.apply(*given), plain(*given)
    torch.testing.assert_close(ours, expected)
    upstream = torch.randn_like(expected)
    gradients = [torch.autograd.grad(output, given, upstream) for output in (ours, expected)]
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("channels", [32, 64])
def test_the_gradient_in_registers_is_the_plain_loops(channels, monkeypatch):
    given = [each.requires_grad_() for each in sample((3, 6, 10), channels, 5)]
    upstream, found = torch.randn(3, 5, 3, 5), []
    for is_wide in (True, False):
        monkeypatch.setattr(sparse_gradient, "HAS_AVX512", is_wide)
        found.append(torch.autograd.grad(WideBlock.apply(*given), given, upstream))
    torch.testing.assert_close(*found)


def test_the_wide_dense_layer_has_pytorchs_gradients():
    torch.manual_seed(0)
    given = [torch.randn(shape, requires_grad=True) for shape in ((7, 128), (5, 128), (5,))]
    upstream = torch.randn(7, 5)
    outputs = WideDense.apply(*given), functional.linear(*given)
    torch.testing.assert_close(*(torch.autograd.grad(each, given, upstream) for each in outputs))
