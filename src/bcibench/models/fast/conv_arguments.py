"""Reading the arguments of PyTorch's 2-D convolutions and pools in terms of time and channels.

Networks for EEG hold their signals as images of the shape (batch, maps, height, width). Most let time run
along the width, and some along the height. Two modules in this folder replace such networks' layers by
quicker ones: opening.py the first temporal and spatial convolutions, and after_opening.py the layers that
follow. They serve both kinds of network, so they carry a `time_axis`, which is one of the two constants here.
"""

from typing import Any

HEIGHT_AXIS = 2
WIDTH_AXIS = 3


def as_pair(value: Any) -> tuple[int, ...]:
    """Turn a size, stride, padding or dilation into (height, width). A single number holds for both."""
    if isinstance(value, int):
        return (value, value)
    if len(value) == 1:
        return (value[0], value[0])
    return tuple(value)[:2]


def get_time_padding(padding: Any, taps: int, time_axis: int) -> tuple[int, int] | None:
    """Read from conv2d's `padding` how many zeros go before and after the signal, along time.

    The kernel must be `taps` samples long in time, 1 wide on the other axis, and not dilated. The result is
    None if that other axis is padded too, which the quicker layers cannot do.
    """
    if padding == "same":
        return (taps - 1) // 2, taps // 2
    if isinstance(padding, str):  # "valid"
        return 0, 0
    if time_axis == WIDTH_AXIS:
        other_axis_padding, time_padding = as_pair(padding)
    else:
        time_padding, other_axis_padding = as_pair(padding)
    if other_axis_padding:
        return None
    return time_padding, time_padding
