"""Training an LSTM that has softsign in place of tanh on a CPU, with loops that Numba compiles.

With softsign(v) = v / (1 + |v|), and a cell and an output that start at zero, each step in time computes

    i, o, f, g = weight_ih @ x[t] + bias + weight_hh @ previous output, cut into four equal parts
    cell = sigmoid(f) * previous cell + sigmoid(i) * softsign(g)
    output = sigmoid(o) * softsign(cell)

The four "gates" are the input, output and forget gate, and the candidate for the cell. A step is so small
that the number of calls decides its time. So each takes one matrix product and one compiled loop, and
forward also one sigmoid. All that does not depend on the step before is a few large products over all steps.

`gates` is (steps, batch, 4 * units). `cells` and `outputs` are (steps + 1, batch, units): index 0 is the
initial state, so step t reads index t and writes index t + 1. `grad_x` is the gradient of the loss with
respect to x. `Matrix` and `Cube` are contiguous arrays of two and three axes.
`bcibench.models.fast.recurrence` calls this module, and has the same LSTM in PyTorch alone.
"""

import numpy as np
import torch

from bcibench.models.fast.kernels.jit import Cube, Matrix, compile_loop
from bcibench.models.fast.numpy_steps import BackwardPass


@compile_loop
def _step_forward(t: int, gates: Cube, cells: Cube, outputs: Cube) -> None:
    """Compute the cell and the output of step t from its gates.

    The first three gates must have passed their sigmoid. The candidate gets its softsign here, in place.
    `one` has the arrays' type, because Numba would compute with a plain 1 in float64.
    """
    units, one = cells.shape[2], cells.dtype.type(1)
    for trial in range(cells.shape[1]):
        row = gates[t, trial]
        # Each view starts at its gate, and only its first `units` values are used.
        input_gate, output_gate, forget_gate, candidate = row, row[units:], row[2 * units :], row[3 * units :]
        previous_cell, cell, output = cells[t, trial], cells[t + 1, trial], outputs[t + 1, trial]
        for u in range(units):
            candidate[u] /= one + abs(candidate[u])
        for u in range(units):
            new_cell = forget_gate[u] * previous_cell[u] + input_gate[u] * candidate[u]
            cell[u], output[u] = new_cell, output_gate[u] * new_cell / (one + abs(new_cell))


@compile_loop
def _step_backward(
    t: int, gates: Cube, cells: Cube, grad_step_outputs: Matrix, grad_cells: Matrix, grad_gates: Cube
) -> None:
    """Fill `grad_gates[t]` with the gradients at the gates of step t, before their activations.

    `grad_step_outputs` (batch, units) is the whole gradient at this step's output. `grad_cells` (batch,
    units) comes in as what the later steps pass back to this step's cell, and goes out as what this step
    passes back to the cell before it.

    `gates` holds the values after the activations. From its value s, the slope of a sigmoid is s * (1 - s),
    and that of softsign is (1 - |s|)^2. From its argument v, the slope of softsign is 1 / (1 + |v|)^2.
    """
    units, one = cells.shape[2], cells.dtype.type(1)
    for trial in range(cells.shape[1]):
        row, grad_row = gates[t, trial], grad_gates[t, trial]
        input_gate, output_gate, forget_gate, candidate = row, row[units:], row[2 * units :], row[3 * units :]
        grad_input_gate, grad_output_gate, grad_forget_gate, grad_candidate = (
            grad_row,
            grad_row[units:],
            grad_row[2 * units :],
            grad_row[3 * units :],
        )
        previous_cell, cell, grad_output, grad_cell = (
            cells[t, trial],
            cells[t + 1, trial],
            grad_step_outputs[trial],
            grad_cells[trial],
        )
        # Back through output = output_gate * cell * shrink.
        for u in range(units):
            shrink = one / (one + abs(cell[u]))
            common_factor = grad_output[u] * output_gate[u] * shrink
            grad_output_gate[u] = common_factor * cell[u] * (one - output_gate[u])
            grad_cell[u] += common_factor * shrink
        # Back through cell = forget_gate * previous_cell + input_gate * candidate.
        for u in range(units):
            grad_input_gate[u] = grad_cell[u] * candidate[u] * input_gate[u] * (one - input_gate[u])
        for u in range(units):
            grad_candidate[u] = (
                grad_cell[u] * input_gate[u] * (one - abs(candidate[u])) * (one - abs(candidate[u]))
            )
        for u in range(units):
            grad_cell[u] *= forget_gate[u]  # from here on, the gradient at the previous cell
            grad_forget_gate[u] = grad_cell[u] * previous_cell[u] * (one - forget_gate[u])


def run_lstm(x: np.ndarray, *weights: np.ndarray) -> tuple[np.ndarray, BackwardPass]:
    """Run the LSTM over x (steps, batch, inputs).

    `weights` are weight_ih (4 * units, inputs), weight_hh (4 * units, units) and bias (4 * units,). Returns
    the outputs (steps, batch, units), and the backward pass that `numpy_steps.run_numpy_step` expects: a
    function from the gradient at the outputs to the gradients at x and at the three weights.

    PyTorch computes the products and sigmoids, and the loops do the rest. A tensor and the array that is
    named after it share their memory, so each side sees what the other writes.
    """
    weight_ih, weight_hh, bias = map(torch.from_numpy, weights)
    n_steps, n_trials, _ = x.shape
    units = weight_hh.shape[1]
    inputs = torch.from_numpy(x).flatten(0, 1)  # (steps * batch, inputs)
    gates = torch.addmm(bias, inputs, weight_ih.T).view(n_steps, n_trials, -1)  # so far, the input's share
    cells, outputs = gates.new_empty(2, n_steps + 1, n_trials, units)
    cells[0] = 0
    outputs[0] = 0
    gates_array = gates.numpy()
    cells_array = cells.numpy()
    outputs_array = outputs.numpy()
    weight_hh_transposed = weight_hh.T.contiguous()
    steps = zip(gates, gates[..., : 3 * units], outputs, strict=False)  # `outputs` is one longer
    for t, (all_gates, sigmoid_gates, previous_output) in enumerate(steps):
        all_gates.addmm_(previous_output, weight_hh_transposed)
        sigmoid_gates.sigmoid_()
        _step_forward(t, gates_array, cells_array, outputs_array)

    def backward(grad_outputs: np.ndarray) -> tuple[np.ndarray, ...]:
        """Go back through the steps to the gradients at all gates, from which the others follow."""
        grad_gates = torch.empty_like(gates)
        grad_gates_array = grad_gates.numpy()
        grad_step_outputs = torch.tensor(grad_outputs[-1])  # a copy, which each step overwrites
        grad_step_outputs_array = grad_step_outputs.numpy()
        grad_cells = np.zeros_like(grad_outputs[-1])
        grad_outputs_at = torch.from_numpy(grad_outputs).unbind()
        grad_gates_at = grad_gates.unbind()
        for t in reversed(range(n_steps)):
            _step_backward(t, gates_array, cells_array, grad_step_outputs_array, grad_cells, grad_gates_array)
            if t > 0:
                # The output of step t - 1 went both to the next layer and into the gates of step t.
                torch.addmm(grad_outputs_at[t - 1], grad_gates_at[t], weight_hh, out=grad_step_outputs)
        grad_gate_rows = grad_gates.flatten(0, 1)  # (steps * batch, 4 * units)
        grad_x = grad_gate_rows @ weight_ih
        grad_weight_ih = grad_gate_rows.T @ inputs
        grad_weight_hh = grad_gate_rows.T @ outputs[:-1].flatten(0, 1)
        grad_bias = grad_gate_rows.sum(dim=0)
        return grad_x.numpy(), grad_weight_ih.numpy(), grad_weight_hh.numpy(), grad_bias.numpy()

    return outputs_array[1:].copy(), backward
