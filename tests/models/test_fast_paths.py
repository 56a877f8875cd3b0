import dataclasses
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

from bcibench.models.convnets import DeepConvNet, ShallowConvNet
from bcibench.models.eegnet import EEGNet
from bcibench.models.eegtcnet import EEGTCNet
from bcibench.models.fast import layers, spectral
from bcibench.models.fast.choice import uses_fast_path
from bcibench.models.fast.spectral import is_convolve_images_faster
from bcibench.models.network import freeze_first_layers, set_training_mode
from bcibench.models.softsign import SoftsignLSTM
from bcibench.models.spectrogram import SpectrogramCNN
from support import plain_networks
from support.signals import layout


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def assert_same_training(ours, plain, batches, precompute=False):
    """Outputs, gradients and running statistics over several steps, then outputs in evaluation."""
    for x in batches:
        found = []
        for network, more in ((ours, [ours.precompute(x)] if precompute else []), (plain, [])):
            network.zero_grad()
            torch.manual_seed(1)
            logits = network(x, *more)
            torch.nn.functional.cross_entropy(logits, torch.arange(len(x)) % 2).backward()
            found.append([logits, *(w.grad for w in network.parameters()), *network.buffers()])
            with torch.no_grad():
                for weight in network.parameters():
                    weight -= 0.1 * weight.grad if weight.requires_grad else 0
        assert_close(*found, rtol=1e-8, atol=1e-12)
    assert_close(ours.eval()(x), plain.eval()(x), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-5, 10], ids=["volts", "microvolts"])
@pytest.mark.parametrize("precompute", [True, False])
@pytest.mark.parametrize(
    ("shape", "kernel"), [((64, 480), 80), ((3, 101), 33), ((2, 40), 128), ((2, 64), 1), ((2, 64), 2)]
)
def test_eegnet_equals_its_layers(unit, precompute, shape, kernel):
    ours = EEGNet(kernel=kernel, dropout=0).build(layout(*shape), 3).double()
    plain = plain_networks.copy_weights(ours, plain_networks.eegnet(*shape, 3, kernel).double())
    batches = unit * (torch.randn(2, 3, *shape).double().cumsum(-1) / 5 + 2)
    assert_same_training(ours, plain, batches, precompute)


@pytest.mark.parametrize("unit", [1e-5, 10], ids=["volts", "microvolts"])
@pytest.mark.parametrize("path", ["fast", "plain"])
def test_eegnet_in_single_precision(unit, path):
    ours = EEGNet(dropout=0, path=path).build(layout(8, 480), 2)
    exact = plain_networks.copy_weights(ours, plain_networks.eegnet(8, 480, 2).double())
    x = unit * (torch.randn(4, 8, 480) + 3)
    assert_close(ours(x).double(), exact(x.double()), rtol=1e-4, atol=2e-5)


def test_a_hook_on_eegnets_head_is_heard_in_training():
    network, x = EEGNet(dropout=0).build(layout(3, 64), 2), torch.randn(4, 3, 64)
    unhooked = network(x)
    network.head[1].register_forward_hook(lambda layer, given, logits: -logits)
    assert_close(network(x), -unhooked)


@pytest.mark.parametrize("n_channels", [3, 22])
def test_shallow_convnet_equals_its_layers(n_channels):
    ours = ShallowConvNet(dropout=0).build(layout(n_channels, 200), 4).double()
    plain = plain_networks.copy_weights(ours, plain_networks.Shallow(n_channels, 7, 4).double())
    assert_same_training(ours, plain, torch.randn(2, 3, n_channels, 200).double())


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (EEGNet(filters=3, depth=3, maps=5, pools=(3, 2), second_kernel=5), (3, 4, 101)),
        (EEGTCNet(), (3, 4, 200)),
        (ShallowConvNet(pool=20, stride=8), (3, 13, 200)),
        (ShallowConvNet(cropped=True), (3, 13, 700)),
        (DeepConvNet(filters=(24, 32, 32)), (8, 13, 500)),
        (DeepConvNet(filters=(24, 32, 32), cropped=True), (3, 13, 500)),
    ],
)
def test_the_paths_agree_with_dropout_on(model, shape):
    ours, plain = (
        model.changed(path=path).build(layout(*shape[1:]), 2).double() for path in ("fast", "plain")
    )
    assert_same_training(ours, plain_networks.copy_weights(ours, plain), torch.randn(2, *shape).double())


@pytest.mark.parametrize(
    ("model", "frozen"), [(EEGNet(), 1), (EEGNet(), 4), (ShallowConvNet(), 1), (ShallowConvNet(), 2)]
)
def test_the_paths_agree_with_frozen_layers(model, frozen):
    networks = [model.changed(path=path).build(layout(4, 128), 2).double() for path in ("fast", "plain")]
    plain_networks.copy_weights(*networks)
    for network in networks:
        freeze_first_layers(network, frozen)
        set_training_mode(network)
    assert_same_training(*networks, torch.randn(2, 3, 4, 128).double())


@pytest.mark.parametrize("model", [EEGNet(dropout=0), ShallowConvNet(dropout=0), DeepConvNet(dropout=0)])
def test_the_fast_path_of_other_devices_agrees_with_the_compiled_one(model, monkeypatch):
    network, x = model.build(layout(4, 480), 2).double(), torch.randn(3, 4, 480).double()

    def step():
        logits = network(x)
        return [logits, *torch.autograd.grad(logits.sin().sum(), list(network.parameters()))]

    compiled = step()
    monkeypatch.setattr("bcibench.models.fast.choice.is_being_traced", lambda: True)
    assert_close(step(), compiled)


def test_spectrogram_cnn_equals_its_layers():
    spectrograms = dataclasses.replace(layout(3 * 17, 16), n_frequencies=17)
    blocks = ((24, 12, 12), (48, 8, 8))
    ours = SpectrogramCNN(blocks=blocks, dropout=0).build(spectrograms, 2).double()
    plain = plain_networks.copy_weights(ours, plain_networks.spectrogram(3, 17, 16, blocks).double())
    batches = torch.randn(2, 12, 3 * 17, 16).double()
    assert is_convolve_images_faster(torch.empty(12, 24, 8, 8), torch.empty(48, 24, 8, 8))
    assert_same_training(ours, plain, batches)


@pytest.mark.parametrize("kind", [ShallowConvNet, DeepConvNet])
def test_cropped_networks_equal_the_mean_over_their_crops(kind):
    crop = {ShallowConvNet: 534, DeepConvNet: 522}[kind]
    cropped = kind(cropped=True).build(layout(13, crop + 5), 2).double().eval()
    single = plain_networks.copy_weights(
        cropped, kind(path="plain").build(layout(13, crop), 2).double().eval()
    )
    x = torch.randn(2, 13, crop + 5).double()
    assert_close(
        cropped(x), torch.stack([single(x[..., s : s + crop]).log_softmax(1) for s in range(6)]).mean(0)
    )


@pytest.mark.parametrize(
    ("function", "shapes"),
    [
        (spectral.convolve, [(2, 2, 12), (3, 2, 4)]),
        (spectral.filter_depthwise, [(2, 2, 9), (2, 4)]),
        (lambda x: layers.compute_moving_mean(x, 7, 1), [(1, 2, 12)]),
    ],
)
def test_handwritten_gradients(function, shapes):
    assert torch.autograd.gradcheck(
        function, [torch.randn(shape).double().requires_grad_() for shape in shapes]
    )


@pytest.mark.parametrize("training", [True, False])
def test_softsign_lstm_equals_a_loop(training):
    layer, x = SoftsignLSTM(3, 5).double().train(training), torch.randn(7, 2, 3).double().requires_grad_()
    output, cell, outputs = torch.zeros(2, 5).double(), 0, []
    for step in x:
        i, o, f, g = (step @ layer.weight_ih.T + output @ layer.weight_hh.T + layer.bias).chunk(4, 1)
        cell = f.sigmoid() * cell + i.sigmoid() * g / (1 + g.abs())
        output = o.sigmoid() * cell / (1 + cell.abs())
        outputs.append(output)
    results = [layer(x)[0], torch.stack(outputs)]
    assert_close(*([y, *torch.autograd.grad(y.sin().sum(), [x, *layer.parameters()])] for y in results))


def test_dropout_drops_its_share_evenly_and_keeps_the_mean():
    dropped = layers.Dropout(0.4)(torch.ones(50_000, 4))
    assert_close((dropped == 0).float().mean(dim=0), torch.full((4,), 0.4), atol=0.01, rtol=0)
    assert dropped.max() == pytest.approx(1 / 0.6)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_dropout_survives_torch_compile():
    dropped = torch.compile(layers.Dropout(0.5), backend="aot_eager")(torch.ones(1000, requires_grad=True))
    assert set(dropped.tolist()) == {0, 2}


def test_mps_takes_the_plain_path_since_it_has_no_float64():
    on = {
        kind: SimpleNamespace(device=torch.device(kind), dtype=torch.float32, is_meta=False)
        for kind in ("mps", "cuda")
    }
    assert uses_fast_path("fast", on["cuda"]) and not uses_fast_path("fast", on["mps"])
