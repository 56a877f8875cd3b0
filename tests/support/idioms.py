"""Tiny networks, each with one idiom of published EEG code. They take trials of 3 channels and 16 samples."""

import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils import parametrizations, parametrize

from bcibench.models.feedforward import SequentialNetwork


class Base(nn.Module):
    def __init__(self):
        super().__init__()
        self.first = nn.Linear(48, 6)
        self.last = nn.Linear(6, 2)
        self.build()

    def build(self):
        pass

    def middle(self, hidden):
        return hidden.tanh()

    def forward(self, x):
        return self.last(self.middle(self.first(x.flatten(1))))


class MaxNorm(Base):
    def middle(self, hidden):
        self.last.weight.data = torch.renorm(self.last.weight.data, 2, 0, 0.25)
        return hidden


class Clamped(Base):
    def middle(self, hidden):
        with torch.no_grad():
            self.last.weight.clamp_(-0.2, 0.2)
        return hidden


class Tied(Base):
    def build(self):
        self.one, self.two = nn.Linear(6, 6), nn.Linear(6, 6)
        self.two.weight = self.one.weight

    def middle(self, hidden):
        return self.two(self.one(hidden).tanh())


class WeightNorm(Base):
    def build(self):
        parametrizations.weight_norm(self.first)


class SpectralNorm(Base):
    def build(self):
        parametrizations.spectral_norm(self.first)


class HookedSpectralNorm(Base):
    def build(self):
        nn.utils.spectral_norm(self.first)


class Positive(Base):
    def build(self):
        parametrize.register_parametrization(self.last, "weight", nn.Softplus())


class Lazy(Base):
    def build(self):
        self.first = nn.Sequential(nn.LazyLinear(6, bias=False), nn.LazyBatchNorm1d())


class Reverse(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        return x.clone()

    @staticmethod
    def backward(context, gradient):
        return -0.5 * gradient


class Reversed(Base):
    def middle(self, hidden):
        return Reverse.apply(hidden)


class Idle(Base):
    def build(self):
        self.unused = nn.Linear(3, 3)


class Sometimes(Base):
    def build(self):
        self.skipped = nn.Linear(6, 6)

    def middle(self, hidden):
        return self.skipped(hidden) if self.training and torch.rand(()) < 0.5 else hidden


class MovingMean(Base):
    def build(self):
        self.register_buffer("mean", torch.zeros(6))

    def middle(self, hidden):
        if self.training:
            self.mean = 0.9 * self.mean + 0.1 * hidden.detach().mean(0)
        return hidden - self.mean


class LateBranch(Base):
    def build(self):
        self.branch = nn.Linear(6, 6)
        self.register_buffer("calls", torch.zeros(()))

    def middle(self, hidden):
        if self.training:
            self.calls += 1
        return hidden + self.branch(hidden) if self.calls > 3 else hidden


class ThawsItself(LateBranch):
    def build(self):
        super().build()
        self.first.requires_grad_(False)

    def middle(self, hidden):
        self.first.requires_grad_(bool(self.calls > 1))
        return super().middle(hidden)


class SeveralOutputs(Base):
    def forward(self, x):
        hidden = self.first(x.flatten(1))
        return self.last(hidden), hidden


class FixedNorm(Base):
    def build(self):
        self.norm = nn.BatchNorm1d(6).requires_grad_(False)

    def middle(self, hidden):
        return self.norm(hidden)


class GradientHook(Base):
    def build(self):
        self.first.weight.register_hook(lambda gradient: gradient * (torch.arange(48) % 2))


class AccumulationHook(Base):
    def build(self):
        self.first.weight.register_post_accumulate_grad_hook(self.clip)

    @staticmethod
    def clip(weight):
        weight.grad.clamp_(-0.01, 0.01)


class Recomputed(Base):
    def middle(self, hidden):
        if not self.training:
            return self.inner(hidden)
        return torch.utils.checkpoint.checkpoint(self.inner, hidden, use_reentrant=hidden.requires_grad)

    def build(self):
        self.inner = nn.Linear(6, 6)


class Transposed(Base):
    def build(self):
        self.last.weight = nn.Parameter(torch.randn(6, 2).T)


class Recurrent(Base):
    def build(self):
        self.lstm = nn.LSTM(3, 6, batch_first=True)

    def forward(self, x):
        return self.last(functional.dropout(self.lstm(x.mT)[0][:, -1], 0.3, self.training))


class SubclassOfOurs(SequentialNetwork):
    def __init__(self):
        super().__init__([nn.Flatten(), nn.Linear(48, 2)])
        self.unused = nn.Linear(2, 2)


IDIOMS = [
    MaxNorm, Clamped, Tied, WeightNorm, SpectralNorm, HookedSpectralNorm, Positive, Lazy, Reversed, Idle,
    Sometimes, MovingMean, LateBranch, ThawsItself, SeveralOutputs, FixedNorm, GradientHook, AccumulationHook,
    Recomputed, Transposed, Recurrent, SubclassOfOurs,
]  # fmt: skip
