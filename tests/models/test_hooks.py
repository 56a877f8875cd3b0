"""Built-in networks as tools of analysis need them: hooks fire, and gradients reach the input."""

import pytest
import torch
from torch import nn

from bcibench.models.convnets import DeepConvNet, ShallowConvNet
from bcibench.models.eegnet import EEGNet
from bcibench.models.eegtcnet import EEGTCNet
from support.signals import layout

MODELS = [
    EEGNet(kernel=9),
    pytest.param(EEGTCNet(kernel=9, tcn_blocks=1), marks=pytest.mark.slow),
    ShallowConvNet(filters=3, pool=20, stride=10),
    DeepConvNet(filters=(3, 4)),
]


@pytest.mark.filterwarnings("ignore:Full backward hook")
@pytest.mark.parametrize(
    "kind",
    [
        "forward_hook",
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("forward_pre_hook", "full_backward_hook")),
    ],
)
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.title)
def test_a_hook_on_any_one_layer_fires(model, kind):
    network, x = model.build(layout(3, 128), 2), torch.randn(2, 3, 128)
    fired = []
    for training in (True, False):
        for name, layer in network.train(training).named_modules():
            fired.clear()
            with getattr(layer, f"register_{kind}")(lambda *_: fired.append(True)):
                network(x).sum().backward()
            assert fired, name


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.title)
def test_the_gradient_at_the_input_in_training_is_that_of_finite_differences(model):
    torch.manual_seed(0)
    network = model.build(layout(3, 128), 2).double()
    for layer in network.modules():
        if isinstance(layer, nn.Dropout):
            layer.p = 0
    x = torch.randn(3, 3, 128, dtype=torch.float64, requires_grad=True)
    (gradient,) = torch.autograd.grad(network(x).sin().sum(), x)
    # A change of scale is the direction in which the first batch norm's statistics matter most.
    higher, lower = (network(x.detach() * factor).sin().sum() for factor in (1 + 1e-6, 1 - 1e-6))
    torch.testing.assert_close((gradient * x).sum(), (higher - lower) / 2e-6, rtol=1e-5, atol=1e-7)
