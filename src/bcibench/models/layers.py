"""Small layers that several networks share, and helpers for merging trained layers before export.

The networks receive trials of shape (batch, channels, samples), but their convolutional layers are Conv2d,
which takes (batch, maps, height, width). A "map" is one filter's output, which PyTorch calls a channel.
`AsRow` and `AsImage` are two ways to add the missing axis.
"""

from typing import Any

from torch import Tensor, nn


class AsRow(nn.Module):
    """Reshape (batch, channels, samples) to (batch, channels, 1, samples): each channel is a map of one row.

    A Conv2d of height 1 then acts as a 1-D convolution along time. Conv1d is avoided because TensorRT 7,
    NVIDIA's runtime for exported networks, does not have it.
    """

    def forward(self, x: Tensor) -> Tensor:
        return x.unsqueeze(2)


class AsImage(nn.Module):
    """Reshape (batch, channels, samples) to (batch, 1, channels, samples): each trial is one image.

    With `channels_last`, the result is in PyTorch's channels-last memory format while training on a CPU. The
    shape and the values are the same, but the convolutions that follow are much faster if they have few maps.
    """

    def __init__(self, channels_last: bool = False) -> None:
        super().__init__()
        self.channels_last = channels_last

    def forward(self, x: Tensor) -> Tensor:
        if self.channels_last and self.training and x.is_cpu:
            # Adding the axis of maps at the end and then moving it forward gives channels-last strides.
            return x.contiguous().unsqueeze(3).permute(0, 3, 1, 2)
        return x.unsqueeze(1)


def convert_norm_to_affine(norm: nn.modules.batchnorm._BatchNorm) -> tuple[Tensor, Tensor]:
    """Compute (scale, shift), each of shape (maps,), such that the batch norm maps x to scale * x + shift.

    This holds in evaluation mode, where the norm uses its running statistics.
    """
    assert norm.running_var is not None and norm.running_mean is not None
    scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
    shift = norm.bias - norm.running_mean * scale
    return scale, shift


def make_conv_from_weights(weight: Tensor, bias: Tensor | None = None, **arguments: Any) -> nn.Conv2d:
    """Make a Conv2d that holds copies of this weight and bias.

    The weight has the shape (output maps, input maps / groups, height, width), and the bias (output maps,).
    Further arguments, such as `groups`, are passed to nn.Conv2d.
    """
    n_inputs = weight.shape[1] * arguments.get("groups", 1)
    kernel_size = (weight.shape[2], weight.shape[3])
    conv = nn.Conv2d(n_inputs, len(weight), kernel_size, bias=bias is not None, **arguments)
    conv.weight = nn.Parameter(weight.detach().clone())
    conv.bias = None if bias is None else nn.Parameter(bias.detach().clone())
    return conv


def make_same_padding(height: int, width: int) -> nn.ZeroPad2d:
    """Make the zero padding after which a convolution with a kernel of this size keeps its input's size.

    A kernel of even length needs an odd number of zeros. The extra one goes at the end, as in Keras.
    """
    left, right = (width - 1) // 2, width // 2
    top, bottom = (height - 1) // 2, height // 2
    return nn.ZeroPad2d((left, right, top, bottom))
