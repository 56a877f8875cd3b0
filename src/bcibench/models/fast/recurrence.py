"""Running an LSTM that has softsign in place of tanh, with a hand-written backward pass.

PyTorch has no such LSTM, and a loop over time under autograd would make a dozen small graph nodes for each
step. This module is the computation behind the layer `bcibench.models.softsign.SoftsignLSTM`. With
softsign(v) = v / (1 + |v|), and a cell and an output that start at zero, each step computes

    i, o, f, g = weight_ih @ x[t] + bias + weight_hh @ previous output, cut into four equal parts
    cell = sigmoid(f) * previous cell + sigmoid(i) * softsign(g)
    output = sigmoid(o) * softsign(cell)

The four "gates" are in ONNX's order: input, output, forget, and the candidate for the cell. In the backward
pass, `grad_x` is the gradient of the loss with respect to x.
"""

from typing import Any

import torch
from torch import Tensor

from bcibench.models.fast.choice import can_use_compiled_loops
from bcibench.models.fast.numpy_steps import run_numpy_step


def run_softsign_lstm(
    x: Tensor, weight_ih: Tensor, weight_hh: Tensor, bias: Tensor, training: bool
) -> Tensor:
    """Run the LSTM over x (steps, batch, inputs), and return its outputs (steps, batch, units).

    `weight_ih` is (4 * units, inputs), `weight_hh` (4 * units, units) and `bias` (4 * units,). Ordinary
    training on a CPU uses the Numba loops in kernels/softsign.py. Prediction, GPUs and torch.compile use
    PyTorch's operators, below.

    In mixed precision the LSTM keeps the type of its weights. Its loops work in place, where PyTorch converts
    no types, and a cell that adds up hundreds of steps would lose much in half precision.
    """
    if torch.is_autocast_enabled(x.device.type):
        with torch.autocast(x.device.type, enabled=False):
            return run_softsign_lstm(x.to(weight_ih.dtype), weight_ih, weight_hh, bias, training)
    if training and can_use_compiled_loops(x):
        from bcibench.models.fast.kernels.softsign import run_lstm

        return run_numpy_step(run_lstm, x, weight_ih, weight_hh, bias)
    # The input's share of the gates does not depend on earlier steps, so it is one product for all steps.
    input_terms = torch.baddbmm(bias[:, None], weight_ih.expand(len(x), -1, -1), x.transpose(1, 2))
    return _Recurrence.apply(input_terms, weight_hh).transpose(1, 2)


class _Recurrence(torch.autograd.Function):
    """The loop over time, from the input's share of the gates (steps, 4 * units, batch) to the outputs.

    Tensors are (steps, units, batch) here. With the batch last, each gate of a step is contiguous in memory.
    Both loops write in place, through views of one step each, into tensors that hold all steps.
    """

    @staticmethod
    def forward(context: Any, input_terms: Tensor, weight_hh: Tensor) -> Tensor:
        """Compute the outputs, and keep every step's gates (after their activations) and cell."""
        n_steps, _, n_trials = input_terms.shape
        units = weight_hh.shape[1]
        gates = input_terms.clone()
        # Index 0 is the initial state, so step t reads index t and writes index t + 1.
        cells, outputs = input_terms.new_zeros(2, n_steps + 1, units, n_trials)
        softsign_cells = input_terms.new_empty(n_steps, units, n_trials)
        cell_at = cells.unbind()
        output_at = outputs.unbind()
        steps = zip(gates, gates[:, : 3 * units], *gates.split(units, dim=1), softsign_cells, strict=True)
        for t, views in enumerate(steps):
            all_gates, sigmoid_gates, input_gate, output_gate, forget_gate, candidate, softsign_cell = views
            all_gates.addmm_(weight_hh, output_at[t])
            sigmoid_gates.sigmoid_()
            candidate.div_(candidate.abs().add_(1))
            torch.mul(forget_gate, cell_at[t], out=cell_at[t + 1]).addcmul_(input_gate, candidate)
            torch.div(cell_at[t + 1], cell_at[t + 1].abs().add_(1), out=softsign_cell)
            torch.mul(output_gate, softsign_cell, out=output_at[t + 1])
        context.save_for_backward(gates, cells, softsign_cells, outputs, weight_hh)
        return outputs[1:].clone()

    @staticmethod
    def backward(context: Any, grad_outputs: Tensor) -> tuple[Tensor, Tensor]:
        """Backpropagate through time, and return the gradients at `input_terms` and `weight_hh`.

        By the chain rule, the gradient at a gate before its activation is a slope times the gradient at
        the step's cell (for the output gate, at the step's output). The slopes depend only on the forward
        pass, so they are computed for all steps at once, and the loop has only to multiply them. From its
        value s, the slope of a sigmoid is s * (1 - s), and that of softsign is (1 - |s|)^2.
        """
        gates, cells, softsign_cells, outputs, weight_hh = context.saved_tensors
        n_steps, units, n_trials = softsign_cells.shape
        input_gates, output_gates, forget_gates, candidates = gates.split(units, dim=1)
        cell_slopes = output_gates * (1 - softsign_cells.abs()).square_()  # of the output, against the cell
        gate_slopes = [
            candidates * input_gates * (1 - input_gates),
            softsign_cells * output_gates * (1 - output_gates),
            cells[:-1] * forget_gates * (1 - forget_gates),
            input_gates * (1 - candidates.abs()).square_(),
        ]
        # This starts as the slopes, (steps, 4, units, batch). The loop turns them into gradients in place.
        grad_by_gate = torch.stack(gate_slopes, dim=1)
        grad_gates = grad_by_gate.view(n_steps, 4 * units, n_trials)
        weight_transposed = weight_hh.T.contiguous()
        grad_cell = grad_outputs.new_zeros(units, n_trials)
        grad_next_gates = grad_outputs.new_zeros(4 * units, n_trials)
        steps = zip(
            grad_outputs.contiguous(),
            cell_slopes,
            forget_gates,
            grad_gates,
            grad_by_gate[:, 0],
            grad_by_gate[:, 1],
            grad_by_gate[:, 2:],
            strict=True,
        )
        for (
            grad_from_next_layer,
            cell_slope,
            forget_gate,
            grad_all_gates,
            grad_input_gate,
            grad_output_gate,
            grad_forget_and_candidate,
        ) in reversed(list(steps)):
            # A step's output goes both to the next layer and into the gates of the next step.
            grad_output = torch.addmm(grad_from_next_layer, weight_transposed, grad_next_gates)
            grad_cell.addcmul_(grad_output, cell_slope)
            grad_input_gate.mul_(grad_cell)
            grad_output_gate.mul_(grad_output)
            grad_forget_and_candidate.mul_(grad_cell)
            grad_cell.mul_(forget_gate)  # what reaches the cell of the step before
            grad_next_gates = grad_all_gates
        # Gates (g) times the previous outputs (h), summed over the steps (t) and the batch (b).
        grad_weight_hh = torch.einsum("tgb,thb->gh", grad_gates, outputs[:-1])
        return grad_gates, grad_weight_hh
