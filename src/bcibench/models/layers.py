"""Small layers, and the means to fold trained ones together for export."""

from typing import Any

from torch import Tensor, nn


class AsRow(nn.Module):
    """(batch, channels, samples) as maps of height 1: TensorRT 7 has no 1-D convolution."""

    def forward(self, x: Tensor) -> Tensor:
        return x.unsqueeze(2)


class AsImage(nn.Module):
    """(batch, channels, samples) as one map.

    With `channels_last`, the convolutions after it train in that order on a CPU, which is much
    quicker for few maps.
    """

    def __init__(self, channels_last: bool = False) -> None:
        super().__init__()
        self.channels_last = channels_last

    def forward(self, x: Tensor) -> Tensor:
        if self.channels_last and self.training and x.is_cpu:
            return x.contiguous().unsqueeze(3).permute(0, 3, 1, 2)
        return x.unsqueeze(1)


def norm_as_affine(norm: nn.modules.batchnorm._BatchNorm) -> tuple[Tensor, Tensor]:
    """Scale and shift (maps,) of a batch norm in evaluation mode."""
    assert norm.running_var is not None and norm.running_mean is not None
    scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
    return scale, norm.bias - norm.running_mean * scale


def fixed_conv(weight: Tensor, bias: Tensor | None = None, **arguments: Any) -> nn.Conv2d:
    """A Conv2d with these weights (out, in / groups, height, width)."""
    inputs = weight.shape[1] * arguments.get("groups", 1)
    size = (weight.shape[2], weight.shape[3])
    conv = nn.Conv2d(inputs, len(weight), size, bias=bias is not None, **arguments)
    conv.weight = nn.Parameter(weight.detach().clone())
    conv.bias = None if bias is None else nn.Parameter(bias.detach().clone())
    return conv


def same_padding(height: int, width: int) -> nn.ZeroPad2d:
    """Even kernels get the extra zero at the end."""
    return nn.ZeroPad2d(((width - 1) // 2, width // 2, (height - 1) // 2, height // 2))
