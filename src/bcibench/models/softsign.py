"""An LSTM layer that uses softsign, x / (1 + |x|), where the usual LSTM uses tanh.

The networks in `models.recurrent` use it by default (the option `model.cell=softsign`). It is written out
because PyTorch's nn.LSTM has no choice of activation. This file holds the layer's weights and its export to
ONNX. The loop over time is in `models.fast.recurrence`.

The weights of the four gates are stacked in ONNX's order: input, output, forget, candidate. (PyTorch's order
is input, forget, candidate, output.)
"""

from typing import Any

import torch
from torch import Tensor, nn

from bcibench.models.fast.recurrence import run_softsign_lstm

# For the input, output, forget and candidate gates. As in Keras, only the forget gate starts at 1.
_INITIAL_GATE_BIASES = (0.0, 0.0, 1.0, 0.0)


class SoftsignLSTM(nn.Module):
    """One LSTM layer with softsign activations, and with Keras's initial weights.

    Like nn.LSTM, it takes (steps, batch, inputs) and returns a pair, whose first item is the output at every
    step, (steps, batch, units). The second item, where nn.LSTM gives its final state, is always None.
    """

    _bcibench_kernels = "softsign"  # fast/kernels/softsign.py is imported before training starts

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.units = units
        # As in nn.LSTM, "ih" stands for input to hidden state, and "hh" for hidden state to hidden state.
        self.weight_ih = nn.Parameter(nn.init.xavier_uniform_(torch.empty(4 * units, inputs)))
        self.weight_hh = nn.Parameter(nn.init.orthogonal_(torch.empty(4 * units, units)))
        self.bias = nn.Parameter(torch.tensor(_INITIAL_GATE_BIASES).repeat_interleave(units))

    def forward(self, x: Tensor) -> tuple[Tensor, None]:
        if torch.onnx.is_in_onnx_export():
            return self._trace_for_onnx(x), None
        return run_softsign_lstm(x, self.weight_ih, self.weight_hh, self.bias, self.training), None

    def _trace_for_onnx(self, x: Tensor) -> Tensor:
        """Record the layer as one ONNX operator, so that the exported graph does not spell out every step."""
        # ONNX takes a bias for the input weights and another for the recurrent ones. The second is zero here.
        biases = torch.cat([self.bias, self.bias * 0])
        # ONNX's weights and its output have an axis for the direction in time, of which there is only one.
        outputs = _OnnxLSTM.apply(x, self.weight_ih[None], self.weight_hh[None], biases[None], self.units)
        return outputs.squeeze(1)


class _OnnxLSTM(torch.autograd.Function):
    """A placeholder that the exporter replaces with ONNX's LSTM operator, whose activations can be chosen."""

    @staticmethod
    def forward(
        context: Any,
        x: Tensor,
        input_weights: Tensor,
        recurrent_weights: Tensor,
        biases: Tensor,
        n_units: int,
    ) -> Tensor:
        """Return zeros of shape (steps, 1, batch, units). Tracing needs the shape, but not the values."""
        return x.new_zeros(len(x), 1, x.shape[1], n_units)

    @staticmethod
    def symbolic(
        graph: Any, x: Any, input_weights: Any, recurrent_weights: Any, biases: Any, n_units: int
    ) -> Any:
        """Add the operator to the ONNX graph. PyTorch's exporter calls this."""
        activations = ["Sigmoid", "Softsign", "Softsign"]  # of the gates, the candidate and the cell's output
        # The endings _i and _s tell the exporter that an attribute is an integer or holds strings.
        return graph.op(
            "LSTM",
            x,
            input_weights,
            recurrent_weights,
            biases,
            hidden_size_i=n_units,
            activations_s=activations,
        )
