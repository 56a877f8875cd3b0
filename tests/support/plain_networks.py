"""The networks as their papers write them, layer by layer: the oracles of the fast paths."""

import torch
from torch import nn


def eegnet(n_channels, n_samples, n_classes, kernel=80, dropout=0.0):
    def norm(size):
        return nn.BatchNorm2d(size, eps=1e-3, momentum=0.01)

    return nn.Sequential(
        nn.Unflatten(1, (1, n_channels)),
        nn.ZeroPad2d(((kernel - 1) // 2, kernel // 2, 0, 0)),
        nn.Conv2d(1, 8, (1, kernel), bias=False),
        norm(8),
        nn.Conv2d(8, 16, (n_channels, 1), groups=8, bias=False),
        norm(16),
        nn.ELU(),
        nn.AvgPool2d((1, 4)),
        nn.Dropout(dropout),
        nn.ZeroPad2d((7, 8, 0, 0)),
        nn.Conv2d(16, 16, (1, 16), groups=16, bias=False),
        nn.Conv2d(16, 16, 1, bias=False),
        norm(16),
        nn.ELU(),
        nn.AvgPool2d((1, 8)),
        nn.Dropout(dropout),
        nn.Flatten(),
        nn.Linear(16 * (n_samples // 32), n_classes),
    )


class Shallow(nn.Module):
    def __init__(self, n_channels, steps, n_classes):
        super().__init__()
        self.temporal = nn.Conv2d(1, 40, (1, 25))
        self.spatial = nn.Conv2d(40, 40, (n_channels, 1), bias=False)
        self.norm = nn.BatchNorm2d(40)
        self.dense = nn.Conv2d(40, n_classes, (1, steps))

    def forward(self, x):
        x = self.norm(self.spatial(self.temporal(x[:, None])))
        power = nn.functional.avg_pool2d(x * x, (1, 75), (1, 15))
        return self.dense(torch.log(torch.clamp(power, min=1e-6))).flatten(1)


def spectrogram(maps, height, width, blocks):
    layers = nn.Sequential(nn.Unflatten(1, (maps, height)))
    for filters, tall, wide in blocks:
        layers.append(nn.ZeroPad2d(((wide - 1) // 2, wide // 2, (tall - 1) // 2, tall // 2)))
        layers.extend(
            [nn.Conv2d(maps, filters, (tall, wide)), nn.BatchNorm2d(filters), nn.MaxPool2d(2), nn.ReLU()]
        )
        maps, height, width = filters, height // 2, width // 2
    return layers.extend([nn.Flatten(), nn.Linear(maps * height * width, 2)])


def copy_weights(source, target):
    """Both list their tensors in the same order."""
    target.load_state_dict(dict(zip(target.state_dict(), source.state_dict().values(), strict=True)))
    return target
