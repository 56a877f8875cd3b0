"""Built-in networks that a user looks into or changes: hooks fire, and a replaced layer is used."""

import copy

import onnxruntime
import pytest
import torch
from torch import nn

from bcibench.decoder.onnx_graph import build_checked_graph
from bcibench.models.convnets import DeepConvNet, ShallowConvNet
from bcibench.models.eegnet import EEGNet, EEGNetwork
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


class Doubling(nn.Conv2d):
    def forward(self, x):
        return 2 * super().forward(x)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.title)
def test_a_replaced_convolution_is_used_in_training_and_export(model):
    torch.manual_seed(0)
    original, x = model.build(layout(3, 128), 2), torch.randn(4, 3, 128)
    for name, layer in original.named_modules():
        if type(layer) is not nn.Conv2d:
            continue
        own = Doubling(1, 1, 1)
        vars(own).update({key: value for key, value in vars(layer).items() if not key.startswith("_")})
        own.weight, own.bias = copy.deepcopy((layer.weight, layer.bias))
        changed = copy.deepcopy(original)
        changed.set_submodule(name, own)
        # Doubling the weights has the same effect, in a network that has only its own layers.
        doubled = copy.deepcopy(original).eval()
        for weight in doubled.get_submodule(name).parameters():
            weight.data *= 2
        torch.testing.assert_close(changed.eval()(x), doubled(x), rtol=1e-3, atol=1e-5, msg=name)
        torch.testing.assert_close(changed.for_export()(x), doubled(x), rtol=1e-3, atol=1e-5, msg=name)

        calls = []
        own.forward = lambda x, calls=calls, own=own: calls.append(1) or Doubling.forward(own, x)
        changed.train()(x)
        assert calls, name


def test_a_subclass_of_eegnet_has_a_graph_and_is_exported_with_its_own_forward():
    class Negated(EEGNetwork):
        def forward(self, x, moments=None):
            return -super().forward(x, moments)

    network, x = Negated(EEGNet(kernel=9), layout(3, 128), 2).eval(), torch.randn(4, 3, 128)
    for module in (network, network.for_export()):
        session = onnxruntime.InferenceSession(build_checked_graph(module, layout(3, 128), 17))
        assert session.run(None, {"x": x.numpy()})[0] == pytest.approx(network(x).detach().numpy(), abs=1e-5)
