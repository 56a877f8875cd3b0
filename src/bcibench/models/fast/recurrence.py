"""The softsign LSTM's loop over time, with a backward pass of its own."""

from typing import Any

import torch
from torch import Tensor

from bcibench.models.fast.choice import has_kernels
from bcibench.models.fast.numpy_steps import differentiable


def softsign_lstm(x: Tensor, weight_ih: Tensor, weight_hh: Tensor, bias: Tensor, training: bool) -> Tensor:
    """From (steps, batch, inputs) to (steps, batch, units)."""
    if training and has_kernels(x):
        from bcibench.models.fast.kernels.softsign import lstm

        return differentiable(lstm, x, weight_ih, weight_hh, bias)
    driven = torch.baddbmm(bias[:, None], weight_ih.expand(len(x), -1, -1), x.transpose(1, 2))
    return _Recurrence.apply(driven, weight_hh).transpose(1, 2)


class _Recurrence(torch.autograd.Function):
    """The loop over time. Its backward pass is written out so that only what must be sequential is.

    Gates are in ONNX's order: input, output, forget, candidate. Arrays are (steps, units, batch),
    which keeps each gate contiguous.
    """

    @staticmethod
    def forward(context: Any, driven: Tensor, weight: Tensor) -> Tensor:
        steps, size, batch = len(driven), weight.shape[1], driven.shape[2]
        gates = driven.clone()
        cells, outputs = driven.new_zeros(2, steps + 1, size, batch)
        squashed = driven.new_empty(steps, size, batch)
        cell, output = cells.unbind(), outputs.unbind()
        parts = (gates, gates[:, : 3 * size], *gates.split(size, dim=1), squashed)
        for t, (every, sigmoid, i, o, f, g, s) in enumerate(zip(*parts, strict=True)):
            every.addmm_(weight, output[t])
            sigmoid.sigmoid_()
            g.div_(g.abs().add_(1))
            torch.mul(f, cell[t], out=cell[t + 1]).addcmul_(i, g)
            torch.div(cell[t + 1], cell[t + 1].abs().add_(1), out=s)
            torch.mul(o, s, out=output[t + 1])
        context.save_for_backward(gates, cells, squashed, outputs, weight)
        return outputs[1:].clone()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        gates, cells, squashed, outputs, weight = context.saved_tensors
        steps, size, batch = squashed.shape
        i, o, f, g = gates.split(size, dim=1)
        # The slope of softsign, from its value s, is (1 - |s|)^2.
        through_cell = o * (1 - squashed.abs()).square_()
        slopes = [g * i * (1 - i), squashed * o * (1 - o), cells[:-1] * f * (1 - f)]
        result = torch.stack([*slopes, i * (1 - g.abs()).square_()], dim=1)
        flat, back = result.view(steps, 4 * size, batch), weight.T.contiguous()
        for_cell, later = gradient.new_zeros(size, batch), gradient.new_zeros(4 * size, batch)
        parts = (
            gradient.contiguous(),
            through_cell,
            f,
            flat,
            result[:, 0],
            result[:, 1],
            result[:, 2:],
        )
        for given, through, forget, every, at_i, at_o, at_fg in reversed(list(zip(*parts, strict=True))):
            for_output = torch.addmm(given, back, later)
            for_cell.addcmul_(for_output, through)
            at_i.mul_(for_cell)
            at_o.mul_(for_output)
            at_fg.mul_(for_cell)
            for_cell.mul_(forget)
            later = every
        return flat, torch.einsum("tgb,thb->gh", flat, outputs[:-1])
