"""Other people's networks: the fast opening equals their own forward, and look-alikes are left alone."""

import copy

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn import functional

from bcibench.layout import Layout
from bcibench.models.custom import CustomNetwork
from bcibench.models.fast.external_networks import accelerate, call_network
from bcibench.models.fast.moments import compute_padded_moments
from bcibench.models.fast.opening import run_fused
from support import cli

C, T = 5, 96


class Opened(nn.Module):
    """Temporal filters, `between`, a spatial mix, and EEGNet's usual layers after it."""

    def __init__(self, taps=8, padding="same", norm=True, groups=4, between=None, turned=False, after=None):
        super().__init__()
        size = (lambda a, b: (b, a)) if turned else (lambda a, b: (a, b))
        self.turned, self.between = turned, between or nn.Identity()
        self.temporal = nn.Conv2d(
            1, 4, size(1, taps), padding=padding if padding == "same" else size(0, padding)
        )
        self.norm = nn.BatchNorm2d(4, momentum=None) if norm else nn.Identity()
        self.spatial = nn.Conv2d(4, 8, size(C, 1), groups=groups)
        self.rest = nn.Sequential(
            nn.BatchNorm2d(8),
            after or nn.ELU(),
            nn.AvgPool2d(size(1, 6), size(1, 4)),
            nn.Dropout(0.3),
            nn.Conv2d(8, 8, size(1, 4), padding=size(0, 2), groups=8),
            nn.Conv2d(8, 6, 1),
            nn.Conv2d(6, 2, size(1, 3), padding="same"),
            nn.AdaptiveAvgPool2d(1),
            nn.Flatten(),
        )

    def filtered(self, x):
        return self.between(self.norm(self.temporal((x.mT if self.turned else x)[:, None])))

    def forward(self, x):
        return self.rest(self.spatial(self.filtered(x)))


class Branches(Opened):
    def __init__(self):
        super().__init__()
        branch = [
            (nn.ZeroPad2d((k // 2, (k - 1) // 2, 0, 0)), nn.Conv2d(1, 2, (1, k)), nn.BatchNorm2d(2))
            for k in (5, 12)
        ]
        self.branches, self.gain = (
            nn.ModuleList(nn.Sequential(*each) for each in branch),
            nn.Parameter(torch.rand(C, 1)),
        )

    def filtered(self, x):
        return torch.cat([branch((self.gain * x)[:, None]) for branch in self.branches], dim=1)


class UsedTwice(Opened):
    def forward(self, x):
        filtered = self.filtered(x)
        return self.rest(self.spatial(filtered)) + filtered.square().mean()


class NormedUsedTwice(Opened):
    def forward(self, x):
        normed = self.rest[0](self.spatial(self.filtered(x)))
        return self.rest[1:](normed) + normed[:, :2].amax(dim=(2, 3))


def frozen():
    network = Opened()
    network.norm.requires_grad_(False).eval().running_var.uniform_(1, 2)
    return network


def hooked(register):
    network = Opened()
    getattr(network.temporal, register)(lambda *_: None)
    return network


def step(network, call, x):
    torch.manual_seed(1)
    output = call(network, x)
    weights = [weight for weight in network.parameters() if weight.requires_grad]
    gradients = torch.autograd.grad(output.sin().sum(), weights, materialize_grads=True)
    return [output, *gradients, *network.buffers()]


def assert_as_plain(network, x, call=call_network):
    plain = copy.deepcopy(network)
    for _ in range(2):
        torch.testing.assert_close(
            step(network, call, x), step(plain, nn.Module.__call__, x), rtol=1e-6, atol=1e-8
        )
    with torch.no_grad():
        torch.testing.assert_close(call(network.eval(), x), plain.eval()(x))


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize(
    "make",
    [
        Opened,
        Branches,
        NormedUsedTwice,
        frozen,
        lambda: Opened(taps=7, padding=0, groups=1),
        lambda: Opened(padding=4, norm=False),
        lambda: Opened(padding=11, turned=True),
        lambda: Opened(after=nn.ELU(inplace=True)),
        lambda: Opened(after=nn.GELU(), turned=True, groups=1),
    ],
)
def test_an_opening_is_found_and_gives_the_outputs_gradients_and_statistics_of_the_plain_network(make):
    torch.manual_seed(0)
    network, x = make().double(), 1 + torch.randn(6, C, T, dtype=torch.float64)
    before, generator = copy.deepcopy(network.state_dict()), torch.get_rng_state()
    assert accelerate(network, x) and torch.equal(generator, torch.get_rng_state())
    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)
    assert_as_plain(network, x)


@pytest.mark.filterwarnings("ignore:Using padding='same'", "ignore:Full backward hook")
@pytest.mark.parametrize(
    "make",
    [
        lambda: Opened(between=nn.ELU()),
        lambda: Opened(between=nn.Dropout(0.5)),
        lambda: Opened(between=nn.InstanceNorm2d(4)),
        lambda: Opened(groups=2),
        UsedTwice,
        lambda: hooked("register_forward_hook"),
        lambda: hooked("register_full_backward_hook"),
    ],
)
def test_a_look_alike_is_left_alone(make):
    network, x = make().double(), torch.randn(6, C, T, dtype=torch.float64)
    assert not accelerate(network, x)
    assert_as_plain(network.train(), x)
    if not network.temporal._backward_hooks:  # and were it not, as on a branch that the trial run missed
        assert_as_plain(network.train(), x, lambda each, x: run_fused(each, x)[0])


def test_a_hook_that_comes_later_sees_the_real_output_and_plain_means_plain():
    network, x, seen = Opened(taps=7), torch.randn(4, C, T), []
    assert accelerate(network, x)
    network.temporal.register_forward_hook(lambda _, __, output: seen.append(output))
    call_network(network, x)
    assert type(seen[0]) is torch.Tensor
    layout = Layout(tuple("abcde"), ("eeg",) * C, 100, T)
    assert not accelerate(CustomNetwork(module=Opened, path="plain").build(layout, 2), x)


@given(st.integers(2, 12), st.integers(0, 14), st.integers(0, 14), st.integers(13, 30))
def test_the_moments_are_those_of_the_padded_windows(taps, before, after, length):
    x = 1 + torch.randn(2, 3, length, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    windows = functional.pad(x, (before, after)).unfold(2, taps, 1).reshape(-1, taps)
    expected = windows.mean(dim=0), windows.T @ windows / len(windows)
    torch.testing.assert_close(compute_padded_moments(x, taps, before, after), expected)


class Swish(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        context.save_for_backward(x)
        return x * x.sigmoid()

    @staticmethod
    def backward(context, gradient):
        (x,) = context.saved_tensors
        return gradient * x.sigmoid() * (1 + x * (1 - x.sigmoid()))


class Reverse(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        return x

    @staticmethod
    def backward(context, gradient):
        return -gradient


def look_without_gradients(network, x):
    with torch.no_grad():
        level = x.abs().mean()
    return x / level


def feed_an_idle_norm(network, x):
    if x.shape[1] == 8:
        network.idle(x)
    return x


def clamp_used_weights(network, x):
    if x.shape[1] == 4:
        network.temporal.weight.data.clamp_(-0.1, 0.1)
    return x


class Late(Opened):
    """From its second step on, it applies `change` to the input of the layer with the index `place`."""

    def __init__(self, change, place):
        super().__init__(taps=7)
        self.change, self.place, self.steps = change, place, 0
        self.gain, self.idle = nn.Parameter(torch.rand(C, 1)), nn.BatchNorm2d(8)

    def forward(self, x):
        self.steps += 1
        x = (self.gain * x)[:, None]
        for place, layer in enumerate([self.temporal, self.norm, self.spatial, *self.rest]):
            x = layer(self.change(self, x) if place == self.place and self.steps > 1 else x)
        return x


@pytest.mark.parametrize(
    ("change", "places"),
    [
        (lambda _, x: Swish.apply(x), range(10)),
        pytest.param(lambda _, x: Reverse.apply(x), range(10), marks=pytest.mark.slow),
        (look_without_gradients, range(7)),
        (feed_an_idle_norm, [3, 6]),
    ],
    ids=["swish", "reversal", "no_grad", "idle_norm"],
)
def test_what_a_network_does_only_after_the_check_is_as_in_plain_pytorch(change, places):
    for place in places:
        network, x = Late(change, place).double(), torch.randn(4, C, T, dtype=torch.float64)
        assert accelerate(network, x)
        assert_as_plain(network, x)


def test_a_weight_that_is_changed_after_its_use_does_not_change_the_output():
    network, x = Late(clamp_used_weights, 1).eval(), torch.randn(4, C, T)
    network.steps = 1
    torch.testing.assert_close(run_fused(copy.deepcopy(network), x)[0], network(x))


class TwoOutputs(Opened):
    def forward(self, x):
        features = self.spatial(self.filtered(x))
        return self.rest(Swish.apply(features)), {"features": features}


def test_a_network_with_several_outputs_and_a_last_layer_of_zeros_learns_as_in_plain_pytorch():
    network, x = TwoOutputs(taps=7).double(), torch.randn(4, C, T, dtype=torch.float64)
    nn.init.zeros_(network.rest[6].weight)
    assert accelerate(network, x) and not network.rest[6].weight.any()
    plain = copy.deepcopy(network)
    for each in (network, plain):
        torch.manual_seed(0)
        optimizer = torch.optim.SGD(each.parameters(), lr=0.5)
        for _ in range(3):
            optimizer.zero_grad()
            logits, more = call_network(each, x)
            (logits.sin().sum() + more["features"].square().mean()).backward()
            optimizer.step()
    torch.testing.assert_close(network.state_dict(), plain.state_dict())


@pytest.mark.slow
@pytest.mark.parametrize("options", ["final=true", "jobs=2"])
def test_a_run_says_once_that_the_fast_path_is_on(tmp_path, options):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/opened.yaml").write_text("_target_: opened_net.Net")
    (tmp_path / "opened_net.py").write_text(
        "from torch import nn\n"
        "class Net(nn.Sequential):\n"
        "    def __init__(self):\n"
        "        opening = nn.Unflatten(1, (1, 12)), nn.Conv2d(1, 2, (1, 5)), nn.Conv2d(2, 2, (12, 1))\n"
        "        super().__init__(*opening, nn.AdaptiveAvgPool2d(1), nn.Flatten())\n"
    )
    line = "run model=opened training.epochs=1 fresh=true"
    process = cli.spawn(line, options, cli.SMALL, ["--config-dir", tmp_path])
    output, _ = process.communicate()
    assert process.returncode == 0 and output.count("The fast path is on for Net") == 1, output
