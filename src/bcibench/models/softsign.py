"""An LSTM with softsign in place of tanh, which PyTorch does not offer."""

from typing import Any

import torch
from torch import Tensor, nn

from bcibench.models.fast.recurrence import softsign_lstm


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
        return softsign_lstm(x, self.weight_ih, self.weight_hh, self.bias, self.training), None
