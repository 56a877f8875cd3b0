"""Finding the linear filters with which a trained network opens, whoever wrote it.

Nothing is assumed about its layers. The network is given an impulse on each channel in turn, and the outputs
of its layers are recorded. A layer counts if a further probe shows that it is still a linear filter of the
input, the same at all times, and if it combines channels. Its responses to the impulses are then the filters.
"""

import numpy as np
import torch
from torch import nn

from bcibench.decoder.predictors import GraphPredictor, NetworkPredictor, Predictor
from bcibench.layout import Layout
from bcibench.models.network import keep_modes

# The impulses are large in any unit, so that an activation function cannot pass for a straight line.
_IMPULSE_SIZE = 1000.0
# As shares of the largest response: the error that a linear layer may have, and a response that counts as 0.
_LINEARITY_TOLERANCE = 1e-3
_NEGLIGIBLE = 1e-5
# Of a stored ONNX graph, the outputs of the first few operators of these types are recorded.
_GRAPH_OPERATORS = ("Conv", "MatMul", "Einsum")
_MAX_GRAPH_OUTPUTS = 4


def find_opening_filters(predictor: Predictor, layout: Layout) -> np.ndarray | None:
    """Find the impulse responses (filters, channels, taps) of a network's linear opening, if it has one.

    `layout` describes the network's input. Of an ensemble, the first network is taken.
    """
    n_channels = layout.n_channels
    middle = (layout.n_samples - 1) // 2
    mixture = np.random.default_rng(0).normal(size=n_channels)
    # An impulse on each channel; then a mixture of them a sample later, its negative, and silence.
    probes = np.zeros((n_channels + 3, n_channels, layout.n_samples), np.float32)
    probes[:n_channels, :, middle] = _IMPULSE_SIZE * np.eye(n_channels)
    probes[n_channels:-1, :, middle + 1] = _IMPULSE_SIZE * np.array([mixture, -mixture])

    if isinstance(predictor, NetworkPredictor):
        outputs = _record_layers(predictor.members[0], probes)
    elif isinstance(predictor, GraphPredictor):
        outputs = _record_graph(predictor.graph, probes)
    else:
        return None
    # The last layer that counts includes any temporal filters that follow the spatial ones.
    for output in reversed(outputs):
        responses = (output[:-1] - output[-1]) / _IMPULSE_SIZE
        for with_time_last in (responses, responses.swapaxes(1, 2)):
            if _is_spatial_filter(with_time_last, mixture):
                filters = with_time_last[:n_channels].swapaxes(0, 1)
                sizes = np.abs(filters).max(axis=(0, 1))
                taps = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
                return filters[..., taps[0] : taps[-1] + 1].astype(float)
    return None


def _is_spatial_filter(responses: np.ndarray, mixture: np.ndarray) -> bool:
    """Whether responses (probes, signals, samples) are those of a linear filter that combines channels."""
    to_impulses, (to_mixture, to_negative) = responses[:-2], responses[-2:]
    if responses.shape[2] < 2 or not np.isfinite(responses).all():
        return False
    expected = np.tensordot(mixture, to_impulses, axes=1)[:, :-1]
    tolerance = _LINEARITY_TOLERANCE * np.abs(expected).max()
    error = max(np.abs(to_mixture[:, 1:] - expected).max(), np.abs(to_negative[:, 1:] + expected).max())
    n_channels_heard = (np.abs(to_impulses).max(axis=2) > tolerance).sum(axis=0)
    return bool(error < tolerance and n_channels_heard.max() > 1)


def _as_signals(output: np.ndarray, n_probes: int) -> list[np.ndarray]:
    """Give a layer's output as [(probes, signals, samples)], or [] if it does not have that form."""
    lengths = [length for length in output.shape[1:] if length > 1]
    if output.ndim < 3 or len(output) != n_probes or len(lengths) not in (1, 2):
        return []
    # It is copied, since the next layer may change it in place.
    return [output.reshape(n_probes, -1, lengths[-1]).copy()]


def _record_layers(network: nn.Module, probes: np.ndarray) -> list[np.ndarray]:
    """Run a PyTorch network, and list its layers' outputs in the order in which they were computed."""
    outputs: list[np.ndarray] = []

    def record(layer: nn.Module, inputs: object, output: object) -> None:
        if isinstance(output, torch.Tensor) and output.dtype == torch.float32:
            outputs.extend(_as_signals(output.detach().cpu().numpy(), len(probes)))

    # TorchScript modules take no hooks.
    layers = [layer for layer in network.modules() if not isinstance(layer, torch.jit.ScriptModule)]
    hooks = [layer.register_forward_hook(record) for layer in layers]
    try:
        with torch.no_grad(), keep_modes(network):
            network.eval()(torch.from_numpy(probes).to(next(network.parameters()).device))
    except (RuntimeError, ValueError):
        pass  # A later layer may fail on such odd input, as by inverting its covariance. The opening has run.
    finally:
        for hook in hooks:
            hook.remove()
    return outputs


def _record_graph(graph: bytes, probes: np.ndarray) -> list[np.ndarray]:
    """Run an ONNX graph, as which a user's network is loaded, and list the outputs of its first filters."""
    import onnx
    import onnxruntime

    model = onnx.load_from_string(graph)
    names = [node.output[0] for node in model.graph.node if node.op_type in _GRAPH_OPERATORS]
    names = names[:_MAX_GRAPH_OUTPUTS]
    if not names:
        return []
    present_names = {output.name for output in model.graph.output}
    model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names if name not in present_names)
    session = onnxruntime.InferenceSession(model.SerializeToString(), providers=["CPUExecutionProvider"])
    outputs = session.run(names, {"x": probes})
    return [signals for output in outputs for signals in _as_signals(output, len(probes))]
