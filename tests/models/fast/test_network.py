import pytest
import torch
from torch import nn
from torch.nn import functional

from scopefl.models.building import construct
from scopefl.models.fast import network as networks
from scopefl.models.fast.network import prepare
from scopefl.models.networks import deep_cnn, small_cnn
from scopefl.models.weights import weights_of

SHAPE = (3, 11, 13)


class WithView(nn.Module):
    def __init__(self, shape, classes):
        super().__init__()
        self.conv, self.pool = nn.Conv2d(3, 4, 3), nn.MaxPool2d(2)
        self.out = nn.Linear(4 * 4 * 5, classes)

    def forward(self, x):
        pooled = self.pool(functional.relu(self.conv(x)))
        return self.out(functional.dropout(pooled, 0.25, self.training).view(len(x), -1))


def dropout_on_maps(shape, classes):
    return nn.Sequential(nn.Conv2d(3, 4, 3), nn.Dropout(), nn.Flatten(), nn.Linear(396, classes))


class TapsItsLayers(nn.Module):
    """Reads the convolution's output before the batch norm, so folding them would be wrong."""

    def __init__(self, shape, classes):
        super().__init__()
        self.layers = nn.Sequential(nn.Conv2d(3, classes, 3), nn.BatchNorm2d(classes))

    def forward(self, x):
        return (self.layers[0](x) + self.layers(x)).mean((2, 3))


@pytest.mark.parametrize(
    ("factory", "shape", "fast"),
    [
        *((small_cnn, shape, True) for shape in (SHAPE, (1, 12, 8), (1, 11, 13))),
        *((deep_cnn, shape, True) for shape in (SHAPE, (3, 16, 16))),
        (WithView, SHAPE, True),
        (dropout_on_maps, SHAPE, True),
        (TapsItsLayers, SHAPE, False),
    ],
)
def test_predicts_and_differentiates_as_the_plain_model_does(factory, shape, fast):
    torch.manual_seed(0)
    inputs = torch.randn(70, *shape)
    network = prepare(construct(factory, shape, 5), torch.device("cpu"), inputs[:16], fast=True)
    assert network.fast == fast

    model = construct(factory, shape, 5).train()
    network.trainee.load_state_dict(model.state_dict())
    network.trainee.zero_grad()
    for module, batch in ((model, inputs), (network.trainee, network.arrange(inputs))):
        torch.manual_seed(1)
        with network.computing(bfloat16=False):
            module(batch).square().mean().backward()
    for ours, plain in zip(network.trainee.parameters(), model.parameters(), strict=True):
        torch.testing.assert_close(ours.grad, plain.grad, rtol=1e-3, atol=2e-5)

    logits = network.predict(weights_of(model), network.arrange(inputs))
    torch.testing.assert_close(logits, model.eval()(inputs).detach())
    rough = network.predict(weights_of(model), network.arrange(inputs), bfloat16=True)
    assert 0 < (rough - logits).abs().max() < 0.03 * logits.abs().max()


@pytest.mark.parametrize("factor", [1, 1e7, 1.2, 0, -1, float("nan")])
@pytest.mark.parametrize("name", ["0.weight", "10.bias"])
def test_a_rewrite_with_right_logits_and_a_wrong_gradient_is_refused(monkeypatch, name, factor):
    def rewrite(model):
        model.get_parameter(name).register_hook(lambda gradient: gradient * factor)

    monkeypatch.setattr(networks, "rewrite_for_training", rewrite)
    probe = torch.randn(16, *SHAPE, generator=torch.Generator().manual_seed(0))
    network = prepare(small_cnn(SHAPE, 5), torch.device("cpu"), probe, fast=True)
    assert network.fast == (factor == 1)


def test_the_papers_models_have_the_sizes_that_their_layers_imply():
    def parameters(factory, shape):
        return sum(p.numel() for p in factory(shape, 10).parameters())

    assert parameters(small_cnn, (1, 28, 28)) == 320 + 18_496 + 401_536 + 1_290
    assert parameters(deep_cnn, (3, 32, 32)) == 1_550_976 + 1_920 + 262_656 + 131_328 + 2_570


@pytest.mark.parametrize("size", [(4, 4), (1, 1), (3, 5), (8, 8)])
def test_a_wide_convolution_in_bfloat16_has_the_plain_outputs_and_gradients(size):
    torch.manual_seed(0)
    model = nn.Sequential(nn.Conv2d(256, 8, 3, padding=1), nn.Flatten())
    network = networks.Network(model, torch.device("cpu"), fast=True)
    inputs, direction = torch.randn(3, 256, *size), torch.randn(3, 8 * size[0] * size[1])

    def rehearse(module, bfloat16):
        images = network.arrange(inputs.clone()).requires_grad_()
        with network.computing(bfloat16):
            outputs = module(images).float()
        return outputs, *torch.autograd.grad(outputs, [images, *module.parameters()], direction)

    for ours, plain in zip(rehearse(network.trainee, True), rehearse(model, False), strict=True):
        assert 0 < (ours - plain).norm() < 0.01 * plain.norm()
