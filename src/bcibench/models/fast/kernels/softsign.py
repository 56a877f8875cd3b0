"""The softsign LSTM, with one product and one loop for each step in time.

Arrays are (steps, batch, units), so that all that is not sequential is a few large products.
"""

import numpy as np
import torch

from bcibench.models.fast.kernels.jit import Cube, Matrix, kernel
from bcibench.models.fast.numpy_steps import Backward


@kernel
def _advance(t: int, gates: Cube, cells: Cube, outputs: Cube) -> None:
    """The first three gates have passed their sigmoid; the candidate gets its softsign here."""
    size, one = cells.shape[2], cells.dtype.type(1)
    for trial in range(cells.shape[1]):
        row = gates[t, trial]
        i, o, f, g = row, row[size:], row[2 * size :], row[3 * size :]
        before, cell, output = cells[t, trial], cells[t + 1, trial], outputs[t + 1, trial]
        for u in range(size):
            g[u] /= one + abs(g[u])
        for u in range(size):
            value = f[u] * before[u] + i[u] * g[u]
            cell[u], output[u] = value, o[u] * value / (one + abs(value))


@kernel
def _retreat(
    t: int, gates: Cube, cells: Cube, for_outputs: Matrix, for_cells: Matrix, for_gates: Cube
) -> None:
    """The slope of softsign is 1 / (1 + |x|)^2, or from its value s, (1 - |s|)^2."""
    size, one = cells.shape[2], cells.dtype.type(1)
    for trial in range(cells.shape[1]):
        row, result = gates[t, trial], for_gates[t, trial]
        i, o, f, g = row, row[size:], row[2 * size :], row[3 * size :]
        at_i, at_o, at_f, at_g = result, result[size:], result[2 * size :], result[3 * size :]
        before, cell, at_output, at_cell = (
            cells[t, trial],
            cells[t + 1, trial],
            for_outputs[trial],
            for_cells[trial],
        )
        for u in range(size):
            shrink = one / (one + abs(cell[u]))
            through = at_output[u] * o[u] * shrink
            at_o[u] = through * cell[u] * (one - o[u])
            at_cell[u] += through * shrink
        for u in range(size):
            at_i[u] = at_cell[u] * g[u] * i[u] * (one - i[u])
        for u in range(size):
            at_g[u] = at_cell[u] * i[u] * (one - abs(g[u])) * (one - abs(g[u]))
        for u in range(size):
            at_cell[u] *= f[u]
            at_f[u] = at_cell[u] * before[u] * (one - f[u])


def lstm(x: np.ndarray, *weights: np.ndarray) -> tuple[np.ndarray, Backward]:
    """Outputs for x (steps, batch, inputs). The weights are those of a SoftsignLSTM, in its order."""
    inward, recurrent, bias = map(torch.from_numpy, weights)
    (steps, batch, _), size = x.shape, recurrent.shape[1]
    inputs = torch.from_numpy(x).flatten(0, 1)
    gates = torch.addmm(bias, inputs, inward.T).view(steps, batch, -1)
    cells, outputs = gates.new_empty(2, steps + 1, batch, size)
    cells[0] = outputs[0] = 0
    state, forth = (gates.numpy(), cells.numpy(), outputs.numpy()), recurrent.T.contiguous()
    for t, (every, sigmoid, output) in enumerate(zip(gates, gates[..., : 3 * size], outputs, strict=False)):
        every.addmm_(output, forth)
        sigmoid.sigmoid_()
        _advance(t, *state)

    def backward(gradient: np.ndarray) -> tuple[np.ndarray, ...]:
        for_gates, for_outputs = torch.empty_like(gates), torch.tensor(gradient[-1])
        found = for_outputs.numpy(), np.zeros_like(gradient[-1]), for_gates.numpy()
        given, later = torch.from_numpy(gradient).unbind(), for_gates.unbind()
        for t in reversed(range(steps)):
            _retreat(t, *state[:2], *found)
            if t:
                torch.addmm(given[t - 1], later[t], recurrent, out=for_outputs)
        flat = for_gates.flatten(0, 1)
        parts = flat @ inward, flat.T @ inputs, flat.T @ outputs[:-1].flatten(0, 1), flat.sum(dim=0)
        return tuple(part.numpy() for part in parts)

    return state[2][1:].copy(), backward
