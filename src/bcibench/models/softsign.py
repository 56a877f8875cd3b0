"""An LSTM with softsign in place of tanh, which PyTorch does not offer."""

from typing import Any

import torch
from torch import Tensor, nn

from bcibench.models.network import has_kernels
from bcibench.models.written_out import differentiable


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


class _AsOperator(torch.autograd.Function):
    """Exports as ONNX's LSTM operator, which lets its activations be named."""

    @staticmethod
    def forward(context: Any, x: Tensor, inward: Tensor, back: Tensor, bias: Tensor, size: int) -> Tensor:
        return x.new_zeros(len(x), 1, x.shape[1], size)  # tracing needs only the shape

    @staticmethod
    def symbolic(graph: Any, x: Any, inward: Any, back: Any, bias: Any, size: int) -> Any:
        activations = ["Sigmoid", "Softsign", "Softsign"]
        return graph.op("LSTM", x, inward, back, bias, hidden_size_i=size, activations_s=activations)


class SoftsignLSTM(nn.Module):
    """(steps, batch, inputs) to ((steps, batch, units), None), like nn.LSTM. Keras's initialisation."""

    _bcibench_kernels = "softsign"

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.units = units
        self.weight_ih = nn.Parameter(nn.init.xavier_uniform_(torch.empty(4 * units, inputs)))
        self.weight_hh = nn.Parameter(nn.init.orthogonal_(torch.empty(4 * units, units)))
        self.bias = nn.Parameter(torch.tensor([0.0, 0, 1, 0]).repeat_interleave(units))

    def forward(self, x: Tensor) -> tuple[Tensor, None]:
        if torch.onnx.is_in_onnx_export():
            biases = torch.cat([self.bias, self.bias * 0])
            weights = (w[None] for w in (self.weight_ih, self.weight_hh, biases))
            return _AsOperator.apply(x, *weights, self.units).squeeze(1), None
        if self.training and has_kernels(x):
            from bcibench.models.kernels.softsign import lstm

            return differentiable(lstm, x, self.weight_ih, self.weight_hh, self.bias), None
        inward = self.weight_ih.expand(len(x), -1, -1)
        driven = torch.baddbmm(self.bias[:, None], inward, x.transpose(1, 2))
        return _Recurrence.apply(driven, self.weight_hh).transpose(1, 2), None
